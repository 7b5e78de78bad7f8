"""AutoLapseClassifier on simulated books, against their true rates of next year.

Usage: python benchmarks/auto_books.py [N_SEEDS]

The error is the sum of |fitted - true| over the sum of the true rates, for the policies
in force. Every book has all the columns, so most of them are noise in each.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from measure import heading, row, timed

from sklearn_lapse import AutoLapseClassifier

LAST_YEAR = 2024


class Book(NamedTuple):
    rate: Callable[[pd.DataFrame], pd.Series]
    matters: set[str]
    n_policies: int = 25_000
    first_year: int = 2009
    scatter: float = 0.0  # of the log rate of each broker, region and calendar year


def falling(rows: pd.DataFrame) -> pd.Series:
    by_duration = 0.035 + 0.11 * np.exp(-0.45 * (rows.dur - 1))
    return by_duration * np.where(rows.broker == "yes", 1.35, 1)


def around(
    offset: pd.Series, rates: dict[int, float], otherwise: pd.Series
) -> pd.Series:
    """Return a rate by offset, of which the last goes on for ever."""
    return offset.clip(upper=max(rates)).map(rates).fillna(otherwise)


BOOKS = {
    "Duration and one factor": Book(falling, {"broker"}),
    "The same, 1,500 policies": Book(falling, {"broker"}, 1_500),
    "Shock at a term in months": Book(
        lambda r: around(r.dur - r.lock // 12, {0: 0.5, 1: 0.2, 2: 0.08}, falling(r)),
        {"broker", "lock"},
    ),
    "The same, two of three terms not reached": Book(
        lambda r: around(r.dur - r.lock // 12, {0: 0.5, 1: 0.2, 2: 0.08}, falling(r)),
        {"broker", "lock"},
        first_year=2016,
    ),
    "Retirement at 60 and at 65": Book(
        lambda r: (r.x + r.dur - 1).map({60: 0.2, 65: 0.4}).fillna(falling(r)),
        {"broker", "x"},
    ),
    "A steady effect of age": Book(
        lambda r: falling(r) * np.exp(-0.02 * (r.x - 45)), {"broker", "x"}
    ),
    "Small premiums, in the first two years": Book(
        lambda r: falling(r) * np.where((r.premium < 300) & (r.dur < 3), 2, 1),
        {"broker", "premium"},
    ),
    "Twelve regions in two groups": Book(
        lambda r: falling(r) * np.where(r.region.isin([*"ADEHK"]), 1.3, 1),
        {"broker", "region"},
    ),
    "Rates rise 4% a year": Book(
        lambda r: falling(r) * 1.04 ** (r.year - 2020), {"broker"}
    ),
    "Rates fell by 30% three years ago": Book(
        lambda r: falling(r) * np.where(r.year > 2021, 0.7, 1), {"broker"}
    ),
    "Overdispersed, 200,000 policies": Book(falling, {"broker"}, 200_000, scatter=0.2),
}


def simulate(book: Book, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the policy years that were seen, and next year's."""
    rng, n = np.random.default_rng(seed), book.n_policies
    policies = pd.DataFrame(
        {
            "x": rng.integers(28, 63, n),
            "lock": rng.choice([72, 120, 144], n),
            "premium": rng.lognormal(6.3, 0.8, n).round(),
            "broker": rng.choice(["no", "yes"], n),
            "region": rng.choice([*"ABCDEFGHIJKL"], n),
            "smoker": rng.random(n) < 0.2,
            "sold": rng.integers(book.first_year, LAST_YEAR + 1, n),
        }
    )
    seen = []
    for year in range(book.first_year, LAST_YEAR + 2):
        rows = policies.query(f"sold <= {min(year, LAST_YEAR)}")
        rows = rows.assign(dur=year - rows["sold"] + 1, year=year)
        groups = rows.groupby(["broker", "region"]).ngroup()
        shocks = rng.lognormal(-(book.scatter**2) / 2, book.scatter, 24)[groups]
        seen.append(
            rows.assign(lapsed=rng.random(len(rows)) < book.rate(rows) * shocks)
        )
        policies = policies.drop(rows.index[seen[-1]["lapsed"]])
    return pd.concat(seen[:-1]), seen[-1]


def main(n_seeds: int) -> None:
    columns = ["x", "lock", "premium", "broker", "region", "smoker", "dur"]
    titles = ("Mean error", "Worst", "Fits with noise", "Parameters", "Time")
    heading(f"Simulated books, {n_seeds} seeds", "Book", *titles)
    for name, book in BOOKS.items():
        results = []
        for seed in range(n_seeds):
            past, coming = simulate(book, seed)
            model = AutoLapseClassifier()
            fit = partial(model.fit, past[columns], past["lapsed"], period=past["year"])
            seconds, _ = timed(fit)
            truth = book.rate(coming).to_numpy()
            error = np.abs(model.predict_proba(coming[columns])[:, 1] - truth).sum()
            has_noise = bool(set(model.used_columns_) - book.matters - {"dur"})
            results.append(
                (error / truth.sum(), has_noise, model.n_parameters_, seconds)
            )
        errors, noisy, sizes, times = np.transpose(results)
        accuracy = (f"{errors.mean():.1%}", f"{errors.max():.1%}", f"{noisy.sum():.0f}")
        row(name, *accuracy, f"{sizes.mean():.0f}", f"{times.mean():.1f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
