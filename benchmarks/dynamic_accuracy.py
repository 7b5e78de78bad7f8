"""The accuracy figures of docs/dynamic.md.

The real data are read from the folder that SKLEARN_LAPSE_TEST_DATA names.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from measure import heading, row
from pyvinecopulib.sklearn import VineRegressor
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lapse import CopulaRegressor, DynamicLapseRegressor
from sklearn_lapse.datasets import make_dynamic_lapse

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
N_SHORT_SAMPLES = 40


def coverage(model: DynamicLapseRegressor, fresh: pd.DataFrame) -> pd.Series:
    X = fresh[["product", "spread"]]
    lower, upper = model.predict_quantile(X, [0.025, 0.975]).T
    return fresh["rate"].between(lower, upper).groupby(fresh["product"]).mean()


def fit(n_months: int, seed: int) -> DynamicLapseRegressor:
    book = make_dynamic_lapse(n_months, random_state=seed)
    return DynamicLapseRegressor(by="product").fit(book.data, book.target)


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

    def copula(margins: str) -> np.ndarray:
        model = CopulaRegressor(margins=margins).fit(X, y)
        return model.predict_quantile(X_test, LEVELS)

    vine = VineRegressor(mean=False, quantiles=LEVELS)
    return {
        "Ours": copula("auto"),
        "Ours, kernel margins": copula("kernel"),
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


def pinball_losses(X: pd.DataFrame, y: pd.Series, splitter) -> pd.Series:
    X, y = X.to_numpy(np.float64), y.to_numpy(np.float64)
    folds = [
        {
            name: np.mean(
                [
                    mean_pinball_loss(y[test], column, alpha=q)
                    for q, column in zip(LEVELS, predicted.T, strict=True)
                ]
            )
            for name, predicted in quantile_models(X[train], y[train], X[test]).items()
        }
        for train, test in splitter.split(X)
    ]
    return pd.DataFrame(folds).mean()


def real(folder: Path) -> None:
    one = ["rate2Y.relvar1qtr"]
    three = [*one, "EUidx.relvar1qtr", "unemploy.relvar1qtr"]
    months = pd.read_csv(folder / "derived_eu_monthly_surrender.csv")
    months = months.dropna(subset=three)
    rate, by_time = 1e4 * months["surrender_rate"], TimeSeriesSplit(5, test_size=12)
    claims = pd.read_csv(folder / "cas_lossalae.csv")
    shuffled = KFold(5, shuffle=True, random_state=0)
    losses = {
        f"Surrenders, {len(months)} months": pinball_losses(months[one], rate, by_time),
        "Surrenders, three drivers": pinball_losses(months[three], rate, by_time),
        "Expense given loss": pinball_losses(
            claims[["Loss"]], claims["ALAE"], shuffled
        ),
    }
    table = pd.DataFrame(losses).T
    heading("Held-out pinball loss", "Data", *table.columns)
    for name, cells in table.iterrows():
        row(name, *map("{:,.2f}".format, cells))


def main() -> None:
    simulated()
    if folder := os.environ.get("SKLEARN_LAPSE_TEST_DATA"):
        real(Path(folder))
    else:
        print("\nSKLEARN_LAPSE_TEST_DATA is not set, so the real data are left out.")


if __name__ == "__main__":
    main()
