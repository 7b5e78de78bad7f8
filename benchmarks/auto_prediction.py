"""AutoLapseClassifier(selection="min") beside tuned LightGBM, on tables of 4,000 rows.

Usage: python benchmarks/auto_prediction.py [FOLDER]

FOLDER holds the real censuses. Without it, only the simulated tables are run.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd
from measure import heading, row, timed
from scipy.special import expit
from sklearn.metrics import log_loss

from sklearn_lapse import AutoLapseClassifier

N_TRAIN, N_TEST, SEEDS = 4_000, 16_000, (3, 4, 5)
Table = tuple[pd.DataFrame, np.ndarray]

# The log-odds of each simulated table. Every table has all ten columns.
TRUTHS: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "thresholds": lambda X: (
        -2 + 1.2 * (X.age > 57) + 0.9 * (X.premium < 370) - 0.8 * (X.a.abs() < 0.6)
    ),
    "two-way interactions": lambda X: (
        -1.8
        + 1.5 * ((X.age < 35) & (X.channel == "web"))
        + 0.6 * X.a * X.b
        + 1.1 * ((X.c > 0.5) != (X.sex == "F"))
    ),
    "a three-way interaction": lambda X: (
        -2 + 2 * ((X.age > 40) & (X.a > 0) & (X.sex == "M")) + 0.4 * X.b
    ),
    "smooth curves": lambda X: (
        -1.5 + np.sin(2 * X.a) + 0.3 * X.b**2 - 0.5 * np.log(X.premium / 600)
    ),
    "many small effects": lambda X: (
        -1.5
        + 0.12 * (X.a + X.b - X.c + (X.age - 45) / 15 + (X.sex == "F"))
        + 0.35 * np.sin(7.0 * X.region.str[1:].astype(int))
    ),
    "blanks that matter": lambda X: (
        -2
        + np.where(X.score.isna(), 1 + 0.7 * X.a, 0.9 * X.score)
        + (X.channel == "web")
    ),
}


def simulate(truth: Callable[[pd.DataFrame], pd.Series], seed: int) -> Table:
    rng, n = np.random.default_rng(seed), N_TRAIN + N_TEST
    X = pd.DataFrame(rng.normal(size=(n, 4)), columns=["a", "b", "c", "score"])
    X["score"] = X["score"].mask(rng.random(n) < 0.2)
    X["age"], X["premium"] = rng.integers(20, 71, n), rng.lognormal(6.4, 0.8, n)
    X["sex"], X["visits"] = rng.choice(["F", "M"], n), rng.poisson(2, n)
    X["channel"] = rng.choice(["agent", "bank", "web"], n)
    X["region"] = rng.choice([f"R{k}" for k in range(15)], n)
    return X, rng.random(n) < expit(truth(X).to_numpy())


def real_tables(folder: Path) -> Iterator[tuple[str, Table]]:
    """Yield whether each policy ever left in some way, with what was known at issue."""

    def year(dates: pd.Series) -> pd.Series:
        return (pd.to_datetime(dates) - pd.Timestamp("2000-01-01")).dt.days / 365.25

    us = pd.read_csv(folder / "cas_uslapseagent.csv.gz")
    X = us.loc[:, "acc.death.rider":"annual.premium"].assign(
        sold=year(us["issue.date"])
    )
    yield "US whole life, surrender", (X, us["surrender"].to_numpy() > 0)
    yield "US whole life, other exit", (X, us["other"].to_numpy() > 0)
    eu = pd.read_csv(folder / "cas_eusaving_census.csv.gz")
    X = eu.loc[:, "premium.frequency":].assign(sold=year(eu["issue.date"]))
    yield (
        "European savings, surrender",
        (X, (eu["lapse.reason"] == "Surrender").to_numpy()),
    )
    annuities = pd.read_csv(folder / "actxps_census_dat.csv.gz")
    X = annuities.loc[:, "inc_guar":"premium"].assign(
        sold=year(annuities["issue_date"])
    )
    yield (
        "actxps annuities (simulated)",
        (X, (annuities["status"] == "Surrender").to_numpy()),
    )
    cells = pd.read_csv(folder / "soa_post_level_term_lapse_2014.csv.gz")
    cells = cells.sample(
        N_TRAIN + N_TEST, weights="exposure_count", replace=True, random_state=0
    )
    rates = (cells["lapse_count"] / cells["exposure_count"]).to_numpy()
    lapsed = np.random.default_rng(0).random(len(cells)) < rates
    yield (
        "SOA term, sampled policy-years",
        (cells.loc[:, "duration":"premium_mode"], lapsed),
    )


def shuffled(table: Table, seed: int) -> Table:
    order = np.random.default_rng(seed).permutation(len(table[1]))
    return table[0].iloc[order], table[1][order]


def boosted_rates(X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    """Tune the leaves, their size and the rounds on five folds of the training rows."""
    X = X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), "category"))
    train, trials = (X[:N_TRAIN], y[:N_TRAIN]), []
    for leaves, least in product((2, 4, 8, 24), (10, 50)):
        options = {
            "num_leaves": leaves,
            "min_data_in_leaf": least,
            "learning_rate": 0.05,
        }
        options |= {"objective": "binary", "verbose": -1, "num_threads": 1}
        stop = lightgbm.early_stopping(30, verbose=False)
        found = lightgbm.cv(options, lightgbm.Dataset(*train), 1500, callbacks=[stop])
        losses = found["valid binary_logloss-mean"]
        trials.append((losses[-1], len(losses), options))
    _, n_rounds, options = min(trials, key=lambda trial: trial[0])
    return lightgbm.train(options, lightgbm.Dataset(*train), n_rounds).predict(
        X[N_TRAIN:]
    )


def compare(name: str, draw: Callable[[int], Table]) -> None:
    results = []
    for seed in SEEDS:
        X, y = draw(seed)
        model = AutoLapseClassifier(selection="min", handle_unknown="reference")
        seconds, _ = timed(partial(model.fit, X[:N_TRAIN], y[:N_TRAIN]))
        ours = log_loss(y[N_TRAIN:], model.predict_proba(X[N_TRAIN:]))
        theirs = log_loss(y[N_TRAIN:], boosted_rates(X, y))
        results.append((ours, theirs, ours / theirs - 1, model.n_parameters_, seconds))
    ours, theirs, gap, size, seconds = np.mean(results, axis=0)
    worst = np.max(results, axis=0)[2]
    losses = (f"{ours:.4f}", f"{theirs:.4f}", f"{gap:+.1%}", f"{worst:+.1%}")
    row(name, *losses, f"{size:.0f}", f"{seconds:.1f} s")


def main(folder: Path | None) -> None:
    columns = ("Ours", "LightGBM", "Mean gap", "Worst gap", "Parameters", "Time")
    heading("Held-out log loss", "Table", *columns)
    for name, truth in TRUTHS.items():
        compare(f"Simulated: {name}", partial(simulate, truth))
    for name, table in real_tables(folder) if folder else ():
        compare(name, partial(shuffled, table))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
