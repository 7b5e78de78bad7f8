import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse import MultiStateModel, WhittakerHendersonGraduator
from sklearn_lapse.assumptions import RateTable, Stress, run_off
from sklearn_lapse.datasets import make_multistate_panel

from .tables import BY_YEAR, table_of

RATES = [0.05, 0.15, 0.5, 0.8]
MORTALITY = table_of([0.01, 0.02, 0.5, 1], age=[60, 61, 62, 63])
BOOK = pd.DataFrame({"duration": [1, 2], "age": [60, 61], "sum": [10.0, 30.0]})


@pytest.mark.parametrize(
    ("stress", "expected"),
    [
        (Stress("up"), [0.075, 0.225, 0.75, 1]),
        (Stress("down"), [0.025, 0.075, 0.3, 0.6]),
        (Stress("down", max_fall=1, size=0.1), [0.045, 0.135, 0.45, 0.72]),
        (Stress("up", "bermuda"), [0.07, 0.21, 0.7, 1]),
        (Stress("down", "bermuda"), [0.03, 0.09, 0.3, 0.48]),
        (Stress("mass", "bermuda", floor="A"), [0.2, 0.45, 1, 1]),
        (Stress("mass", "bermuda", floor="A", retail=False), [0.6, 0.6, 1, 1]),
    ],
)
def test_the_rules_hold_for_annual_rates_whatever_the_period(stress, expected):
    table = table_of(RATES, duration=[1, 2, 3, 4])
    assert_allclose(table.stress(stress).to_frame()["rate"], expected)
    assert_allclose(
        table.per("month").stress(stress).per("year").to_frame()["rate"], expected
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "mass"}, "40% leave at once.*run_off"),
        ({"kind": "mass", "regime": "bermuda"}, "takes a floor"),
        ({"kind": "down", "size": 50}, "size == 50"),
    ],
)
def test_a_stress_that_is_not_clear_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        BY_YEAR.stress(**arguments)


def test_a_run_off_by_hand():
    result = run_off(
        BY_YEAR, BOOK, 6, amount="sum", sample_weight=[100, 1], mortality=MORTALITY
    )
    first = result.loc[1]
    assert first["in_force"] == pytest.approx(100 * 0.88 * 0.99 + 0.92 * 0.98)
    assert first["lapse_amount"] == pytest.approx(
        1000 * 0.12 * 0.995 + 30 * 0.08 * 0.99
    )
    assert first["death"] == pytest.approx(100 * 0.01 * 0.94 + 0.02 * 0.96)
    assert result.loc[2, "in_force"] == pytest.approx(
        100 * 0.88 * 0.99 * 0.92 * 0.98 + 0.92 * 0.98 * 0.95 * 0.5
    )
    assert result.loc[4, "in_force"] == 0
    assert_allclose(
        result["in_force"] + result[["lapse", "death"]].sum(axis=1).cumsum(), 101
    )


@pytest.mark.parametrize(
    "stress", [None, "up", "mass", Stress("mass", "bermuda", floor=0.3)]
)
def test_months_add_up_to_years(stress):
    yearly, monthly = (
        run_off(table, BOOK, n, stress=stress, mortality=MORTALITY)["in_force"]
        for table, n in ((BY_YEAR, 2), (BY_YEAR.per("month"), 24))
    )
    assert_allclose(monthly[::12], yearly)


def test_bermudas_mass_lapse_lasts_a_year():
    result = run_off(BY_YEAR, BOOK[:1], 2, stress=Stress("mass", "bermuda", floor="D"))
    assert_allclose(result["in_force"], [1, 0.64, 0.64 * 0.92])


def fit_states(moves):
    rows = pd.DataFrame(moves, columns=["previous_state", "state", "weight"]).assign(
        duration=1
    )
    model = MultiStateModel().set_params(estimator__alpha=0, history="split")
    return model.fit(
        rows[["previous_state", "duration"]], rows["state"], rows["weight"]
    )


@pytest.mark.parametrize("stress", [None, "down", "mass"])
def test_a_model_of_one_exit_runs_off_as_its_table(stress):
    model = fit_states([("active", "active", 90), ("active", "lapse", 10)])
    book = pd.DataFrame({"previous_state": "active", "duration": [1, 2]})
    mortality = table_of([0.01, 0.03], duration=[1, 2])
    table = RateTable.from_estimator(model, {"duration": [1]}, book)
    ours, theirs = (
        run_off(each, book, 5, stress=stress, mortality=mortality)
        for each in (model, table)
    )
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)


def test_several_states_under_a_stress_follow_the_stressed_matrix():
    model = fit_states(
        [
            ("active", "active", 60),
            ("active", "paid_up", 20),
            ("active", "lapse", 20),
            ("paid_up", "paid_up", 90),
            ("paid_up", "lapse", 10),
        ]
    )
    book = pd.DataFrame({"previous_state": ["active"], "duration": 1})
    result = run_off(model, book, 4, stress="up", lapse="lapse")
    matrix = [[0.525, 0.175, 0.3], [0, 0.85, 0.15], [0, 0, 1]]
    found = [*result.loc[4, ["active", "paid_up"]], result["lapse"].sum()]
    assert_allclose(found, np.linalg.matrix_power(matrix, 4)[0], rtol=1e-5)


def test_deaths_are_never_counted_twice_or_at_a_fixed_age():
    model = fit_states([("active", "active", 90), ("active", "death", 10)])
    with pytest.raises(ValueError, match="count deaths twice"):
        run_off(model, BOOK.assign(previous_state="active"), 2, mortality=MORTALITY)
    with pytest.raises(ValueError, match="Name its age in advance"):
        run_off(BY_YEAR, BOOK.assign(x=60), 2, mortality=table_of([0.1], x=[60]))


def by_duration(rates, key="duration", first=1, **options):
    frame = pd.DataFrame({key: first + np.arange(len(rates)), "rate": rates})
    return RateTable(frame, key, **options)


NEW = pd.DataFrame({"duration": [1]})
ANNIVERSARY = by_duration([0.005] * 11 + [0.1, 0.004], period="month")
FIRST_YEAR = 1 - 0.995**11 * 0.9


@pytest.mark.parametrize(("period", "n"), [("month", 12), ("quarter", 4), ("year", 1)])
@pytest.mark.parametrize(("stress", "factor"), [(None, 1), ("up", 1.5), ("down", 0.5)])
def test_an_anniversary_month_counts_once_at_any_step(period, n, stress, factor):
    result = run_off(ANNIVERSARY, NEW, 2 * n, period=period, stress=stress)
    left = 1 - factor * FIRST_YEAR
    assert result.loc[n, "in_force"] == pytest.approx(left)
    assert result["lapse"].sum() == pytest.approx(
        1 - left * (1 - factor * (1 - 0.996**12))
    )


def test_advance_adds_to_the_default_and_a_still_duration_is_named():
    deaths, book = by_duration([0.0] * 5, "Age", 40), NEW.assign(Age=40, year=1)
    rates = [0.2, 0.1, 0.05]
    result = run_off(by_duration(rates), book, 3, mortality=deaths, advance={"Age": 1})
    assert_allclose(result["in_force"], [1, 0.8, 0.72, 0.684])
    with pytest.warns(UserWarning, match="'year' looks like a duration"):
        run_off(by_duration(rates, "year"), book, 2)
    with pytest.raises(ValueError, match="X lacks 'Age'"):
        run_off(by_duration(rates), NEW, 2, mortality=deaths)


def test_the_name_of_the_duration_gives_its_unit(tmp_path):
    table = by_duration([0.02, 0.01], "policy_year", period="month")
    result = run_off(table, pd.DataFrame({"policy_year": [1]}), 24)
    assert_allclose(result["in_force"][[12, 24]], [0.98**12, 0.98**12 * 0.99**12])
    odd = by_duration([0.2, 0.1], "policy_month", duration_period="year")
    for each in (table, odd):
        for layout in ("long", "heavylight"):
            each.write(tmp_path / "t.csv", layout=layout)
            back = RateTable.read(tmp_path / "t.csv")
            assert (back.period, back.duration_period) == (each.period, "year")


def test_mortality_counted_from_0_meets_lapses_counted_from_1():
    deaths = by_duration([0.001, 0.002], first=0)
    result = run_off(by_duration([0.0]), NEW, 2, mortality=deaths)
    assert_allclose(result["death"], [0, 0.001, 0.999 * 0.002])


def test_a_book_may_have_columns_that_its_multistate_model_lacks():
    panel = make_multistate_panel(300, random_state=0)
    model = MultiStateModel().fit(panel.data, panel.target)
    book = panel.data[panel.data["duration"] == 1][:20]
    wide = book.assign(attained_age=40, size=3.0)
    deaths = by_duration([0.0] * 3, "attained_age", 40)
    found = run_off(model, wide, 2, amount="size", mortality=deaths)
    assert_allclose(found["in_force_amount"], 3 * run_off(model, book, 2)["in_force"])


def test_a_lifelib_file_by_duration_alone_reads_back_as_it_was(tmp_path):
    by_duration([0.2, 0.1, 0.05]).write(tmp_path / "t.csv", layout="lifelib")
    found = RateTable.read(tmp_path / "t.csv").predict({"duration": [1, 2, 9]})
    assert_allclose(found, [0.2, 0.1, 0.05])


def test_a_graduators_last_shock_does_not_hold_for_ever():
    graduator = WhittakerHendersonGraduator(shocks=[10], ultimate=0.03)
    graduator.fit(np.arange(1, 11)[:, None], [0.05] * 9 + [0.6], [2000] * 10)
    table = RateTable.from_estimator(graduator, {"duration": range(1, 11)})
    assert_allclose(table.predict({"duration": [10, 15]}), [0.6, 0.03], atol=1e-3)


@pytest.mark.parametrize(
    ("retail", "floors"),
    [(True, [0.2, 0.15, 0.1, 0.05]), (False, [0.6, 0.3, 0.2, 0.1])],
)
def test_bermudas_floors_by_product_class(retail, floors):
    stresses = [Stress("mass", "bermuda", floor=x, retail=retail) for x in "ABCD"]
    assert [stress.apply([0.01]).item() for stress in stresses] == floors


@pytest.mark.parametrize(
    ("timing", "lapse", "death"), [(0, 0.12, 0.88 * 0.01), (1, 0.99 * 0.12, 0.01)]
)
def test_the_exit_that_comes_first_takes_its_full_rate(timing, lapse, death):
    result = run_off(BY_YEAR, BOOK[:1], 1, mortality=MORTALITY, lapse_timing=timing)
    assert_allclose(result.loc[1, ["lapse", "death"]], [lapse, death])
