"""The lasso path and the three-class study, beside glum on the contrast matrix."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor
from measure import heading, resident_megabytes, row, timed
from sklearn.utils import Bunch
from workloads import FACTORS, PENALTIES, contrast_matrix, multistate_panel

from sklearn_lapse import FusedTrendLassoLogit, FusedTrendLassoLogitCV


def our_path(panel: pd.DataFrame) -> Bunch:
    model = FusedTrendLassoLogit(PENALTIES)
    return model.path(panel[list(FACTORS)], panel["state"] == "lapse", alphas=50)


def our_study(panel: pd.DataFrame) -> FusedTrendLassoLogitCV:
    model = FusedTrendLassoLogitCV(PENALTIES, alphas=50, cv=5, n_jobs=2)
    return model.fit(panel[list(FACTORS)], panel["state"], groups=panel["contract"])


def compare_paths(panel: pd.DataFrame) -> float:
    """Print a row for one binary path, and return glum's seconds."""
    design, y = contrast_matrix(panel), (panel["state"] == "lapse").to_numpy(float)
    seconds, path = timed(lambda: our_path(panel), repeats=3)
    peer = GeneralizedLinearRegressor(
        family="binomial", l1_ratio=1, alpha_search=True, alpha=list(path.alphas)
    )
    peer_seconds, _ = timed(lambda: peer.fit(design, y))

    def objective(alpha: float, intercept: float, coef: np.ndarray) -> float:
        logits = design @ coef + intercept
        return np.mean(np.logaddexp(0, logits) - y * logits) + alpha * abs(coef).sum()

    ours = map(objective, path.alphas, path.intercepts[:, 0], path.coefs[:, 0])
    theirs = map(objective, path.alphas, peer.intercept_path_, peer.coef_path_)
    gaps = np.subtract(list(ours), list(theirs))
    row(
        f"Binary path, {len(panel):,} rows",
        f"{seconds:.2f} s",
        f"{peer_seconds:.1f} s",
        f"{peer_seconds / seconds:.0f} times faster",
        f"objective minus glum's: {gaps.min():.0e} to {gaps.max():.0e}",
    )
    return peer_seconds


def first_calls() -> None:
    """Time a new process's first path, before and after numba has filled its cache."""
    code = (
        "from lasso_speed import *\n"
        "panel = multistate_panel()\n"
        "print(timed(lambda: our_path(panel))[0])"
    )
    heading("First binary path of a process", "Cache", "Time")
    with TemporaryDirectory() as cache:
        for name in ("empty: imports numba and compiles", "filled: imports numba"):
            seconds = subprocess.check_output(
                [sys.executable, "-c", code],
                cwd=Path(__file__).parent,
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
            )
            row(name, f"{float(seconds):.1f} s")


def main() -> None:
    first_calls()
    panel = multistate_panel()
    heading("Lasso", "Task", "Ours", "glum", "Ratio", "Check")
    compare_paths(panel.sample(200_000, random_state=0))
    peer_seconds = compare_paths(panel)
    seconds, _ = timed(lambda: our_study(panel), repeats=3)
    row(
        "Three-class study, 5 folds and final fit",
        f"{seconds:.1f} s",
        "",
        f"{seconds / peer_seconds:.2f} of glum's binary path",
        f"{resident_megabytes(lambda: our_study(panel)):.0f} MB above the input",
    )

    heading(
        "Lasso path by size",
        "Rows",
        "Time",
        "Growth",
        "Memory above the input",
        "Per row",
    )
    previous = None
    for n_contracts in (16_766, 167_659, 1_676_590):
        book = multistate_panel(n_contracts)
        seconds, _ = timed(lambda book=book: our_path(book), repeats=3)
        memory = resident_megabytes(lambda book=book: our_path(book))
        growth = f"{seconds / previous:.1f} times" if previous else ""
        row(
            f"{len(book):,}",
            f"{seconds:.2f} s",
            growth,
            f"{memory:.0f} MB",
            f"{memory * 1e6 / len(book):.0f} bytes",
        )
        previous = seconds


if __name__ == "__main__":
    main()
