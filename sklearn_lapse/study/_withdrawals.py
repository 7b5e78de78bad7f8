"""A study's withdrawals: the two-part model, its table, and its cash flows."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.dummy import DummyRegressor
from sklearn.pipeline import make_pipeline

from .._conventions import unused_name
from .._inputs import FloatArray, Mask
from .._labels import is_numeric
from ..auto import AutoLapseClassifier
from ..auto._cells import sum_by
from ..beta import BetaRegressor, ZeroOneInflatedBeta, observed_vs_fitted
from ..multiclass import NestedBinary
from ..preprocessing import Binner
from ..preprocessing._regular_bands import band_medians, in_bands, regular_edges
from ._accounts import AccountYears
from ._assessment import check_fit
from ._cells import DURATION
from ._evidence import gather_evidence, locate_rows
from ._experience import Experience, Rates, Sums
from ._models import make_auto
from ._plan import StudyPlan
from ._result import Withdrawals
from ._table import largest_effects, make_tables

# The frequency is that of the second node: among the policies that do not surrender.
_TREE = ("surrender", ("withdrawal", "no event"))
_FEWEST_IN_BIN = 30  # withdrawals that have a share of their own
_CASH_FLOWS = ["withdrawn", "cash_flow"]
_RECENT_YEARS, _YEARS_OF_NOISE = 3, 8


def study_withdrawals(years: AccountYears, plan: StudyPlan) -> Withdrawals:
    """Fit the two-part model, tabulate it, and compare its cash flows."""
    is_counted = ~years.calendar_year.isin(plan.leave_out_years or ()).to_numpy()
    size = unused_name("account_value", list(years.keys))
    opening = pd.Series(years.opening)
    edges = regular_edges(opening, amounts=years.opening)
    medians = band_medians(opening, edges)
    X = years.keys.assign(**{size: in_bands(opening, edges, medians)})
    X, period = X[is_counted], years.calendar_year[is_counted]
    opening, fraction = years.opening[is_counted], years.fraction[is_counted]

    auto = make_auto(plan, list(X), has_periods=True)
    bands = {x: own for x, own in (auto.bands or {}).items() if x != DURATION}
    keep = auto.keep or []
    auto.set_params(per="year", bands=bands | {size: edges}, handle_unknown="reference")
    auto.set_params(keep=[name for name in keep if name in (plan.keep or ())])
    is_partial = (fraction > 0) & (fraction < 1)
    regressor, of_share = _choose_share_model(
        auto, X[is_partial], fraction[is_partial], period[is_partial]
    )
    model = ZeroOneInflatedBeta(NestedBinary(auto, tree=_TREE), regressor)
    model.fit(X, fraction, period=period)

    frequency, share = _experiences(model, X, period, fraction, auto.bands or {})
    effects = largest_effects([frequency, share])
    found, shares = make_tables([frequency, share], effects, keep=keep)
    keys, evidence = found.table.keys, gather_evidence(frequency, found)
    places = locate_rows(frequency, found, frequency.frame)
    taken, n = (np.bincount(places, x, len(evidence)) for x in share.by_count[:2])
    own = {
        "frequency": found.table.to_frame()[found.table.rate],
        "share": shares.table.to_frame()[shares.table.rate],
    }
    crude = {"crude_share": taken / np.where(n > 0, n, np.nan), "share": own["share"]}
    history = _cash_flows(model, X, fraction, opening, period)
    book = years.next_keys.assign(**{size: years.next_opening})
    next_year = None
    if len(book):
        next_year = _forecast(model, book, years.next_opening, history)
        # The model counts a withdrawal as a part of any surrender that follows it.
        is_recent = period.to_numpy() > period.max() - _RECENT_YEARS
        hidden = years.before_surrender[is_counted] @ is_recent
        shown = (opening * fraction) @ (is_partial & is_recent)
        next_year.loc["withdrawn"] *= 1 + hidden / shown if shown else 1
    return Withdrawals(
        table=evidence[keys].assign(
            **{unused_name(k, keys): v for k, v in own.items()}
        ),
        evidence=evidence.assign(**{unused_name(k, keys): v for k, v in crude.items()}),
        model=model,
        keys=keys,
        averaged=found.averaged,
        factors={
            "frequency": [x for each in frequency.autos for x in each.used_columns_],
            "share": of_share,
        },
        fit=check_fit(frequency),
        mean_share=float(fraction[is_partial].mean()),
        cash_flows=history,
        next_year=next_year,
    )


def _choose_share_model(
    auto: AutoLapseClassifier, X: pd.DataFrame, shares: FloatArray, period: pd.Series
) -> tuple[BaseEstimator, list[Hashable]]:
    """Return a Beta regression on the factors that matter to the share, and those.

    The study's own search finds them. It takes each withdrawal for as many trials as
    would scatter like the shares.
    """
    mean = shares.mean()
    n_trials = min(mean * (1 - mean) / (shares.var() + 1e-12), 1_000)
    search = AutoLapseClassifier(**auto.get_params() | {"keep": None}).fit(
        pd.concat([X, X]),
        np.repeat([1, 0], len(X)),
        n_trials * np.concatenate([shares, 1 - shares]),
        period=np.tile(period, 2),
    )
    factors = [name for name in search.used_columns_ if X[name].nunique() > 1]
    regressor = BetaRegressor(mean_features=factors or None, balance=True)
    bins = {
        name: _filled_edges(X[name], (auto.bands or {}).get(name))
        for name in factors
        if is_numeric(X[name])
    }
    if not bins:
        return regressor, factors
    binner = Binner(list(bins), bins=bins).set_output(transform="pandas")
    return make_pipeline(binner, regressor), factors


def _filled_edges(column: pd.Series, edges: Sequence[float] | None) -> list[float]:
    """Return those of some edges, by default all values, that leave no bin thin."""
    values, kept, n_before = np.sort(column.dropna()), [], 0
    for edge in np.unique(values).tolist() if edges is None else edges:
        n_below = int(values.searchsorted(edge))
        if min(n_below - n_before, len(values) - n_below) >= _FEWEST_IN_BIN:
            kept.append(edge)
            n_before = n_below
    return kept


def _experiences(
    model: ZeroOneInflatedBeta,
    X: pd.DataFrame,
    period: pd.Series,
    fraction: FloatArray,
    edges: Mapping[Any, Sequence[float]],
) -> tuple[Experience, Experience]:
    """Return the cells of the policies that stay: for the frequency, and the share."""
    stays: Mask = fraction < 1
    X, period, fraction = X[stays], period[stays], fraction[stays]
    groups = X.groupby([*X, period.to_numpy()], observed=True, dropna=False)
    codes = groups.ngroup().to_numpy()
    first = np.unique(codes, return_index=True)[1]
    n_taken = sum_by(codes, 1.0 * (fraction > 0))
    nested: Any = model.classifier_
    rates = Rates(DummyRegressor().fit([[0]], [1.0]), None, None, list(X))
    if "no event" in model.outcomes_:  # in a drawdown product, everyone withdraws
        rates = Rates(nested.estimators_[-1], 1, None, list(X))
    frequency = Experience(
        frame=X.take(first).reset_index(drop=True),
        period=period.take(first).reset_index(drop=True),
        by_count=Sums(n_taken, np.bincount(codes).astype(np.float64)),
        by_amount=None,
        rates=rates,
        duration=DURATION,
        per="year",
        edges=edges,
    )
    return frequency, replace(
        frequency,
        by_count=Sums(sum_by(codes, fraction), n_taken),
        rates=Rates(model.regressor_, None, None, list(X)),
    )


def _cash_flows(
    model: ZeroOneInflatedBeta,
    X: pd.DataFrame,
    fraction: FloatArray,
    opening: FloatArray,
    period: pd.Series,
) -> dict[str, pd.DataFrame]:
    """Return what was paid and what the model expects, by year, with chance's band."""
    by = period.to_numpy()
    sums = observed_vs_fitted(
        fraction, model.predict_components(X), amount=opening, by=by
    )
    deviations = model.moments(X, opening, by).xs("std", level=-1)
    tables = {}
    for name in _CASH_FLOWS:
        table = sums[name].drop(columns="difference").rename_axis("calendar_year")
        table.columns = ["exposure", "actual", "expected"]
        margin = (
            stats.norm.isf(0.025)
            * deviations[name].loc[table.index]
            / table["expected"]
        )
        ratios = table["actual"] / table["expected"]
        tables[name] = table.assign(
            ratio=ratios, lower=(1 - margin).clip(lower=0), upper=1 + margin
        )
    return tables


def _forecast(
    model: ZeroOneInflatedBeta,
    book: pd.DataFrame,
    opening: FloatArray,
    history: dict[str, pd.DataFrame],
) -> pd.DataFrame:
    """Return next year's cash flows, with 95% limits.

    They allow for chance next year, for chance in the recent years that set the level,
    and for how far one year has moved from the last beyond chance.
    """
    moments, z, found = model.moments(book, opening), stats.norm.isf(0.025), {}
    for name, past in history.items():
        past = past[past["actual"] > 0].tail(_YEARS_OF_NOISE)
        chance = ((past["upper"] - 1) / z) ** 2
        steps = np.log(past["ratio"]).diff() ** 2 - chance.rolling(2).sum()
        weights = 1 / chance.rolling(2).sum()
        noise = (steps * weights).sum() / weights.sum() if len(past) > 1 else 0.0
        mean, deviation = moments.loc[["mean", "std"], name]
        variance = (deviation / mean) ** 2 + 1 / (1 / chance.tail(_RECENT_YEARS)).sum()
        factor = np.exp(z * np.sqrt(variance + max(noise, 0.0)))
        found[name] = {"expected": mean, "lower": mean / factor, "upper": mean * factor}
    return pd.DataFrame.from_dict(found, "index")
