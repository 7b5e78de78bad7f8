"""A study's withdrawals and account values, joined to the years of its policies."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._conventions import (
    is_by_amount,
    is_date,
    is_money,
    tells_of_account,
    tells_of_booking,
)
from .._inputs import FloatArray, IntArray, Mask, read_numbers
from .._labels import is_numeric
from .._messages import argument, collect_warnings, examples, warn
from .._time import NEVER, as_dates, read_dates, require_dates
from ..exceptions import (
    DataWarning,
    ExtractWarning,
    GuessWarning,
    InputError,
    PlanError,
)
from ..experience import add_withdrawals
from ..experience._periods import Boundaries, calendar_year, join_ranges
from ..experience._records import hash_numbers, numbers_as_text
from ..experience._rules import ExposureRules
from ..experience._spells import (
    FIRST_DAY,
    ISSUE_DATE,
    LAST_DAY,
    NUMBER,
    as_timestamps,
    days_of,
)
from ._cells import DURATION, join_slivers
from ._draft import Draft, OtherFile
from ._source import Input, read_whole

MOST_YEARS = 30_000_000  # of all policies together, each of which is a row in memory
# Of each spell: the day on which its policy leaves, and whether by the target.
EXITED, IS_SURRENDER = "(exited)", "(is surrender)"
_FEWEST_WITHDRAWALS = 10
_MISSED = 10  # withdrawals that a stretch without any should have had
_LONGEST_GAP = 60  # days without any withdrawal
_NEARLY_ALL = 0.8  # of the opening value
_MATERIAL = 0.02  # of the withdrawals


class Accounts(NamedTuple):
    """The withdrawals and the account values, each as `policy`, `date` and `money`."""

    withdrawals: pd.DataFrame
    values: pd.DataFrame


class AccountYears(NamedTuple):
    """Whole policy years with what was paid in them, and the book that goes on."""

    keys: pd.DataFrame  # the factors at each year's start, and its duration
    calendar_year: pd.Series  # in which it ends
    opening: FloatArray  # the account value
    fraction: FloatArray  # of that: 1 for a surrender
    before_surrender: FloatArray  # what was withdrawn in the year of one, and else 0
    next_keys: pd.DataFrame  # of the policies in force, in the middle of next year
    next_opening: FloatArray


def read_accounts(draft: Draft, inputs: Mapping[str, list[Input]]) -> Accounts | None:
    """Read both files, and find their columns."""
    if "withdrawals" not in inputs:
        return None
    if "values" not in inputs:
        raise PlanError(
            "Withdrawals are studied as shares of the account. Pass the account values "
            "as " + argument("values") + ".",
            "values",
        )
    if draft.plan.policy is None:
        raise PlanError(
            "Withdrawals need the column with each policy's number. Name it as "
            + argument("policy")
            + ".",
            "policy",
        )
    return Accounts(
        _read_money(
            draft, inputs["withdrawals"], "withdrawal_date", "withdrawal_amount"
        ),
        _read_money(draft, inputs["values"], "value_date", "value"),
    )


def _read_money(
    draft: Draft, inputs: list[Input], date_key: str, money_key: str
) -> pd.DataFrame:
    extract = read_whole(draft.plan, inputs)
    draft.notes += [line for line in extract.notes if line not in draft.notes]
    frame = extract.frame
    file = OtherFile(draft, inputs[0].name, list(frame))
    policy = file.find_policy()
    own = [name for name in frame if name not in [policy, draft.plan.issue_date]]
    dates = [name for name in own if frame[name].dtype.kind == "M"]
    dates = [name for name in dates if not tells_of_booking(name)] or dates
    date = file.find_column(date_key, "date", dates, list(filter(is_date, own)))
    others = [name for name in own if name != date]
    numbers = [name for name in others if is_numeric(frame[name])]
    role, fits = ("amount", is_by_amount)
    if money_key == "value":
        role, fits = "account value", tells_of_account
    named = [list(filter(test, others)) for test in (fits, is_money)]
    money = file.find_column(money_key, role, *named, numbers)
    amounts = frame[money]
    if money_key != "value" and is_numeric(amounts) and not (amounts > 0).any():
        draft.notes.append(f"Column {money!r} has the withdrawals with a minus sign.")
        amounts = -amounts
    with extract.naming_rows():
        (days,) = read_dates([frame[date]])
        require_dates(days, frame[date])
        columns = {
            "policy": numbers_as_text(frame[policy]),
            "date": as_timestamps(days),
            "money": read_numbers(amounts, f"Column {money!r}", non_negative=True),
        }
    return pd.DataFrame(columns)


def join_accounts(
    spells: pd.DataFrame,
    keys: pd.DataFrame,
    accounts: Accounts,
    rules: ExposureRules,
    notes: list[str],
    is_selected: bool,
) -> AccountYears:
    """Give each policy year its opening value and its withdrawals.

    `keys` are the factors of each spell. Only whole years count, in which a policy
    stays or surrenders: in a part of a year, neither a frequency nor a share is that of
    a year. If the study `is_selected` from a larger book, the files have others too.
    """
    spells = spells.assign(**{NUMBER: numbers_as_text(spells[NUMBER])})
    accounts = Accounts(*(_spell_like(x, spells[NUMBER]) for x in accounts))
    years, source = _list_years(spells, rules)
    with collect_warnings([]):  # the same is said below, in the study's terms
        years, unmatched = add_withdrawals(
            years,
            *accounts,
            surrender="surrender",
            amount="money",
            value="money",
            return_unmatched=True,
        )
    is_whole = years["is_whole"].to_numpy() & _is_recorded(years, accounts.withdrawals)
    _report_left_out(years, is_whole, unmatched, accounts.withdrawals, notes)
    if not is_selected:
        _warn_of_strangers(accounts.withdrawals, spells[NUMBER], years[is_whole])
    growth = _growth_by_duration(years)
    is_used = is_whole & _is_valued(years, is_whole)
    years = years[is_used]
    _check_withdrawals(years)
    used_keys = keys.take(source[is_used]).reset_index(drop=True)
    (last_days,) = days_of(years, "year_end")
    period = pd.Series(calendar_year(last_days), name="calendar_year")
    # A file of transactions may hold the surrender's own payment too.
    is_partial = years["withdrawn"] < _NEARLY_ALL * years["account_value"]
    is_partial &= years["status"] == "surrender"
    return AccountYears(
        used_keys.assign(**{DURATION: years[DURATION].to_numpy()}),
        join_slivers(period, pd.Series(1, period.index), []),
        years["account_value"].to_numpy(),
        years["fraction"].to_numpy(),
        years["withdrawn"].to_numpy() * is_partial.to_numpy(),
        *_book_in_force(spells, keys, accounts, growth, rules.end),
    )


def _spell_like(records: pd.DataFrame, numbers: pd.Series) -> pd.DataFrame:
    """Write policy numbers as the source does, whatever their case and zeros."""
    known = numbers.drop_duplicates()
    codes, given = pd.factorize(records["policy"])
    index = pd.Index(hash_numbers(known))
    places = index.get_indexer(hash_numbers(pd.Series(given)))
    if (places < 0).all():
        raise InputError(
            "No policy of the withdrawals or the account values, such as "
            f"{examples(given, 2)}, is among those of the study, such as "
            f"{examples(known, 2)}. Write their numbers alike."
        )
    spelt = np.where(places < 0, given, known.to_numpy()[places])
    return records.assign(policy=pd.Categorical.from_codes(codes, spelt))


def _list_years(
    spells: pd.DataFrame, rules: ExposureRules
) -> tuple[pd.DataFrame, IntArray]:
    """Return the policy years that begin within the study, and the spell of each."""
    issued, first, last, exited = days_of(
        spells, ISSUE_DATE, FIRST_DAY, LAST_DAY, EXITED
    )
    is_surrender = spells[IS_SURRENDER].to_numpy()
    leaves = exited
    if rules.anniversary_exit == "previous":
        closes = is_surrender & (issued < exited) & (exited <= rules.end + 1)
        anniversaries = Boundaries(issued[closes], rules.end + 1, 12)
        closes[closes] = anniversaries.locate(exited[closes]).days_before == 0
        leaves = exited - closes
    first, last = (
        first.clip(min=rules.start),
        np.minimum(last, leaves).clip(max=rules.end),
    )
    rows = np.flatnonzero(first <= last)
    anniversaries = Boundaries(issued[rows], rules.end + 1, 12)
    entry = anniversaries.locate(first[rows])
    opening = entry.period + (entry.days_before > 0)
    counts = anniversaries.periods_before(last[rows]) + 1 - opening
    if counts.sum() > MOST_YEARS:
        raise InputError(
            f"The study has {counts.sum():,} policy years, past the limit of "
            f"{MOST_YEARS:,} for withdrawals. Narrow it with "
            + argument("start")
            + " or "
            + argument("where")
            + "."
        )
    periods = join_ranges(opening, counts)
    begins, ends = anniversaries.bounds(counts, periods)
    source = np.repeat(rows, counts)
    ends_here = leaves[source] <= np.minimum(ends, rules.end)
    surrenders = ends_here & is_surrender[source]
    if not surrenders.any():
        raise InputError(
            "No policy year that begins within the study has a target exit."
        )
    codes, numbers = pd.factorize(spells[NUMBER])
    columns = {
        "policy": pd.Categorical.from_codes(codes[source], numbers.astype(object)),
        DURATION: periods + 1,
        "period_start": as_timestamps(begins),
        "period_end": as_timestamps(np.where(ends_here, exited[source], ends)),
        "year_end": as_timestamps(ends),
        "exit_date": as_timestamps(np.where(ends_here, exited[source], NEVER)),
        "status": pd.Categorical.from_codes(surrenders * 1, ["other", "surrender"]),
        "is_whole": (ends <= rules.end) & (surrenders | (leaves[source] >= ends)),
    }
    return pd.DataFrame(columns), source


def _is_recorded(years: pd.DataFrame, withdrawals: pd.DataFrame) -> Mask:
    """Mark the years that the withdrawals cover, if those have a gap at any place."""
    begins, ends = days_of(years, "period_start", "year_end")
    (days,) = days_of(withdrawals, "date")
    is_whole, has_any = years["is_whole"].to_numpy(), years["withdrawn"].to_numpy() > 0
    first, last = days.min(), days.max()
    inside = is_whole & (begins >= first) & (ends <= last)
    usual = has_any[inside].mean() if inside.any() else 1.0
    early = (first - begins[is_whole]).clip(0, 365).sum() / 365
    late = (ends[is_whole] - last).clip(0, 365).sum() / 365
    is_recorded = np.ones(len(years), dtype=bool)
    if usual * early > _MISSED:
        is_recorded &= begins >= first
    if usual * late > _MISSED:
        is_recorded &= ends <= last
    fault = f"The withdrawals run only from {as_dates(first)} to {as_dates(last)}"
    # Withdrawals that fall on one day of each year leave many gaps, all alike.
    days = np.unique(days[(days >= begins.min()) & (days <= ends.max())])
    gaps = np.diff(days)
    if len(gaps) > 1 and gaps.max() > max(2 * np.sort(gaps)[-2], _LONGEST_GAP):
        since, until = days[gaps.argmax() :][:2]
        overlaps = (np.minimum(ends, until) - np.maximum(begins, since)).clip(min=0)
        if usual * overlaps[is_whole].sum() / 365 > _MISSED:
            is_recorded &= overlaps == 0
            fault += f", with none between {as_dates(since)} and {as_dates(until)}"
    if not is_recorded.all():
        warn(
            f"{fault}, so their rates leave out {np.sum(is_whole & ~is_recorded):,} "
            "policy years that they do not cover. To study those too, add their "
            "withdrawals.",
            GuessWarning,
        )
    return is_recorded


def _report_left_out(
    years: pd.DataFrame,
    is_whole: Mask,
    unmatched: pd.DataFrame,
    withdrawals: pd.DataFrame,
    notes: list[str],
) -> None:
    """Account for all the money withdrawn."""
    total, inside = withdrawals["money"].sum(), years["withdrawn"][is_whole].sum()
    notes.append(
        f"The {len(withdrawals):,} withdrawals add up to {total:,.0f}. Of that, "
        f"{inside:,.0f} falls in whole policy years of the study in which the policy "
        "stays or surrenders, and only those years make the withdrawals' rates."
    )
    late = unmatched[unmatched["reason"] == "after exit"]
    if len(late):
        warn(
            f"{len(late):,} withdrawals are dated after their policy's exit, such as "
            f"that of {examples(late['policy'][:1])}, and are left out. If they were "
            "made before it, correct their dates.",
            DataWarning,
        )


def _warn_of_strangers(
    withdrawals: pd.DataFrame, numbers: pd.Series, years: pd.DataFrame
) -> None:
    """Warn of withdrawals within the study whose policy it does not know."""
    (days,), (ends,) = days_of(withdrawals, "date"), days_of(years, "year_end")
    is_inside = (days >= ends.min(initial=NEVER)) & (days <= ends.max(initial=0))
    inside = withdrawals["policy"][is_inside]
    if len(unknown := inside[~inside.isin(numbers)]):
        warn(
            f"{len(unknown):,} of the {len(inside):,} withdrawals within the study are "
            f"of policies that it does not have, such as {examples(unknown[:1])}, and "
            "are left out. Check that the files write the numbers alike.",
            ExtractWarning if len(unknown) > _MATERIAL * len(inside) else DataWarning,
        )


def _growth_by_duration(years: pd.DataFrame) -> pd.Series:
    """Return how the accounts grew in the last three years, apart from withdrawals."""
    later = years.groupby("policy", observed=True)[[DURATION, "account_value"]].shift(
        -1
    )
    sums = pd.DataFrame(
        {
            "before": years["account_value"] - years["withdrawn"],
            "after": later["account_value"].where(
                later[DURATION] == years[DURATION] + 1
            ),
        }
    ).dropna()
    (ends,) = days_of(years.loc[sums.index], "year_end")
    recent = sums[ends > ends.max(initial=0) - 3 * 365]
    totals = recent.groupby(years[DURATION]).sum()
    return (totals["after"] / totals["before"])[totals["before"] > 0]


def _is_valued(years: pd.DataFrame, is_whole: Mask) -> Mask:
    """Mark the years that open with some money, and say how many do not."""
    is_valued = (years["account_value"] > 0).to_numpy()
    lacking = pd.Series(~is_valued[is_whole])
    if not lacking.any():
        return is_valued
    # Within a duration, since a file of year ends has no value for any first year.
    usual = lacking.groupby(years[DURATION].to_numpy()[is_whole]).transform("mean")
    surrenders = (years["status"] == "surrender").to_numpy()[is_whole]
    excess = (lacking - usual)[surrenders].sum()
    message = (
        f"{lacking.sum():,} of {len(lacking):,} policy years have no account value "
        "above 0 at their start, or in the year before. The withdrawals' rates and "
        "cash flows leave them out."
    )
    if excess > max(_MISSED, 5 * _MATERIAL * surrenders.sum()):
        warn(
            f"{message} They hold {lacking[surrenders].mean():.0%} of the surrenders, "
            "so next year's cash flow is too low. Add the values of the policies that "
            "left.",
            ExtractWarning,
        )
    else:
        warn(f"{message} To study them too, add their values.", DataWarning)
    return is_valued


def _check_withdrawals(years: pd.DataFrame) -> None:
    n_partial = ((years["fraction"] > 0) & (years["fraction"] < 1)).sum()
    n_emptied = ((years["fraction"] == 1) & (years["status"] != "surrender")).sum()
    if n_emptied:
        warn(
            f"In {n_emptied:,} policy years the withdrawals reach the opening value, "
            f"against {n_partial:,} in which they stay below it. Those count as "
            "surrenders of that value in the cash flows, and not in the frequency. "
            "Check that both files have one currency and unit.",
            ExtractWarning if n_emptied > _MATERIAL * n_partial else DataWarning,
        )
    if n_partial < _FEWEST_WITHDRAWALS:
        raise InputError(
            f"Only {n_partial} whole policy years have an opening value and a "
            f"withdrawal below it, and a model needs at least {_FEWEST_WITHDRAWALS}. "
            "Check the dates and the units of "
            + argument("withdrawals")
            + " and "
            + argument("values")
            + "."
        )


def _book_in_force(
    spells: pd.DataFrame,
    keys: pd.DataFrame,
    accounts: Accounts,
    growth: pd.Series,
    end: int,
) -> tuple[pd.DataFrame, FloatArray]:
    """Return the policies in force, as in the middle of next year, and their values.

    That is the last one known. If a new policy year has begun by then, it loses later
    withdrawals, and one that opened the year before gains that year's `growth`.
    """
    issued, first, last, exited = days_of(
        spells, ISSUE_DATE, FIRST_DAY, LAST_DAY, EXITED
    )
    first = first - (first == end + 1) * (first > issued)  # as the last snapshot has it
    is_there = (first <= end) & (last >= end) & (exited > end)
    rows = np.flatnonzero(is_there)
    rows = rows[~spells[NUMBER].take(rows).duplicated(keep="last").to_numpy()]
    numbers = spells[NUMBER].take(rows).astype(object)
    values, taken = (each.astype({"policy": object}) for each in accounts[::-1])
    (days,) = days_of(values, "date")
    recent = values[(days <= end + 1) & (days >= end - 365)].sort_values("date")
    latest = recent.groupby("policy").last()
    (days,) = days_of(taken, "date")
    valued_on = latest["date"].reindex(taken["policy"]).to_numpy()
    since = taken[(taken["date"].to_numpy() > valued_on) & (days <= end)]
    opening = latest["money"].reindex(numbers).to_numpy()
    if n_unvalued := np.isnan(opening).sum():
        warn(
            f"{n_unvalued:,} of the {len(rows):,} policies in force have no account "
            "value in the study's last year, so next year's cash flow leaves them out.",
            ExtractWarning if n_unvalued > 5 * _MATERIAL * len(rows) else DataWarning,
        )
    middle = end + 183
    anniversaries = Boundaries(issued[rows], middle, 12)
    now, then = (anniversaries.periods_before(day) + 1 for day in (end, middle))
    drawn = since.groupby("policy")["money"].sum().reindex(numbers, fill_value=0)
    (valued,) = days_of(latest.reindex(numbers), "date")
    grown = np.interp(now, growth.index, growth) if len(growth) else 1.0
    grown = np.where(valued <= anniversaries.after(now - 1), grown, 1.0)
    opening = np.where(then > now, (opening - drawn.to_numpy()) * grown, opening)
    book = keys.take(rows).assign(**{DURATION: then})
    return book[opening > 0].reset_index(drop=True), opening[opening > 0]
