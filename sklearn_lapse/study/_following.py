"""Following a history's policies, and writing down what their records settle."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace

import pandas as pd

from .._conventions import (
    alike,
    is_age,
    is_date,
    is_duration,
    is_issue_age,
    means_change_in_force,
    means_in_force,
    means_paid_up,
)
from .._labels import is_numeric, spell
from .._messages import argument, examples, warn
from .._time import NEVER, as_dates, day_number
from ..exceptions import (
    DataWarning,
    ExtractWarning,
    GuessWarning,
    InputError,
    PlanError,
)
from ..experience._findings import VANISHED, Finding, warn_of_findings
from ..experience._history import History, limit_end
from ..experience._make_spells import require_free_names
from ..experience._partitions import Parts
from ..experience._records import DATE, STATUS, Origin
from ..experience._spells import ENDED_BY, Observation
from ..experience._survey import (
    StatusRoles,
    Survey,
    check_snapshot_dates,
    require_statuses,
    settle_statuses,
    warn_of_blank_columns,
)
from ._cells import own_states
from ._census import Book, require_end
from ._draft import Draft
from ._factors import MAX_LEVELS
from ._histories import MOST_CHECKED, Reading, as_book, list_policies, read_history
from ._plan import StudyPlan, without_labels
from ._shapes import event_columns, find_history_columns, refuse_stacked_rows
from ._source import DATE_ROLES, RENAME, Extract, Input, read_input

_GROWS = (
    "it grows with time. The study counts the duration itself, and the age from an age "
    "at issue or a date of birth"
)


@dataclass(frozen=True)
class Followed:
    """A history, as spells and with a row for each policy."""

    spells: Parts
    policies: pd.DataFrame  # the last spell of each
    start: int
    end: int
    unusable: dict[str, str]  # why some columns are no factors
    unreconciled: pd.DataFrame
    n_reinstated: int  # target exits within the study that were undone

    def as_book(self, plan: StudyPlan, notes: list[str]) -> Book:
        """Return the policies as a census would give them."""
        return replace(as_book(self.policies, plan, notes, self.end), start=self.start)


def follow_history(
    draft: Draft,
    first: Extract,
    inputs: Mapping[str, list[Input]],
    resources: ExitStack,
    verbose: int,
) -> Followed:
    """Read all the files of a history. `first` is the source's first, or all of it."""
    sources = inputs["source"]
    if first.n_files > 1:
        sources = sources[:1]
    known = {sources[0].checksum: first}
    events = [inputs[key] for key in ("exits", "movements") if key in inputs]
    known |= {x[0].checksum: read_input(draft.plan, x[0])[0] for x in events}
    heads = [(x[0], known[x[0].checksum].frame) for x in events]
    find_history_columns(draft, first.frame, heads)
    exits = [list(frame) for given, frame in heads if given.key == "exits"]
    are_plain = any(event_columns(draft.plan, names)[1] is None for names in exits)
    del heads
    unusable = _find_unusable(first.frame, draft.plan)
    reading = Reading(
        draft.plan._without_inputs(), draft.columns, list(unusable), are_plain
    )
    files = [*sources, *(each for own in events for each in own)]
    records, summaries = read_history(reading, files, known, resources, verbose)
    for summary in summaries:
        draft.notes += [line for line in summary.notes if line not in draft.notes]
        for warning in summary.warnings:
            warn(warning)
    draft.columns = list(dict.fromkeys(x for each in summaries for x in each.columns))
    survey = Survey.merge([each.survey for each in summaries])
    require_free_names(list(survey.filled), bool(own_states(draft.plan)))
    _check_where(draft.plan)

    roles, plan = _settle_roles(draft, survey), draft.plan
    has_snapshots = plan.as_of is not None
    history = History.follow(records, survey, roles, has_snapshots, plan.amount)
    _check_stacking(draft, history, survey)
    if has_snapshots:
        unusable |= {
            str(name): _GROWS
            for name in history.changing_columns()
            if is_duration(name) or (is_age(name) and not is_issue_age(name))
        }
        _note_snapshots(draft, history)
        check_snapshot_dates(survey)
        watched = survey.filled.drop(columns=_dates_of_exit(survey, first.frame))
        partial = warn_of_blank_columns(survey._replace(filled=watched), RENAME)
        unusable |= dict.fromkeys(map(str, partial), "some snapshots lack it")
    start, end, observation = _settle_observation(draft, history)
    spells = history.spells(observation).keep("Making the spells")
    policies = list_policies(spells, history, draft.plan)
    _require_targets(draft.plan, policies, history)
    findings = history.facts.findings
    if not without_labels([VANISHED], plan.target):
        findings = findings[findings["finding"] != Finding.VANISHES.value]
        draft.notes.append(
            "A policy that vanishes counts as an exit. Such exits are spread evenly "
            "between two snapshots, so a shock in one month cannot show."
        )
    n_exits = history.facts.totals["exits"]
    warn_of_findings(findings, n_exits, "the study's unreconciled")
    _note_policies(draft, history)
    n_reinstated = _count_reinstated(history, plan, start, end)
    return Followed(spells, policies, start, end, unusable, findings, n_reinstated)


def _check_where(plan: StudyPlan) -> None:
    for name in plan.where or ():
        if alike(name, [x for x in (plan.as_of, plan.status, plan.exit_date) if x]):
            raise InputError(
                argument("where")
                + f" cannot name {name!r}, since each policy is followed through all "
                "its rows. Choose the time with "
                + argument("start")
                + " and "
                + argument("end")
                + "."
            )


def _check_stacking(draft: Draft, history: History, survey: Survey) -> None:
    """Refuse several rows for most policies, where no full date sets them apart."""
    facts = history.facts
    n_twins = (facts.findings["finding"] == Finding.REPEATED.value).sum()
    n_several = max(facts.totals["covered"], n_twins)
    is_dated = draft.plan.as_of is not None and survey.months < 12
    if not is_dated and n_several > max(facts.totals["policies"] / 2, 20):
        refuse_stacked_rows(draft, f"{n_several:,.0f} policies have several rows")


def _count_reinstated(history: History, plan: StudyPlan, start: int, end: int) -> int:
    undone = history.facts.reinstated
    codes = [
        k for k, x in enumerate(history.labels) if not without_labels([x], plan.target)
    ]
    return int((undone[DATE].between(start, end) & undone[STATUS].isin(codes)).sum())


def _find_unusable(frame: pd.DataFrame, plan: StudyPlan) -> dict[str, str]:
    """Return the columns that need not be carried along, each with the reason."""
    roles = [
        getattr(plan, x) for x in ("policy", "status", "as_of", "amount", *DATE_ROLES)
    ]
    named = [*roles, *(plan.factors or ()), *(plan.keep or ()), *(plan.where or ())]
    named += [*(plan.bands or ()), plan.credited]
    found = {}
    for name, column in frame.items():
        if alike(name, named) or column.dtype.kind == "M":
            continue
        if not is_numeric(column) and column.nunique() > MAX_LEVELS:
            found[str(name)] = f"it has more than the limit of {MAX_LEVELS} levels"
        elif plan.factors is not None and plan.expected is None and not is_age(name):
            found[str(name)] = "it is not among the factors that were named"
    return found


def _dates_of_exit(survey: Survey, frame: pd.DataFrame) -> list[str]:
    """Return the columns of dates, which may well be empty in some snapshots."""
    return [
        x
        for x in survey.filled
        if is_date(x) or (x in frame and frame[x].dtype.kind == "M")
    ]


def _settle_roles(draft: Draft, survey: Survey) -> StatusRoles:
    plan = draft.plan
    if draft.is_new:
        require_statuses(survey, in_force=plan.in_force, reinstated=plan.reinstated)
    states = {spell(x): None for x in plan.states or ()} | (plan.state_dates or {})
    if both := [x for x in states if not without_labels([x], plan.target)]:
        raise PlanError(
            f"{examples(both)} cannot be both the target, which ends a policy, and one "
            "of " + argument("states") + ". The sheet Moves has the rate into a state.",
            "states",
        )
    if draft.is_new or not draft.given.moves:
        require_statuses(survey, states=[x for x, own in states.items() if own is None])
    exits = [*plan.target, *without_labels(plan.other_exits or (), states)]
    roles = settle_statuses(survey, exits, plan.in_force, plan.reinstated, states)
    if plan.in_force is None:
        draft.guess("in_force", roles.in_force, "by their names, and what follows them")
    if draft.is_new and without_labels(roles.reinstated, plan.reinstated or ()):
        draft.guess("reinstated", roles.reinstated, "by their names")
    draft.settle_other_exits(survey.counts, "rows")
    if moved := [
        x
        for x in roles.in_force
        if (Origin.MOVEMENTS.name, x) in survey.statuses.index and x not in roles.states
    ]:
        draft.notes.append(
            f"The movement {examples(moved, 20)} leaves a policy in force."
        )
    if plan.in_force is None and roles.states:
        _warn_of_stateless(roles, moved)
    return roles


def _warn_of_stateless(roles: StatusRoles, moved: list[str]) -> None:
    """Name the statuses that are taken to change no state, but may well do so."""
    others = [label for label in roles.in_force if label not in roles.states]
    if doubtful := [
        label
        for label in others
        if means_paid_up(label)
        or (
            label in moved
            and not (means_change_in_force(label) or means_in_force(label))
        )
    ]:
        warn(
            f"{examples(doubtful, 20)} is taken to change no state. If it is one, add "
            "it to "
            + argument("states")
            + "; if it makes a policy active again, to "
            + argument("reinstated")
            + "; and if it is neither, to "
            + argument("in_force")
            + ".",
            GuessWarning,
        )


def _note_snapshots(draft: Draft, history: History) -> None:
    days = as_dates(history.snapshots.days)
    draft.notes.append(
        f"There are {len(days)} snapshots, from {days[0]} to {days[-1]}. A factor "
        "holds from the day after its snapshot, whatever an exit says of it."
    )


def _settle_observation(draft: Draft, history: History) -> tuple[int, int, Observation]:
    """Return the study's first and last day, and what can be observed from when."""
    plan, days = draft.plan, history.snapshots.days
    if len(days):
        _guess_what_is_known(draft, history)
        last = as_dates(days[-1]).item()
        if plan.end is None and draft.has_model:
            draft.guess("end", last, "the day of the last snapshot")
        elif plan.end is None:  # a monitor follows the snapshots as they come
            draft.record(end=last)
    plan = draft.plan
    start = None if plan.start is None else day_number(plan.start)
    end = limit_end(require_end(plan), int(days[-1]) if len(days) else None)
    changing = [name for name in plan.changing or () if name in history.facts.changed]
    sees_new = plan.observed_from != "snapshot" or not len(days)
    observation = history.observe(start, sees_new, list(changing) if len(days) else [])
    first = max(observation.first_day, -NEVER if start is None else start)
    if first > end:
        raise InputError(
            f"The snapshots show exits from {as_dates(first)} on, which is after the "
            "study's end. Add an earlier snapshot. If the exits are complete from an "
            "earlier day, pass that as " + argument("start") + "."
        )
    _say_what_lies_outside(draft, history, first, end)
    return first, end, observation


def _say_what_lies_outside(
    draft: Draft, history: History, first: int, end: int
) -> None:
    plan, days = draft.plan, history.snapshots.days
    if plan.start is None and len(days) and history.facts.earliest_exit < first:
        draft.notes.append(
            f"The study starts on {as_dates(first)}. If the exits are complete from an "
            "earlier day, give that as the start."
        )
    has_changed = draft.given.checksums not in (None, plan.checksums)
    if has_changed and len(days) and days[-1] > end:
        warn(
            f"The snapshots go on to {as_dates(days[-1])}, but the plan ends on "
            f"{as_dates(end)}. To study the new ones too, move its end.",
            DataWarning,
        )
    if unknown := [x for x in plan.where or () if alike(x, plan.changing or [])]:
        warn(
            f"Column {examples(unknown)} is unknown until a policy's first snapshot, "
            "so "
            + argument("where")
            + " leaves out that time, and the exits in it. The rate of the first "
            "months is not observed. If the column never changes, add it to the exits.",
            DataWarning,
        )


def _guess_what_is_known(draft: Draft, history: History) -> None:
    plan = draft.plan
    is_whole, totals = history.sees_new_policies(), history.facts.totals
    if plan.observed_from is None and is_whole:
        reason = "the exits include policies that no snapshot has"
        draft.guess("observed_from", "issue", reason)
    elif plan.observed_from is None:
        reason = "the files do not show all who left before a first snapshot"
        draft.guess("observed_from", "snapshot", reason)
        if totals["unseen"]:
            warn(
                f"Only {totals['unseen']:,.0f} policies leave before their first "
                "snapshot, far fewer than others of their age imply. So they are left "
                "out, and a new policy counts from its first snapshot. Add the missing "
                'exits. If none are, set observed_from = "issue" in the plan.',
                GuessWarning,
            )
    elif plan.observed_from == "issue" and not is_whole:
        warn(
            "The exits seem to lack policies that left before their first snapshot, so "
            "the first year's rate is too low. Add them, or set observed_from = "
            '"snapshot" in the plan.',
            ExtractWarning,
        )
    if draft.plan.observed_from == "snapshot":
        draft.notes.append(
            "A new policy counts from its first snapshot, since the files do not show "
            "who left before that. The rate of the first months is not observed."
        )
    moving = history.changing_columns()
    lost = history.overwritten_columns() if draft.plan.observed_from == "issue" else []
    found = [x for x in dict.fromkeys([*moving, *lost]) if x != plan.entry_date]
    if plan.changing is None:
        reason = "they differ between snapshots, or the exits lack or overwrite them"
        draft.guess("changing", found, reason)
    elif new := [
        x for x in found if x in (plan.factors or ()) and x not in plan.changing
    ]:
        warn(
            f"Column {examples(new)} differs between snapshots, or in the exits, but "
            "the plan lets its first known value hold from issue. That favours "
            "survivors. Add it to the plan's changing.",
            DataWarning,
        )


def _require_targets(plan: StudyPlan, policies: pd.DataFrame, history: History) -> None:
    found = policies[ENDED_BY].unique().tolist()
    if not (absent := without_labels(plan.target, found)):
        return
    message = (
        argument("target")
        + f" names {examples(absent)}, by which no policy leaves. The exits in the "
        f"files are {examples(history.roles.exits, 20) or 'none'}."
    )
    counts = history.facts.findings["finding"].value_counts()
    if n_unknown := sum(
        counts.get(x.value, 0) for x in (Finding.UNKNOWN, Finding.UNPLACED)
    ):
        message += (
            f" But {n_unknown:,} policies that have a record there are not in the "
            "source. It must hold those that left too, under the same numbers."
        )
    if n_vanished := counts.get(Finding.VANISHES.value, 0):
        message += (
            f" {n_vanished:,} policies vanish from the snapshots, which cannot tell a "
            "lapse from a death. Pass their exits as "
            + argument("exits")
            + ", or study all exits together, with "
            + argument("target", VANISHED)
            + "."
        )
    raise InputError(message)


def _note_policies(draft: Draft, history: History) -> None:
    totals = history.facts.totals
    if totals["covered"]:
        message = (
            f"{totals['covered']:,.0f} policies have several rows at one time, as "
            "coverages do. Each counts once, with the factors of its oldest row."
        )
        if draft.plan.as_of is None:
            remedy = " If the rows are snapshots, pass " + argument("as_of") + "."
            warn(GuessWarning(message + remedy, draft.plan.policy))
        else:
            draft.notes.append(message)
    if totals["undated_moves"]:
        draft.notes.append(
            "A move that only a snapshot shows counts on that snapshot's day. So a "
            "policy that moves and leaves between two snapshots leaves from its old "
            "state, and the time in a state counts from its first snapshot there."
        )
    if totals["policies"] > MOST_CHECKED:
        draft.notes.append(
            f"The cells hold all {totals['policies']:,.0f} policies. The plan's "
            f"guesses and the counts below are of a sample of about {MOST_CHECKED:,}."
        )
