"""The SOA study: the lasso beside gradient boosting, both tuned on the training years.

Usage: python benchmarks/soa_study.py FILE
"""

import runpy
import sys
from itertools import product
from pathlib import Path

import numpy as np
from measure import heading, row, timed
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier

EXAMPLE = runpy.run_path(Path(__file__).parents[1] / "docs/examples/lapse_study.py")
LEAVES, ROUNDS = (4, 8, 16, 31), 400


def as_numbers(X):
    """Give the trees the order of the ordered factors."""
    ordered = {
        name: column.cat.codes.where(column.notna())
        for name, column in X.select_dtypes("category").items()
    }
    return X.astype("category").assign(**ordered)


def boost(X, rows, half_life, **options):
    """Fit with the lasso's weights, on equal rows added up."""
    ages = rows["period"].max() - rows["period"]
    cells = X.assign(
        y=rows["lapsed"], weight=rows["exposure"] * 0.5 ** (ages / half_life)
    )
    cells = cells.groupby([*X, "y"], observed=True, dropna=False, as_index=False).sum()
    model = HistGradientBoostingClassifier(early_stopping=False, **options)
    return model.fit(cells[list(X)], cells["y"], cells["weight"])


def tuned_boosting(X, rows, half_life):
    """Choose the leaves and the rounds on the lasso's five forward folds."""
    losses = np.zeros((len(LEAVES), ROUNDS))
    for (k, leaves), year in product(enumerate(LEAVES), np.unique(rows["period"])[-5:]):
        past, now = rows["period"] < year, rows["period"] == year
        model = boost(
            X[past], rows[past], half_life, max_leaf_nodes=leaves, max_iter=ROUNDS
        )
        y, weights = rows["lapsed"][now].to_numpy(), rows["exposure"][now].to_numpy()
        losses[k] += [
            np.average(np.logaddexp(0, logit) - y * logit, weights=weights)
            for logit in model.staged_decision_function(X[now])
        ]
    k, rounds = np.unravel_index(losses.argmin(), losses.shape)
    return boost(X, rows, half_life, max_leaf_nodes=LEAVES[k], max_iter=rounds + 1)


def main(path: Path) -> None:
    study = EXAMPLE["soa_study"](path)
    held_out = study.rows["held_out"]
    train, test = study.rows[~held_out], study.rows[held_out]

    def report(name, size, seconds, rate) -> None:
        ratio = test["exposure"] @ test["lapsed"] / (test["exposure"] @ rate)
        score = EXAMPLE["held_out_score"](train, test, rate)
        row(name, size, f"{score:.4f}", f"{ratio:.3f}", f"{seconds:.0f} s")

    heading("SOA study", "Model", "Size", "Score", "Actual / expected", "Time")
    data = (study.X[~held_out], train["lapsed"], train["exposure"])
    for name, options in {
        "Adaptive lasso": {"refit": False},
        "The same, refitted": {},
    }.items():
        lasso = clone(study.model).set_params(verbose=0, **options)
        seconds, _ = timed(lambda lasso=lasso: lasso.fit(*data, period=train["period"]))
        size = f"{lasso.n_parameters_} parameters, {len(lasso.interactions_)} pairs"
        report(name, size, seconds, lasso.predict_proba(study.X[held_out])[:, 1])

    X = as_numbers(study.X)
    seconds, trees = timed(
        lambda: tuned_boosting(X[~held_out], train, lasso.half_life_)
    )
    size = f"{trees.n_iter_} trees of {trees.max_leaf_nodes} leaves"
    report(
        "HistGradientBoosting", size, seconds, trees.predict_proba(X[held_out])[:, 1]
    )
    print(f"\nHalf-life: {lasso.half_life_:g} years")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
