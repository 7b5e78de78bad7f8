"""Every projection lets the same columns grow, and says what it guesses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from sklearn_lapse import DynamicLapseRegressor, MultiStateModel
from sklearn_lapse.assumptions import RateTable, run_off
from sklearn_lapse.exceptions import GuessWarning, InputError

from .tables import BY_YEAR, table_of

VALUES = np.arange(55, 75)
RATES = np.where(VALUES < 65, 0.03, 0.3)
GROWN, HELD = 0.97**2 * 0.7**3, 0.97**5  # five periods from 63


def table(name):
    return table_of(RATES, **{name: VALUES})


def states(name):
    X = pd.DataFrame({name: VALUES.repeat(2), "previous_state": "active"})
    weights = np.column_stack([RATES, 1 - RATES]).ravel()
    model = MultiStateModel(DecisionTreeClassifier(), history="split")
    return model.fit(X, ["lapse", "active"] * len(VALUES), weights)


def book(name):
    return pd.DataFrame({name: [63], "previous_state": "active"})


def run_table(name, n=5, **options):
    return run_off(table(name), book(name), n, **options)["in_force"].iloc[-1]


def run_states(name, n=5, **options):
    return run_off(states(name), book(name), n, **options)["in_force"].iloc[-1]


def project_states(name, n=5, **options):
    return states(name).project(book(name), n, **options)[0, -1, 0]


def project_dynamic(name, n=5, **options):
    model = DynamicLapseRegressor(DecisionTreeRegressor(), DummyRegressor())
    model.fit(pd.DataFrame({name: VALUES, "spread": 0.0}), RATES)
    return model.project(book(name), np.zeros((1, n)), **options).in_force[0, -1]


WITHOUT_A_PERIOD = [run_states, project_states, project_dynamic]
every_method = pytest.mark.parametrize("left", [run_table, *WITHOUT_A_PERIOD])


@every_method
def test_durations_and_attained_ages_grow_without_a_word(left):
    ages = ["attained_age", "Attained Age", "AttAge", "current_age"]
    for name in [*ages, "duration", "Policy Year", "years_in_force", "POLICYYEAR"]:
        assert left(name) == pytest.approx(GROWN), name


@every_method
def test_what_is_fixed_stands_still_without_a_word(left):
    ages = ["issue_age", "Age at entry", "retirement_age"]
    for name in [*ages, "calendar_year", "policy_term", "issue_year"]:
        assert left(name) == pytest.approx(HELD), name
    assert left("coverage", advance={"coverage": 0}) == pytest.approx(HELD)


@every_method
def test_a_bare_age_is_announced_and_can_be_overruled(left):
    with pytest.warns(GuessWarning, match="taken as the attained age") as caught:
        assert left("Age") == pytest.approx(GROWN)
    assert [each.message.column for each in caught] == ["Age"]
    assert left("Age", advance={"Age": 0}) == pytest.approx(HELD)
    assert left("Age", advance={"Age": 1}) == pytest.approx(GROWN)


@every_method
@pytest.mark.parametrize("name", ["log_duration", "years_to_maturity", "age_band"])
def test_a_column_that_should_change_and_does_not_is_named(left, name):
    with pytest.warns(GuessWarning, match=f"{name!r} looks as if it should change"):
        assert left(name) == pytest.approx(HELD)


@pytest.mark.parametrize("left", WITHOUT_A_PERIOD)
def test_an_age_grows_by_whole_years_in_a_model_by_month(left):
    found = left("attained_age", 30, period="month")
    assert found == pytest.approx(0.97**24 * 0.7**6)


@pytest.mark.parametrize("left", WITHOUT_A_PERIOD)
def test_a_period_that_is_read_from_a_name_is_announced(left):
    with pytest.warns(GuessWarning, match="taken to be a month"):
        assert left("duration_month") == pytest.approx(GROWN)
    assert left("duration_month", period="month") == pytest.approx(GROWN)
    assert left("duration_month", 2, period="year") == pytest.approx(0.97 * 0.7)


@pytest.mark.parametrize("name", ["attained_age", "Attained Age"])
def test_a_table_by_age_runs_off_alike_by_month_and_by_year(name):
    assert run_table(name, 60, period="month") == pytest.approx(GROWN)
    assert run_table(name, 20, period="quarter") == pytest.approx(GROWN)


@pytest.mark.parametrize("left", [project_states, project_dynamic])
def test_the_advance_of_a_projection_is_the_whole_list(left):
    assert left("attained_age", advance={}) == pytest.approx(HELD)
    with pytest.warns(GuessWarning, match="advance leaves out 'attained_age'"):
        assert left("attained_age", advance={1: 0}) == pytest.approx(HELD)


def test_a_fractional_step_of_a_multistate_model_is_not_rounded():
    # The tree splits at 64.5, which 63 passes after two steps of 0.8.
    for left in (run_states, project_states):
        assert left("x", advance={"x": 0.8}) == pytest.approx(GROWN)


def test_a_model_in_which_nothing_grows_says_so():
    for left in (run_states, project_states):
        with pytest.warns(GuessWarning, match="'year' looks like a duration"):
            assert left("year") == pytest.approx(HELD)


@pytest.mark.parametrize("left", [run_table, run_states])
def test_no_deaths_change_nothing(left):
    nobody_dies = table_of(np.zeros(60), age=range(40, 100))
    for mortality in (None, nobody_dies):
        with pytest.warns(GuessWarning, match="taken as the attained age"):
            assert left("age", mortality=mortality) == pytest.approx(GROWN)


def test_the_age_of_a_select_mortality_table_grows_unless_it_is_held():
    def q(age, duration):
        return 0.0013 * 1.1 ** (age - 45) * (0.9 + 0.02 * np.minimum(duration, 5))

    mortality = table_of(
        lambda cells: q(cells["age"], cells["duration"]),
        age=range(40, 80),
        duration=range(6),
    )
    lapses, t = table_of([0.0], duration=[0]), np.arange(25)
    X = pd.DataFrame({"age": [45], "duration": [0]})
    with pytest.warns(GuessWarning, match="'age' is taken as the attained age"):
        grown = run_off(lapses, X, 25, mortality=mortality)
    held = run_off(lapses, X, 25, mortality=mortality, advance={"age": 0})
    assert grown.loc[25, "in_force"] == pytest.approx(np.prod(1 - q(45 + t, t)))
    assert held.loc[25, "in_force"] == pytest.approx(np.prod(1 - q(45, t)))


def test_a_bare_age_beside_a_duration_is_the_age_at_issue():
    lapses = table_of([0.2, 0.1, 0.4, 0.3], age=["< 31", "31+"], duration=[1, 2])
    X = pd.DataFrame({"age": [30], "duration": 1})
    with pytest.warns(GuessWarning, match=r"age at issue.*advance=\{'age': 1\}"):
        held = run_off(lapses, X, 3)
    grown = run_off(lapses, X, 3, advance={"age": 1})
    assert held.loc[3, "in_force"] == pytest.approx(0.8 * 0.9**2)
    assert grown.loc[3, "in_force"] == pytest.approx(0.8 * 0.7**2)


def test_an_age_that_a_select_mortality_cannot_follow_is_the_age_at_issue():
    deaths = table_of([0.2, 0.1, 0.4, 0.3], age=[30, 40], duration=[1, 2])
    X = pd.DataFrame({"age": [30], "duration": 1})
    with pytest.warns(GuessWarning, match="taken as the age at issue"):
        result = run_off(table_of([0.0], duration=[1]), X, 3, mortality=deaths)
    assert result.loc[3, "in_force"] == pytest.approx(0.8 * 0.9**2)


def test_an_age_in_bands_is_named_and_a_duration_in_bands_refused():
    by_band = table_of([0.1, 0.2], attained_age=["< 40", "40+"])
    with pytest.warns(GuessWarning, match="since it holds labels"):
        run_off(by_band, pd.DataFrame({"attained_age": ["< 40"]}), 2)
    result = run_off(by_band, pd.DataFrame({"attained_age": [39]}), 2)
    assert result.loc[2, "in_force"] == pytest.approx(0.9 * 0.8)
    with pytest.raises(InputError, match="Only numbers can grow"):
        run_off(BY_YEAR, pd.DataFrame({"duration": ["1-2"]}), 2)


def test_an_age_that_holds_for_ever_still_counts_years():
    frame = pd.DataFrame({"age": [60, 61], "rate": [0.01, 0.02]})
    monthly = RateTable(frame, "age", period="month", duration="age")
    result = run_off(monthly, pd.DataFrame({"age": [60]}), 36)
    assert result.loc[36, "in_force"] == pytest.approx(0.99**12 * 0.98**24)


@pytest.mark.parametrize(
    ("exits", "is_refused"), [(["Death claim"], True), (["mortgage repaid"], False)]
)
def test_exits_are_told_by_whole_words(exits, is_refused):
    labels = ["active", "FullSurrender", "term elapsed", *exits]
    X = pd.DataFrame({"duration": 1, "previous_state": ["active"] * 4})
    model = MultiStateModel(DecisionTreeClassifier(), history="split")
    model.fit(X, labels, [7, 1, 1, 1])
    options = {"stress": "up", "mortality": table_of([0.0], duration=[1])}
    if is_refused:
        with pytest.raises(InputError, match="count deaths twice"):
            run_off(model, X[:1], 1, **options)
    else:
        result = run_off(model, X[:1], 1, **options)
        assert_allclose(result.loc[1, "FullSurrender"], 0.15)
