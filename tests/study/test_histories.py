"""Snapshots and movements, from files to a table."""

import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from numpy.testing import assert_allclose

from sklearn_lapse._command import main
from sklearn_lapse.exceptions import (
    DataWarning,
    ExtractWarning,
    GuessWarning,
    InputError,
    LapseWarning,
)
from sklearn_lapse.study import (
    StudyPlan,
    _following,
    _histories,
    check_data,
    make_cells,
    plan_study,
    run_study,
)

from ..histories import as_movements, as_snapshots, as_years, fixed
from .books import END, crude_rates, plan_for, run, sell

START = pd.Timestamp("2021-01-01")
DAYS = pd.date_range("2020-12-31", END, freq="YE")
BOOK = run(sell(4000, "2017-01-01").assign(size=lambda x: 10.0 * x["issue_age"] ** 2))
LISTED, EXITS = as_snapshots(BOOK, DAYS)
OPTIONS = {"start": START, "factors": ["channel", "size"], "amount": "size"}


@pytest.fixture(scope="module")
def of_census():
    return check_data(plan_for(BOOK, **OPTIONS))


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(_histories, "_ROWS_IN_PART", 1500)
    monkeypatch.setattr(_histories, "_ROWS_ON_WORKER", 1000)


def assert_same(checks, of_census):
    keys = ["channel", "duration", "calendar_year"]
    found, expected = (
        each.cells.drop(columns="size").groupby(keys, observed=True).sum()
        for each in (checks, of_census)
    )
    assert found.index.equals(expected.index)
    assert_allclose(found, expected, rtol=1e-9)
    pd.testing.assert_frame_equal(checks.roll_forward, of_census.roll_forward)


def save_each(folder, name, dated=False, listed=LISTED):
    """Write a file for each snapshot, and return their paths."""
    paths = []
    for day, rows in listed.groupby("as_of"):
        (path := folder / day.strftime(name)).parent.mkdir(parents=True, exist_ok=True)
        rows = rows if dated else rows.drop(columns="as_of")
        (rows.to_csv if path.suffix == ".csv" else rows.to_parquet)(path, index=False)
        paths.append(path)
    return paths


def test_a_census_rolls_forward(of_census):
    rolled = of_census.roll_forward.set_index("calendar_year")
    in_force = LISTED.groupby("as_of")["size"].agg(["size", "sum"])
    assert rolled["opening"].tolist() == in_force["size"].tolist()[:-1]
    assert_allclose(rolled["closing_amount"], in_force["sum"][1:])
    lapses = EXITS.query("status == 'Lapse'")["exit_date"].dt.year.value_counts()
    assert rolled["Lapse"].to_dict() == lapses.to_dict()


POLICIES, MOVES = as_movements(BOOK, END)
GERMAN = {"policy_no": "Vertrag_Nr", "exit_date": "Stornodatum", "status": "Grund"}
SHAPES = {
    "snapshots": (LISTED, {"exits": EXITS}),
    "other names": (LISTED, {"exits": EXITS.rename(columns=GERMAN)}),
    "by year": (LISTED.assign(as_of=LISTED["as_of"].dt.year), {"exits": EXITS}),
    "by digits": (
        LISTED.assign(as_of=LISTED["as_of"].dt.strftime("%Y%m%d")),
        {"exits": EXITS},
    ),
    "by month": (
        LISTED.assign(as_of=LISTED["as_of"].dt.strftime("%b-%y")),
        {"exits": EXITS},
    ),
    "observation years": (as_years(BOOK, range(2021, 2025)), {}),
    "movements": (POLICIES, {"movements": MOVES}),
    "in force and gone": (fixed(BOOK.query("status == 'Active'")), {"exits": EXITS}),
    "one snapshot": (LISTED.query("as_of == @END"), {"exits": EXITS, "as_of": "as_of"}),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.usefixtures("small_parts")
def test_each_shape_is_recognised_and_gives_the_cells_of_the_census(shape, of_census):
    source, files = SHAPES[shape]
    checks = check_data(plan_for(source, **OPTIONS, **files))
    assert_same(checks, of_census)
    assert checks.plan.kind != "census"
    assert checks.unreconciled.empty
    assert make_cells(checks.plan).equals(checks.cells)


@pytest.mark.parametrize(
    ("name", "dated"),
    [
        ("%Y.csv", False),
        ("in_force_%Y%m%d.parquet", False),
        ("as_of=%Y-%m-%d/part-0.parquet", False),
        ("v%y.parquet", True),
        ("Bestand_%d.%m.%Y.csv", False),
        ("in force %b %Y.csv", False),
        ("if_%m-%Y.csv", False),
        ("year=%Y/month=%m/part-0.parquet", False),
    ],
)
def test_a_folder_of_snapshots(tmp_path, name, dated, of_census):
    save_each(tmp_path, name, dated)
    EXITS.to_csv(tmp_path / "exits.csv", index=False)
    plan = plan_for(tmp_path, exits=tmp_path / "exits.csv", **OPTIONS)
    assert_same(check_data(plan), of_census)


def test_a_sample_for_the_plan_leaves_the_cells_whole(monkeypatch, of_census):
    for module in (_histories, _following):
        monkeypatch.setattr(module, "MOST_CHECKED", 1000)
    checks = check_data(plan_for(LISTED, exits=EXITS, **OPTIONS))
    assert any("a sample of about 1,000" in note for note in checks.notes)
    assert_same(checks, of_census)


def test_parts_may_be_empty(monkeypatch):
    listed, exits = as_snapshots(BOOK[:80], DAYS)
    plan = plan_for(listed, exits=exits, as_of="as_of", policy="policy_no", **OPTIONS)
    expected = make_cells(plan)
    monkeypatch.setattr(_histories, "_ROWS_IN_PART", 4)
    pd.testing.assert_frame_equal(make_cells(plan), expected, rtol=1e-12)


def test_the_parts_of_a_census_are_one(tmp_path, of_census):
    BOOK[:1000].to_csv(tmp_path / "a.csv", index=False)
    BOOK[1000:].rename(columns=str.upper).to_parquet(tmp_path / "b.parquet")
    assert_same(check_data(plan_for(tmp_path, **OPTIONS)), of_census)
    BOOK[1000:].assign(size=-1).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(InputError, match=r"in row 1 of b\.parquet"):
        check_data(plan_for(tmp_path, **OPTIONS))


def test_a_file_given_twice_counts_once(tmp_path, of_census):
    paths = save_each(tmp_path, "%Y.csv")
    with pytest.warns(DataWarning, match=r"2020\.csv is given twice"):
        checks = check_data(plan_for([paths[0], *paths], exits=EXITS, **OPTIONS))
    assert_same(checks, of_census)


def test_a_renamed_column_is_named_and_the_plan_mends_it(tmp_path, of_census):
    paths = save_each(tmp_path, "%Y.csv")
    paths[-1].write_text(paths[-1].read_text().replace("channel", "sold_by"))
    with pytest.warns(ExtractWarning, match="'channel' is absent .* 'sold_by'"):
        plan = plan_study(tmp_path, target="Lapse", exits=EXITS)
    assert plan.left_out["channel"] == "some snapshots lack it"
    plan = plan_for(tmp_path, exits=EXITS, renamed={"sold_by": "channel"}, **OPTIONS)
    assert_same(check_data(plan), of_census)
    paths[-1].write_text(paths[-1].read_text().replace("issue_date", "began"))
    with pytest.raises(InputError, match=r"2024\.csv has no column 'issue_date'"):
        check_data(plan)


def test_the_coverages_of_a_census_count_once(of_census):
    riders = BOOK.query("status == 'Active' and issue_date < '2022'")[:500]
    riders = riders.assign(
        issue_date=riders["issue_date"] + pd.Timedelta(days=9),
        exit_date=pd.Timestamp("2023-05-05"),
        status="Lapse",
        channel="Rider",
    )
    with pytest.warns(GuessWarning, match="500 policies have several rows"):
        checks = check_data(plan_for(pd.concat([riders, BOOK]), **OPTIONS))
    assert_same(checks, of_census)


def test_leading_zeros_tell_the_policies_of_one_census_apart(of_census):
    numbers = [f"{'0' * (k % 2)}{k // 2 + 1}" for k in range(len(BOOK))]
    checks = check_data(plan_for(BOOK.assign(policy_no=numbers), **OPTIONS))
    assert_same(checks, of_census)


def test_a_stacked_file_without_numbers_is_refused():
    years = as_years(BOOK, range(2021, 2025)).drop(columns="policy_no")
    with pytest.raises(InputError, match="each policy and each 'observation_year'"):
        check_data(plan_for(years))


@pytest.mark.parametrize(
    "options",
    [
        {"where": {"channel": "Broker", "issue_age": "40-55"}},
        {"free_look": 60},
        {"whole_periods": True, "anniversary_exit": "previous"},
        {"entry_date": "bought"},
        {"birth_date": "born", "factors": ["channel", "size", "issue_age"]},
    ],
)
def test_the_plans_choices_work_on_spells_as_on_a_census(options):
    bought = pd.Series(pd.Timestamp("2022-07-01"), BOOK.index)
    bought = bought.where((BOOK["sex"] == "F") & ~(BOOK["exit_date"] < bought))
    census = BOOK.assign(born=BOOK["issue_date"] - 15_000 * pd.Timedelta(days=1))
    census = census.assign(bought=bought) if "entry_date" in options else census
    listed, exits = as_snapshots(census, DAYS)
    found, expected = (
        make_cells(plan).groupby(["duration", "calendar_year"]).sum(numeric_only=True)
        for plan in (
            plan_for(listed, exits=exits, **OPTIONS | options),
            plan_for(census, **OPTIONS | options),
        )
    )
    sums = ["exposure", "actual", "exposure_amount", "actual_amount"]
    assert_allclose(found[sums], expected[sums], rtol=1e-9)


def with_loans(n=12_000):
    """Policies lapse at 5%, and at 15% from the first new year after taking a loan."""
    rng, policies = np.random.default_rng(5), sell(n, "2017-01-01")
    taken = policies["issue_date"].dt.year + rng.geometric(0.25, n) - 1
    switch = pd.to_datetime((taken + 1).clip(upper=2100).astype(str))

    def wait(rate):
        days = rng.exponential(-365.25 / np.log1p(-rate), n).clip(max=9000)
        return pd.to_timedelta(days.round(), "D")

    left = policies["issue_date"] + wait(0.05)
    left = left.where(left < switch, switch + wait(0.15))
    status = np.where(left <= END, "Lapse", "Active")
    census = policies.assign(
        taken=taken, exit_date=left.where(left <= END), status=status
    )
    listed, exits = as_snapshots(census, DAYS)
    loan = np.where(listed.pop("taken") <= listed["as_of"].dt.year, "Y", "N")
    return listed.assign(loan=loan), exits.drop(columns="taken").assign(loan="N")


def test_a_factor_that_changes_gets_its_true_rates():
    listed, exits = with_loans()
    study = run_study(plan_study(listed, target="Lapse", exits=exits))
    assert study.plan.changing == ["loan"]
    found = study.table.predict({"loan": ["N", "Y"], "duration": [3, 3]})
    assert_allclose(found, [0.05, 0.15], rtol=0.08)


def test_a_factor_that_exits_lack_does_not_favour_survivors():
    listed, exits = as_snapshots(LARGE, DAYS)
    cells = make_cells(plan_for(listed, exits=exits.drop(columns="channel")))
    rates = crude_rates(cells.query("duration == 1").fillna({"sex": "F"}), "channel")
    assert_allclose(rates[["Agent", "Broker"]], [0.12, 0.18], rtol=0.08)


def test_an_amount_that_is_estimated_for_early_exits_is_no_factor_of_them():
    listed = LISTED.assign(size=LISTED["size"] * LISTED["as_of"].dt.year / 2000)
    plan = plan_for(listed, exits=EXITS.assign(size=0), **OPTIONS)
    cells = make_cells(plan).query("duration == 1")
    unseen = EXITS[~EXITS["policy_no"].isin(LISTED["policy_no"])]
    unknown = cells[cells["size"].isna()]
    assert unknown["actual"].sum() == (unseen["status"] == "Lapse").sum()
    by_amount = unknown["actual_amount"].sum() / unknown["exposure_amount"].sum()
    by_count = unknown["actual"].sum() / unknown["exposure"].sum()
    assert by_amount == pytest.approx(by_count, rel=0.05)


LARGE = run(sell(30_000, "2020-01-01"))


@pytest.mark.parametrize("kept", ["status == 'Death'", "issue_date > '2023'"])
def test_exits_that_lack_early_leavers_do_not_lower_the_first_year(kept):
    listed, exits = as_snapshots(LARGE, DAYS)
    exits = exits[exits["policy_no"].isin(listed["policy_no"]) | exits.eval(kept)]
    with pytest.warns(GuessWarning, match="far fewer than others of their age"):
        checks = check_data(plan_for(listed, exits=exits, factors=[]))
    assert crude_rates(checks.cells, "duration")[1] == pytest.approx(0.15, rel=0.06)
    with pytest.warns(ExtractWarning, match="the first year's rate is too low"):
        check_data(checks.plan.replace(observed_from="issue"))


def test_where_says_that_a_column_is_unknown_at_first():
    exits = EXITS.drop(columns=["channel", "issue_age"])
    with pytest.warns(DataWarning, match="leaves out that time, and the exits in it"):
        plan = plan_study(
            LISTED, target="Lapse", exits=exits, where={"channel": "Agent"}
        )
    assert "issue_age" in plan.factors


def test_rows_that_no_date_sets_apart_are_refused(tmp_path):
    years = as_years(BOOK, range(2021, 2025))
    years["policy_year"] = years.pop("observation_year") - years["issue_date"].dt.year
    with pytest.raises(InputError, match="a row in force beside a row with an exit"):
        check_data(plan_for(years))
    with pytest.raises(InputError, match="a row in force beside a row with an exit"):
        check_data(plan_for(years, kind="snapshots"))
    with pytest.warns(GuessWarning, match="have several rows"):
        plan_study(years, target="Lapse", end=END, kind="census", factors=[])
    listed, exits = as_snapshots(BOOK, pd.date_range("2022-03-31", END, freq="QE"))
    listed = listed.assign(year=listed["as_of"].dt.year, month=listed["as_of"].dt.month)
    with pytest.raises(InputError, match="'year' does not tell them apart"):
        check_data(plan_for(listed.drop(columns="as_of"), exits=exits, as_of="year"))


def test_parts_in_any_order_are_one_snapshot(tmp_path, of_census):
    shuffled = LISTED.sample(frac=1, random_state=0)
    for k in range(5):
        save_each(tmp_path, f"as_of=%Y-%m-%d/part-{k}.parquet", listed=shuffled[k::5])
    assert_same(check_data(plan_for(tmp_path, exits=EXITS, **OPTIONS)), of_census)


def test_a_year_that_ends_in_june_is_refused():
    listed, exits = as_snapshots(BOOK, pd.date_range("2020", END, freq="YE-JUN"))
    listed["fiscal_year"] = listed.pop("as_of").dt.strftime("FY%Y")
    with pytest.raises(InputError, match="none has a policy issued after 30 June"):
        check_data(plan_for(listed, exits=exits))


def test_a_year_that_is_written_as_its_first_day_is_named():
    listed = LISTED.assign(as_of=LISTED["as_of"].dt.to_period("Y").dt.start_time)
    with pytest.warns(LapseWarning) as heard:
        plan_study(listed, target="Lapse", exits=EXITS, factors=[])
    assert "stands for a whole month or year" in str(heard[0].message)


def test_undated_exits_that_stay_in_the_file_count_once_and_in_their_year():
    parts = [
        fixed(BOOK)
        .assign(
            year=x,
            status=BOOK["status"].where(BOOK["exit_date"].dt.year <= x, "Active"),
        )
        .query("issue_date.dt.year <= @x")
        for x in range(2020, 2025)
    ]
    rolled = check_data(plan_for(pd.concat(parts), factors=[])).roll_forward
    lapses = EXITS.query("status == 'Lapse'")["exit_date"].dt.year.value_counts()
    assert rolled.set_index("calendar_year")["Lapse"].to_dict() == lapses.to_dict()
    years = as_years(BOOK, range(2021, 2025)).drop(columns=["exit_date", "status"])
    with pytest.raises(InputError, match="the status of their exit in all their rows"):
        check_data(plan_for(years.merge(BOOK[["policy_no", "status"]])))


def test_statuses_may_be_numbers_or_absent(of_census):
    coded = EXITS.assign(status=EXITS["status"].map({"Lapse": 3, "Death": 4}))
    cells = make_cells(plan_for(LISTED, exits=coded, target=3, **OPTIONS))
    assert cells["actual"].sum() == of_census.cells["actual"].sum()
    lapses = EXITS.query("status == 'Lapse'").drop(columns="status")
    with pytest.warns(LapseWarning) as heard:
        cells = make_cells(plan_for(LISTED, exits=lapses, **OPTIONS))
    assert "each of its exits is taken as 'Lapse'" in str(heard[0].message)
    assert cells["actual"].sum() == of_census.cells["actual"].sum()


def test_snapshots_alone_give_all_exits_and_only_on_request():
    listed, _ = as_snapshots(run(sell(30_000, "2017-01-01")), DAYS)
    with pytest.raises(InputError, match="cannot tell a lapse from a death"):
        plan_study(listed, target="Lapse")
    checks = check_data(StudyPlan(source=listed, target="vanished", factors=[]))
    assert checks.plan.observed_from == "snapshot"
    rates = crude_rates(checks.cells.query("duration > 2"), lambda _: 0)
    assert rates[0] == pytest.approx(1 - 0.925 * 0.99, rel=0.05)
    assert not checks.roll_forward["unexplained"].any()


def test_the_command_lists_what_does_not_reconcile(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paths = [path.name for path in save_each(tmp_path, "%Y.csv")]
    lost = EXITS[EXITS["policy_no"].isin(LISTED["policy_no"])][:40]
    EXITS.drop(lost.index).to_csv("exits.csv", index=False)
    options = ["--target", "Lapse", "--exits", "exits.csv", "--amount", "size"]
    assert main(["study", *paths, *options, "--factors", "channel", "--quiet"]) == 0
    said = capsys.readouterr().out
    assert "40 policies vanish" in said
    assert "The rates held" not in said
    assert set(pd.read_csv("output/unreconciled.csv")["policy"]) == set(
        lost["policy_no"]
    )
    sheets = pd.read_excel("output/assumptions.xlsx", None, engine="calamine")
    assert sheets["Roll-forward"]["unexplained"].sum() == 40
    assert sheets["Roll-forward"]["unexplained_amount"].sum() == lost["size"].sum()
    assert "Roll-forward" in (tmp_path / "output/report.html").read_text("utf-8")

    EXITS.to_csv("exits.csv", index=False)
    assert main(["plan", "output/study.toml", "--quiet"]) == 0
    assert "exits.csv has changed" in capsys.readouterr().err
    assert pd.read_csv("output/unreconciled.csv").empty


@pytest.fixture
def cluster():
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(n_workers=2, **options) as started:
        yield started


@pytest.mark.usefixtures("small_parts")
def test_a_cluster_gives_the_same_cells_also_if_it_loses_a_worker(
    cluster, tmp_path, of_census
):
    save_each(tmp_path, "%Y.parquet")
    address = cluster.scheduler_address
    census = check_data(
        plan_for(BOOK.drop(columns="policy_no"), scheduler=address, **OPTIONS)
    )
    assert_same(census, of_census)

    def stop_a_worker_that_holds_spells():
        tasks, deadline = cluster.scheduler.tasks, time.monotonic() + 60
        while not stopped and time.monotonic() < deadline:
            held = [
                x for x in list(tasks.values()) if x.state == "memory" and x.who_wants
            ]
            if len(held) > 12:
                stopped.append(next(iter(held[-1].who_has)).address)
                os.kill(processes[stopped[0]], signal.SIGTERM)
            time.sleep(0.005)

    with cluster.get_client() as client:
        processes, stopped = client.run(os.getpid), []
    (stopper := threading.Thread(target=stop_a_worker_that_holds_spells)).start()
    plan = plan_for(tmp_path, exits=EXITS, **OPTIONS)
    found = check_data(plan.replace(scheduler=address))
    stopper.join()
    assert stopped
    assert stopped[0] not in cluster.scheduler.workers
    pd.testing.assert_frame_equal(found.cells, make_cells(plan), rtol=1e-12)
