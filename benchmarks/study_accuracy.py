"""The study's table against the truth, on the simulated books of books.py.

The error is the sum of |table - truth| over the sum of the truth, for next year's
policies in force. Where the first run names a book's defect, its remedy is applied.
"""

import contextlib
import io
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from books import BOOKS, Book, next_year, plain
from measure import heading, row

from sklearn_lapse._command import main as command
from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.study import StudyPlan, check_data

SEEDS = [int(seed) for seed in sys.argv[1:]] or [101, 102, 103]


def study(book: Book, *more: str) -> tuple[RateTable, pd.DataFrame, str]:
    """Return the sheets Rates and Evidence, and what the command said."""
    with TemporaryDirectory() as name, io.StringIO() as said:
        book.write(census := Path(name, "census.csv"))
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            command(["study", str(census), *book.options, *more, "--out", name])
        workbook = Path(name, "assumptions.xlsx")
        evidence = pd.read_excel(workbook, "Evidence", engine="calamine")
        return RateTable.read(workbook), evidence, said.getvalue()


def has_no_effect(book: Book, key: str) -> bool:
    """Tell whether the truth stays the same when a key is shuffled."""
    rows = pd.concat(
        [next_year(book), next_year(book).assign(duration=1)], ignore_index=True
    )
    values = rows["issue_age" if key == "attained_age" else key]
    shuffled = values.sample(frac=1, random_state=0).to_numpy()
    copies = {name: shuffled for name in rows if rows[name].equals(values)}
    is_same = np.array_equal(
        book.true_rate(rows), book.true_rate(rows.assign(**copies))
    )
    return key != "duration" and is_same


def covered(book: Book, table: RateTable, evidence: pd.DataFrame) -> pd.Series:
    """Tell for each observed cell whether its limits hold next year's true rate."""
    years = [book.policies.assign(duration=t, year=2025) for t in range(1, 26)]
    rows = pd.concat(years, ignore_index=True)
    rows["attained_age"] = rows["issue_age"] + rows["duration"] - 1
    rows = rows[rows["duration"] <= table.to_frame()["duration"].max()]
    numbered = evidence[table.keys].assign(rate=evidence.index / len(evidence))
    cells = (RateTable(numbered, table.keys).predict(rows) * len(evidence)).round()
    truth = pd.Series(book.true_rate(rows)).groupby(cells.astype(int)).mean()
    own = evidence.loc[truth.index]
    return truth.between(own["lower"], own["upper"])[own["source"] == "observed"]


def score(book: Book) -> tuple[float, bool, pd.Series]:
    table, evidence, said = study(book)
    if book.advice and book.alarm in said:
        table, evidence, _ = study(book, *book.advice)
    rows = next_year(book)
    truth = book.true_rate(rows)
    error = np.abs(table.predict(rows) - truth).sum() / truth.sum()
    has_noise = any(has_no_effect(book, key) for key in table.keys)
    return error, has_noise, covered(book, table, evidence)


def main() -> None:
    heading("The table's error", "Book", *(f"Seed {seed}" for seed in SEEDS), "Covered")
    results = {}
    for name, make in BOOKS.items():
        errors, _, cells = results[name] = list(
            zip(*(score(make(seed=x)) for x in SEEDS), strict=True)
        )
        row(
            name,
            *(f"{error:.1%}" for error in errors),
            f"{pd.concat(cells).mean():.0%}",
        )
    errors, noisy, cells = zip(*results.values(), strict=True)
    coverage = pd.concat([each for own in cells for each in own]).mean()
    row(
        "Median; all cells",
        *(f"{x:.1%}" for x in np.median(errors, axis=0)),
        f"{coverage:.1%}",
    )
    row("Books with noise as a key", *np.sum(noisy, axis=0), "")

    n_alarms = 0
    for seed in range(20):
        plan = StudyPlan(
            source=plain(seed=seed).census, target="Lapse", end="2024-12-31"
        )
        with warnings.catch_warnings(action="ignore"):
            n_alarms += bool(check_data(plan).cautions)
    print(f"\nA check sounds in {n_alarms} of 20 clean books.")


if __name__ == "__main__":
    main()
