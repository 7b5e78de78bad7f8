"""From one row per policy to one row per policy and period."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._frames import build_frame
from .._inputs import IntArray, read_frame
from .._time import as_dates
from ..exceptions import InputError
from ._census import AGES, CensusColumns, age_column, read_census
from ._make_spells import Spells
from ._periods import calendar_year, join_ranges
from ._review import Review
from ._rules import NEXT, ExposureRules, Spans
from ._statuses import Labels, Roles, Statuses

MAX_ROWS = 200_000_000
_ADDED = ("duration", "period_start", "period_end", "exposure")


def expose(
    census: Any,
    *,
    end: object,
    target: Labels,
    start: object = None,
    issue_date: Hashable = "issue_date",
    exit_date: Hashable = "exit_date",
    status: Hashable = "status",
    basis: str = "policy",
    period: str = "year",
    whole_periods: bool = False,
    in_force: Labels | None = None,
    date_format: str | None = None,
    method: str = "whole",
    anniversary_exit: str = NEXT,
    entry_date: Hashable | None = None,
    birth_date: Hashable | None = None,
) -> Any:
    """Give each policy a row for every period that it spends in the study.

    Parameters
    ----------
    census : pandas or polars frame, or Spells
        One row per policy, or the result of `make_spells`, which knows its own columns
        and statuses in force. A period then has a row for each spell in it.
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
        Leave out each period that `start`, `end`, the issue or the entry would cut,
        with any exit in it.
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
        one just ended. Where it matters, leaving this unset gives a warning, which
        says which of the two fits the dates.
    entry_date : column name, default=None
        The day from which each policy is observed, such as the day on which its block
        was bought. A blank means from issue, and durations always count from issue. A
        policy that exits before its entry is left out, with a warning.
    birth_date : column name, default=None
        The date of birth, from which `issue_age` and `attained_age` are added.

    Returns
    -------
    frame of the same kind as `census`
        The census columns, with the exit's status and date on a policy's last row
        only, and:

        - `duration`: the period's number, which is 1 for the period of issue;
        - `period_start`, `period_end`: the first and last day observed in it;
        - `exposure`: those days over the days of the whole period, except for a
          target exit. Pass it to `fit` as `exposure`;
        - `calendar_year`, with `basis="both"`;
        - `issue_age`, `attained_age`, with `birth_date`: the age at the last birthday
          on the day of issue, and that plus the whole policy years since. Both are
          missing where the date is blank.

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
    rules = ExposureRules.read(
        start=start,
        end=end,
        basis=basis,
        period=period,
        method=method,
        anniversary_exit=anniversary_exit,
        whole_periods=whole_periods,
        date_format=date_format,
    )
    named = CensusColumns(issue_date, exit_date, status, entry_date, birth_date)
    if isinstance(census, Spells):
        census, named, rules, target, in_force = census._as_census(named, rules, target)
    frame = read_frame(census, "census")
    frame.require_free(_ADDED)
    if rules.has_years:
        frame.require_free(["calendar_year"])
    if birth_date is not None:
        frame.require_free(AGES)
    book, roles, policies = read_census(
        frame, named, target, in_force, rules.end, date_format
    )
    rules = rules.for_census(roles)
    spans = rules.follow(policies)
    _check_size(rules, spans)
    spans = rules.cut(spans)
    boundaries = rules.boundaries(spans.issued)
    ends = boundaries.ends(spans.first, spans.last)
    Review.of(rules, policies, spans, ends).report(rules)

    # Each span gets a row for each of its periods, from its head to its tail.
    counts = ends.closing - ends.opening + 1
    tails = counts.cumsum() - 1
    heads = tails - counts + 1
    periods = join_ranges(ends.opening, counts)
    first, last = boundaries.bounds(counts, periods)
    first[heads] = spans.first
    last[tails] = spans.last
    exposure = np.ones(len(periods))
    exposure[heads] = ends.head
    exposure[tails] = rules.tail(spans, ends)
    periods += 1
    added = {
        "duration": periods,
        "period_start": as_dates(first),
        "period_end": as_dates(last),
        "exposure": exposure,
    }
    if rules.has_years:
        added["calendar_year"] = np.repeat(calendar_year(spans.first), counts)
    rows = np.repeat(spans.policy, counts)
    if book.issue_ages is not None:
        ages = book.issue_ages.to_numpy()[rows]
        added["issue_age"] = age_column(ages, frame)
        added["attained_age"] = age_column(ages + rules.years_elapsed(periods), frame)

    exit_rows = tails[spans.exits]
    exit_dates = np.full(len(rows), "NaT", dtype="M8[D]")
    exit_dates[exit_rows] = as_dates(policies.exited[rows[exit_rows]])
    replaced = {
        book.issues.name: as_dates(policies.issued.take(rows)),
        book.exits.name: exit_dates,
        book.statuses.name: _row_statuses(book.statuses, roles, rows, exit_rows),
    }
    return build_frame(frame, rows, replaced | added, plain=True)


def _check_size(rules: ExposureRules, spans: Spans) -> None:
    """Raise before making more rows than would fit in memory."""
    boundaries = rules.boundaries(spans.issued)
    opening = boundaries.periods_before(spans.first)
    closing = boundaries.periods_before(spans.last)
    n_years = spans.count_periods(rules.calendar) if rules.has_years else 1
    n_rows = int(np.sum(closing - opening + n_years))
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
    labels = list(dict.fromkeys([*statuses.labels, in_force]))
    stays = statuses.among(roles.in_force)
    codes = np.where(stays, statuses.codes, labels.index(in_force)).take(rows)
    codes[exit_rows] = statuses.codes[rows[exit_rows]]
    return pd.Categorical.from_codes(codes, labels)
