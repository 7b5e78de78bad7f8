"""The market's effect on a study's rates: a multiplier by the spread."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from .._inputs import FloatArray
from .._messages import argument, collect_warnings
from ..dynamic import (
    CopulaRegressor,
    CorridorCurve,
    DoubleSigmoidRegressor,
    DynamicLapseRegressor,
)
from ..exceptions import InputError
from ._cells import DURATION
from ._experience import Experience
from ._market_rates import credited_rates
from ._market_test import FEWEST_YEARS, Effect, Months, bent_line
from ._plan import StudyPlan
from ._result import Market

SPREADS = np.arange(-6, 7) / 200
# Stricter than the limits, since the years are few and users try several lags.
SIGNIFICANCE = 0.01
_KEYS = ["credited", DURATION, "year"]
_RARE = 0.002  # of the expected exits, at either end, whose spreads count as unseen
_TOLERATED = 0.1  # by which the curve may lie outside its limits
_EXITS_IN_GROUP, _FEWEST_GROUPS, _MOST_GROUPS = 40, 30, 300
_CURVES = {
    "copula": lambda: DynamicLapseRegressor(
        multiplier=CopulaRegressor(time_ordered=False)
    ),
    "sigmoid": lambda: DynamicLapseRegressor(multiplier=DoubleSigmoidRegressor()),
    "corridor": lambda: DynamicLapseRegressor(
        multiplier=CorridorCurve(), combine="add"
    ),
}


def add_spreads(cells: pd.DataFrame, market: pd.Series) -> pd.DataFrame:
    """Give the cells by month their `spread` and `year`."""
    # A policy month at either end of the study may have its middle outside.
    months = cells["month"].clip(market.index[0], market.index[-1])
    spreads = market.loc[months].to_numpy() - cells["credited"]
    return cells.assign(month=months, year=months // 12 + 1970, spread=spreads)


def study_market(cells: pd.DataFrame, static: Experience, plan: StudyPlan) -> Market:
    """Fit the multiplier and test it, given rates that know nothing of the market."""
    cells = _add_expected(cells, static, plan)
    if (n_years := cells["year"].nunique()) < FEWEST_YEARS:
        raise InputError(
            f"The rates rest on {n_years} calendar years, and the market's effect can "
            f"be told from their own noise only with {FEWEST_YEARS} or more. Widen the "
            "study, or leave out " + argument("market") + "."
        )
    levels = [cells[DURATION] * static.years_in_period // 1]
    if plan.credited not in (plan.changing or ()):
        levels.append(cells["credited"])
    months = Months.of(cells, levels)
    knots = np.unique(months.quantiles([1 / 3, 2 / 3]))
    bent = months.fit(columns := bent_line(months.spread, knots))
    chance = months.p_value(bent, columns)

    groups = _pool(cells.assign(expected=bent.without))
    usual = cells["actual"].sum() / cells["exposure"].sum()
    ratios = groups["actual"] / groups["expected"]
    name = plan.curve or "sigmoid"
    model = _CURVES[name]().fit(
        groups[["spread"]],
        (usual * ratios / np.average(ratios, weights=groups["expected"])).clip(upper=1),
        groups["expected"] / groups["expected"].mean(),
    )
    low, high = months.quantiles([_RARE, 1 - _RARE]).tolist()
    curve = _multiplier(model, low, high)
    is_clear = chance < SIGNIFICANCE
    is_seen = (low <= SPREADS) & (high >= SPREADS)
    fitted, (lower, upper) = curve(SPREADS), _limits(bent, knots)
    multipliers = fitted if is_clear else np.ones(len(SPREADS))
    table = {
        "spread": SPREADS,
        "multiplier": multipliers,
        "lower": np.fmin.reduce([lower, fitted, multipliers]),
        "upper": np.fmax.reduce([upper, fitted, multipliers]),
        "fitted": fitted,
        "source": np.where(is_seen, "observed", "beyond the data"),
    }
    strays = np.maximum(lower / fitted, fitted / upper) > 1 + _TOLERATED
    level = groups["actual"].sum() / (groups["expected"] @ curve(groups["spread"]))
    return Market(
        table=pd.DataFrame(table),
        model=model,
        curve=name,
        missed=SPREADS[is_seen & strays].tolist(),
        is_clear=is_clear,
        p_value=chance,
        n_years=n_years,
        seen=(low, high),
        observed=groups[["spread"]].assign(multiplier=ratios / level),
        backtest=months.backtest(),
    )


def market_factors(
    market: Market, cells: pd.DataFrame, static: Experience, plan: StudyPlan
) -> FloatArray:
    """Return each row's rate under the spreads that it had, over that at 0."""
    cells = cells.dropna(subset="spread")
    spreads, places = np.unique(cells["spread"], return_inverse=True)
    multipliers = _multiplier(market.model, *market.seen)(spreads)[places]
    mean = _carry_over(cells, multipliers, cells["exposure"], _keys(static, plan))
    # It multiplies the force of exit, so that no rate passes 1.
    force = -np.log1p(-static.predicted.clip(1e-12, 1 - 1e-9)) / mean
    return np.expm1(-force * mean) / np.expm1(-force)


def _keys(experience: Experience, plan: StudyPlan) -> pd.DataFrame:
    """Return what a study's cells have in common with those by month."""
    frame = experience.frame
    credited = frame[plan.credited] if isinstance(plan.credited, str) else None
    columns = [credited_rates(credited, plan, len(frame)), frame[DURATION]]
    return pd.DataFrame(dict(zip(_KEYS, [*columns, experience.period], strict=True)))


def _carry_over(
    source: pd.DataFrame, values: FloatArray, weights: FloatArray, target: pd.DataFrame
) -> FloatArray:
    """Give each row of `target` the mean of the most alike rows of `source`."""
    sums = source[_KEYS].assign(total=values * weights, weight=weights)
    found = pd.Series(np.nan, range(len(target)))
    for keys in (_KEYS, _KEYS[1:], [DURATION], ["year"]):
        own = sums.groupby(keys, as_index=False)[["total", "weight"]].sum()
        joined = target[keys].merge(own, how="left")
        found = found.fillna(joined["total"] / joined["weight"])
    return found.fillna(np.average(values, weights=weights)).to_numpy()


def _add_expected(
    cells: pd.DataFrame, static: Experience, plan: StudyPlan
) -> pd.DataFrame:
    """Return the months that count, each with the exits that the table expects."""
    is_left_out = cells["year"].isin(plan.leave_out_years or ())
    cells = cells[cells["spread"].notna() & (cells["exposure"] > 0) & ~is_left_out]
    exposure = static.by_count.exposure
    rates = _carry_over(_keys(static, plan), static.predicted, exposure, cells)
    monthly = 1 - (1 - rates.clip(1e-9, 1 - 1e-6)) ** (1 / 12 / static.years_in_period)
    return cells.assign(expected=cells["exposure"] * monthly)


def _pool(cells: pd.DataFrame) -> pd.DataFrame:
    """Join like spreads within each year, into groups that expect as many exits.

    A single month has too few exits for its ratio to be a multiplier.
    """
    cells = cells.assign(moment=cells["spread"] * cells["expected"])
    sums = cells.groupby(["year", "spread"])[["actual", "expected", "moment"]].sum()
    total = sums["expected"].sum()
    size = total / np.clip(total / _EXITS_IN_GROUP, _FEWEST_GROUPS, _MOST_GROUPS)
    years = sums["expected"].groupby("year")
    middles = (years.cumsum() - sums["expected"] / 2) / years.transform("sum")
    places = (middles * (years.transform("sum") / size).round()) // 1
    groups = sums.groupby([sums.index.get_level_values("year"), places]).sum()
    groups["spread"] = groups.pop("moment") / groups["expected"]
    return groups.reset_index(drop=True)


def _multiplier(
    model: DynamicLapseRegressor, low: float, high: float
) -> Callable[[FloatArray], FloatArray]:
    """Return the model's curve over its value at 0. Beyond the data it is held."""

    def curve(spreads: FloatArray) -> FloatArray:
        held = np.append(spreads, 0.0).clip(low, high)
        with collect_warnings([]):  # the groups' means span less than the data do
            rates = model.predict(pd.DataFrame({"spread": held})).clip(min=1e-9)
        return rates[:-1] / rates[-1]

    return curve


def _limits(bent: Effect, knots: FloatArray) -> FloatArray:
    """Return the multipliers' 95% limits, from a line that may bend twice.

    So they do not rest on the shape of the curve, and they widen beyond the data.
    """
    columns = bent_line(SPREADS, knots)
    margins = stats.t.isf(0.025, bent.df) * bent.errors(columns)
    return np.exp((columns @ bent.coef + [-margins, margins]).clip(-20, 20))
