"""Which statuses mean that a policy is in force, and which that it has left.

That is decided on a small summary by status, so that the parts of a census which is
spread over a cluster all get the same answer.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from .._conventions import IN_FORCE, means_exit, means_in_force
from .._inputs import IntArray, Mask
from .._labels import choose_spellings, group_lookalikes, plain_label
from .._messages import argument, at_position, examples, warn
from .._time import LAST_DAY, NEVER, as_dates
from ..exceptions import GuessWarning, InputError

Labels = Hashable | Iterable[Hashable]  # one status, or several

BLANK = ""  # stands for a missing status
_NO_COINCIDENCE = 10  # policies of one status that all have the same exit date
_SUMMARY = {
    "policies": "sum",
    "dated": "sum",
    "left": "sum",  # by the study's last day
    "left_next_day": "sum",
    # Of the policies that have an exit date:
    "first_exit": "min",
    "last_exit": "max",
    "first_issue": "min",
    "last_issue": "max",
}


class Statuses:
    """A status column as codes into `labels`, with -1 for a missing or blank one."""

    def __init__(self, column: pd.Series) -> None:
        self.name = column.name
        codes, found = pd.factorize(column, sort=True)
        kept = np.array([bool(str(label).strip()) for label in found], dtype=bool)
        recoded = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
        self.codes = recoded.astype(np.min_scalar_type(-len(recoded) - 1)).take(codes)
        self.labels: list[Hashable] = found[kept].tolist()

    def respell(self, spellings: Mapping[Hashable, Hashable]) -> None:
        """Join the labels that are one status."""
        spelt = [spellings.get(label, label) for label in self.labels]
        self.labels = list(dict.fromkeys(spelt))
        places = [*map(self.labels.index, spelt), -1]
        self.codes = np.array(places, self.codes.dtype)[self.codes]

    def among(self, wanted: Sequence[Hashable]) -> Mask:
        """Tell which policies have one of these statuses, which may include BLANK."""
        is_wanted = np.array([label in wanted for label in [*self.labels, BLANK]])
        return is_wanted[self.codes]

    def places_among(self, wanted: Sequence[Hashable]) -> IntArray:
        """Return the place of each policy's status in `wanted`, or -1."""
        places = [wanted.index(each) if each in wanted else -1 for each in self.labels]
        return np.array([*places, -1], self.codes.dtype)[self.codes]

    def summarise(self, issued: IntArray, exited: IntArray, end: int) -> pd.DataFrame:
        """Return a row for each status that occurs, with the columns of _SUMMARY."""
        dated = exited < NEVER
        codes, exits, issues = self.codes[dated], exited[dated], issued[dated]

        def by_status(
            function: np.ufunc, start: int, at: IntArray, values: IntArray | int
        ) -> IntArray:
            result = np.full(len(self.labels) + 1, start)
            function.at(result, at, values)
            return result

        columns = {
            "policies": by_status(np.add, 0, self.codes, 1),
            "dated": by_status(np.add, 0, codes, 1),
            "left": by_status(np.add, 0, codes[exits <= end], 1),
            "left_next_day": by_status(np.add, 0, codes[exits == end + 1], 1),
            "first_exit": by_status(np.minimum, NEVER, codes, exits),
            "last_exit": by_status(np.maximum, -NEVER, codes, exits),
            "first_issue": by_status(np.minimum, NEVER, codes, issues),
            "last_issue": by_status(np.maximum, -NEVER, codes, issues),
        }
        index = pd.Index([*self.labels, BLANK], dtype=object, name=self.name)
        summary = pd.DataFrame(columns, index)
        return summary[summary["policies"] > 0]

    def refuse(self, bad: Mask, fault: str, remedy: str) -> None:
        """Raise if any policy is bad, with the count and the first one's status."""
        if bad.any():
            first = bad.argmax()
            label = [*self.labels, None][self.codes[first]]
            raise InputError(
                f"{bad.sum():,} of {len(bad):,} policies have {fault}; the first, "
                + at_position(first)
                + f", has {label!r} in column {self.name!r}. "
                + remedy
                + "."
            )


class Roles(NamedTuple):
    """What the statuses of a whole census mean, and how far its dates reach."""

    targets: list[Hashable]
    in_force: list[Hashable]  # a policy that exits has the first until then
    undated: list[Hashable]  # those whose exit date is only a placeholder
    end: int  # the study's last day, which cannot be after the extract's
    spellings: dict[Hashable, Hashable]  # the one label of each status
    knows_next_day: bool  # whether any target exit is dated on the day after `end`


def spell_statuses(
    counts: Mapping[Hashable, int], named: Sequence[Hashable], column: Hashable
) -> dict[Hashable, Hashable]:
    """Give statuses that differ only in case or outer spaces one spelling, and warn."""
    if several := group_lookalikes(counts):
        message = (
            f"Column {column!r} has statuses that differ only in case or outer spaces: "
            f"{examples(several)}. Each group is taken as one status."
        )
        warn(GuessWarning(message, column))
    return choose_spellings(counts, named)


def find_statuses(
    wanted: Labels, labels: list[Hashable], parameter: str, column: Hashable
) -> list[Hashable]:
    """Return one or several statuses as a list. Each must occur among the labels."""
    known = {plain_label(label): label for label in labels}
    named = as_labels(wanted)
    if absent := [label for label in named if plain_label(label) not in known]:
        raise InputError(
            argument(parameter)
            + f" names {examples(absent)}, which never occurs in column {column!r}. "
            f"Its statuses are {examples(labels, 20) or 'all missing'}."
        )
    if not named:
        raise InputError(
            argument(parameter) + f" must name at least one status; got {wanted!r}."
        )
    return list(dict.fromkeys(known[plain_label(label)] for label in named))


def merge_summaries(summaries: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join summaries into one with a row for each status."""
    return pd.concat(summaries).groupby(level=0, sort=False).agg(_SUMMARY)


def settle_roles(
    summary: pd.DataFrame, target: Labels, in_force: Labels | None, end: int
) -> Roles:
    """Decide what each status means, from the summary of a whole census."""
    if not len(summary):
        raise InputError("census has no rows. Pass one row per policy.")
    named = [*as_labels(target), *as_labels(in_force)]
    spellings = spell_statuses(summary["policies"].to_dict(), named, summary.index.name)
    spelt = pd.Index(
        [spellings[label] for label in summary.index], object, name=summary.index.name
    )
    summary = merge_summaries([summary.set_axis(spelt)])
    labels = [label for label in summary.index.tolist() if label != BLANK]
    targets = find_statuses(target, labels, "target", summary.index.name)
    chosen = as_labels(in_force)
    is_target = np.array([label in targets for label in summary.index])
    latest = min(summary["last_exit"].max(), end)
    others = _describe_dates(summary[~is_target], chosen, latest)
    chosen = chosen or _infer_in_force(others, labels, summary["policies"].max(), end)

    # A blank status is in force only where the census has no label for that.
    blank = [] if any(label in labels for label in chosen) else [BLANK]
    stays = others.loc[[label in chosen + blank for label in others.index]]
    stamps = stays["first_exit"][stays["is_stamped"]]
    is_extract = stays["is_stamped"] & (stays["first_exit"] == stamps.max())
    undated = stays.index[is_extract | stays["is_impossible"]].tolist()
    if in_force is None:
        # They bear the extract's date too, so the caller must say what they are.
        alike = others["has_one_date"] & others["first_exit"].isin(stamps)
        undated += others.index[alike & (others["dated"] > 1)].tolist()
    knows_next_day = bool(summary["left_next_day"][is_target].any())
    if len(stamps) and stamps.max() < end:
        warn(
            f"Policies in force carry the date {as_dates(stamps.max())}, so the census "
            f"tells nothing after it. The study ends on that day, not on "
            f"{as_dates(end)}: pass it as " + argument("end") + ".",
            GuessWarning,
        )
        end = int(stamps.max())
        knows_next_day = False
    return Roles(
        targets=targets,
        in_force=chosen,
        undated=undated,
        end=end,
        spellings=spellings,
        knows_next_day=knows_next_day,
    )


def _describe_dates(
    summary: pd.DataFrame, chosen: list[Hashable], latest: int
) -> pd.DataFrame:
    """Add to the summary what the exit dates of each status look like.

    - `is_named`: the caller or its spelling says that the status is in force;
    - `has_one_date`, `is_late`: its exits share a date; none is before `latest`;
    - `is_stamped`: all its policies carry one late date, which is the extract's;
    - `is_impossible`: its one date precedes an issue, and so is a placeholder.
    """
    is_named = np.array(
        [label in [*chosen, BLANK] or means_in_force(label) for label in summary.index],
        dtype=bool,
    )
    has_one_date = summary["first_exit"] == summary["last_exit"]
    is_impossible = summary["first_exit"] < summary["last_issue"]
    is_named |= has_one_date.to_numpy() & (summary["first_exit"].to_numpy() > LAST_DAY)
    # Policies that were issued together may well mature together.
    is_telling = is_impossible | (summary["first_issue"] < summary["last_issue"])
    is_telling &= ~np.array([means_exit(label) for label in summary.index], dtype=bool)
    is_mark = has_one_date & (
        is_named | (is_telling & (summary["dated"] >= _NO_COINCIDENCE))
    )
    is_late = summary["first_exit"] >= latest
    return summary.assign(
        is_named=is_named,
        has_one_date=has_one_date,
        is_late=is_late,
        is_stamped=is_mark & is_late & (summary["dated"] == summary["policies"]),
        is_impossible=is_mark & is_impossible & ~is_late,
    )


def _infer_in_force(
    others: pd.DataFrame, labels: list[Hashable], commonest: int, end: int
) -> list[Hashable]:
    """Take the commonest status among the policies that have no real exit date."""
    undated = others["policies"] - others["dated"]
    is_open = others["is_stamped"] | others["is_impossible"]
    is_open |= others["is_named"] & (others["first_exit"] >= end)
    votes = others["policies"].where(
        is_open, undated.where(undated > others["left"], 0)
    )
    is_spelt = others["is_named"] & (others.index != BLANK)
    if is_spelt.any() and not votes[is_spelt].any() and not undated.any():
        votes = others["policies"].where(is_spelt, 0)
    elif votes[is_spelt].any() and not undated[~is_spelt].any():
        votes = votes.where(is_spelt, 0)
    winners = votes.index[(votes == votes.max()) & (votes > 0)].tolist()
    if winners := [label for label in winners if label != BLANK]:
        return [min(winners, key=lambda label: (not means_in_force(label), str(label)))]
    if not votes.any():
        _warn_of_none_in_force(others, commonest)
    if not all(isinstance(label, str) for label in labels):
        raise InputError(
            f"No status in column {others.index.name!r} marks a policy in force. Its "
            f"codes are {examples(labels, 20)}. Pass the one that does, or else a new "
            "one to give such rows, as in " + argument("in_force", 0) + "."
        )
    return [IN_FORCE]


def _warn_of_none_in_force(others: pd.DataFrame, commonest: int) -> None:
    """Warn of the first status that is taken for an exit, but may be in force."""
    is_exit = np.array([means_exit(label) for label in others.index], dtype=bool)
    is_exit |= (others["first_exit"] < others["first_issue"]).to_numpy()  # an error
    looks_stamped = others["has_one_date"] & others["is_late"]
    is_odd = looks_stamped | (others["policies"] == commonest)
    doubtful = others["policies"][is_odd & ~is_exit & (others["left"] > 1)]
    if len(doubtful):
        label = doubtful.index[0]
        message = (
            f"All {doubtful.iloc[0]:,} policies with the status {label!r} have an exit "
            "date, so they are taken to exit and none to be in force. If they are in "
            "force, pass "
            + argument("in_force", label)
            + ". If they did exit, pass "
            + argument("in_force", IN_FORCE)
            + "."
        )
        warn(GuessWarning(message, others.index.name))


def as_labels(labels: Labels | None) -> list[Hashable]:
    """Return one status, or several, as a list."""
    if labels is None:
        return []
    if pd.api.types.is_list_like(labels):
        return list(cast(Iterable[Hashable], labels))
    return [cast(Hashable, labels)]
