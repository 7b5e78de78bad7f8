"""Following a history's policies, and writing down what their records settle."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace

import pandas as pd

from .._conventions import alike, is_age, is_date
from .._labels import is_numeric
from .._messages import argument, examples, warn
from .._time import NEVER, as_dates, day_number
from ..exceptions import DataWarning, GuessWarning, InputError
from ..experience._findings import VANISHED, Finding, warn_of_findings
from ..experience._history import History, limit_end
from ..experience._make_spells import require_free_names
from ..experience._partitions import Parts
from ..experience._records import DATE, STATUS
from ..experience._spells import ENDED_BY, Observation
from ..experience._survey import (
    StatusRoles,
    Survey,
    require_statuses,
    settle_statuses,
    warn_of_blank_columns,
    warn_of_missing_snapshots,
)
from ._census import Book, require_end
from ._draft import Draft
from ._factors import MAX_LEVELS
from ._histories import MOST_CHECKED, Reading, as_book, list_policies, read_history
from ._plan import StudyPlan, without_labels
from ._shapes import find_history_columns
from ._source import DATE_ROLES, RENAME, Extract, Input, read_input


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
    del heads
    unusable = _find_unusable(first.frame, draft.plan)
    reading = Reading(draft.plan._without_inputs(), draft.columns, list(unusable))
    files = [*sources, *(each for own in events for each in own)]
    records, summaries = read_history(reading, files, known, resources, verbose)
    for summary in summaries:
        draft.notes += [line for line in summary.notes if line not in draft.notes]
        for warning in summary.warnings:
            warn(warning)
    draft.columns = list(dict.fromkeys(x for each in summaries for x in each.columns))
    survey = Survey.merge([each.survey for each in summaries])
    require_free_names(list(survey.filled))

    roles, plan = _settle_roles(draft, survey), draft.plan
    has_snapshots = plan.as_of is not None
    history = History.follow(records, survey, roles, has_snapshots, plan.amount)
    if has_snapshots:
        _note_snapshots(draft, history)
        warn_of_missing_snapshots(survey)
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
    named += plan.bands or ()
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
    exits = [*plan.target, *(plan.other_exits or ())]
    roles = settle_statuses(survey, exits, plan.in_force, plan.reinstated)
    if plan.in_force is None:
        draft.guess("in_force", roles.in_force, "by their names, and what follows them")
    if draft.is_new and without_labels(roles.reinstated, plan.reinstated or ()):
        draft.guess("reinstated", roles.reinstated, "by their names")
    draft.settle_other_exits(survey.counts, "rows")
    if moved := [
        x for x in roles.in_force if ("MOVEMENTS", x) in survey.statuses.index
    ]:
        draft.notes.append(
            f"The movement {examples(moved, 20)} leaves a policy in force."
        )
    return roles


def _note_snapshots(draft: Draft, history: History) -> None:
    days = as_dates(history.snapshots.days)
    draft.notes.append(
        f"There are {len(days)} snapshots, from {days[0]} to {days[-1]}. Each factor "
        "is taken from the snapshot before, and never from an exit."
    )


def _settle_observation(draft: Draft, history: History) -> tuple[int, int, Observation]:
    """Return the study's first and last day, and what can be observed from when."""
    plan, days = draft.plan, history.snapshots.days
    if len(days):
        _guess_what_is_known(draft, history)
        if plan.end is None:
            draft.guess(
                "end", as_dates(days[-1]).item(), "the day of the last snapshot"
            )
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
    return first, end, observation


def _guess_what_is_known(draft: Draft, history: History) -> None:
    plan = draft.plan
    if plan.observed_from is None and history.sees_new_policies():
        reason = "the exits include policies that no snapshot has"
        draft.guess("observed_from", "issue", reason)
    elif plan.observed_from is None:
        reason = "the files do not show who left before a first snapshot"
        draft.guess("observed_from", "snapshot", reason)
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
    n_vanished = (history.facts.findings["finding"] == Finding.VANISHES.value).sum()
    if n_vanished:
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
    if totals["policies"] > MOST_CHECKED:
        draft.notes.append(
            f"The cells hold all {totals['policies']:,.0f} policies. The plan's "
            f"guesses and the counts below are of a sample of about {MOST_CHECKED:,}."
        )
