"""The monitor's false alarms and power on simulated books, and its time.

Run it as `python benchmarks/monitor.py [RUNS]`. With 0 runs it gives only the time.
"""

import subprocess
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from measure import heading, row, timed
from monitor_books import END, simulate, true_table

from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.datasets import make_census
from sklearn_lapse.study import StudyPlan, run_monitor

YEAR, QUARTER = "2024-01-01", "2024-10-01"
CROWDED = {"on_anniversary": 0.7, "in_december": 0.4}
# Each case has its policies, the window's start, and how the book is simulated.
SOUND = {
    "One year": (11_000, YEAR, {}),
    "One year of a small book": (1_000, YEAR, {}),
    "Fifteen years, with no start": (11_000, None, {}),
    "Very unequal amounts": (11_000, YEAR, {"spread": 1.5}),
    "Lapses on anniversaries, one year": (11_000, YEAR, CROWDED),
    "Lapses on anniversaries, one quarter": (22_000, QUARTER, CROWDED),
    "A shock at the term's end": (11_000, YEAR, {"shock": True, "in_december": 0.4}),
    "Lapses booked up to 60 days late": (11_000, YEAR, {"late": 60}),
}
RISEN = {
    "One year": (9_700, YEAR, {"rise_from": YEAR}),
    "One year, with lapses on anniversaries": (
        9_700,
        YEAR,
        CROWDED | {"rise_from": YEAR},
    ),
    "The last quarter of fifteen years": (37_700, None, {"rise_from": QUARTER}),
    "The last three quarters of fifteen years": (
        12_700,
        None,
        {"rise_from": "2024-04-01"},
    ),
    "One channel of three": (27_900, YEAR, {"rise_from": YEAR, "rise_in": "Broker"}),
}


def measure(name: str, n_runs: int, n: int, start: str | None, book: dict) -> None:
    table, n_breached, exits = true_table(book.get("shock", False)), 0, []
    for seed in range(n_runs):
        census = simulate(n, seed, **book).drop(columns="booked")
        plan = StudyPlan(source=census, target="Lapse", start=start, end=str(END))
        found = run_monitor(plan, expected=table, amount="sum_assured")
        n_breached += len(found.breaches) > 0
        is_counted = census["exit_date"] >= (book.get("rise_from") or start or "2000")
        is_counted &= census["channel"] == book.get("rise_in", census["channel"])
        exits.append((is_counted & (census["status"] == "Lapse")).sum())
    row(name, f"{np.mean(exits):,.0f}", f"{n_breached} of {n_runs}")


def time_the_command() -> None:
    heading("A million simulated policies", "File", "Window", "Seconds")
    book = make_census(1_000_000, random_state=0)
    with TemporaryDirectory() as name:
        folder = Path(name)
        RateTable.from_grid(book.rates).write(folder / "signed.csv")
        book.census.to_csv(folder / "census.csv", index=False)
        book.census.to_parquet(folder / "census.parquet")
        options = (
            f"--target surrender --end {END} --amount premium --expected signed.csv"
        )
        for file in ("census.csv", "census.parquet"):
            for window, start in [("One year", ["--start", YEAR]), ("Fifteen", [])]:
                command = [Path(sys.executable).with_name("sklearn-lapse"), "monitor"]
                command += [file, *options.split(), *start]
                seconds, done = timed(
                    lambda own=command: subprocess.run(
                        own, cwd=folder, capture_output=True
                    )
                )
                if b"Wrote" not in done.stdout:
                    raise SystemExit(done.stderr.decode())
                row(file, window, f"{seconds:.1f}")


def main(n_runs: int) -> None:
    warnings.simplefilter("ignore", UserWarning)
    for title, cases in {"A sound table": SOUND, "A rise of 30%": RISEN}.items():
        if n_runs:
            heading(title, "Book", "Exits", "Breached")
            for name, case in cases.items():
                measure(name, n_runs, *case)
    time_the_command()


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
