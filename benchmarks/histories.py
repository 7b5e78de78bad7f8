"""The command's time and memory on monthly snapshots, by policies and by snapshots."""

import multiprocessing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from measure import heading
from study import study

from sklearn_lapse.datasets import make_census

_STILL_IN_FORCE = 0.625  # the share of the simulated book, at its end
# The policies in force at the end, the snapshots, and whether a fund's value changes.
CASES = [
    (100_000, 60, False),
    (1_000_000, 15, False),
    (1_000_000, 60, False),
    (1_000_000, 60, True),
]


def write_snapshots(
    folder: Path, n_policies: int, n_months: int, has_fund: bool
) -> None:
    """Write the simulated policies in force at each month's end, and their exits."""
    n_policies = int(n_policies / _STILL_IN_FORCE)
    book = make_census(n_policies, random_state=0)
    census, rng = book.census, np.random.default_rng(0)
    numbers = pd.Series(rng.permutation(n_policies)).map("P{:08d}".format)
    census = census.assign(policy=numbers)
    loan_from = census["issue_date"] + pd.to_timedelta(
        rng.integers(9000, size=n_policies), "D"
    )
    days = pd.date_range(end=book.end, periods=n_months, freq="ME")
    (folder / "in_force").mkdir()
    for day in days:
        is_in_force = (census["issue_date"] <= day) & ~(census["exit_date"] <= day)
        rows = census[is_in_force].drop(columns=["exit_date", "status"])
        rows = rows.assign(as_of=day, loan=loan_from[is_in_force] <= day)
        if has_fund:
            rows["fund"] = rows["premium"] * rng.lognormal(1, 0.1, len(rows))
        rows.to_parquet(folder / "in_force" / f"{day:%Y-%m}.parquet", index=False)
    census[census["exit_date"] > days[0]].to_parquet(folder / "exits.parquet")


def main() -> None:
    heading("Monthly snapshots", "Files", "Time", "Peak resident size")
    for n_policies, n_months, has_fund in CASES:
        with TemporaryDirectory() as name:
            folder = Path(name)
            # In a process of its own, whose memory the command would otherwise inherit.
            arguments = (folder, n_policies, n_months, has_fund)
            writer = multiprocessing.Process(target=write_snapshots, args=arguments)
            writer.start()
            writer.join()
            options = [
                "--target",
                "surrender",
                "--exits",
                str(folder / "exits.parquet"),
            ]
            options += ["--amount", "fund" if has_fund else "premium"]
            title = f"{n_policies:,} policies, {n_months} snapshots"
            title += ", an amount that changes in each" if has_fund else ""
            study(title, folder / "in_force", str(folder / "output"), *options)


if __name__ == "__main__":
    main()
