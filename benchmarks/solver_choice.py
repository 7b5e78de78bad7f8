"""Where glum overtakes the Newton solver: the measurements behind solver="auto"."""

from typing import Any

import numpy as np
import pandas as pd
from measure import heading, row, timed
from scipy import sparse
from scipy.special import expit

from sklearn_lapse import FusedTrendLassoLogit

N_ROWS = 100_000


def wide_factor(width: int, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
    agent, age = rng.integers(0, width, N_ROWS), rng.integers(0, 12, N_ROWS)
    X = pd.DataFrame(
        {"agent": pd.Categorical(agent), "age": pd.Categorical(age, ordered=True)}
    )
    return X, some_effects(width, rng)[agent] - 0.4 * (age > 5)


def sparse_columns(width: int, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
    X = sparse.random_array((N_ROWS, width), density=5 / width, format="csr", rng=rng)
    return X, X @ some_effects(width, rng)


def some_effects(width: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=width) * (rng.random(width) < 0.2)


def main() -> None:
    columns = ("Features", "Width", "newton", "glum", "auto takes", "Deviance gap")
    heading("Lasso solvers: a path of 10 alphas on 100,000 rows", *columns)
    rng = np.random.default_rng(0)
    for name, make in (("One wide factor", wide_factor), ("Sparse X", sparse_columns)):
        for width in (100, 300, 1000, 4000):
            X, effect = make(width, rng)
            y = rng.random(N_ROWS) < expit(effect - 2)
            eps = 0.1 if make is sparse_columns else 3 / width
            (newton, ours), (glum, theirs) = (
                timed(lambda m=m, X=X, y=y, eps=eps: m.path(X, y, 10, eps=eps))
                for m in (FusedTrendLassoLogit(solver=s) for s in ("newton", "glum"))
            )
            gap = np.abs(ours.deviances - theirs.deviances).max()
            auto = FusedTrendLassoLogit(alpha=1.0).fit(X, y).solver_
            row(
                name,
                f"{width:,}",
                f"{newton:.2f} s",
                f"{glum:.2f} s",
                auto,
                f"{gap:.0e}",
            )


if __name__ == "__main__":
    main()
