"""Joining withdrawals and account values to exposure rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._frames import build_frame
from .._inputs import (
    FloatArray,
    IntArray,
    Table,
    read_frame,
    read_numbers,
    refuse_values,
)
from .._messages import examples, warn
from .._time import NEVER, read_dates, require_dates, settle_forms
from ..exceptions import DataWarning, InputError
from ._statuses import Statuses, find_statuses, spell_statuses

_ADDED = ("account_value", "withdrawn", "fraction")
_OLDEST_VALUE = 366  # days; an older account value no longer describes a period
_HALF_CENT = 0.005
_REASONS = (
    "policy has no rows",
    "after exit",
    "after the study",
    "outside the periods",
)


class _Records(NamedTuple):
    """Dated numbers. A policy is a code, which is -1 if it has no exposure rows."""

    policy: IntArray
    day: IntArray
    value: Any

    @property
    def keys(self) -> IntArray:
        """Return integers that sort by policy, then by day."""
        return self.policy.astype(np.int64) * 2 * NEVER + self.day


def add_withdrawals(
    exposures: Any,
    withdrawals: Any,
    account_values: Any,
    *,
    surrender: Any,
    policy: Any = "policy",
    date: Any = "date",
    amount: Any = "amount",
    value_date: Any = "date",
    value: Any = "account_value",
    exit_date: Any = "exit_date",
    status: Any = "status",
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
    frame, taken = (
        read_frame(exposures, "exposures"),
        read_frame(withdrawals, "withdrawals"),
    )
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

    columns = {"policy": policy, "date": date, "amount": amount}
    valuations = read_frame(account_values, "account_values")
    dates = [taken.find(date, "date"), valuations.find(value_date, "value_date")]
    forms = settle_forms(dates, date_format)
    paid = _read_records(taken, columns, policies, forms[0])
    columns = {"policy": policy, "value_date": value_date, "value": value}
    values = _read_records(valuations, columns, policies, forms[1])

    row, reason = _place(paid, periods, exited)
    matched = reason < 0
    withdrawn = np.bincount(row[matched], paid.value[matched], len(exited)) * 1.0
    opening = _opening_values(values, periods, policies)
    fraction = _fractions(withdrawn, opening, is_surrender)
    added = dict(zip(_ADDED, (opening, withdrawn, fraction), strict=True))
    result = build_frame(frame, np.arange(len(exited)), added)
    reasons = pd.Categorical.from_codes(reason[~matched], _REASONS)
    if return_unmatched:
        taken.require_free(["reason"])
        return result, build_frame(taken, np.flatnonzero(~matched), {"reason": reasons})
    _warn_of_unmatched(reasons, len(matched))
    return result


def _read_periods(frame: Table, policy: Any) -> tuple[_Records, pd.Index]:
    """Return each row's policy, first day and (as its value) last day."""
    if not {"period_start", "period_end"} <= set(frame.names) or not frame.n_rows:
        raise InputError("exposures has no periods. Pass the result of expose.")
    identifiers = frame.find(policy, "policy")
    codes, policies = pd.factorize(identifiers)
    refuse_values(codes < 0, identifiers, "is missing")
    bounds = [frame.find(name, name) for name in ("period_start", "period_end")]
    periods = _Records(codes, *read_dates(bounds))
    order = np.argsort(periods.keys, kind="stable")
    earlier, later = order[:-1], order[1:]
    overlaps = np.zeros(len(codes), dtype=bool)
    overlaps[later] = (codes[later] == codes[earlier]) & (
        periods.day[later] <= periods.value[earlier]
    )
    remedy = "Give each policy of the census its own identifier"
    refuse_values(overlaps, identifiers, "has overlapping periods", remedy)
    return periods, pd.Index(policies.tolist())


def _read_records(
    frame: Table, keys: dict[str, Any], policies: pd.Index, form: Any
) -> _Records:
    identifiers, dates, numbers = (frame.find(k, name) for name, k in keys.items())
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
    money = read_numbers(numbers, name, non_negative=True)
    if numbers.dtype.kind == "f" and numbers.dtype.itemsize < 8:
        # Through its digits, a float32 900.6 is 900.60 and not 900.599976.
        money = money.astype(np.float32).astype(str).astype(np.float64)
    return _Records(codes, days, money)


def _latest(records: _Records, moments: _Records) -> IntArray:
    """Return the policy's last record up to each moment, or -1 if it has none."""
    order = np.argsort(records.keys, kind="stable")
    place = np.searchsorted(records.keys[order], moments.keys, side="right")
    found = np.append(-1, order)[place]
    return np.where(np.append(records.policy, -1)[found] == moments.policy, found, -1)


def _place(
    paid: _Records, periods: _Records, exited: IntArray
) -> tuple[IntArray, IntArray]:
    """Return each withdrawal's row, and an index into _REASONS, or -1 if it fits."""
    row = _latest(periods, paid)
    faults = [
        paid.policy < 0,
        (row >= 0) & (paid.day > exited[row]),
        paid.day > periods.value.max(),
        (row < 0) | (paid.day > periods.value[row]),
    ]
    return row, np.select(faults, list(range(len(_REASONS))), -1)


def _opening_values(
    values: _Records, periods: _Records, policies: pd.Index
) -> FloatArray:
    twice = pd.Index(values.keys).duplicated() & (values.policy >= 0)
    if twice.any():
        raise InputError(
            f"account_values repeats a policy and date in {twice.sum():,} rows, first "
            f"for policy {examples(policies[values.policy[twice][:1]])}. Add up or "
            "remove the repeats."
        )
    found = _latest(values, periods)
    age = periods.day - np.append(values.day, -NEVER)[found]
    return np.where(age <= _OLDEST_VALUE, np.append(values.value, 0.0)[found], np.nan)


def _fractions(
    withdrawn: FloatArray, opening: FloatArray, is_surrender: Any
) -> FloatArray:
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
            f"period_start or in the year before, first at position "
            f"{unvalued.argmax()}. In the {(unvalued & partial).sum():,} of them with "
            "a withdrawal, fraction is missing. Add the values, or remove every row "
            "without account_value: removing only these would bias the rates.",
            DataWarning,
        )
    if emptied.any():
        warn(
            f"In {emptied.sum():,} of {len(opening):,} rows the withdrawals reach or "
            f"exceed the account value, first at position {emptied.argmax()}. Their "
            "fraction is set to 1, as for a surrender; withdrawn keeps the amount.",
            DataWarning,
        )
    return fraction


def _warn_of_unmatched(reasons: pd.Categorical, n_withdrawals: int) -> None:
    if len(reasons):
        counts = reasons.value_counts().items()
        detail = ", ".join(f"{reason}: {count:,}" for reason, count in counts if count)
        warn(
            f"{len(reasons):,} of {n_withdrawals:,} withdrawals fall in no exposure "
            f"row and are left out ({detail}). Pass return_unmatched=True to get them.",
            DataWarning,
        )
