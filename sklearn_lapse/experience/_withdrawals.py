"""Joining withdrawals and account values to exposure rows."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._frames import build_frame
from .._inputs import (
    FloatArray,
    IntArray,
    Mask,
    Table,
    read_frame,
    read_numbers,
    refuse_values,
    restore_digits,
)
from .._messages import at_position, examples, warn
from .._time import NEVER, DateForm, read_dates, require_dates, settle_forms
from ..exceptions import DataWarning, InputError
from ._statuses import Labels, Statuses, find_statuses, spell_statuses

_ADDED = ("account_value", "withdrawn", "fraction")
_OLDEST_VALUE = 366  # days; an older account value no longer describes a period
_HALF_CENT = 0.005
_REASONS = (
    "policy has no rows",
    "after exit",
    "after the study",
    "outside the periods",
)


class _Moments(NamedTuple):
    """Days of policies. A policy is a code, which is -1 if it has no exposure rows."""

    policy: IntArray
    day: IntArray

    @property
    def keys(self) -> IntArray:
        """Return integers that sort by policy, then by day."""
        return self.policy.astype(np.int64) * 2 * NEVER + self.day


class _Records(NamedTuple):
    """Withdrawals or account values."""

    moments: _Moments
    money: FloatArray


class _Periods(NamedTuple):
    """The exposure rows."""

    starts: _Moments
    last: IntArray  # each row's last day


def add_withdrawals(
    exposures: Any,
    withdrawals: Any,
    account_values: Any,
    *,
    surrender: Labels,
    policy: Hashable = "policy",
    date: Hashable = "date",
    amount: Hashable = "amount",
    value_date: Hashable = "date",
    value: Hashable = "account_value",
    exit_date: Hashable = "exit_date",
    status: Hashable = "status",
    date_format: str | None = None,
    return_unmatched: bool = False,
) -> Any:
    """Give each exposure row the share of its account that was taken out.

    Parameters
    ----------
    exposures : pandas or polars frame
        The result of `expose`.
    withdrawals : frame
        One row per partial withdrawal. Those that fall in no exposure row are
        counted in a warning.
    account_values : frame
        One row per policy and valuation date.
    surrender : label or list of labels
        The statuses by which the whole account is taken out.
    policy : column name, default="policy"
        The policy's identifier, in all three frames.
    date, amount : column names in `withdrawals`
    value_date, value : column names in `account_values`
    exit_date, status : column names in `exposures`
    date_format : str, default=None
        As in `expose`.
    return_unmatched : bool, default=False
        Return the withdrawals that fall in no row, instead of warning of them.

    Returns
    -------
    rows : frame of the same kind as `exposures`
        Its columns, and:

        - `account_value`: the latest value on `period_start` or in the year before.
          It is missing, with a warning, if there is none;
        - `withdrawn`: the sum of the period's partial withdrawals;
        - `fraction`: the response of `ZeroOneInflatedBeta`, which is 1 for a
          surrender and otherwise `withdrawn` over `account_value`. Withdrawals that
          reach the account value, to the cent, also give 1, with a warning.
    unmatched : frame, if `return_unmatched`
        Those rows of `withdrawals`, each with its `reason`.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse.experience import add_withdrawals, expose
    >>> census = pd.DataFrame(
    ...     {"policy": [7], "issue_date": "2017-01-01", "exit_date": "2019-05-02"}
    ... ).assign(status="surrender")
    >>> rows = expose(census, end="2019-12-31", target="surrender", method="annual")
    >>> taken = pd.DataFrame({"policy": [7], "date": "2018-06-30", "amount": 55.0})
    >>> values = pd.DataFrame(
    ...     {"policy": 7, "date": rows.period_start, "account_value": [200, 220, 180]}
    ... )
    >>> add_withdrawals(rows, taken, values, surrender="surrender").iloc[:, -3:]
       account_value  withdrawn  fraction
    0          200.0        0.0      0.00
    1          220.0       55.0      0.25
    2          180.0        0.0      1.00
    """
    frame = read_frame(exposures, "exposures")
    taken = read_frame(withdrawals, "withdrawals")
    frame.require_free(_ADDED)
    statuses = Statuses(frame.find(status, "status"))
    statuses.respell(
        spell_statuses(dict.fromkeys(statuses.labels, 1), [], statuses.name)
    )
    is_surrender = statuses.among(
        find_statuses(surrender, statuses.labels, "surrender", statuses.name)
    )
    periods, policies = _read_periods(frame, policy)
    (exited,) = read_dates([frame.find(exit_date, "exit_date")])

    valuations = read_frame(account_values, "account_values")
    paid_on = taken.find(date, "date")
    valued_on = valuations.find(value_date, "value_date")
    paid_form, value_form = settle_forms([paid_on, valued_on], date_format)
    amounts = taken.find(amount, "amount")
    paid = _read_records(taken, policy, paid_on, amounts, policies, paid_form)
    balances = valuations.find(value, "value")
    values = _read_records(
        valuations, policy, valued_on, balances, policies, value_form
    )

    row, reason = _place(paid.moments, periods, exited)
    matched = reason < 0
    withdrawn = np.bincount(row[matched], paid.money[matched], len(exited)).astype(
        float
    )
    opening = _opening_values(values, periods.starts, policies)
    fraction = _fractions(withdrawn, opening, is_surrender)
    added = dict(zip(_ADDED, (opening, withdrawn, fraction), strict=True))
    result = build_frame(frame, np.arange(len(exited)), added)
    reasons = pd.Categorical.from_codes(reason[~matched], _REASONS)
    if return_unmatched:
        taken.require_free(["reason"])
        return result, build_frame(taken, np.flatnonzero(~matched), {"reason": reasons})
    _warn_of_unmatched(reasons, len(matched))
    return result


def _read_periods(frame: Table, policy: Hashable) -> tuple[_Periods, pd.Index]:
    """Return the rows' periods, and the identifiers that their policies stand for."""
    if not {"period_start", "period_end"} <= set(frame.names) or not frame.n_rows:
        raise InputError("exposures has no periods. Pass the result of expose.")
    identifiers = frame.find(policy, "policy")
    codes, policies = pd.factorize(identifiers)
    refuse_values(codes < 0, identifiers, "is missing")
    bounds = [frame.find(name, name) for name in ("period_start", "period_end")]
    first, last = read_dates(bounds)
    periods = _Periods(_Moments(codes, first), last)
    order = np.argsort(periods.starts.keys, kind="stable")
    earlier, later = order[:-1], order[1:]
    overlaps = np.zeros(len(codes), dtype=bool)
    overlaps[later] = (codes[later] == codes[earlier]) & (first[later] <= last[earlier])
    remedy = "Give each policy of the census its own identifier"
    refuse_values(overlaps, identifiers, "has overlapping periods", remedy)
    return periods, pd.Index(policies.tolist())


def _read_records(
    frame: Table,
    policy: Hashable,
    dates: pd.Series,
    numbers: pd.Series,
    policies: pd.Index,
    form: DateForm | str,
) -> _Records:
    """Read two columns of a frame as the dated money of the exposed `policies`."""
    identifiers = frame.find(policy, "policy")
    codes = policies.get_indexer(identifiers)
    if len(codes) and (codes < 0).all():
        raise InputError(
            f"No policy of {frame.title}, such as {examples(identifiers, 2)}, is among "
            f"those exposed, such as {examples(policies, 2)}. Give column "
            f"{identifiers.name!r} the same type and spelling in both."
        )
    (days,) = read_dates([dates], form)
    require_dates(days, dates)
    name = f"Column {numbers.name!r} of {frame.title}"
    money = restore_digits(
        read_numbers(numbers, name, non_negative=True), numbers.dtype
    )
    return _Records(_Moments(codes, days), money)


def _latest(records: _Moments, moments: _Moments) -> IntArray:
    """Return the policy's last record up to each moment, or -1 if it has none."""
    order = np.argsort(records.keys, kind="stable")
    place = np.searchsorted(records.keys[order], moments.keys, side="right")
    found = np.append(-1, order)[place]
    return np.where(np.append(records.policy, -1)[found] == moments.policy, found, -1)


def _place(
    paid: _Moments, periods: _Periods, exited: IntArray
) -> tuple[IntArray, IntArray]:
    """Return each withdrawal's row, and an index into _REASONS, or -1 if it fits."""
    row = _latest(periods.starts, paid)
    faults = [
        paid.policy < 0,
        (row >= 0) & (paid.day > exited[row]),
        paid.day > periods.last.max(),
        (row < 0) | (paid.day > periods.last[row]),
    ]
    return row, np.select(faults, list(range(len(_REASONS))), -1)


def _opening_values(
    values: _Records, starts: _Moments, policies: pd.Index
) -> FloatArray:
    """Return each period's latest account value, or NaN if that is too old."""
    valued = values.moments
    twice = pd.Index(valued.keys).duplicated() & (valued.policy >= 0)
    if twice.any():
        raise InputError(
            f"account_values repeats a policy and date in {twice.sum():,} rows, first "
            f"for policy {examples(policies[valued.policy[twice][:1]])}. Add up or "
            "remove the repeats."
        )
    found = _latest(valued, starts)
    age = starts.day - np.append(valued.day, -NEVER)[found]
    return np.where(age <= _OLDEST_VALUE, np.append(values.money, 0.0)[found], np.nan)


def _fractions(
    withdrawn: FloatArray, opening: FloatArray, is_surrender: Mask
) -> FloatArray:
    """Return the share of each row's opening value that was taken out."""
    # A cent is no small amount if the unit is millions, hence the bound by the value.
    rounding = np.fmin(_HALF_CENT, 1e-3 * opening)
    partial = (withdrawn > np.fmin(rounding, 1e-9 * opening)) & ~is_surrender
    emptied = partial & (withdrawn >= opening - rounding)
    with np.errstate(divide="ignore", invalid="ignore"):
        fraction = np.where(
            partial & ~emptied, withdrawn / opening, is_surrender | emptied
        )
    if (unvalued := np.isnan(opening)).any():
        warn(
            f"{unvalued.sum():,} of {len(opening):,} rows have no account value on "
            "period_start or in the year before, first "
            + at_position(unvalued.argmax())
            + f". In the {(unvalued & partial).sum():,} of them with "
            "a withdrawal, fraction is missing. Add the values, or remove every row "
            "without account_value: removing only these would bias the rates.",
            DataWarning,
        )
    if emptied.any():
        warn(
            f"In {emptied.sum():,} of {len(opening):,} rows the withdrawals reach or "
            "exceed the account value, first "
            + at_position(emptied.argmax())
            + ". Their fraction is set to 1, as for a surrender; withdrawn keeps the "
            "amount.",
            DataWarning,
        )
    return fraction


def _warn_of_unmatched(reasons: pd.Categorical, n_withdrawals: int) -> None:
    """Count in a warning the withdrawals that fall in no row, by reason."""
    if len(reasons):
        counts = reasons.value_counts().items()
        detail = ", ".join(f"{reason}: {count:,}" for reason, count in counts if count)
        warn(
            f"{len(reasons):,} of {n_withdrawals:,} withdrawals fall in no exposure "
            f"row and are left out ({detail}). Pass return_unmatched=True to get them.",
            DataWarning,
        )
