"""How often 95% bands and intervals cover, on simulated books of known rates."""

import numpy as np
import pandas as pd
from measure import heading, row
from scipy.special import expit

from sklearn_lapse import FusedTrendLassoLogitCV
from sklearn_lapse.experience import actual_vs_expected, cells_to_rows

N_BOOKS, POLICIES = 200, 167
CHANNELS = pd.Series([0, 0, 0.1, 0.2, 0.3, -0.15], list("ABCDEF"))
CELLS = pd.MultiIndex.from_product(
    [range(10), range(1, 11), CHANNELS.index], names=["year", "duration", "channel"]
).to_frame(index=False)
FACTORS = ["duration", "channel"]
RATES = expit(
    -2 - 0.5 * np.log(CELLS.duration) + CELLS.channel.map(CHANNELS)
).to_numpy()


def covered(seed: int, shock: float, by_period: bool) -> tuple[float, float]:
    rng = np.random.default_rng(seed)
    shocks = rng.lognormal(-(shock**2) / 2, shock, 10)[CELLS.year]
    cells = CELLS.assign(n=POLICIES, lapses=rng.binomial(POLICIES, RATES * shocks))
    period = cells.year if by_period else None
    total = actual_vs_expected(
        cells.lapses, RATES, exposure=cells.n, counts=True, period=period
    ).iloc[0]
    X, y, weights, cell = cells_to_rows(cells, "lapses", "n", return_groups=True)
    model = FusedTrendLassoLogitCV(
        {"duration": "fused"}, alphas=15, eps=1e-5, refit=True
    )
    model.fit(X[FACTORS], y, weights, groups=cell, period=X.year if by_period else None)
    lower, upper = model.predict_interval(cells[FACTORS]).T
    inside = total["lower"] <= total["ratio"] <= total["upper"]
    return inside, np.mean((lower <= RATES) & (upper >= RATES))


def main() -> None:
    heading(
        f"Coverage in {N_BOOKS} books over ten years",
        *(
            "Calendar shocks",
            "With `period`",
            "Band of the total ratio",
            "`predict_interval`",
        ),
    )
    for shock, by_period in [(0, False), (0, True), (0.15, False), (0.15, True)]:
        shares = np.mean(
            [covered(seed, shock, by_period) for seed in range(N_BOOKS)], 0
        )
        row(f"{shock:.0%}", "yes" if by_period else "no", *(f"{s:.1%}" for s in shares))


if __name__ == "__main__":
    main()
