"""Exposing a census, beside the Python package actxps.

actxps runs in its own environment: .venv-actxps, which is made on first use, or that
of --peer-python. It gets the polars frame that it works on, and every core.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import pandas as pd
import polars as pl
from distributed import Client, LocalCluster
from measure import heading, peak_megabytes, resident_megabytes, row, timed

from sklearn_lapse.datasets import make_census
from sklearn_lapse.experience import expose, expose_cells

HERE = Path(__file__).parent
END = "2024-12-31"
PEER = f"""
import json, resource, sys
import actxps, polars as pl
from measure import timed

census = pl.read_parquet(sys.argv[1])
for basis, period, by in json.loads(sys.argv[2]):
    options = dict(cal_expo=basis == "calendar", expo_length=period)
    options.update(col_pol_num="policy", col_term_date="exit_date")
    options.update(target_status="surrender", default_status="active")

    def study():
        rows = actxps.ExposedDF(census, "{END}", **options)
        return rows.group_by(*by, "pol_mth").exp_stats().data if by else rows.data

    seconds, rows = timed(study, 1 if by else 3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(json.dumps([seconds, len(rows), rows["exposure"].sum(), peak]))
"""
BY = ["issue_age", "channel", "gender"]
STUDIES = [("policy", "year"), ("calendar", "year"), ("policy", "quarter")]


def peer_environment() -> Path:
    folder = HERE.parent / ".venv-actxps"
    python, marker = folder / "bin" / "python", folder / ".installed"
    if not marker.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        install = [python, "-m", "pip", "install", "--quiet", "actxps==1.1.0"]
        subprocess.run(install, check=True, stdout=sys.stderr)
        marker.touch()
    return python


def run_peer(python: Path, census: pl.DataFrame, studies: list) -> list[list[float]]:
    """Return the seconds, rows, total exposure and peak megabytes of each study."""
    with tempfile.TemporaryDirectory() as folder:
        census.write_parquet(path := Path(folder) / "census.parquet")
        command = [python.absolute(), "-c", PEER, path, json.dumps(studies)]
        lines = subprocess.check_output(command, cwd=HERE, text=True).splitlines()
    return [json.loads(line) for line in lines]


def study(census: pd.DataFrame | pl.DataFrame, **options: str) -> tuple[int, float]:
    rows = expose(census, end=END, target="surrender", **options)
    return len(rows), rows["exposure"].sum()


def compare(python: Path) -> None:
    census = make_census(1_000_000, random_state=0).census
    as_polars = pl.from_pandas(census).cast({pl.Datetime: pl.Date})
    columns = "Study", "Rows", "Ours, pandas", "Ours, polars", "actxps", "Ratio"
    heading("Exposing a million policies", *columns, "Ours minus actxps")
    peer = run_peer(python, as_polars, [(*each, []) for each in STUDIES])
    for (basis, period), (peer_seconds, peer_rows, peer_total, _) in zip(
        STUDIES, peer, strict=True
    ):
        work = partial(study, basis=basis, period=period)
        seconds, (n_rows, total) = timed(partial(work, census), repeats=3)
        polars_seconds, _ = timed(partial(work, as_polars), repeats=3)
        row(
            f"{basis} {period}",
            f"{n_rows:,}",
            *(f"{time:.2f} s" for time in (seconds, polars_seconds, peer_seconds)),
            f"{peer_seconds / max(seconds, polars_seconds):.1f} times faster",
            f"{n_rows - peer_rows} rows, {total / peer_total - 1:.0e} of the exposure",
        )


def scale() -> None:
    columns = "Policies", "Rows", "Time", "Per row", "Peak memory", "Per row"
    heading("Exposure by size", *columns)
    for n_policies in (30_000, 300_000, 1_000_000, 3_000_000):
        work = partial(study, make_census(n_policies, random_state=0).census)
        seconds, (n_rows, _) = timed(work, repeats=3)
        memory = peak_megabytes(work)
        row(
            f"{n_policies:,}",
            f"{n_rows:,}",
            f"{seconds:.2f} s",
            f"{1e9 * seconds / n_rows:.0f} ns",
            f"{memory:.0f} MB",
            f"{1e6 * memory / n_rows:.0f} bytes",
        )


def cells(census: Any, **options: Any) -> Any:
    options = {"period": "month"} | options
    return expose_cells(census, BY, end=END, target="surrender", **options)


def compare_cells(python: Path) -> None:
    census = make_census(1_000_000, random_state=0).census.drop(columns="premium")
    as_polars = pl.from_pandas(census).cast({pl.Datetime: pl.Date})
    columns = "Ours, pandas", "Ours, polars", "actxps", "Ratio", "Ours minus actxps"
    heading("A million policies to monthly cells", "Cells", *columns)
    ((peer_seconds, peer_cells, peer_total, peak),) = run_peer(
        python, as_polars, [("policy", "month", BY)]
    )
    # The method "whole" is actxps's rule, and takes as long as the others.
    seconds, result = timed(partial(cells, census, method="whole"), repeats=3)
    polars_seconds, _ = timed(partial(cells, as_polars, method="whole"), repeats=3)
    row(
        f"{len(result):,}",
        *(f"{time:.2f} s" for time in (seconds, polars_seconds)),
        f"{peer_seconds:.1f} s, {peak / 1e3:.1f} GB",
        f"{peer_seconds / max(seconds, polars_seconds):.0f} times faster",
        f"{len(result) - peer_cells} cells, "
        f"{result['exposure'].sum() / peer_total - 1:.0e} of the exposure",
    )


def scale_cells() -> None:
    census = make_census(5_000_000, random_state=0).census
    columns = "Study", "Periods exposed", "Cells", "Time", "Memory above the input"
    heading("Five million policies to cells", *columns)
    studies = {
        "by year": {"period": "year"},
        "by month": {},
        "by month and amount": {"amount": "premium"},
        "by month and calendar year": {"basis": "both"},
    }

    def report(name: str, seconds: float, result: pd.DataFrame, last: str) -> None:
        exposure = f"{result['exposure'].sum() / 1e6:.0f} million"
        row(name, exposure, f"{len(result):,}", f"{seconds:.1f} s", last)

    for name, options in studies.items():
        work = partial(cells, census, **options)
        report(name, *timed(work), f"{resident_megabytes(work):.0f} MB")
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster),
    ):
        for start in range(0, len(census), 250_000):
            census[start : start + 250_000].to_parquet(
                Path(folder) / f"{start}.parquet"
            )
        seconds, result = timed(partial(cells, dd.read_parquet(folder)))
    pd.testing.assert_frame_equal(result, cells(census), rtol=1e-12)
    report(
        "by month, from Parquet on two Dask workers", seconds, result, "the same cells"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", type=Path, help="an interpreter with actxps")
    # The comparison needs actxps's own rule, which understates some calendar years.
    warnings.filterwarnings("ignore", "method='whole' gives")
    python = parser.parse_args().peer_python or peer_environment()
    compare(python)
    scale()
    compare_cells(python)
    scale_cells()


if __name__ == "__main__":
    main()
