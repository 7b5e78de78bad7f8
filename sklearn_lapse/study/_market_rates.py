"""Reading a study's market rates by month, and the units of both sides of a spread."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._conventions import is_date, is_in_basis_points, is_percent
from .._inputs import FloatArray, IntArray, read_numbers
from .._labels import is_numeric
from .._messages import argument, examples, warn
from .._time import as_dates, read_as_of
from ..exceptions import DataWarning, ExtractWarning, GuessWarning, InputError
from ..experience._periods import calendar_month
from ._census import Book
from ._draft import Draft, OtherFile
from ._plan import StudyPlan
from ._source import Extract, Input, period_columns, read_whole

UNITS = {"fraction": 1.0, "percent": 0.01, "basis points": 0.0001}
_LARGEST_FRACTION, _SMALLEST_PERCENT, _LARGEST_PERCENT = 0.15, 0.5, 30.0
_WIDEST_SPREAD = 0.05  # on average, beyond which a guessed unit must be wrong
_WIDEST_LEAP = 0.03  # of one rate from both its neighbours
_LONGEST_GAP = 3  # months without a rate that are filled in
_MOST_UNCOVERED = 0.02  # of the exposure, before the first rate or after the last


def read_market(
    draft: Draft, inputs: Mapping[str, list[Input]], book: Book
) -> pd.Series | None:
    """Return the market rate that acts in each month of the study, as a fraction.

    The months count from January 1970.
    """
    if "market" not in inputs:
        return None
    name, extract = inputs["market"][0].name, read_whole(draft.plan, inputs["market"])
    draft.notes += [line for line in extract.notes if line not in draft.notes]
    _find_columns(OtherFile(draft, name, list(extract.frame)), extract.frame)
    dated = _read_series(extract, draft.plan, name)
    scale = _settle_unit(draft, "market_unit", dated, is_series=True)
    _refuse_outliers(dated, scale, name)
    in_force = _count_in_force(book)
    rates = _in_each_month(dated * scale, in_force, draft.plan, name)
    _settle_credited(draft, book, float(np.average(rates, weights=in_force)))
    return rates


def credited_rates(values: pd.Series | None, plan: StudyPlan, n: int) -> FloatArray:
    """Return some rows' credited rates as fractions. A blank one is NaN."""
    given = np.full(n, plan.credited) if values is None else values.astype(float)
    return np.asarray(given, np.float64) * UNITS[plan.credited_unit or "fraction"]


def _find_columns(file: OtherFile, frame: pd.DataFrame) -> None:
    dates = [name for name, column in frame.items() if column.dtype.kind == "M"]
    periods = period_columns(frame)
    date = file.find_column(
        "market_date", "date", dates, periods, list(filter(is_date, frame))
    )
    others = [name for name in frame if name != date]
    numbers = [name for name in others if is_numeric(frame[name])]
    file.find_column("market_rate", "market rate", numbers, others)


def _read_series(extract: Extract, plan: StudyPlan, name: str) -> pd.Series:
    """Return the rates as written, by day. That of a period stands at its middle."""
    extract = extract.take(extract.frame[plan.market_rate].notna().to_numpy())
    with extract.naming_rows():
        days, n_months = read_as_of(extract.frame[plan.market_date])
        title = f"Column {plan.market_rate!r}"
        values = read_numbers(extract.frame[plan.market_rate], title)
    rates = pd.Series(values, days - 15 * n_months, name=plan.market_rate)
    by_day = rates.groupby(level=0)
    if (differs := by_day.nunique() > 1).any():
        raise InputError(
            f"{name} has several rates for {as_dates(differs.idxmax() + 15 * n_months)}"
            f" in column {plan.market_rate!r}. Keep one series, such as that of one "
            "term."
        )
    if len(differs) < 2 or not np.ptp(values):
        raise InputError(
            f"Column {plan.market_rate!r} of {name} never changes, so it can show no "
            "effect. Name the market rate as " + argument("market_rate") + "."
        )
    return by_day.first()


def _refuse_outliers(dated: pd.Series, scale: float, name: str) -> None:
    """Refuse a rate that lies far from those on both sides, as a code for none does."""
    steps = np.diff(dated.to_numpy()) * scale
    rises, falls = np.append(-steps[0], steps), np.append(-steps, steps[-1])
    gaps = np.minimum(np.abs(rises), np.abs(falls)) * (rises * falls > 0)
    if gaps.max() > max(_WIDEST_LEAP, 10 * np.median(np.abs(steps))):
        k = gaps.argmax()
        raise InputError(
            f"{name} has the rate {dated.iloc[k]:g} in "
            f"{_name_month(int(calendar_month(dated.index[k])))}, far from those "
            "around it. Correct it, or leave it blank."
        )


# Units


def _settle_unit(draft: Draft, key: str, values: pd.Series, is_series: bool) -> float:
    """Return what turns a column's rates into fractions."""
    if getattr(draft.plan, key) is None:
        _refuse_mixed_units(values.dropna(), key, is_series)
        unit, reason = _guess_unit(values.dropna(), key)
        draft.guess(key, unit, reason)
        if unit != "fraction":
            draft.notes.append(f"{_title(values)} is taken to be in {unit}.")
    scale = UNITS[getattr(draft.plan, key)]
    if (largest := values.abs().max() * scale) >= 1:
        raise InputError(
            f"{_title(values)} reaches {largest:.0%}. Correct it, or "
            + argument(key)
            + "."
        )
    return scale


def _title(values: pd.Series) -> str:
    return "The credited rate" if values.name is None else f"Column {values.name!r}"


def _guess_unit(values: pd.Series, key: str) -> tuple[str, str]:
    largest = values.abs().max()
    size = f"its largest rate is {largest:g}"
    if is_in_basis_points(values.name) and largest > _LARGEST_FRACTION:
        return "basis points", "by its name"
    # The reader has already turned a cell such as "3%" into a fraction.
    if largest <= _LARGEST_FRACTION:
        return "fraction", size
    if largest <= _LARGEST_PERCENT and (
        largest >= _SMALLEST_PERCENT or is_percent(values.name)
    ):
        return "percent", size
    raise InputError(
        f"{_title(values)} has rates of up to {largest:g}, so its unit is not clear. "
        "Set " + argument(key, ...) + f" to one of {examples(UNITS)}."
    )


def _refuse_mixed_units(values: pd.Series, key: str, is_series: bool) -> None:
    """Refuse rates of which some are about a hundred times others."""
    sizes = values.abs().to_numpy()
    if is_series:  # a rate may well pass through 0, but not leap by that factor
        pairs = np.sort(np.column_stack([sizes[:-1], sizes[1:]]))
    else:
        distinct = np.unique(sizes[sizes > 0])
        pairs = np.stack(np.meshgrid(distinct[:1], distinct), -1).reshape(-1, 2)
    small, large = pairs.T
    is_mixed = (large >= 0.8) & (small * 50 <= large) & (large <= small * 200)
    if is_mixed.any():
        k = is_mixed.argmax()
        raise InputError(
            f"{_title(values)} holds both {small[k]:g} and {large[k]:g}, which look "
            "like a fraction and a percentage. Write all its rates in one unit. If "
            "they are, name that as " + argument(key) + "."
        )


def _settle_credited(draft: Draft, book: Book, usual_market: float) -> None:
    """Find the credited rates and their unit, which must suit the market's."""
    if draft.plan.credited is None:
        usual = round(usual_market, 4)
        draft.record(credited=usual, credited_unit="fraction")
        draft.plan.reasons["credited"] = "the market's mean over the study"
        warn(
            "No credited rate is given, so the spread is measured from the market's "
            f"mean of {usual:.2%}. Pass a column or one rate as "
            + argument("credited")
            + ".",
            GuessWarning,
        )
    if isinstance(draft.plan.credited, str):
        columns, draft.columns = draft.columns, list(book.frame)
        draft.spell_names("credited")
        draft.columns = columns
        values = _read_credited(book, draft.plan)
    else:
        values = pd.Series([draft.plan.credited])
    is_guessed = None in (draft.given.market_unit, draft.plan.credited_unit)
    usual = values.mean() * _settle_unit(draft, "credited_unit", values, False)
    if is_guessed and abs(usual_market - usual) > _WIDEST_SPREAD:
        raise InputError(
            f"As they are read, the market's rates average {usual_market:.2%} and the "
            f"credited rates {usual:.2%}, so a unit may be wrong. Set both "
            + argument("market_unit", ...)
            + " and "
            + argument("credited_unit", ...)
            + f", each to one of {examples(UNITS)}."
        )


def _read_credited(book: Book, plan: StudyPlan) -> pd.Series:
    column = book.frame[plan.credited]
    is_blank = column.isna().to_numpy()
    known = book.extract.take(~is_blank)
    with known.naming_rows():
        title = f"Column {column.name!r}"
        values = pd.Series(read_numbers(known.frame[column.name], title))
    if is_blank.all():
        raise InputError(f"{title} is empty. Fill in the credited rates.")
    if is_blank.any() and column.name not in (plan.changing or ()):
        message = (
            f"{title} is blank for {is_blank.sum():,} policies. They have no part in "
            "the market's effect, and are taken to have had the others' spreads."
        )
        warn(DataWarning(message, column.name))
    is_fixed = column.name not in (plan.changing or ())
    if is_fixed and (objection := book.outcomes.find_objection(column)):
        message = (
            f"{title} is the credited rate as asked, but {objection.reason}. The "
            "spreads may mean nothing: use snapshots, which have it as it stood."
        )
        warn(ExtractWarning(message, column.name))
    return values.rename(column.name)


# Months


def _count_in_force(book: Book) -> pd.Series:
    """Return the number of policies that are observed in each month of the study."""
    policies = book.policies
    first = policies.observed_from.clip(min=book.start)
    last = policies.exited.clip(max=book.end)
    first, last = (calendar_month(days[first <= last]) for days in (first, last))
    months = pd.RangeIndex(first.min(), int(calendar_month(book.end)) + 1)
    steps = np.bincount(first - months[0], minlength=len(months) + 1)
    steps -= np.bincount(last + 1 - months[0], minlength=len(months) + 1)
    return pd.Series(steps[:-1].cumsum(), months)


def _name_month(month: int) -> str:
    return str(np.datetime64(int(month), "M"))


def _in_each_month(
    dated: pd.Series, in_force: pd.Series, plan: StudyPlan, name: str
) -> pd.Series:
    """Return each month's mean rate. Months between two rates are interpolated."""
    known = dated.groupby(calendar_month(dated.index.to_numpy())).mean()
    months, wanted = known.index.to_numpy(), in_force.index.to_numpy() - (plan.lag or 0)
    step = min(int(np.median(np.diff(months))) if len(months) > 1 else 1, 12)
    _check_cover(months, wanted, step, in_force, name)
    _check_gaps(months, wanted, step, name)
    return pd.Series(np.interp(wanted, months, known), in_force.index)


def _check_cover(
    months: IntArray, wanted: IntArray, step: int, in_force: pd.Series, name: str
) -> None:
    is_outside = (wanted <= months[0] - step) | (wanted >= months[-1] + step)
    share = in_force[is_outside].sum() / in_force.sum()
    fault = (
        f"{name} has rates from {_name_month(months[0])} to {_name_month(months[-1])}, "
        f"but the study needs them from {_name_month(wanted[0])} to "
        f"{_name_month(wanted[-1])}. "
    )
    if share > _MOST_UNCOVERED:
        raise InputError(
            fault
            + f"That leaves {share:.0%} of the exposure without one. Add those rates, "
            "or move " + argument("start") + " or " + argument("end") + "."
        )
    if share:
        rest = f"The nearest rate serves for the other {share:.2%} of the exposure."
        warn(fault + rest, DataWarning)


def _check_gaps(months: IntArray, wanted: IntArray, step: int, name: str) -> None:
    """Warn of short gaps within the study, and refuse a long one."""
    n_lacking = np.diff(months) - step
    is_gap = (n_lacking > step // 2) & (months[1:] > wanted[0])
    is_gap &= months[:-1] < wanted[-1]
    if not is_gap.any():
        return
    k = np.where(is_gap, n_lacking, 0).argmax()
    fault = (
        f"{name} has no rate between {_name_month(months[k])} and "
        f"{_name_month(months[k + 1])}"
    )
    if n_lacking[k] > _LONGEST_GAP:
        raise InputError(
            f"{fault}, which is too long a gap to fill in. Add those rates, or let the "
            "study begin after it, with " + argument("start") + "."
        )
    others = f", and has {is_gap.sum() - 1} more such gaps" if is_gap.sum() > 1 else ""
    warn(
        f"{fault}{others}. A line between the rates on either side fills each gap.",
        DataWarning,
    )
