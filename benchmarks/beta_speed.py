"""Beta regression against statsmodels, and simulation against a NumPy loop."""

from functools import partial

import numpy as np
import pandas as pd
from measure import heading, peak_megabytes, row, timed
from statsmodels.othermod.betareg import BetaModel
from workloads import proportions

from sklearn_lapse import BetaRegressor, ZeroOneInflatedBeta
from sklearn_lapse.datasets import make_withdrawals

N_POLICIES, N_DRAWS = 35_122, 5_000


def regression(title: str, X, y, design: np.ndarray) -> None:
    ours, model = timed(lambda: BetaRegressor().fit(X, y), repeats=5)
    theirs, peer = timed(lambda: BetaModel(y, design).fit(disp=False, maxiter=500))
    heading(title, "Fit", "Seconds", "Log-likelihood", "Time over ours")
    row("BetaRegressor", f"{ours:.2f}", f"{model.loglik_:.6f}", 1)
    row("statsmodels", f"{theirs:.2f}", f"{peer.llf:.6f}", f"{theirs / ours:.1f}")


def regressions() -> None:
    X, y = proportions()
    design = np.column_stack([np.ones(len(X)), X])
    regression("Beta regression, 1 million rows by 20", X, y, design)
    bands = {j: pd.qcut(X[:, j], 3 + j, labels=False) for j in range(10)}
    factors = pd.DataFrame(bands).astype("category")
    design = np.column_stack(
        [np.ones(len(X)), pd.get_dummies(factors, drop_first=True)]
    )
    regression("Beta regression, 1 million rows by ten factors", factors, y, design)


def numpy_loop(model, X, amount) -> np.ndarray:
    """Draw all policies at once, one draw after another."""
    surrender, withdrawal, mean, precision = model.predict_components(X).to_numpy().T
    a, b, either = mean * precision, (1 - mean) * precision, surrender + withdrawal
    rng, totals = np.random.default_rng(0), np.empty((N_DRAWS, 4))
    withdrawal = withdrawal.copy()  # contiguous
    for total in totals:
        uniform = rng.random(len(amount))
        withdraws = uniform < withdrawal
        surrenders = (uniform < either) & ~withdraws
        withdrawn = amount[withdraws] @ rng.beta(a[withdraws], b[withdraws])
        cash_flow = withdrawn + amount[surrenders].sum()
        total[:] = surrenders.sum(), withdraws.sum(), withdrawn, cash_flow
    return totals


def simulation() -> None:
    book = make_withdrawals(10 * N_POLICIES, random_state=0)
    model = ZeroOneInflatedBeta().fit(book.data, book.target)
    X, amount = book.data[:N_POLICIES], book.amount[:N_POLICIES].to_numpy()
    simulate = partial(
        model.simulate, amount="reserve", n_draws=N_DRAWS, random_state=0
    )
    loop, totals = timed(lambda: numpy_loop(model, X, amount), repeats=3)
    heading(
        f"Simulation, {N_POLICIES:,} policies by {N_DRAWS:,} draws",
        *("Method", "Seconds", "Mean cash flow", "Its std", "Loop's time over this"),
    )

    def report(name, seconds, cash_flow) -> None:
        moments = f"{cash_flow.mean():.0f}", f"{cash_flow.std():.0f}"
        row(name, f"{seconds:.2f}", *moments, f"{loop / seconds:.2f}")

    report("NumPy loop", loop, totals[:, 3])
    for name, options in {
        "simulate": {},
        "by age band": {"by": X["age"] // 10},
        "n_jobs=2": {"n_jobs": 2},
        "with parameter uncertainty": {"parameter_uncertainty": True},
    }.items():
        seconds, result = timed(partial(simulate, X, **options), repeats=3)
        report(name, seconds, result.total["cash_flow"])

    heading("Peak memory of simulate", "Policies", "Parameter uncertainty", "MB")
    for rows, uncertain in [(X, False), (book.data, False), (X, True)]:
        work = partial(simulate, rows, parameter_uncertainty=uncertain)
        row(f"{len(rows):,}", uncertain, f"{peak_megabytes(work):.0f}")


def main() -> None:
    regressions()
    simulation()


if __name__ == "__main__":
    main()
