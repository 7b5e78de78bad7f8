"""From the files of a history to its spells, part by part."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from .._messages import argument, warn
from .._time import NEVER, as_dates
from ..exceptions import GuessWarning, InputError
from ._findings import VANISHED, Finding, Findings, merge_findings
from ._new_policies import count_first_months, lacks_unseen_exits
from ._partitions import Parts
from ._records import AS_OF, POLICY, Origin, stack
from ._spells import Observation, cut_into_spells, enters_late
from ._survey import StatusRoles, Survey
from ._timeline import (
    Snapshots,
    Timeline,
    differs_from_previous,
    follow_records,
)

_CHANGING = 0.005  # the share of policies from which a column's changes are no slips
_ECHOING = 0.1  # the share of undated exits that may stand in a later snapshot too
_OVERWRITTEN = 0.02  # the share of exits whose value is another than in the snapshot


class Facts(NamedTuple):
    """Counts by which to judge what the records of some policies can tell."""

    totals: pd.Series
    changed: pd.Series  # by column: the policies in which it changes
    overwritten: pd.Series  # by column: the exits in which it differs, or is lacking
    first_months: pd.DataFrame  # of the new policies
    earliest_exit: int  # of the policies that no snapshot shows
    findings: pd.DataFrame
    reinstated: pd.DataFrame

    @classmethod
    def of(
        cls, timeline: Timeline, snapshots: Snapshots, amount: Hashable, n_statuses: int
    ) -> Self:
        """Count one part."""
        changes, exited = timeline.changes, timeline.exited
        policy = changes[POLICY].to_numpy()
        is_later = np.diff(policy, prepend=-1) == 0
        values = changes.drop(columns=[POLICY, AS_OF])
        changed = {
            name: len(
                np.unique(policy[is_later & differs_from_previous(values[[name]])])
            )
            for name in values
        }
        is_seen, has_left = timeline.first_seen < NEVER, exited < NEVER
        first, last = snapshots.days[[0, -1]] if len(snapshots.days) else (0, 0)
        is_new = is_seen & (timeline.issued > first)
        sizes = np.zeros(0)
        if amount is not None:
            sizes = values[amount][~is_later & is_new[policy]].dropna().to_numpy(float)
        overwritten, n_compared = _compare_exits(timeline)
        late = Findings(timeline.numbers)
        everyone = np.arange(len(exited))
        is_late = enters_late(timeline, snapshots)
        late.add(Finding.ENTERS_LATE, is_late, everyone, timeline.first_seen)
        totals = {
            "policies": len(np.unique(policy)),
            "exits": has_left.sum(),
            "recorded": len(timeline.at_exit),
            "compared": n_compared,
            "unseen": np.sum(~is_seen & has_left & (exited > first)),
            "early": np.sum(~is_seen & (exited <= first)),
            **timeline.counts,
            "new_amounts": len(sizes),
            "new_amount": sizes.sum(),
        }
        is_fresh = (is_new & ~is_late) | (
            ~is_seen & has_left & (timeline.issued > first)
        )
        is_fresh &= (timeline.issued <= last) & bool(len(snapshots.days))
        has_exit = (exited <= last) & (timeline.status < n_statuses)
        days: tuple[np.ndarray, ...] = (
            timeline.issued,
            timeline.first_seen,
            exited.clip(max=last),
            has_exit,
        )
        return cls(
            pd.Series(totals, dtype=float),
            pd.Series(changed, dtype=float),
            overwritten,
            count_first_months(*(each[is_fresh] for each in days)),
            int(exited[~is_seen].min(initial=NEVER)),
            merge_findings([timeline.findings, *late.tables]),
            timeline.reinstated,
        )

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        """Add up the counts of several parts."""
        months = pd.concat([each.first_months for each in parts])
        return cls(
            totals=sum(each.totals for each in parts),
            changed=sum(each.changed for each in parts),
            overwritten=sum(each.overwritten for each in parts),
            first_months=months.groupby(level=0).sum(),
            earliest_exit=min(each.earliest_exit for each in parts),
            findings=merge_findings([each.findings for each in parts]),
            reinstated=pd.concat(
                [each.reinstated for each in parts], ignore_index=True
            ),
        )


def _compare_exits(timeline: Timeline) -> tuple[pd.Series, int]:
    """Count by column the exits whose value is not that of their last snapshot."""
    exits = timeline.at_exit[timeline.first_seen[timeline.at_exit[POLICY]] < NEVER]
    changes = timeline.changes.drop(columns=AS_OF)
    last = changes[POLICY].searchsorted(exits[POLICY], "right") - 1
    pairs = stack([changes.take(last), exits.filter(changes.columns)])
    pairs = pairs.sort_values(POLICY, kind="stable")
    counts = {
        name: differs_from_previous(pairs[[name]])[1::2].sum()
        for name in changes.columns.drop(POLICY)
    }
    return pd.Series(counts, dtype=float), len(exits)


@dataclass(frozen=True)
class History:
    """Policies that have been followed through their records."""

    timelines: Parts
    roles: StatusRoles
    snapshots: Snapshots
    facts: Facts
    amount: Hashable | None

    @classmethod
    def follow(
        cls,
        records: Parts,
        survey: Survey,
        roles: StatusRoles,
        has_snapshots: bool,
        amount: Hashable | None,
    ) -> Self:
        """Follow the policies of each part, which holds a list of `Records`."""
        days = survey.rows.index.to_numpy(np.int64)[: None if has_snapshots else 0]
        first_day = int(days[0]) + 1 if has_snapshots else -NEVER
        listed = [
            x for kind, x in survey.statuses.index if kind == Origin.POLICIES.name
        ]
        codes = roles.encode(pd.Series(listed, dtype="category"))
        if survey.months and roles.is_exit(codes).any():
            # A year's rows show that year's exits, so the first year is observed too.
            month = as_dates(first_day).astype("M8[M]") - survey.months
            first_day = int(month.astype("M8[D]").astype(np.int64))
        snapshots = Snapshots(days, first_day)
        timelines = records.map(follow_records, roles, snapshots, amount)
        timelines = timelines.keep("Following the policies")
        counted = timelines.map(Facts.of, snapshots, amount, len(roles.labels))
        facts = counted.reduce(Facts.merge)
        if facts.totals["echoes"] > _ECHOING * facts.totals["undated"]:
            _refuse_final_statuses(facts)
            # Such a file keeps those who left, so its first year has all earlier exits.
            snapshots = Snapshots(days, int(days[0]) + 1)
        return cls(timelines, roles, snapshots, facts, amount)

    @property
    def labels(self) -> list[str]:
        """The statuses that the timelines have as codes."""
        return [*self.roles.labels, VANISHED]

    def sees_new_policies(self) -> bool:
        """Tell whether the records hold those who left before their first snapshot."""
        totals, days = self.facts.totals, self.snapshots.days
        if not len(days):
            return True
        if not totals["recorded"] or totals["unplaced"] > totals["unseen"]:
            return False
        return not lacks_unseen_exits(self.facts.first_months)

    def changing_columns(self) -> list[Hashable]:
        """Return the columns whose value changes from one snapshot to another."""
        changed = self.facts.changed
        return list(changed.index[changed > _CHANGING * self.facts.totals["policies"]])

    def overwritten_columns(self) -> list[Hashable]:
        """Return those that the exits lack or have changed, where an exit is needed."""
        totals, counts = self.facts.totals, self.facts.overwritten
        if not len(self.snapshots.days) or not totals["unseen"] + totals["early"]:
            return []
        return list(counts.index[counts > _OVERWRITTEN * totals["compared"]])

    def observe(
        self, start: int | None, sees_new_policies: bool, changing: list[Hashable]
    ) -> Observation:
        """Decide from which day the records are whole. `start` may claim an earlier."""
        first_day, totals = self.snapshots.first_day, self.facts.totals
        # A state that only snapshots show is unknown before the first of them.
        sees_earlier = sees_new_policies and not totals["undated_moves"]
        if not sees_earlier:
            first_day = int(self.snapshots.days[0]) + 1
        if start is not None and start < first_day:
            if sees_earlier and self.facts.earliest_exit < first_day:
                month = as_dates(self.facts.earliest_exit).astype("M8[M]")
                first_day = int(month.astype("M8[D]").astype(np.int64))
            if start < first_day - 1:
                lacking = "states" if totals["undated_moves"] else "exits"
                warn(
                    f"The files show no {lacking} before {as_dates(first_day)}, so "
                    "only survivors are known until then. The study starts on that "
                    f"day, not on {as_dates(start)}: pass it as "
                    + argument("start")
                    + ".",
                    GuessWarning,
                )
        usual = totals["new_amount"] / max(totals["new_amounts"], 1)
        return Observation(first_day, sees_new_policies, changing, self.amount, usual)

    def spells(self, observation: Observation) -> Parts:
        """Return the spells of each part."""
        states = list(self.roles.states)
        return self.timelines.map(
            cut_into_spells, self.labels, states, self.snapshots, observation
        )


def _refuse_final_statuses(facts: Facts) -> None:
    """Refuse snapshots whose every row has the status that the policy has at last."""
    if facts.totals["undated"] > 10 * facts.totals["turns"] + 10:
        raise InputError(
            "The policies that leave have the status of their exit in all their rows, "
            "and no date of exit, so it is not clear when they left. Add the date of "
            "exit, or give each row the status at its own time."
        )


def limit_end(end: int, last_snapshot: int | None) -> int:
    """Return the study's end, which cannot lie after the last snapshot."""
    if last_snapshot is None or end <= last_snapshot:
        return end
    warn(
        f"The last snapshot is of {as_dates(last_snapshot)}, and policies issued later "
        f"are unknown. The study ends on that day, not on {as_dates(end)}: pass it as "
        + argument("end")
        + ".",
        GuessWarning,
    )
    return last_snapshot
