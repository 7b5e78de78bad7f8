"""Dynamic lapse on simulated products: fit, validate by time, and run scenarios."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import TimeSeriesSplit
from sklearn.utils import Bunch

from sklearn_lapse import DoubleSigmoidRegressor, DynamicLapseRegressor
from sklearn_lapse.datasets import make_dynamic_lapse
from sklearn_lapse.plot import (
    CopulaDisplay,
    CorridorDisplay,
    MarginDisplay,
    MultiplierDisplay,
    ProjectionDisplay,
)

MODELS = {
    "static": DynamicLapseRegressor(multiplier=DummyRegressor(), by="product"),
    "sigmoid": DynamicLapseRegressor(multiplier=DoubleSigmoidRegressor(), by="product"),
    "copula": DynamicLapseRegressor(by="product"),
}


def validate_by_time(book: Bunch) -> pd.DataFrame:
    """Predict each of the last three two-year spans from the months before it.

    Shuffled folds would train on a month's neighbours, whose spreads are alike.
    """
    rows = []
    splitter = TimeSeriesSplit(n_splits=3, test_size=24)
    for past, future in splitter.split(np.unique(book.month)):
        train, test = book.month.isin(past), book.month.isin(future)
        X, rate = book.data[test], book.target[test]
        for name, model in MODELS.items():
            fitted = clone(model).fit(book.data[train], book.target[train])
            row = {"model": name, "mse": np.mean((fitted.predict(X) - rate) ** 2)}
            if hasattr(fitted, "predict_quantile"):
                lower, upper = fitted.predict_quantile(X, [0.025, 0.975]).T
                row["95% band covers"] = np.mean((lower <= rate) & (rate <= upper))
            rows.append(row)
    scores = pd.DataFrame(rows).groupby("model", sort=False).mean()
    scores.insert(0, "rmse, basis points", 1e4 * np.sqrt(scores.pop("mse")))
    return scores


def draw(model: DynamicLapseRegressor, book: Bunch, output: Path) -> None:
    """Save the multipliers of all products, and the fit of one."""
    figure, axes = plt.subplots(2, 3, figsize=(14, 7), layout="constrained")
    for product, ax in zip(book.products.index, axes.flat, strict=False):
        MultiplierDisplay.from_estimator(
            model, book.data, book.target, product=product, ax=ax
        )
    figure.savefig(output / "dynamic_multipliers.png", dpi=75)

    fit, axes = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
    data = {"X": book.data, "y": book.target, "product": "deferred annuity"}
    MarginDisplay.from_estimator(model, **data, ax=axes[0])
    MarginDisplay.from_estimator(model, **data, feature="spread", ax=axes[1])
    CopulaDisplay.from_estimator(model, **data, ax=axes[2])
    fit.savefig(output / "dynamic_fit.png", dpi=80)
    plt.close(figure)
    plt.close(fit)


def simulate_spreads(n_scenarios: int, n_months: int) -> np.ndarray:
    """Return a mean-reverting market yield less a credited rate that trails it."""
    rng = np.random.default_rng(0)
    market, credited = np.full((2, n_scenarios), 0.03)
    spreads = np.empty((n_scenarios, n_months))
    for month in range(n_months):
        market += 0.01 * (0.03 - market) + rng.normal(0, 0.003, n_scenarios)
        credited += (market.clip(0.005) - credited) / 48
        spreads[:, month] = market - credited
    return spreads


def run_scenarios(model: DynamicLapseRegressor, spreads: np.ndarray) -> pd.DataFrame:
    """Return the share surrendered by the end, with a row per scenario."""
    surrendered = {
        product: 1
        - model.project(pd.DataFrame({"product": [product]}), spreads).in_force[:, -1]
        for product in model.multipliers_
    }
    return pd.DataFrame(surrendered).rename_axis("scenario")


def draw_stress(
    model: DynamicLapseRegressor, book: Bunch, spreads: np.ndarray, output: Path
) -> None:
    """Save the nearest corridor of one product, and the fan of its run-off."""
    figure, axes = plt.subplots(1, 2, figsize=(12, 4.4), layout="constrained")
    display = CorridorDisplay.from_estimator(
        model, book.data, product="mixed", ax=axes[0]
    )
    print(
        "\nThe nearest corridor of the mixed "
        f"product\n{display.corridor.summary().round(4)}"
    )
    policies = pd.DataFrame({"product": ["mixed"]})
    ProjectionDisplay.from_estimator(
        model, policies, spreads, amount=[10_000], ax=axes[1]
    )
    figure.savefig(output / "dynamic_stress.png", dpi=80)
    plt.close(figure)


def run(book: Bunch, output: Path) -> pd.DataFrame:
    """Report the study, and return the scenarios' results."""
    output.mkdir(parents=True, exist_ok=True)
    model = clone(MODELS["copula"]).fit(book.data, book.target)
    print(f"Simulated monthly rates, {book.month.nunique()} months a product\n")
    print(model.summary().to_string(float_format="%.3g", na_rep=""))
    draw(model, book, output)

    print("\nValidation by time")
    print(validate_by_time(book).to_string(float_format="%.3f", na_rep=""))

    spreads = simulate_spreads(1000, 120)
    draw_stress(model, book, spreads, output)
    scenarios = run_scenarios(model, spreads)
    scenarios.to_csv(output / "dynamic_scenarios.csv")
    table = scenarios.describe(percentiles=[0.005, 0.5, 0.995]).T
    table["static"] = 1 - (1 - pd.Series(model.bases_)) ** 120
    print("\nSurrendered within ten years, over 1,000 interest-rate scenarios")
    columns = ["static", "mean", "0.5%", "50%", "99.5%"]
    print(table[columns].to_string(float_format="{:.1%}".format))
    print(f"\nThe scenarios and the plots are in {output}")
    return scenarios


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"))
    run(make_dynamic_lapse(random_state=0), parser.parse_args().output)
