"""A plan while its gaps are being filled."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._conventions import alike, find_loosely, is_date, may_number_policies
from .._labels import choose_spellings
from .._messages import argument, examples, warn
from ..exceptions import DataWarning, GuessWarning, InputError
from ._entries import GROUPS, INPUTS
from ._plan import StudyPlan, without_labels

_ROLES = {"policy": "policy's number", "period": "calendar period"}


class Draft:
    """Collects the guesses of a plan, each with its reason.

    A plan that has been through this before is followed: it gets only the entries
    without which it cannot run, and a warning for each.
    """

    def __init__(
        self,
        plan: StudyPlan,
        columns: Sequence[str],
        notes: list[str],
        has_model: bool = True,
    ) -> None:
        self.plan, self.columns, self.notes = plan, list(columns), notes
        self.given, self.has_model = plan, has_model
        self.is_new = plan.columns is None

    def record(self, **entries: Any) -> None:
        """Set entries that are no guesses."""
        self.plan = self.plan._with(entries)

    def guess(
        self, key: str, value: Any, reason: str, column: str | None = None
    ) -> None:
        """Set an entry, or one column's part of it, and keep the reason."""
        name = key if column is None else f"{key}.{column}"
        if not self.is_new and not self._is_of_new_part(key):
            warn(
                f"The plan lacks {name}, so it is taken as {value!r}: {reason}. To "
                "choose, set it in the plan.",
                GuessWarning,
            )
        if column is not None:
            value = (getattr(self.plan, key) or {}) | {column: value}
        self.record(**{key: value})
        self.plan.reasons[name] = reason

    def _is_of_new_part(self, key: str) -> bool:
        """Tell an entry about a file that the plan has not read before."""
        groups = [x for x in GROUPS.values() if key in x and "source" not in x]
        files = [name for name in groups[0] if name in INPUTS] if groups else []
        is_read = any(name in (self.given.checksums or ()) for name in files)
        return any(getattr(self.given, name) is not None for name in files) and (
            not is_read
        )

    def spell_names(self, *keys: str, derived: Sequence[str] = ()) -> None:
        """Write the columns that some entries name as the source spells them."""
        for key in keys:
            value = getattr(self.plan, key)
            names = [value] if isinstance(value, str) else list(value or ())
            spelt = [
                (alike(name, derived) or [None])[0]
                or find_loosely(name, self.columns, key)
                for name in names
            ]
            if isinstance(value, dict):
                self.record(**{key: dict(zip(spelt, value.values(), strict=True))})
            elif value is not None:
                self.record(**{key: spelt[0] if isinstance(value, str) else spelt})

    def find_column(self, key: str, candidates: list[str], reason: str) -> str:
        """Return a role's column: the one given, so called, or alone a candidate."""
        role = _ROLES.get(key, key.replace("_", " "))
        if getattr(self.plan, key) is not None:
            self.spell_names(key)
        elif alike(key, self.columns):
            self.guess(key, find_loosely(key, self.columns, key), "by its name")
        elif len(candidates) == 1:
            self.guess(key, candidates[0], reason)
            self.notes.append(f"Column {candidates[0]!r} is taken as the {role}.")
        else:
            raise InputError(
                f"It is not clear which column holds the {role}. Set "
                + argument(key, ...)
                + f" to one of {examples(self.columns, 30)}. If none does, add one."
            )
        return getattr(self.plan, key)

    def offer_column(self, key: str, candidates: list[str], reason: str) -> None:
        """Give a role that may stay empty to a column, if one alone fits a new plan."""
        if getattr(self.plan, key) is not None:
            self.spell_names(key)
        elif self.is_new and len(candidates) == 1:
            self.guess(key, candidates[0], reason)
            role = _ROLES.get(key, key.replace("_", " "))
            if not alike(key, candidates):
                self.notes.append(f"Column {candidates[0]!r} is taken as the {role}.")

    def settle_other_exits(self, counts: Mapping[Any, int], counted: str) -> None:
        """Take the statuses that have no role as other exits, and name a new one."""
        plan, spellings = self.plan, choose_spellings(counts)
        found = [x for x in dict.fromkeys(spellings.values()) if str(x).strip()]
        others = without_labels(found, plan._named_statuses())
        if plan.other_exits is None:
            self.guess("other_exits", others, "all other statuses")
        elif new := without_labels(others, plan.other_exits):
            column = plan.status or plan.movement
            size = sum(counts[label] for label, own in spellings.items() if own in new)
            message = (
                f"Column {column!r} has the new status {examples(new, 20)}, in "
                f"{size:,} {counted}. It only ends their exposure, and does not count "
                f"as {examples(plan.target)}. Add it to the plan's target, in_force or "
                "other_exits."
            )
            warn(DataWarning(message, column))


class OtherFile(NamedTuple):
    """A file beside the source, whose columns need their roles."""

    draft: Draft
    name: str
    columns: list[str]

    def choose(self, key: str, role: str, *choices: list[str]) -> str:
        """Return the one column in the first list of candidates that has any."""
        found = next((each for each in choices if each), [])
        if len(found) != 1:
            policy = self.draft.plan.policy
            remedy = "Set " + argument(key, ...) if key else f"Call it {policy!r}."
            raise InputError(
                f"It is not clear which column of {self.name} holds the {role}. "
                + remedy
                + (" to one of " if key else " Its columns are ")
                + f"{examples(self.columns, 30)}."
            )
        if not alike(key, found) and not alike(role, found):
            self.draft.notes.append(
                f"In {self.name}, {found[0]!r} is taken as the {role}."
            )
        return found[0]

    def find_column(self, key: str, role: str, *choices: list[str]) -> str:
        """Return the column that an entry names, or else guess it."""
        if (given := getattr(self.draft.plan, key)) is None:
            reason = f"the {role} in {self.name}"
            self.draft.guess(key, self.choose(key, role, *choices), reason)
        else:
            self.draft.record(**{key: find_loosely(given, self.columns, key)})
        return getattr(self.draft.plan, key)

    def find_policy(self) -> str:
        """Return the column of the policy's number, which may be named otherwise."""
        policy = self.draft.plan.policy
        if found := alike(policy, self.columns):
            return found[0]
        numbers = list(filter(may_number_policies, self.columns))
        numbers = [x for x in numbers if not is_date(x)]
        name = self.choose("", "policy's number", numbers)
        self.draft.guess("renamed", policy, "by its name", name)
        return name
