"""The size of report.html, and how fast its drill-down answers in Chromium."""

import os
import statistics
import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from browser import open_browser
from measure import heading, row

from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.report import StudyReport, study_file, study_report

REPEATS = 20
# From a tick in the first filter until the frame with its results has been drawn.
TICK = """async () => {
    const start = performance.now();
    document.querySelector("#drill-filters input").click();
    await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - start;
}"""


def simulated(old: RateTable) -> StudyReport:
    """Return a report on 50,000 cells, each with its own exposure and amounts."""
    rng, n_rows = np.random.default_rng(0), 1_000_000
    sizes = {"sex": 2, "channel": 5, "region": 25}
    X = pd.DataFrame(
        {
            name: rng.choice([f"{name} {i}" for i in range(size)], n_rows)
            for name, size in sizes.items()
        }
    ).assign(duration=rng.integers(1, 21, n_rows))
    cells = X.drop_duplicates()
    table = RateTable(cells.assign(rate=rng.uniform(0.04, 0.1, len(cells))), list(X))
    lapsed = rng.random(n_rows) < table.predict(X)
    return study_report(
        table,
        X,
        lapsed,
        exposure=np.where(lapsed, 1, rng.uniform(0.9, 1, n_rows)),
        amount=rng.lognormal(10, 1, n_rows),
        period=rng.integers(2015, 2025, n_rows),
        expected=old,
    )


def reports() -> Iterator[tuple[str, StudyReport]]:
    rates = pd.DataFrame({"duration": [1, 2, 3], "rate": [0.03, 0.05, 0.07]})
    old = RateTable(rates, "duration")
    yield "Simulated", simulated(old)
    if not (data := os.environ.get("SKLEARN_LAPSE_TEST_DATA")):
        return
    for name, file, end, amount in [
        ("The savings census", "cas_eusaving_census", "2007-12-31", "saving.premium"),
        ("actxps's census", "actxps_census_dat", "2019-12-31", "premium"),
    ]:
        options = {"target": "Surrender", "end": end, "amount": amount}
        yield name, study_file(Path(data) / f"{file}.csv.gz", expected=old, **options)
    path = Path(data) / "soa_post_level_term_lapse_2014.csv.gz"
    yield "The SOA cells", study_file(path, target="lapse_count")


def measure(name: str, report: StudyReport, folder: Path) -> None:
    (path := folder / "report.html").write_text(report.html, encoding="utf-8")
    with open_browser() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(path.as_uri())
        page.wait_for_selector("#drill-table tbody tr")
        times = [f"{page.evaluate('performance.now()') / 1000:.1f} s"]
        page.locator("#drill-ratios").scroll_into_view_if_needed()
        page.select_option("#drill-basis", "amount")
        cells = report.sheets["Cells"]
        keys = page.locator("#drill-first option").all_inner_texts()
        widest = cells[keys].nunique().nlargest(2).index
        for control, key in zip(["first", "second"], widest, strict=True):
            page.select_option(f"#drill-{control}", label=key)
            ticks = [page.evaluate(TICK) for _ in range(REPEATS)]
            times.append(f"{statistics.median(ticks):.0f} ms ({max(ticks):.0f})")
    row(name, f"{len(cells):,}", f"{path.stat().st_size / 1e6:.1f} MB", *times)


def main() -> None:
    filters = ["A filter, by one key", "By two keys"]
    heading("The drill-down", "Study", "Cells", "Page", "To open", *filters)
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, report in reports():
            measure(name, report, Path(folder))


if __name__ == "__main__":
    main()
