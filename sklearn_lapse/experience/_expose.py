"""From one row per policy to one row per policy and period."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._frames import build_frame
from .._inputs import IntArray, read_frame
from .._time import as_dates
from ..exceptions import InputError
from ._census import CensusColumns, read_census
from ._periods import calendar_year, runs
from ._review import Review
from ._statuses import Roles, Statuses
from ._study import NEXT, Spans, Study

MAX_ROWS = 200_000_000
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
    method: str = "whole",
    anniversary_exit: str = NEXT,
) -> Any:
    """Give each policy a row for every period that it spends in the study.

    Parameters
    ----------
    census : pandas or polars frame
        One row per policy.
    end : date
        The study's last day. A policy that exits after it is in force.
    target : label or list of labels
        The statuses under study. Any other exit only ends a policy's exposure. Labels
        that differ only in case or outer spaces are one status, spelt as here.
    start : date, default=None
        The study's first day. By default each policy is observed from issue.
    issue_date, exit_date, status : column names
        A policy in force has a blank exit date, a placeholder or the extract's date.
        Case and punctuation may differ: "Issue Date" serves as `issue_date`.
    basis : {"policy", "calendar", "both"}, default="policy"
        Whether periods run from the issue date or follow the calendar. "both" cuts
        the policy periods at year ends too.
    period : {"year", "quarter", "month"}, default="year"
    whole_periods : bool, default=False
        Leave out each period that `start`, `end` or the issue date would cut, with any
        exit in it.
    in_force : label or list of labels, default=None
        The statuses of policies in force; one that exits has the first until then.
        By default the status that has no real exit dates, or else "in_force".
    date_format : str, default=None
        The `strptime` format of dates in text, where the census leaves it in doubt.
    method : {"whole", "annual", "central"}, default="whole"
        The exposure of a target exit:

        - "annual": from its entry into the period to that period's end. Events over
          exposure then estimate the rate. Use this;
        - "central": the time observed. They estimate the force, and the rate is
          `1 - exp(-force)`;
        - "whole": 1, which understates the rate of a cut period, with a warning
          where that matters. It also leaves out a policy issued on the day `end`.
    anniversary_exit : {"next", "previous"}, default="next"
        Whether a target exit on an anniversary opens the next period, or closes the
        one just ended. Where it matters, leaving this unset gives a warning.

    Returns
    -------
    frame of the same kind as `census`
        The census columns, with the exit's status and date on a policy's last row
        only, and:

        - `duration`: the period's number, which is 1 for the period of issue;
        - `period_start`, `period_end`: the first and last day observed in it;
        - `exposure`: those days over the days of the whole period, except for a
          target exit. Pass it to `fit` as `exposure`;
        - `calendar_year`, with `basis="both"`.

    See Also
    --------
    expose_cells : The sums of these rows, for a census of any size.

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
    >>> expose(census, end="2019-12-31", target="lapse", method="annual").iloc[:, 2:]
       status  duration period_start period_end  exposure
    0  active         1   2018-07-01 2019-06-30  1.000000
    1  active         2   2019-07-01 2019-12-31  0.502732
    2  active         1   2018-03-15 2019-03-14  1.000000
    3   lapse         2   2019-03-15 2019-05-02  1.000000
    """
    study = Study.read(
        start, end, basis, period, method, anniversary_exit, whole_periods, date_format
    )
    frame = read_frame(census, "census")
    frame.require_free([*_ADDED, *["calendar_year"] * (basis == "both")])
    named = CensusColumns(issue_date, exit_date, status)
    book, roles, policies = read_census(
        frame, named, target, in_force, study.end, date_format
    )
    study = replace(study, end=roles.end)
    spans = study.follow(policies)
    _check_size(study, spans)
    spans = study.cut(spans)
    boundaries = study.boundaries(spans.issued)
    ends = boundaries.ends(spans.first, spans.last)
    Review.of(study, policies, spans, ends).report(study)

    counts = ends.closing - ends.opening + 1
    tails = counts.cumsum() - 1
    heads, periods = tails - counts + 1, runs(ends.opening, counts)
    first, last = boundaries.bounds(counts, periods)
    first[heads], last[tails] = spans.first, spans.last
    exposure = np.ones(len(periods))
    exposure[heads], exposure[tails] = ends.head, study.tail(spans, ends)
    periods += 1
    added = (periods, as_dates(first), as_dates(last), exposure)
    columns = dict(zip(_ADDED, added, strict=True))
    if basis == "both":
        columns["calendar_year"] = np.repeat(calendar_year(spans.first), counts)

    rows = np.repeat(spans.policy, counts)
    exit_rows = tails[spans.exits]
    exit_dates = np.full(len(rows), "NaT", dtype="M8[D]")
    exit_dates[exit_rows] = as_dates(policies.exited[rows[exit_rows]])
    replaced = {
        book.issues.name: as_dates(policies.issued.take(rows)),
        book.exits.name: exit_dates,
        book.statuses.name: _row_statuses(book.statuses, roles, rows, exit_rows),
    }
    return build_frame(frame, rows, replaced | columns, plain=True)


def _check_size(study: Study, spans: Spans) -> None:
    boundaries = study.boundaries(spans.issued)
    cuts = boundaries.periods_before(spans.last) - boundaries.periods_before(
        spans.first
    )
    n_rows = int(np.sum(cuts + (spans.years if study.basis == "both" else 1)))
    if n_rows > MAX_ROWS:
        raise InputError(
            f"The study would have {n_rows:,} rows, past the limit of {MAX_ROWS:,}. "
            "Use expose_cells, which makes no rows, or a longer period."
        )


def _row_statuses(
    statuses: Statuses, roles: Roles, rows: IntArray, exit_rows: IntArray
) -> pd.Categorical:
    """Give each row its policy's status in force, and the last its exit's."""
    in_force = roles.in_force[0]
    labels = statuses.labels + [in_force] * (in_force not in statuses.labels)
    stays = statuses.among(roles.in_force)
    codes = np.where(stays, statuses.codes, labels.index(in_force)).take(rows)
    codes[exit_rows] = statuses.codes[rows[exit_rows]]
    return pd.Categorical.from_codes(codes, labels)
