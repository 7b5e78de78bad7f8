"""Pairwise coupling beside scipy.optimize.minimize, row by row."""

import numpy as np
from measure import heading, peak_megabytes, row, timed
from scipy.optimize import minimize
from scipy.special import expit

from sklearn_lapse.multiclass import couple_pairwise

N_ROWS, N_SAMPLED = 1_070_139, 1000


def pairwise_rates(n_rows: int, n_classes: int) -> tuple[np.ndarray, np.ndarray]:
    """Simulate binary models that contradict each other, and their pairs' weights."""
    rng = np.random.default_rng(0)
    shares = np.geomspace(1, 0.15, n_classes)
    scores = rng.normal(np.log(shares), 1.0, (n_rows, n_classes))
    logits = scores[:, :, None] + rng.normal(0, 0.35, (n_rows, n_classes, n_classes))
    weights = (shares + shares[:, None]) * (1 - np.eye(n_classes))
    return expit(logits - logits.swapaxes(1, 2)), weights / weights.max()


def gradient(log_q: np.ndarray, r: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (weights * (expit(log_q[..., None] - log_q[..., None, :]) - r)).sum(axis=-1)


def couple_one_row(r: np.ndarray, weights: np.ndarray) -> np.ndarray:
    def objective(log_q: np.ndarray) -> float:
        return (weights * r * np.logaddexp(0, log_q - log_q[:, None])).sum()

    start = np.zeros(len(r))
    return minimize(objective, start, jac=lambda x: gradient(x, r, weights), tol=1e-8).x


def main() -> None:
    r, weights = pairwise_rates(N_ROWS, 3)
    seconds, q = timed(lambda: couple_pairwise(r, weights), repeats=3)
    sample = r[:N_SAMPLED]
    peer_seconds, peer = timed(
        lambda: [couple_one_row(each, weights) for each in sample]
    )
    peer_seconds *= N_ROWS / N_SAMPLED
    ours, theirs = (
        gradient(np.log(q), r, weights),
        gradient(np.array(peer), sample, weights),
    )
    heading("Pairwise coupling", "Task", "Ours", "SciPy by row", "Ratio", "Check")
    row(
        f"Three classes, {N_ROWS:,} rows",
        f"{seconds:.2f} s",
        f"{peer_seconds:,.0f} s, from {N_SAMPLED:,} rows",
        f"{peer_seconds / seconds:,.0f} times faster",
        f"largest gradient {abs(ours).max():.0e}; SciPy's {abs(theirs).max():.0e}",
    )
    for n_rows in (20_000, 200_000):
        r, weights = pairwise_rates(n_rows, 10)
        seconds, q = timed(lambda r=r, w=weights: couple_pairwise(r, w))
        memory = (
            peak_megabytes(lambda r=r, w=weights: couple_pairwise(r, w))
            - q.nbytes / 1e6
        )
        row(
            f"Ten classes, {n_rows:,} rows",
            f"{seconds:.2f} s",
            "",
            "",
            f"{memory:.0f} MB above input and result",
        )


if __name__ == "__main__":
    main()
