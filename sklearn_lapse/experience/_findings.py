"""What does not reconcile in a history: each kind, and what is done about it."""

from collections.abc import Sequence
from enum import Enum

import numpy as np
import pandas as pd

from .._inputs import IntArray, Mask
from .._messages import argument, examples, warn, worded
from .._time import as_dates
from ..exceptions import DataWarning, ExtractWarning

VANISHED = "vanished"  # the status of an exit that has no record
_MATERIAL = 0.01  # of all exits


class Finding(Enum):
    """A kind of policy whose records disagree. Its value is the label in the list."""

    VANISHES = "vanishes without a record"
    COMES_BACK = "in force again after an exit"
    BOOKED_LATE = "still listed soon after its exit"
    SKIPS = "missing from a snapshot"
    ENTERS_LATE = "first listed long after issue"
    TWO_EXITS = "two exits"
    SAME_DAY = "several movements on one day"
    BEFORE_ISSUE = "movement before issue"
    UNKNOWN = "unknown policy"
    UNPLACED = "exit of a policy in no snapshot"
    DISAGREES = "status of an exit that was undone"
    IDLE_RETURN = "reinstated without an exit"
    MOVES_AFTER_EXIT = "changes state after its exit"
    REISSUED = "date of issue changes"
    LOST_ZEROS = "number lost its leading zeros"
    REPEATED = "row stands twice"


# What such policies do, what is done with them, and whether that can bend the rates.
_EXPLAINED: dict[Finding, tuple[str, str, bool]] = {
    Finding.VANISHES: (
        "vanish from the snapshots without a record of an exit",
        "They leave by an unknown cause, which is not the target. Add their exits to "
        + argument("exits")
        + f", or count them too by adding {VANISHED!r} to "
        + argument("target")
        + ".",
        True,
    ),
    Finding.COMES_BACK: (
        "are in a snapshot after their exit, with no record of a reinstatement",
        "That exit is taken as undone, or as a rider's. They are exposed throughout.",
        True,
    ),
    Finding.BOOKED_LATE: (
        "are still in a snapshot for some months after their exit",
        "The exit is taken as booked late, and counts on its own date. The last months "
        "may then lack exits that are not yet booked.",
        False,
    ),
    Finding.SKIPS: (
        "are missing from a snapshot, and come back or leave later",
        "They are exposed throughout.",
        False,
    ),
    Finding.ENTERS_LATE: (
        "are missing from the snapshots just after their issue",
        "They are observed from the first that has them, as a bought block is.",
        False,
    ),
    Finding.TWO_EXITS: (
        "have a second exit, with no reinstatement before it",
        "The first counts. If a status undoes an exit, name it in "
        + argument("reinstated")
        + "; if it is no exit, in "
        + argument("in_force")
        + ".",
        True,
    ),
    Finding.SAME_DAY: (
        "have several movements on one day",
        "A reinstatement undoes an earlier exit if there is one, or else that day's. "
        "Of two exits, a death counts.",
        False,
    ),
    Finding.BEFORE_ISSUE: (
        "have an exit or another movement before their date of issue",
        "That record is left out. Correct its date.",
        True,
    ),
    Finding.UNKNOWN: (
        "have an exit or a movement, but are not among the policies",
        "They are left out. Check that the files write the numbers alike, and that the "
        "policies which left are there too.",
        True,
    ),
    Finding.UNPLACED: (
        "have an exit, but are in no snapshot, and their date of issue is unknown",
        "They are left out. If they came and went between two snapshots, add that date "
        "to the exits. If not, check that the files write the numbers alike.",
        False,
    ),
    Finding.DISAGREES: (
        "have the status of an exit, but their last movement is a reinstatement",
        "They are taken to be in force. Add their exits.",
        True,
    ),
    Finding.IDLE_RETURN: (
        "are reinstated without an exit before",
        "That changes nothing.",
        False,
    ),
    Finding.MOVES_AFTER_EXIT: (
        "change their state after their exit",
        "The exit counts, and the move does not.",
        False,
    ),
    Finding.REISSUED: (
        "change their date of issue",
        "Their durations count from the date in their first snapshot.",
        False,
    ),
    Finding.LOST_ZEROS: (
        "have their number with leading zeros in one file, and without in another",
        "Both are taken as one policy.",
        False,
    ),
    Finding.REPEATED: (
        "have the same row twice, as when a file is given twice",
        "It counts once.",
        False,
    ),
}


class Findings:
    """Collects the policies of one part that do not reconcile."""

    def __init__(self, numbers: pd.Series) -> None:
        self.numbers = numbers
        self.tables: list[pd.DataFrame] = []

    def add(
        self, kind: Finding, is_found: Mask, policies: IntArray, days: IntArray
    ) -> None:
        """Record some rows' policies, each once, with its first row's day."""
        found, first = np.unique(policies[is_found], return_index=True)
        dates = as_dates(days[is_found][first]).astype("M8[s]")
        numbers = self.numbers.take(found).to_numpy(object)
        columns = {"policy": numbers, "finding": kind.value, "date": dates}
        self.tables.append(pd.DataFrame(columns))


def merge_findings(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join lists of findings, in an order that is the same for any split by policy."""
    table = pd.concat([each for each in tables if len(each)] or tables[:1])
    return table.sort_values(["finding", "policy"], ignore_index=True)


def warn_of_findings(findings: pd.DataFrame, n_exits: int, listed_in: str) -> None:
    """Give a warning for each kind. One that can bend the rates heads the report."""
    for kind, (what, remedy, bends) in _EXPLAINED.items():
        numbers = findings.loc[findings["finding"] == kind.value, "policy"]
        if len(numbers):
            is_material = bends and len(numbers) > _MATERIAL * n_exits
            warn(
                f"{len(numbers):,} policies {what}, such as {examples(numbers[:1])}. "
                + remedy
                + worded(
                    python=f" They are listed in {listed_in}.",
                    command=" They are listed in unreconciled.csv.",
                ),
                ExtractWarning if is_material else DataWarning,
            )
