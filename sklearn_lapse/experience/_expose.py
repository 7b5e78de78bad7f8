"""From one row per policy to one row per policy and period."""

from typing import Any

import numpy as np
import pandas as pd

from .._inputs import IntArray, check_option
from ._dates import NEVER, as_dates, read_date, read_dates, require_dates
from ._frames import Frame, refuse_values
from ._periods import split_into_periods, trim_to_whole_periods
from ._statuses import Statuses

_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_ADDED = ("duration", "period_start", "period_end", "exposure")


def expose(
    census: Any,
    *,
    end: Any,
    target: Any,
    start: Any = None,
    issue_date: Any = "issue_date",
    exit_date: Any = "exit_date",
    status: Any = "status",
    basis: str = "policy",
    period: str = "year",
    whole_periods: bool = False,
    in_force: Any = None,
    date_format: str | None = None,
) -> Any:
    """Give each policy a row for every period that it spends in the study.

    Parameters
    ----------
    census : pandas or polars frame
        One row per policy.
    end : date
        The study's last day. The study takes the policies issued before that day,
        and one that exits after it is in force.
    target : label or list of labels
        The statuses under study. Such an exit gets a full period of exposure.
    start : date, default=None
        The study's first day. By default each policy is observed from issue.
    issue_date, exit_date, status : column names
        A policy in force has a blank exit date, or one in the year 9999.
    basis : {"policy", "calendar"}, default="policy"
        Whether periods run from the issue date or follow the calendar.
    period : {"year", "quarter", "month"}, default="year"
    whole_periods : bool, default=False
        Leave out each period that `start`, `end` or the issue date would cut, with any
        exit in it.
    in_force : label or list of labels, default=None
        The statuses of policies in force; one that exits has the first until then.
        By default the one status that has no exit dates, or else "in_force".
    date_format : str, default=None
        The `strptime` format of dates in text, where the census leaves it in doubt.

    Returns
    -------
    frame of the same kind as `census`
        The census columns, with the exit's status and date on a policy's last row
        only, and:

        - `duration`: the period's number, which is 1 for the period of issue;
        - `period_start`, `period_end`: the first and last day observed in it;
        - `exposure`: those days over the days of the whole period, or 1 for an exit
          by a target status. Pass it as `sample_weight`.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse.experience import expose
    >>> census = pd.DataFrame(
    ...     {
    ...         "issue_date": ["2018-07-01", "2018-03-15"],
    ...         "exit_date": [None, "2019-05-02"],
    ...         "status": ["active", "lapse"],
    ...     }
    ... )
    >>> expose(census, end="2019-12-31", target="lapse").iloc[:, 2:]
       status  duration period_start period_end  exposure
    0  active         1   2018-07-01 2019-06-30  1.000000
    1  active         2   2019-07-01 2019-12-31  0.502732
    2  active         1   2018-03-15 2019-03-14  1.000000
    3   lapse         2   2019-03-15 2019-05-02  1.000000
    """
    check_option(basis, "basis", ["policy", "calendar"])
    check_option(period, "period", list(_MONTHS))
    opens, closes = _read_window(start, end)
    frame = Frame(census, "census")
    frame.require_free(_ADDED)
    if not len(frame.data):
        raise ValueError("census has no rows. Pass one row per policy.")
    issues = frame.column(issue_date, "issue_date")
    exits = frame.column(exit_date, "exit_date")
    issued, exited = read_dates([issues, exits], date_format)
    require_dates(issued, issues)
    refuse_values(exited < issued, exits, f"is before {issues.name!r}")

    statuses = Statuses(frame.column(status, "status"))
    is_target, has_left = statuses.rows_with(target, "target"), exited <= closes
    if not is_target.any():
        raise ValueError(f"target must name at least one status; got {target!r}.")
    before = statuses.while_in_force(in_force, is_target, exited < NEVER, has_left)

    policies = _policies_in_study(issued, exited, opens, closes)
    grid = (_MONTHS[period], basis == "calendar")
    first, last = issued[policies].clip(min=opens), exited[policies].clip(max=closes)
    if whole_periods:
        first, until = trim_to_whole_periods(issued[policies], first, closes, *grid)
        last = np.minimum(last, until)
        if not (kept := first <= last).any():
            raise ValueError("No whole period lies between start and end. Widen them.")
        policies, first, last = policies[kept], first[kept], last[kept]
    periods = split_into_periods(issued[policies], first, last, *grid)
    is_leaver = exited[policies] == last
    leavers, exit_rows = policies[is_leaver], periods.counts.cumsum()[is_leaver] - 1
    periods.share[exit_rows[is_target[leavers]]] = 1.0

    rows = np.repeat(policies, periods.counts)
    codes, exit_dates = before.take(rows), np.full(len(rows), "NaT", dtype="M8[D]")
    codes[exit_rows] = statuses.codes[leavers]
    exit_dates[exit_rows] = as_dates(exited[leavers])
    added = periods.number, *map(as_dates, (periods.start, periods.end)), periods.share
    replaced = {
        issues.name: as_dates(issued.take(rows)),
        exits.name: exit_dates,
        statuses.name: pd.Categorical.from_codes(codes, statuses.labels),
    }
    return frame.rebuild(rows, replaced | dict(zip(_ADDED, added, strict=True)))


def _read_window(start: Any, end: Any) -> tuple[int, int]:
    closes = read_date(end, "end")
    opens = -NEVER if start is None else read_date(start, "start")
    if opens > closes:
        raise ValueError(f"start ({start}) is after end ({end}). Swap them.")
    return opens, closes


def _policies_in_study(
    issued: IntArray, exited: IntArray, opens: int, closes: int
) -> IntArray:
    policies = np.flatnonzero((issued < closes) & (exited >= opens))
    if not len(policies):
        raise ValueError(
            "No policy is in force during the study. Check start and end against the "
            f"issue dates, which run from {as_dates(issued.min())} to "
            f"{as_dates(issued.max())}."
        )
    return policies
