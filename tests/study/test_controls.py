"""What the actuary can steer: the rows, the keys, the bands, the years, the basis."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.exceptions import DataWarning, InputError
from sklearn_lapse.report import write_up
from sklearn_lapse.study import make_cells, plan_study, run_study

from .books import CENSUS, END, plan_for, run, sell, usual_rate

LAPSED = CENSUS["status"] == "Lapse"


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ({"Channel": "broker"}, CENSUS["channel"] == "Broker"),
        (
            {"sex": "F", "issue_age": ["30-39", 61]},
            (CENSUS["sex"] == "F") & ~CENSUS["issue_age"].between(40, 60),
        ),
    ],
)
def test_where_studies_only_those_rows(where, rows):
    options = {"factors": ["issue_age"], "bands": {"issue_age": [50]}}
    cells = make_cells(plan_for(CENSUS, where=where, **options))
    pd.testing.assert_frame_equal(cells, make_cells(plan_for(CENSUS[rows], **options)))
    assert f"Only the {rows.sum():,} of 6,000 rows" in cells.attrs["notes"][0]


def test_where_refuses_a_value_that_never_occurs():
    with pytest.raises(InputError, match="'Bank', which column 'channel' never holds"):
        make_cells(plan_for(CENSUS, where={"channel": ["Agent", "Bank"]}))


def test_an_error_names_the_row_of_the_source_and_not_of_the_selection():
    row = CENSUS.index[LAPSED & (CENSUS["sex"] == "M")][9]
    census = CENSUS.assign(exit_date=CENSUS["exit_date"].mask(CENSUS.index == row))
    with pytest.raises(InputError, match=f"at position {row},"):
        make_cells(plan_for(census, where={"sex": "M"}))


def test_a_kept_factor_is_a_key_in_all_its_bands_though_it_has_no_effect():
    plan = plan_for(
        CENSUS, keep=["sex", "issue_age"], bands={"issue_age": [20, 45, 70]}
    )
    table = run_study(plan).table
    assert table.keys == ["sex", "issue_age", "channel", "duration"]
    bands = table.to_frame()["issue_age"].unique().tolist()
    assert bands == ["< 20", "[20, 45)", "[45, 70)", ">= 70"]
    rows = CENSUS.assign(duration=2)
    assert_allclose(table.predict(rows), usual_rate(rows), rtol=0.2)


def test_coarse_bands_of_age_bring_no_attained_age():
    census = run(
        sell(12_000, "2019-01-01"), lambda rows: 0.32 - 0.0045 * rows["issue_age"]
    )
    table = run_study(plan_for(census, bands={"issue_age": [46]})).table
    assert table.keys == ["issue_age", "duration"]
    assert_allclose(
        table.predict({"issue_age": [40, 50], "duration": 1}), [0.151, 0.079], rtol=0.08
    )


def test_durations_may_have_bands():
    table = run_study(
        plan_for(CENSUS, factors=[], keep="duration", bands={"duration": [2, 4]})
    ).table
    assert table.to_frame()["duration"].tolist() == ["< 2", "[2, 4)", ">= 4"]
    assert_allclose(
        table.predict({"duration": [1, 3, 30]}), [0.15, 0.075, 0.075], rtol=0.1
    )


def test_labels_have_no_bands():
    with pytest.raises(InputError, match="bands names 'sex', whose values are labels"):
        plan_study(CENSUS, target="Lapse", end=END, bands={"sex": [1]})


def test_every_target_counts():
    cells = make_cells(plan_for(CENSUS, target=["lapse", "Death"]))
    assert cells["actual"].sum() == CENSUS["exit_date"].notna().sum()


def test_factors_may_be_named_like_the_sums():
    renamed = {"sex": "exposure", "channel": "actual", "issue_age": "amount"}
    study = run_study(
        plan_for(CENSUS.rename(columns=renamed), amount="amount", keep="exposure")
    )
    assert study.table.keys == ["exposure", "actual", "duration"]
    assert study.evidence["actual_"].sum() == LAPSED.sum()


def yearly_cells(rates):
    cells = pd.MultiIndex.from_product(
        [rates, [1, 2, 3]], names=["year", "duration"]
    ).to_frame(index=False)
    return cells.assign(
        exposure=10_000, lapses=10_000 * cells["year"].map(rates) / cells["duration"]
    )


def test_years_that_are_left_out_are_shown_but_set_no_rate():
    cells = yearly_cells(
        {year: 0.24 if year in (2022, 2023) else 0.12 for year in range(2014, 2025)}
    )
    plan = plan_study(cells, target="lapses")
    assert_allclose(run_study(plan).unusual_years, [2, 2])
    study = run_study(plan.replace(leave_out_years=[2022, 2023]))
    assert_allclose(study.table.to_frame()["rate"], [0.12, 0.06, 0.04], rtol=0.01)
    assert_allclose(study.by_period["ratio"].loc[2021:], [1, 2, 2, 1], rtol=0.01)
    assert study.pivot["actual"].sum() == pytest.approx(cells["lapses"].sum())
    assert study.unusual_years.empty
    with pytest.raises(InputError, match="names 1999, but the study's calendar years"):
        make_cells(plan.replace(leave_out_years=1999))


def test_the_level_follows_recent_years_unless_the_plan_says_otherwise():
    cells = yearly_cells(
        {year: 0.06 if year < 2021 else 0.12 for year in range(2017, 2025)}
    )
    plan = plan_study(cells, target="lapses")
    first_years = [
        run_study(x).table.predict({"duration": [1]})[0]
        for x in (plan, plan.replace(half_life=np.inf))
    ]
    assert_allclose(first_years, [0.12, 0.09], rtol=0.06)


def test_cells_count_from_the_first_year_to_the_last():
    cells = yearly_cells(dict.fromkeys(range(2019, 2025), 0.1))
    plan = plan_study(cells, target="lapses", start="2021-01-01", end="2023-12-31")
    assert make_cells(plan)["calendar_year"].unique().tolist() == [2021, 2022, 2023]
    with pytest.warns(DataWarning, match="free_look has no effect on cells"):
        make_cells(plan.replace(free_look=30))


def test_the_basis_amount_gives_the_rate_by_amount():
    policies = sell(8000, "2020-01-01")
    policies["size"] = np.where(policies.index % 2, 1000, 9000)
    census = run(policies, lambda rows: np.where(rows["size"] > 1000, 0.15, 0.05))
    plan = plan_for(census, factors=[], amount="size")
    by_count, by_amount = run_study(plan), run_study(plan.replace(basis="amount"))
    rates = [each.table.predict({"duration": [1]})[0] for each in (by_count, by_amount)]
    assert_allclose(rates, [0.1, 0.14], rtol=0.09)
    assert by_amount.totals["amount"]["ratio"] == pytest.approx(1, abs=0.01)
    assert (
        by_amount.evidence["actual"].sum()
        == census["size"][census["status"] == "Lapse"].sum()
    )
    with pytest.raises(InputError, match="basis='amount' needs the amounts"):
        make_cells(plan_for(census, basis="amount"))


def test_the_old_tables_bands_are_taken_over():
    bands = {"Age at entry": ["18-39", "40-49", "50+"], "rate": [0.1, 0.07, 0.05]}
    old = RateTable(pd.DataFrame(bands), "Age at entry")
    assert plan_study(CENSUS, target="Lapse", end=END, expected=old).bands[
        "issue_age"
    ] == [40, 50]


def test_an_old_table_by_attained_age_is_compared_at_each_years_age():
    old = RateTable(
        pd.DataFrame({"Attained Age": ["< 50", "50+"], "rate": [0.1, 0.2]}),
        "Attained Age",
    )
    study = run_study(plan_for(CENSUS, factors=[], expected=old))
    cells = make_cells(plan_for(CENSUS, factors=["issue_age"]))
    rates = np.where(cells["issue_age"] + cells["duration"] > 50, 0.2, 0.1)
    assert study.comparison.total["expected"] == pytest.approx(
        cells["exposure"] @ rates
    )


def test_a_factor_may_be_named_like_a_column_of_the_evidence():
    study = run_study(plan_for(CENSUS.rename(columns={"channel": "source"})))
    assert write_up(study).sheets["Evidence"]["source_"].eq("observed").all()


def test_where_takes_the_age_that_a_date_of_birth_gives():
    years = pd.to_timedelta((365.25 * CENSUS["issue_age"]).round() + 90, "D")
    census = CENSUS.drop(columns="issue_age").assign(dob=CENSUS["issue_date"] - years)
    cells = make_cells(plan_for(census, where={"issue_age": "50-69"}))
    assert cells["actual"].sum() == (LAPSED & (CENSUS["issue_age"] >= 50)).sum()


def test_cells_may_go_by_years_such_as_2015_16():
    cells = yearly_cells(dict.fromkeys(range(2009, 2015), 0.1))
    cells["year"] = [f"{year}-{year % 100 + 1}" for year in cells["year"]]
    study = run_study(plan_study(cells, target="lapses"))
    assert study.backtest.table.index[-1] == "2014-15"


def test_too_few_exits_are_put_down_to_the_option_that_took_them():
    with pytest.raises(InputError, match=r"0 exits .* what leave_out_years leaves"):
        make_cells(plan_for(CENSUS, start="2024-01-01", leave_out_years=2024))


def test_a_trend_is_named_and_the_limits_are_at_its_level():
    cells = yearly_cells(
        {year: 0.2 * 0.9 ** (year - 2015) for year in range(2015, 2025)}
    )
    study = run_study(plan_study(cells, target="lapses"))
    assert "have fallen by 11." in " ".join(write_up(study).findings)
    first = study.evidence.iloc[0]
    assert first["fitted"] == pytest.approx(0.2 * 0.9**9.5, rel=0.02)
    # The crude rate is that of all years, and far above the table's level.
    assert 0.95 * first["fitted"] < first["lower"] < 0.99 * first["fitted"]


def test_a_small_steady_miss_is_named_with_its_side():
    cells = yearly_cells(
        {year: 0.1 * 1.03 ** (year - 2017) for year in range(2017, 2025)}
    )
    study = run_study(plan_study(cells, target="lapses", half_life=np.inf))
    findings = " ".join(write_up(study).findings)
    assert "% above the back-test's predictions" in findings
    assert "held" not in findings


def test_a_cell_with_few_exits_is_thin():
    cells = pd.DataFrame({"duration": [1, 2, 3], "exposure": [1000, 110, 90]})
    study = run_study(plan_study(cells.assign(lapses=[100, 11, 9]), target="lapses"))
    assert study.evidence["source"].tolist() == ["observed", "observed", "thin"]
