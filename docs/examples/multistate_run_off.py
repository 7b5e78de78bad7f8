"""From a simulated panel to a ten-year run-off, comparing the architectures."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from sklearn_lapse import FusedTrendLassoLogit, TreeBinner
from sklearn_lapse.datasets import make_multistate_panel
from sklearn_lapse.multistate import add_history, compare
from sklearn_lapse.plot import ModelComparisonDisplay, TransitionRateDisplay


def main(output: Path, n_contracts: int = 20_000) -> pd.DataFrame:
    # As a policy system gives it: a state each year, and the sum insured as a number.
    raw = make_multistate_panel(n_contracts, random_state=0).frame
    panel = add_history(raw.drop(columns=["previous_state", "sum_insured"]))
    X, y = panel.drop(columns=["contract", "state"]), panel["state"]

    # FusedTrendLassoLogitCV would choose each model's alpha, in ten times the time.
    penalties = {"duration": "trend", "time_in_state": "fused"}
    base = make_pipeline(
        TreeBinner(["amount"]), FusedTrendLassoLogit(penalties, alpha=3e-4)
    )
    table, models = compare(
        X,
        y,
        estimator=base,
        time_in_state="time_in_state",
        groups=panel["contract"],
        return_models=True,
        verbose=1,
    )
    print(table.to_string(index=False, float_format="%.4f"))

    markov = {name: m for (name, history), m in models.items() if history == "markov"}
    shown = {"by": "duration", "pos_label": "lapse"}
    displays = {
        "comparison": ModelComparisonDisplay(table).plot(),
        "rates": TransitionRateDisplay.from_estimators(markov, X, y, **shown),
        "marginal": TransitionRateDisplay.from_policy(
            markov, X[:1], values=range(1, 21), **shown
        ),
    }
    output.mkdir(parents=True, exist_ok=True)
    for name, display in displays.items():
        display.figure_.savefig(output / f"multistate_{name}.png", dpi=110)
        plt.close(display.figure_)

    best = table.loc[table["deviance_reduction"].idxmax()]
    model = models[best["architecture"], best["history"]].fit(X, y)
    # The policies now entering their third year.
    book = X[X["duration"] == 3]
    shares = np.average(model.project(book, 10), axis=0, weights=book["amount"])
    run_off = pd.DataFrame(shares, pd.RangeIndex(1, 11, name="year"), model.classes_)
    print(f"\nRun-off by amount ({best['architecture']}, {best['history']})")
    print(run_off.round(3))
    return run_off


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"))
    main(parser.parse_args().output)
