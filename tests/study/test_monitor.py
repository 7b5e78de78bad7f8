"""The monitor, on simulated books whose true table is known."""

import json
import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.monitor_books import simulate, true_rates, true_table
from sklearn_lapse._command import main
from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.exceptions import (
    DataWarning,
    ExtractWarning,
    GuessWarning,
    InputError,
)
from sklearn_lapse.experience import expose_cells
from sklearn_lapse.report import save_monitor
from sklearn_lapse.study import StudyPlan, _monitor_window, run_monitor

YEAR, END = "2024-01-01", "2024-12-31"
TABLE = true_table()


def book(n=11_000, seed=0, **options):
    return simulate(n, seed, **options).drop(columns="booked")


CENSUS = book()


def monitor(census=CENSUS, **options):
    given = {"target": "Lapse", "start": YEAR, "end": END, "expected": TABLE} | options
    return run_monitor(StudyPlan(source=census, **given))


def looks(found, look, basis="count", key=None):
    rows = found.looks.query("look == @look and basis == @basis")
    return (rows if key is None else rows[rows["key"] == key]).set_index("level")


def total(found, basis="count"):
    return looks(found, "total", basis).loc["all"]


def scaled(factor):
    return RateTable.from_grid(true_rates() * factor)


# The numbers


def test_each_quarter_has_the_sums_of_a_study_of_that_quarter():
    found = monitor(amount="sum_assured")
    for quarter in pd.period_range("2024Q1", "2024Q4", freq="Q"):
        days = {"start": quarter.start_time.date(), "end": quarter.end_time.date()}
        cells = expose_cells(
            CENSUS, "channel", target="Lapse", amount="sum_assured", **days
        )
        for basis, suffix in [("count", ""), ("amount", "_amount")]:
            row = looks(found, "period", basis).loc[str(quarter)]
            expected = cells[f"exposure{suffix}"] @ TABLE.predict(cells)
            assert row["expected"] == pytest.approx(expected, rel=1e-9)
            assert row["actual"] == cells[f"Lapse{suffix}"].sum()
    for key in TABLE.keys:
        sums = looks(found, "key", key=key)[["actual", "expected"]].sum()
        assert sums.tolist() == pytest.approx(total(found)[sums.index].tolist())
    assert looks(found, "recent").index.tolist()[1:] == [
        "2024Q3 to 2024Q4",
        "2024Q2 to 2024Q4",
    ]
    assert found.breaches.empty


def one_cell(expected, actual, **options):
    cells = pd.DataFrame(
        {"duration": [1], "exposure": 20.0 * expected, "lapse": actual}
    )
    table = RateTable(cells[["duration"]].assign(rate=0.05), "duration")
    return total(monitor(cells, expected=table, start=None, end=None, **options))


def test_the_limit_of_a_total_is_the_binomial_one_at_its_share_of_the_chance():
    row = one_cell(100, 100)
    limits = stats.binom.interval(1 - 0.55 * 0.02, 2000, 0.05)
    assert [100 * row["lower"], 100 * row["upper"]] == pytest.approx(limits)


@pytest.mark.parametrize(
    ("expected", "actual", "tolerance", "is_breach"),
    [
        (100_000, 109_000, None, False),
        (100_000, 111_000, None, True),
        (100_000, 89_000, None, True),
        (100_000, 104_000, 0.03, True),
        (20, 28, None, False),
    ],
)
def test_a_breach_is_beyond_both_the_tolerance_and_chance(
    expected, actual, tolerance, is_breach
):
    assert one_cell(expected, actual, tolerance=tolerance)["breach"] == is_breach


@pytest.mark.filterwarnings("ignore::sklearn_lapse.exceptions.GuessWarning")
@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"on_anniversary": 0.7, "in_december": 0.4},
        {"shock": True, "in_december": 0.4},
    ],
)
def test_a_sound_table_is_seldom_breached(kind):
    table = true_table(kind.get("shock", False))
    runs = [
        monitor(book(seed=seed, **kind), expected=table, amount="sum_assured")
        for seed in range(20)
    ]
    assert sum(len(each.breaches) > 0 for each in runs) <= 1
    quarters = sum(looks(x, "period")[["actual", "expected"]] for x in runs)
    np.testing.assert_allclose(quarters["actual"], quarters["expected"], rtol=0.08)


@pytest.mark.parametrize(
    ("n", "start", "since"), [(9_700, YEAR, YEAR), (12_700, None, "2024-04-01")]
)
def test_a_rise_of_30_percent_on_500_exits_is_found(n, start, since):
    runs = [monitor(book(n, seed, rise_from=since), start=start) for seed in range(20)]
    assert sum(len(each.breaches) > 0 for each in runs) >= 19


def test_a_high_rate_is_right_in_each_quarter_of_policies_sold_in_one_month():
    """Every policy year runs from January, and has exactly its level force's exits."""
    n, rate = 20_000, 0.6
    years = -np.log1p(-(np.arange(n) + 0.5) / n) / -np.log1p(-rate)
    left = pd.Timestamp("2023-01-01") + pd.to_timedelta((365.5 * years) // 1, "D")
    census = pd.DataFrame({"issue_date": pd.Timestamp("2023-01-01"), "exit_date": left})
    census["status"] = np.where(left <= END, "Lapse", "Active")
    census["exit_date"] = census["exit_date"].where(left <= END)
    table = RateTable(pd.DataFrame({"duration": [1], "rate": [rate]}), "duration")
    ratios = looks(monitor(census, expected=table), "period")["ratio"]
    np.testing.assert_allclose(ratios, np.ones(4), atol=0.01)


@pytest.mark.parametrize("start", ["2023-04-01", "2024-01-01"])
def test_quiet_months_between_anniversaries_are_complete(start, tmp_path):
    census = book(40_000, on_anniversary=1.0, in_december=1.0)
    found = monitor(census, start=start, end="2024-03-31", anniversary_exit="previous")
    assert save_monitor(found, tmp_path)[0].startswith("No breach.")
    assert found.incomplete is None
    assert found.breaches.empty


def test_a_rise_in_one_channel_is_named():
    found = monitor(book(28_000, rise_from=YEAR, rise_in="Broker"))
    by_channel = looks(found, "key", key="channel")
    assert by_channel.index[by_channel["breach"]].tolist() == ["Broker"]


def test_a_rise_among_large_policies_is_a_breach_by_amount_unless_the_basis_is_count():
    is_lost = (CENSUS["status"] == "Lapse") & (CENSUS["policy"] % 2 == 0)
    census = CENSUS.assign(sum_assured=np.where(is_lost, 3.0, 1.0))
    assert set(monitor(census, amount="sum_assured").breaches["basis"]) == {"amount"}
    assert monitor(census, amount="sum_assured", basis="count").breaches.empty


def test_the_table_shows_in_which_year_it_counts_a_shock():
    census = book(shock=True)
    with pytest.warns(GuessWarning, match="previous year, which fits the table"):
        assert monitor(census, expected=true_table(True)).breaches.empty
    found = monitor(census, expected=true_table(True), anniversary_exit="next")
    assert {"10", "11"} <= set(found.breaches["level"])


def test_a_table_by_month_from_0_is_followed_by_month():
    rates = 1 - (1 - true_rates().loc[:, np.repeat(range(1, 16), 12)]) ** (1 / 12)
    rates.columns = pd.RangeIndex(180, name="duration")
    found = monitor(expected=RateTable.from_grid(rates, "month"))
    assert found.plan.per == "month"
    assert total(found)["expected"] == pytest.approx(total(monitor())["expected"], 0.01)


def test_the_age_comes_from_a_date_of_birth():
    ages = 30 + CENSUS["policy"] % 30
    born = CENSUS["issue_date"] - pd.to_timedelta(365.25 * ages + 100, "D")
    frame = pd.DataFrame({"attained_age": ["< 50", "50+"], "rate": [0.07, 0.06]})
    table = RateTable(frame, "attained_age")
    found = monitor(CENSUS.assign(date_of_birth=born.dt.floor("D")), expected=table)
    given = monitor(CENSUS.assign(issue_age=ages), expected=table)
    pd.testing.assert_frame_equal(found.looks, given.looks)


def test_a_large_book_has_its_early_years_whole(monkeypatch):
    by_quarter = monitor(start=None)
    monkeypatch.setattr(_monitor_window, "_MOST_QUARTERS", 1000)
    found = monitor(start=None)
    periods = looks(found, "period")
    assert periods.index[-6:-3].tolist() == ["2022", "2023", "2024Q1"]
    quarters = looks(by_quarter, "period")
    pd.testing.assert_frame_equal(periods.iloc[-4:, :7], quarters.iloc[-4:, :7])
    assert periods.loc["2022", "actual"] == quarters["actual"].filter(like="2022").sum()
    assert any("before 2024" in note for note in found.notes)


# What is left out


def test_a_part_of_a_month_is_left_out():
    found = monitor(end="2024-11-20")
    assert found.end == date(2024, 10, 31)
    assert found.incomplete[:2] == (date(2024, 11, 1), date(2024, 11, 20))
    pd.testing.assert_frame_equal(found.looks, monitor(end="2024-10-31").looks)


def test_late_booking_is_left_out_by_its_dates_or_by_the_shortfall():
    census = simulate(40_000, 1, late=75)
    found = monitor(census, reported_date="booked")
    assert (found.end, found.breaches.empty) == (date(2024, 9, 30), True)
    with pytest.warns(DataWarning, match="too few exits to be complete"):
        found = monitor(census.drop(columns="booked"), start="2024-07-01")
    assert found.end <= date(2024, 10, 31)
    assert found.breaches.empty


def test_slight_late_booking_is_no_fall():
    with pytest.warns(DataWarning, match="too few exits to be complete"):
        found = monitor(book(seed=1, late=60))
    assert "2024Q4" not in found.breaches["level"].tolist()


def test_an_extract_that_ends_before_the_window_is_refused():
    with pytest.raises(InputError, match="has no complete month"):
        monitor(start="2025-01-01", end="2025-03-31")


def test_purged_exits_move_the_start_or_are_a_defect():
    census = CENSUS[~(CENSUS["exit_date"] < "2022-01-01")]
    with pytest.warns(GuessWarning, match="before 2022-01-01"):
        found = monitor(census, start=None)
    assert (found.start, found.breaches.empty) == (date(2022, 1, 1), True)
    with pytest.warns(ExtractWarning, match="purged"):
        monitor(census, start="2018-01-01")


def test_policies_without_a_rate_are_counted_and_named():
    is_new = CENSUS["policy"] % 10 == 0
    census = CENSUS.assign(channel=CENSUS["channel"].mask(is_new, "Web"))
    with pytest.warns(DataWarning, match="no rate for channel 'Web'"):
        found = monitor(census)
    inside = census[is_new & ~(census["exit_date"] < YEAR)]
    assert found.unrated.levels == {"channel": ["Web"]}
    assert found.unrated.n_policies == len(inside)
    assert found.unrated.exits == (inside["status"] == "Lapse").sum()
    assert found.unrated.policies == inside["policy"].head(100).astype(str).tolist()
    pd.testing.assert_frame_equal(found.looks, monitor(CENSUS[~is_new]).looks)


def test_a_key_that_is_overwritten_at_exit_is_a_defect():
    channel = CENSUS["channel"].replace("Bank", "Agent")
    channel = channel.mask(CENSUS["status"] != "Active", "Bank")
    with pytest.warns(ExtractWarning, match="'channel' is a key of the table"):
        monitor(CENSUS.assign(channel=channel))


def test_one_stray_exit_is_no_breach_of_a_rate_of_0(tmp_path):
    cells = pd.DataFrame({"duration": [1, 2], "exposure": 2000.0, "lapses": [100, 1]})
    table = RateTable(cells[["duration"]].assign(rate=[0.05, 0]), "duration")
    options = {"target": "lapses", "expected": table, "start": None, "end": None}
    assert monitor(cells, **options).breaches.empty
    found = monitor(cells.assign(lapses=[100, 9]), **options)
    assert found.breaches["level"].tolist() == ["2+"]
    save_monitor(found, tmp_path)
    assert read_json(tmp_path)["looks"][-1]["ratio"] is None


# The other shapes


def test_movements_and_snapshots_give_the_numbers_of_their_census():
    left = CENSUS[CENSUS["status"] != "Active"]
    policies = CENSUS.drop(columns=["exit_date", "status"])
    moves = left[["policy", "exit_date", "status"]]
    days = pd.date_range("2023-12-31", END, freq="QE")
    snapshots = pd.concat(
        policies[(CENSUS["issue_date"] <= day) & ~(CENSUS["exit_date"] <= day)].assign(
            as_of=day
        )
        for day in days
    )
    exits = left[left["exit_date"] >= YEAR]
    census = monitor(amount="sum_assured").looks
    for found in (
        monitor(policies, movements=moves, amount="sum_assured"),
        monitor(snapshots, exits=exits, start=None, end=None, amount="sum_assured"),
    ):
        assert (str(found.start), str(found.end)) == (YEAR, END)
        pd.testing.assert_frame_equal(found.looks, census, rtol=0.01)


def yearly_cells(census=CENSUS):
    options = {"end": END, "target": "Lapse", "amount": "sum_assured", "basis": "both"}
    return expose_cells(census, "channel", start="2020-01-01", **options)


def test_cells_go_by_their_own_periods():
    cells = yearly_cells()
    found = monitor(cells, start="2023-01-01", end=None)
    assert looks(found, "period").index.tolist() == ["2023", "2024"]
    own = cells[cells["calendar_year"] >= 2023]
    assert total(found)["expected"] == pytest.approx(
        own["exposure"] @ TABLE.predict(own)
    )
    assert found.judged == ["count", "amount"]
    bare = cells.drop(columns="exposure_amount_squared")
    assert monitor(bare, end=None).judged == ["count"]


# The command


def read_json(folder):
    def refuse(constant):
        raise ValueError(constant)

    return json.loads((folder / "monitor.json").read_text(), parse_constant=refuse)


def command(*arguments):
    return main(["monitor", *map(str, arguments), "--quiet"])


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    """A folder with a study up to 2023, whose old table was far too low."""
    folder = tmp_path_factory.mktemp("signed")
    is_later = CENSUS["exit_date"] >= YEAR
    then = CENSUS.assign(
        exit_date=CENSUS["exit_date"].mask(is_later),
        status=CENSUS["status"].mask(is_later, "Active"),
    )
    then[then["issue_date"] < YEAR].to_csv(folder / "census.csv", index=False)
    scaled(0.5).write(folder / "old.csv")
    arguments = [folder / "census.csv", "--expected", folder / "old.csv", "--out"]
    options = ["--target", "Lapse", "--end", "2023-12-31", "--factors", "channel"]
    assert main(["study", *map(str, arguments), str(folder / "out"), *options]) == 0
    return folder


@pytest.fixture
def folder(signed, tmp_path):
    return shutil.copytree(signed, tmp_path / "copy")


def test_a_plan_is_monitored_against_its_own_table_from_its_end(folder, capsys):
    CENSUS.assign(new_column=1).to_csv(folder / "census.csv", index=False)
    out = folder / "out"
    before = {path: path.read_bytes() for path in out.iterdir()}
    capsys.readouterr()
    assert command(out / "study.toml", "--end", END, "--out", out) == 0
    printed, errors = capsys.readouterr()
    assert not errors
    assert "assumptions.xlsx" in printed
    assert f"{YEAR} to {END}" in printed
    assert all(path.read_bytes() == content for path, content in before.items())
    new = {path.name for path in out.iterdir() if path not in before}
    assert new == {"monitor.html", "monitor.json"}
    record = read_json(out)
    assert (record["format"], record["breach"], record["start"]) == (1, False, YEAR)
    lapses = CENSUS[(CENSUS["status"] == "Lapse") & (CENSUS["exit_date"] >= YEAR)]
    assert record["looks"][0]["actual"] == len(lapses)

    old = ["--expected", folder / "old.csv", "--end", END, "--out", out]
    assert command(out / "study.toml", *old) == 1
    assert read_json(out)["table"]["file"] == "old.csv"
    assert command(out / "study.toml", *old, "--tolerance", "1") == 2


def test_a_plan_takes_a_later_extract_under_another_name(folder, capsys):
    book(rise_from=YEAR).to_csv(later := folder / "later.csv", index=False)
    options = [
        folder / "out" / "study.toml",
        later,
        "--end",
        END,
        "--out",
        folder / "m",
    ]
    assert command(*options) == 1
    assert capsys.readouterr().out.startswith("Breach.")
    assert command(*options, "--tolerance", "90%") == 0


def test_a_plan_without_new_data_or_its_table_says_so(folder, capsys):
    options = [folder / "out" / "study.toml", "--out", folder / "m"]
    assert command(*options) == 0
    assert "the study's own experience" in capsys.readouterr().err
    assert command(*options, "--end", END) == 2
    assert "no complete month" in capsys.readouterr().err
    (folder / "out" / "assumptions.xlsx").unlink()
    assert command(*options) == 1
    assert "in a study is the old one" in capsys.readouterr().err
    assert command(folder / "census.csv", "--target", "Lapse", "--end", END) == 2
    assert "--expected" in capsys.readouterr().err


def test_an_expired_adjustment_of_the_signed_table_is_named(signed):
    plan = StudyPlan.read(signed / "out" / "study.toml")
    margin = {"kind": "margin", "value": 1.1, "reason": "Prudence", "author": "AB"}
    plan = plan.replace(adjustments=[margin | {"expires": "2024-06-30"}])
    with pytest.warns(DataWarning, match="by AB, expired on 2024-06-30"):
        run_monitor(plan, source=CENSUS, end=END)


def test_a_plan_of_cells_is_monitored_in_the_years_after_its_end(tmp_path):
    yearly_cells().to_csv(tmp_path / "cells.csv", index=False)
    plan = StudyPlan(source=tmp_path / "cells.csv", target="Lapse", end="2022-12-31")
    plan.replace(kind="cells").write(tmp_path / "study.toml")
    TABLE.write(tmp_path / "assumptions.xlsx")
    found = run_monitor(StudyPlan.read(tmp_path / "study.toml"))
    assert looks(found, "period").index.tolist() == ["2023", "2024"]


def test_a_dynamic_table_follows_the_market_or_says_that_it_does_not(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "assumptions.xlsx") as workbook:
        TABLE.to_sheet().to_excel(workbook, sheet_name="Rates", index=False)
        curve = pd.DataFrame({"spread": [0.0, 0.02], "multiplier": [1.0, 2.0]})
        curve.to_excel(workbook, sheet_name="Dynamic", index=False)
    months = pd.date_range(YEAR, END, freq="ME")
    market = pd.DataFrame({"date": months, "yield": [0.02] * 6 + [0.03] * 6})
    census = CENSUS.assign(credited=np.where(CENSUS["channel"] == "Bank", 0.04, 0.02))
    found = monitor(census, expected=path, market=market, credited="credited")
    # In the second half, all but the banks' policies have a spread of 1%.
    force = true_rates().index.map({"Agent": 1.5, "Bank": 1, "Broker": 1.5})
    higher = RateTable.from_grid(1 - (1 - true_rates()).pow(force, axis=0))
    wanted = [*looks(monitor(), "period")["expected"][:2]]
    wanted += [*looks(monitor(expected=higher), "period")["expected"][2:]]
    assert found.is_dynamic
    assert looks(found, "period")["expected"].tolist() == pytest.approx(wanted)
    stale = {"market": market[:8], "credited": "credited"}
    for options, reason in [({}, "needs policies"), (stale, "2024-08")]:
        with pytest.warns(DataWarning, match=f"multiplier is not applied.*{reason}"):
            found = monitor(census, expected=path, **options)
        pd.testing.assert_frame_equal(found.looks, monitor().looks)


def test_labels_that_hold_html_stay_text(tmp_path):
    label = "</script><img src=x onerror=alert(1)> $\\frac$"
    census = book(28_000, rise_from=YEAR, rise_in="Broker").replace({"Broker": label})
    table = RateTable.from_grid(true_rates().rename({"Broker": label}))
    findings = save_monitor(monitor(census, expected=table, title=label), tmp_path)
    page = (tmp_path / "monitor.html").read_text()
    assert any(label in each for each in findings)
    assert "&lt;/script&gt;&lt;img" in page
    assert "<script" not in page
    assert "<img src=x" not in page
    assert label in [each["level"] for each in read_json(tmp_path)["looks"]]


def test_the_first_screen_names_the_years_and_policies_that_are_left_out(tmp_path):
    found = monitor(
        start="2022-01-01", leave_out_years=[2024], where={"channel": "Agent"}
    )
    findings = save_monitor(found, tmp_path)
    assert "The plan leaves out 2024, so no breach can be found there." in findings
    assert "Only policies whose channel is Agent are monitored." in findings
