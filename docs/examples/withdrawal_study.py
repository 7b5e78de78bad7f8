"""Surrenders and withdrawals on simulated policies, from the fit to the cash flows.

The steps are those of Baione, Biancalana and De Angelis: cubic terms, a 75/25
split, the choice of link, cash flows by age, and a simulation of the test set.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.metrics import RocCurveDisplay, r2_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from sklearn_lapse import (
    BetaRegressor,
    Binner,
    FusedTrendLassoLogit,
    FusedTrendLassoLogitCV,
    ZeroOneInflatedBeta,
)
from sklearn_lapse.beta import likelihood_ratio_test, observed_vs_fitted
from sklearn_lapse.datasets import make_withdrawals
from sklearn_lapse.plot import (
    HalfNormalDisplay,
    IntervalFanDisplay,
    ObservedVsFittedDisplay,
)

QUANTITIES = ["surrenders", "withdrawals", "withdrawn", "cash_flow"]


def make_model() -> ZeroOneInflatedBeta:
    cubic = PolynomialFeatures(3, include_bias=False)
    terms = make_column_transformer(
        ("passthrough", ["gender"]),
        *((cubic, [name]) for name in ("duration", "age", "reserve")),
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
    logit = FusedTrendLassoLogit(alpha=0, reference_class="no event")
    return ZeroOneInflatedBeta(
        make_pipeline(terms, logit), make_pipeline(terms, BetaRegressor(link="auto"))
    )


def mend_surrenders(
    X: pd.DataFrame, y: pd.Series, X_test: pd.DataFrame, y_test: pd.Series
):
    """Show the surrenders by duration under straight lines, and under merged bins."""
    lasso = FusedTrendLassoLogitCV(
        {"duration": "fused"},
        alphas=15,
        cv=3,
        selection="min",
        reference_class="no event",
    )
    binned = make_pipeline(Binner(["age", "reserve"]), lasso)
    ratios = {}
    for name, classifier in {"default": None, "binned": binned}.items():
        components = (
            ZeroOneInflatedBeta(classifier).fit(X, y).predict_components(X_test)
        )
        table = observed_vs_fitted(y_test, components, by=X_test["duration"])[
            "surrenders"
        ]
        ratios |= {
            "observed": table["observed"],
            name: table["observed"] / table["fitted"],
        }
    show(
        "Test set by duration: surrenders, and their actual over expected",
        pd.DataFrame(ratios).round(2),
    )


def bands(X: pd.DataFrame) -> pd.DataFrame:
    """Group ages and reserves for reports. The model takes them as numbers."""
    ages = ["<30", "30-39", "40-49", "50-59", "60-69", "70+"]
    reserves = [f"{low}-{low + 1}" for low in range(10)] + ["10+"]
    return X.assign(
        age=pd.cut(X["age"], [0, *range(30, 80, 10), np.inf], False, ages),
        reserve=pd.cut(X["reserve"], [*range(11), np.inf], labels=reserves),
    )


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.6g}'.format)}")


def save(figure: plt.Figure, path: Path) -> None:
    figure.savefig(path, dpi=80)
    plt.close(figure)


def panels() -> tuple[plt.Figure, np.ndarray]:
    figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    return figure, axes.ravel()


def plot_roc(y: pd.Series, components: pd.DataFrame, output: Path) -> None:
    """Draw the micro-averaged curve, and what a constant scores on it."""
    happened = np.column_stack([y == 0, y == 1, (y > 0) & (y < 1)])
    events = components[["surrender", "withdrawal"]].to_numpy()
    fitted = np.column_stack([1 - events.sum(axis=1), events])
    constant = np.tile(happened.mean(axis=0), len(y))
    figure, ax = plt.subplots(figsize=(6, 6), layout="constrained")
    print()
    for name, truth, score in [
        ("Micro-average", happened.ravel(), fitted.ravel()),
        ("Micro-average of a constant", happened.ravel(), constant),
        ("Surrender", happened[:, 1], fitted[:, 1]),
        ("Withdrawal", happened[:, 2], fitted[:, 2]),
    ]:
        curve = RocCurveDisplay.from_predictions(truth, score, name=name, ax=ax)
        print(f"AUC, {name.lower()}: {curve.roc_auc:.3f}")
    save(figure, output / "withdrawals_roc.png")


def check(model: ZeroOneInflatedBeta, X: pd.DataFrame, y: pd.Series, output: Path):
    """Compare observed and fitted values on the test set, by each factor."""
    components, amount = model.predict_components(X), X["reserve"]
    plot_roc(y, components, output)
    efficiency = r2_score(amount * y, amount * model.predict(X))
    print(f"Nash-Sutcliffe efficiency of the cash flows: {efficiency:.3f}")
    tables = {
        name: observed_vs_fitted(y, components, amount=amount, by=groups)
        for name, groups in bands(X).items()
    }
    for quantity in QUANTITIES:
        show(f"Test set by age: {quantity}", tables["age"][quantity].round(3))
        figure, axes = panels()
        for table, ax in zip(tables.values(), axes, strict=True):
            ObservedVsFittedDisplay(table, quantity=quantity).plot(ax)
        save(figure, output / f"observed_vs_fitted_{quantity}.png")


def simulate(model: ZeroOneInflatedBeta, X: pd.DataFrame, n_draws: int, output: Path):
    result = model.simulate(X, "reserve", bands(X)["age"], n_draws, random_state=0)
    show("Simulated test set", result.summary().loc["(total)"].round(3))
    show("Exact moments", model.moments(X, "reserve").round(3))
    figure, axes = panels()
    for quantity, ax in zip(QUANTITIES, axes, strict=True):
        IntervalFanDisplay(result, quantity=quantity).plot(ax)
    save(figure, output / "interval_fans.png")


def run(output: Path, n_policies: int = 140_579, n_draws: int = 5_000):
    output.mkdir(parents=True, exist_ok=True)
    book = make_withdrawals(n_policies, random_state=0)
    X, X_test, y, y_test = train_test_split(
        book.data, book.target, test_size=0.25, random_state=0
    )
    model = make_model().fit(X, y)
    print(f"{n_policies:,} simulated policies")
    show("Choice of link", model.regressor_[-1].selection_table_)
    columns = ["part", "feature", "level", "coefficient", "std_error", "p_value"]
    show("Coefficients", model.summary()[columns])
    display = HalfNormalDisplay.from_estimator(model, X, y, random_state=0)
    save(display.figure_, output / "half_normal.png")
    straight = ZeroOneInflatedBeta(
        regressor=BetaRegressor(link=model.regressor_[-1].link_)
    )
    test = likelihood_ratio_test(straight.fit(X, y), model, X, y)
    show("Likelihood-ratio test of the cubic terms", test.to_frame("value"))
    check(model, X_test, y_test, output)
    mend_surrenders(X, y, X_test, y_test)
    simulate(model, X_test, n_draws, output)
    print(f"\nPlots are in {output}")
    return model


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"))
    run(parser.parse_args().output)
