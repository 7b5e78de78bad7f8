"""The accuracy figures of docs/dynamic.md.

The real data are read from the folder that SKLEARN_LAPSE_TEST_DATA names.
"""

import os
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from dynamic_books import SHOCK, TRUE_RATIO, book, series
from measure import heading, row
from pyvinecopulib.sklearn import VineRegressor
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import QuantileRegressor
from sklearn.model_selection import KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lapse import CopulaRegressor, DynamicLapseRegressor, FusedTrendLassoLogit
from sklearn_lapse.datasets import make_dynamic_lapse

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
N_SHORT_SAMPLES, N_LOSS_SAMPLES = 40, 20


def coverage(model: DynamicLapseRegressor, fresh: pd.DataFrame) -> pd.Series:
    X = fresh[["product", "spread"]]
    lower, upper = model.predict_quantile(X, [0.025, 0.975]).T
    return fresh["rate"].between(lower, upper).groupby(fresh["product"]).mean()


def fit(n_months: int, seed: int) -> DynamicLapseRegressor:
    data = make_dynamic_lapse(n_months, random_state=seed)
    return DynamicLapseRegressor(by="product").fit(data.data, data.target)


def simulated() -> None:
    fresh = make_dynamic_lapse(20_000, autocorrelation=0, random_state=0).frame
    model = fit(10_000, seed=1)
    large = coverage(model, fresh)
    few = fresh[fresh["month"] < 2000]
    short = pd.DataFrame(coverage(fit(132, 2 + i), few) for i in range(N_SHORT_SAMPLES))
    heading(
        "Coverage of 95% bands",
        *("Product", "10,000 months", "132 months: mean", "10th to 90th percentile"),
    )
    for name, shares in short.items():
        spread = "{:.1%} to {:.1%}".format(*shares.quantile([0.1, 0.9]))
        row(name, f"{large[name]:.1%}", f"{shares.mean():.1%}", spread)

    heading("Average prediction over average rate", "Product", "Exact", "Plug-in")
    for name, part in fresh.groupby("product"):
        X, y = part[["spread"]], part["rate"]
        family = [(m := model.multipliers_[name]).family_, m.rotation_]
        ratios = (
            CopulaRegressor(family=family, mean=mean).fit(X, y).predict(X).mean()
            / y.mean()
            for mean in ("exact", "plug-in")
        )
        row(name, *map("{:.3f}".format, ratios))


def quantile_models(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> dict:
    """Return each model's predictions, with a column per level."""

    def level_by_level(make) -> np.ndarray:
        return np.column_stack([make(q).fit(X, y).predict(X_test) for q in LEVELS])

    def copula(**options: str) -> np.ndarray:
        model = CopulaRegressor(**options, time_ordered=False).fit(X, y)
        return model.predict_quantile(X_test, LEVELS)

    vine = VineRegressor(mean=False, quantiles=LEVELS)
    return {
        "auto": copula(),
        "average": copula(family="average"),
        "auto, kernel margins": copula(margins="kernel"),
        "Linear quantile": level_by_level(
            lambda q: make_pipeline(
                StandardScaler(), QuantileRegressor(quantile=q, alpha=0)
            )
        ),
        "VineRegressor": vine.fit(X, y).predict(X_test),
        "No driver": level_by_level(
            lambda q: DummyRegressor(strategy="quantile", quantile=q)
        ),
    }


def pinball(y: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Return each row's loss, averaged over the levels."""
    errors = y[:, None] - predicted
    return (errors * (np.array(LEVELS) - (errors < 0))).mean(axis=1)


def pinball_losses(
    X: pd.DataFrame, y: pd.Series, splitter, by_fold: bool
) -> pd.DataFrame:
    """Return a row per independent unit: a held-out year, or a held-out claim."""
    X, y, folds = X.to_numpy(np.float64), y.to_numpy(np.float64), []
    for train, test in splitter.split(X):
        found = quantile_models(X[train], y[train], X[test])
        folds.append(
            pd.DataFrame({k: pinball(y[test], each) for k, each in found.items()})
        )
    return pd.DataFrame(fold.mean() for fold in folds) if by_fold else pd.concat(folds)


def simulated_losses() -> pd.DataFrame:
    """Return a row per sample of the six products, in percent of the base rate."""
    fresh = make_dynamic_lapse(1000, autocorrelation=0, random_state=0).frame
    samples = []
    for seed in range(1, 1 + N_LOSS_SAMPLES):
        losses = []
        for name, part in make_dynamic_lapse(random_state=seed).frame.groupby(
            "product"
        ):
            test = fresh[fresh["product"] == name]
            X, X_test = part[["spread"]].to_numpy(), test[["spread"]].to_numpy()
            found = quantile_models(X, part["multiplier"].to_numpy(), X_test)
            y = test["multiplier"].to_numpy()
            losses.append(
                {k: 100 * pinball(y, each).mean() for k, each in found.items()}
            )
        samples.append(pd.DataFrame(losses).mean())
    return pd.DataFrame(samples)


def show(losses: dict[str, pd.DataFrame]) -> None:
    """Give "auto", and each other model's paired difference with its standard error."""
    heading("Held-out pinball loss", "Data", *next(iter(losses.values())).columns)
    for name, table in losses.items():
        gaps, digits = (
            table.sub(table["auto"], axis=0).iloc[:, 1:],
            2 * (table["auto"].mean() < 100),
        )
        cells = (
            f"{gap.mean():+.{digits}f} ± {gap.sem():.{digits}f}"
            for _, gap in gaps.items()
        )
        row(name, f"{table['auto'].mean():,.{digits}f}", *cells)


def closed_books() -> None:
    base = FusedTrendLassoLogit({"duration": "fused"}, alpha=0)
    families = ("gaussian", "auto", "average")
    heading(
        f"The ratio under a shock, truly {TRUE_RATIO:.2f}",
        "Book",
        *families,
        "Largest A/E error",
    )
    for name, n_cohorts in {"One cohort": 1, "Five cohorts": 5, "Open": None}.items():
        ratios, errors = {family: [] for family in families}, []
        for seed, family in product(range(N_SHORT_SAMPLES), families):
            X, rate = book(seed, n_cohorts)
            model = DynamicLapseRegressor(base, CopulaRegressor(family=family)).fit(
                X, rate
            )
            low, high = model.predict(SHOCK)
            ratios[family].append(high / low)
            errors.append(abs(rate.sum() / model.predict(X).sum() - 1))
        cells = (np.quantile(each, [0.5, 0.1, 0.9]) for each in ratios.values())
        row(
            name,
            *("{:.2f} ({:.2f} to {:.2f})".format(*c) for c in cells),
            f"{max(errors):.0e}",
        )


def persistent_series() -> None:
    heading(
        "Rejections of independence at 5%", "Correlation", "time_ordered=False", "True"
    )
    for link in (0, 0.3, 0.5, 0.7):
        models = [
            CopulaRegressor(family="independence", time_ordered=t)
            for t in (False, True)
        ]
        found = [
            [m.fit(*series(seed, link)).independence_pvalue_ for m in models]
            for seed in range(1000)
        ]
        row(link, *map("{:.1%}".format, np.mean(np.less(found, 0.05), axis=0)))


def real(folder: Path) -> dict[str, pd.DataFrame]:
    one = ["rate2Y.relvar1qtr"]
    three = [*one, "EUidx.relvar1qtr", "unemploy.relvar1qtr"]
    months = pd.read_csv(folder / "derived_eu_monthly_surrender.csv")
    months = months.dropna(subset=three)
    rate, by_time = 1e4 * months["surrender_rate"], TimeSeriesSplit(5, test_size=12)
    claims = pd.read_csv(folder / "cas_lossalae.csv")
    shuffled = KFold(5, shuffle=True, random_state=0)
    return {
        f"Surrenders, {len(months)} months": pinball_losses(
            months[one], rate, by_time, True
        ),
        "Surrenders, three drivers": pinball_losses(months[three], rate, by_time, True),
        "Expense given loss": pinball_losses(
            claims[["Loss"]], claims["ALAE"], shuffled, False
        ),
    }


def main() -> None:
    # Held-out months and shocks lie beyond some samples' spreads.
    warnings.filterwarnings("ignore", "Driver .* far beyond")
    losses = {"Simulated products": simulated_losses()}
    if folder := os.environ.get("SKLEARN_LAPSE_TEST_DATA"):
        losses |= real(Path(folder))
    else:
        print("\nSKLEARN_LAPSE_TEST_DATA is not set, so the real data are left out.")
    show(losses)
    closed_books()
    persistent_series()
    simulated()


if __name__ == "__main__":
    main()
