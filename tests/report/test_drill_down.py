"""The page in a real browser, against the workbook and `actual_vs_expected`."""

import base64
import hashlib
import os
import re
from contextlib import contextmanager
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.browser import HOW_TO_GET_IT, find_browser, open_browser
from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.exceptions import DataWarning
from sklearn_lapse.experience import actual_vs_expected
from sklearn_lapse.report import study_report, write_up
from sklearn_lapse.study import _pivot, run_study

from ..study.books import CENSUS, plan_for

ODD = [
    "</script><script>window.ran = 1</script>",
    "<img src=x onerror='window.ran = 1'>",
    "<!-- <script>",
    "=1+1",
    '"{{ 1 }}" \\ & 東京',
]
PRODUCT = "<b>product</b>"
VENDOR = resources.files("sklearn_lapse.report") / "scripts" / "vendor"
# Half of the last digit that the page shows.
ROUNDING = dict.fromkeys(["ratio", "lower", "upper"], 0.0005) | {
    "exposure": 0.5,
    "actual": 0.5,
    "expected": 0.05,
    "rate": 0.00005,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A study with amounts, and an old table that lacks the youngest of one band."""
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    census = CENSUS.drop(columns="sex").assign(
        premium=rng.lognormal(7, 1, len(CENSUS)).round(2),
        **{PRODUCT: rng.choice(ODD, len(CENSUS))},
    )
    ages = pd.DataFrame({"issue_age": ["33-44", "45+"], "rate": [0.12, 0.07]})
    RateTable(ages, "issue_age").write(folder / "old.csv")
    plan = plan_for(
        census,
        factors=["channel", "issue_age", PRODUCT],
        bands={"issue_age": [35, 40, 50, 55]},
        amount="premium",
        expected=folder / "old.csv",
        leave_out_years=[2021],
    )
    with pytest.warns(DataWarning, match="The old table has no rate"):
        write_up(run_study(plan)).save(folder)
    return folder


@pytest.fixture(scope="module")
def sheet(folder):
    return pd.read_excel(folder / "assumptions.xlsx", "Cells", engine="openpyxl")


@pytest.fixture(scope="module")
def browser():
    if find_browser() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(HOW_TO_GET_IT)
    with open_browser() as browser:
        yield browser


@contextmanager
def visit(browser, path, **options):
    """Open a page, which may log nothing and ask for nothing."""
    page, logged, requested = browser.new_page(offline=True, **options), [], []
    page.on("console", lambda message: logged.append(message.text))
    page.on("pageerror", lambda error: logged.append(error.message))
    page.on("request", lambda request: requested.append(request.url))
    page.goto(path.as_uri())
    if options.get("java_script_enabled", True):
        page.wait_for_selector("#drill-table tbody tr")
    yield page
    page.close()
    assert logged == []
    assert [url for url in requested if not url.startswith("data:")] == [path.as_uri()]


@pytest.fixture
def page(browser, folder):
    with visit(browser, folder / "report.html") as page:
        yield page


def choose(page, by, where=None, basis=None, table=None):
    chosen = {"first": by[0], "second": "".join(by[1:]), "basis": basis}
    for name, label in (chosen | {"against": table}).items():
        if label:
            page.select_option(f"#drill-{name}", label=label)
    for key, levels in (where or {}).items():
        page.locator("#drill-filters summary", has_text=key).click()
        boxes = page.get_by_role("group", name=key, exact=True)
        for level in levels:
            boxes.get_by_label(str(level), exact=True).check()


def read_table(page):
    """Return the table as a reader sees it, with its total as the last row."""
    header, *rows = page.eval_on_selector_all(
        "#drill-table tr", "rows => rows.map(x => [...x.cells].map(x => x.textContent))"
    )
    table = pd.DataFrame(rows, columns=header)
    for name in ROUNDING:
        numbers = pd.to_numeric(table[name].str.replace("[,%]", "", regex=True))
        table[name] = numbers / np.where(table[name].str.endswith("%"), 100, 1)
    return table


def assert_shows(page, sheet, by, where=None, basis="count", table="new"):
    """Compare each figure with that of the sheet's rows."""
    suffix = "_amount" if basis == "amount" else ""
    expected = ("expected_old" if table == "old" else "expected") + suffix
    for key, levels in (where or {}).items():
        sheet = sheet[sheet[key].isin(levels)]
    sheet = sheet.dropna(subset=expected)
    exposure = sheet["exposure" + suffix]
    parts = [
        actual_vs_expected(
            sheet["actual" + suffix],
            (sheet[expected] / exposure).fillna(0),
            exposure=exposure,
            squared=sheet["exposure_amount_squared"] if suffix else None,
            counts=True,
            by=groups,
        )
        for groups in (sheet[by].astype(str), None)
    ]
    shown = read_table(page)
    assert len(shown) == len(parts[0]) + 1
    parts[0] = parts[0].loc[shown[:-1].set_index(by).index]
    right = pd.concat(parts).assign(rate=lambda x: x["actual"] / x["exposure"])
    right = right.replace(np.inf, np.nan)
    for name, rounding in ROUNDING.items():
        assert_allclose(shown[name], right[name], 1e-9, rounding, err_msg=name)
    sides = [right["ratio"] > right["upper"], right["ratio"] < right["lower"]]
    is_measured = right["expected"].to_numpy() > 0
    outside = np.select(sides, ["above", "below"], "")
    assert (shown["outside"] == outside)[is_measured].all()


@pytest.mark.parametrize("table", ["new", "old"])
@pytest.mark.parametrize("basis", ["count", "amount"])
def test_the_numbers_after_a_filter_are_those_of_the_sheet(page, sheet, basis, table):
    choose(page, ["duration"], basis=basis, table=table)
    assert_shows(page, sheet, ["duration"], None, basis, table)
    by, where = ["issue_age", PRODUCT], {"calendar_year": [2020, 2024]}
    where |= {"channel": ["Broker"], "duration": [1, 5]}
    choose(page, by, where)
    assert_shows(page, sheet, by, where, basis, table)


def test_exits_that_the_old_table_has_no_rate_for_are_left_out_and_counted(page):
    assert page.locator("#drill-left-out").is_hidden()
    choose(page, ["issue_age"], {"channel": ["Agent"]}, table="old")
    lapses = CENSUS.query("status == 'Lapse' and channel == 'Agent'")
    n_young = (lapses["issue_age"] < 33).sum()
    assert read_table(page)["actual"].iloc[-1] == len(lapses) - n_young
    assert f"exits of {n_young} are left out" in page.inner_text("#drill-left-out")


def test_the_charts_draw_the_tables_figures(page):
    choose(page, ["calendar_year", "channel"])
    brokers = read_table(page).query("channel == 'Broker'")
    for canvas, dot, bar in [
        ("#drill-ratios", "ratio", ["lower", "upper"]),
        ("#drill-volumes", "actual", "exposure"),
    ]:
        labels, dots, bars, places = page.eval_on_selector(
            canvas,
            """canvas => {
                const chart = Chart.getChart(canvas), sets = chart.data.datasets;
                const places = [1, 3].map(i => chart.getDatasetMeta(i).data.map(x => x.x));
                return [chart.data.labels, sets[1].data.map(x => x.y), sets[3].data, places];
            }""",  # noqa: E501
        )
        assert labels == brokers["calendar_year"].tolist()
        assert_allclose(dots, brokers[dot], atol=ROUNDING[dot])
        assert_allclose(bars, brokers[bar], atol=ROUNDING[dot])
        assert_allclose(*places, atol=1)


def test_the_limits_are_those_of_actual_vs_expected_for_any_group(page):
    rng, n_groups = np.random.default_rng(0), 1000
    group = np.repeat(np.arange(n_groups), rng.integers(1, 6, n_groups))

    def draw(low, high, spreads):
        spread = rng.choice(spreads, n_groups)[group]
        usual = 10 ** rng.uniform(low, high, n_groups)[group]
        return usual * np.exp(spread * rng.normal(size=len(group)))

    rate = draw(-4, 0.2, [0, 1]).clip(max=1) * (rng.random(len(group)) > 0.05)
    size = draw(0, 6, [0, 0.1, 2])
    exposure = size * draw(-2, 7, [0, 1])
    found = page.evaluate(
        """rows => {
            const groups = [];
            for (const [group, exposure, rate, size] of rows) {
                (groups[group] ??= new Sums()).add(exposure, 0, rate, size);
            }
            return groups.map(figuresOf).map(x => [x.lower, x.upper]);
        }""",
        np.column_stack([group, exposure, rate, size]).tolist(),
    )
    sums = {"exposure": exposure, "squared": exposure * size}
    right = actual_vs_expected(0 * rate, rate, by=group, counts=True, **sums)
    assert_allclose(found, right[["lower", "upper"]], rtol=1e-6, atol=1e-6)


def test_it_works_by_keyboard(page, sheet):
    def tab_to(selector):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate("x => document.activeElement.matches(x)", selector):
                return
        pytest.fail(f"The tab key does not reach {selector}.")

    for selector, key in [
        ("#drill-first", "Home"),
        ("#drill-basis", "ArrowDown"),
        ("#drill-against", "ArrowDown"),
        ("#drill-filters summary", "Enter"),
        ("#drill-filters input", "Space"),
        ("#drill-grid", "ArrowDown"),
    ]:
        tab_to(selector)
        page.keyboard.press(key)
    assert_shows(page, sheet, ["channel"], {"channel": ["Agent"]}, "amount", "old")
    assert "channel is Agent, by amount, against the old" in page.inner_text(
        "[role=status]"
    )
    tab_to("#drill-clear")
    page.keyboard.press("Enter")
    assert_shows(page, sheet, ["channel"], None, "amount", "old")


def test_labels_stay_text(page):
    choose(page, [PRODUCT], {PRODUCT: ODD})
    assert set(read_table(page)[PRODUCT]) == {*ODD, "In all"}
    assert all(label in page.inner_text("#drill-summary") for label in [PRODUCT, *ODD])
    assert page.locator("b, img[src=x], main script").count() == 0
    assert page.evaluate("window.ran") is None


def test_the_axis_stops_short_of_thin_groups_but_not_of_a_real_gap(page):
    end = page.evaluate(
        """() => {
            const rows = [
                { codes: [0], exposure: 900, ratio: 6.5, lower: 0.8, upper: 1.2 },
                { codes: [1], exposure: 1, ratio: 40, lower: 0, upper: 40 },
            ];
            const by = [{ name: "duration", labels: ["10", "11"] }];
            return drawRatios(part("ratios"), arrange(rows, by));
        }"""
    )
    assert end == 7


def test_a_selection_without_cells_says_so(page):
    choose(page, ["channel"], {"calendar_year": [2020], "duration": [5]})
    assert page.inner_text("#drill-summary").startswith("There is no cell where")
    assert page.locator("#drill-results").is_hidden()
    page.click("#drill-clear")
    assert page.locator("#drill-ratios").bounding_box()["width"] > 400


def test_a_phone_needs_no_scrolling_sideways(page):
    page.set_viewport_size({"width": 360, "height": 740})
    choose(page, [PRODUCT, "issue_age"], {PRODUCT: ODD[:2]}, "amount")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_print_has_the_selection_and_all_its_rows_but_no_controls(page):
    choose(page, [PRODUCT, "duration"], {"channel": ["Agent"]})
    page.emulate_media(media="print")
    assert page.locator("#drill-controls").is_hidden()
    assert "channel is Agent" in page.inner_text("#drill-summary")
    assert page.eval_on_selector("#drill-grid", "x => x.scrollHeight == x.clientHeight")


def test_without_scripts_the_page_reads_and_prints(browser, folder):
    with visit(browser, folder / "report.html", java_script_enabled=False) as page:
        text = page.inner_text("body")
        assert "The drill-down needs scripts" in text
        assert "Audit record" in text
        assert page.locator("#drill-controls").is_hidden()
        assert page.pdf().count(b"/Type /Page\n") > 3


def test_many_groups_with_no_amount_old_table_or_year(browser, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(1, [31, 13, 3], (4000, 3)))
    X.columns = ["duration", "region", "weak"]
    X["region"] = ("R" + X["region"].astype(str)).where(X["region"] > 1)
    rates = X[["duration", "region"]].drop_duplicates().assign(rate=0.1)
    rates.loc[rates["duration"] == 2, "rate"] = 0.0
    monkeypatch.setattr(_pivot, "MOST_PIVOT_ROWS", 400)
    table = RateTable(rates, ["duration", "region"])
    report = study_report(table, X, rng.random(len(X)) < 0.1)
    by = ["duration", "region"]
    with visit(browser, report.save(tmp_path)) as page:
        assert "the cells are summed over weak" in page.inner_text("main")
        assert page.locator("#drill-controls select:visible").count() == 2
        choose(page, by)
        assert "the first 200 of 360 groups" in page.inner_text("#drill-more")
        assert "6 levels of region" in page.inner_text("#drill-chart-notes")
        page.click("#drill-all")
        assert_shows(page, report.sheets["Cells"], by)
        assert read_table(page)["duration"][:-1].astype(int).is_monotonic_increasing


def test_the_page_lets_only_its_own_scripts_run_and_holds_no_policy(folder):
    html = (folder / "report.html").read_text(encoding="utf-8")
    policy = re.search('Content-Security-Policy" content="(.*)"', html)[1]
    allowed = [
        f"'sha256-{base64.b64encode(hashlib.sha256(x.encode()).digest()).decode()}'"
        for x in re.findall("<script>(.*?)</script>", html, re.DOTALL)
    ]
    assert policy.startswith("default-src 'none';")
    assert policy.partition("script-src")[2].split() == allowed
    assert "sourceMappingURL" not in html
    assert "P0-" not in html
    assert "a cell may have just one policy, and then shows its exit and its" in html
    assert "It includes 2021, which the rates leave out." in html


def test_the_charting_library_is_the_recorded_one_and_has_its_licence(page):
    record, script, licence = (
        (VENDOR / name).read_text(encoding="utf-8")
        for name in ("README.md", "chart.umd.min.js", "LICENSE.txt")
    )
    assert hashlib.sha256(script.encode()).hexdigest() in record
    assert f"| Version | {page.evaluate('Chart.version')} |" in record
    assert page.text_content("footer pre") == licence
