import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.duration.survfunc import SurvfuncRight

from sklearn_lapse import ExponentialDecayGraduator

YEARS = np.arange(1.0, 21)[:, None]


def curve(t, power, coef):
    return np.exp(
        np.reshape(t, (-1, 1)) ** (power * np.arange(1, len(coef) + 1)) @ coef
    )


TRUE = curve(YEARS, 0.4, [-0.1, -0.05])
NOISY = TRUE * np.exp(np.random.default_rng(0).normal(0, 0.005, len(TRUE)))


class OnAnyTarget(ExponentialDecayGraduator):
    """Maps the checks' targets into (0, 1), and calls the target y, as they require."""

    def fit(self, X, y, sample_weight=None):
        if y is not None and (y := np.asarray(y)).dtype.kind in "iufO":
            y = 0.5 + np.arctan(y.astype(float)) / np.pi
        return super().fit(X, y, sample_weight)


EXPECTED_FAILURES = {
    "check_regressors_train": "It wants R2 above 0.5 on a target that is unbounded "
    "and does not depend on the one column that is read.",
    "check_positive_only_tag_during_fit": "Its negative values are in columns other "
    "than the duration, which are not read.",
}


@pytest.mark.filterwarnings("ignore:The graduated persistency rises")
@pytest.mark.filterwarnings("ignore:persistency is below 1 at duration 0")
@pytest.mark.filterwarnings("ignore:Every power fits")
@pytest.mark.filterwarnings("ignore:Evans's curve does not fit")
@parametrize_with_checks(
    [OnAnyTarget()], expected_failed_checks=lambda _: EXPECTED_FAILURES
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("power", "coef"),
    [
        (0.02, [-0.3]),
        (0.02, [3.0, -3.2]),
        (0.02, [-4.0, 9.0, -5.2]),
        (0.337, [-0.1, -0.05]),
        (0.8, [-0.1, 0.002, -0.0001]),
        (1.7, [-0.01]),
    ],
)
@pytest.mark.parametrize("searched", [False, True])
def test_a_known_curve_is_recovered(power, coef, searched):
    t = np.append([0.25, 0.5], YEARS)[:, None]
    model = ExponentialDecayGraduator(
        n_terms=len(coef), power="auto" if searched else power
    ).fit(t, curve(t, power, coef))
    assert model.power_ == pytest.approx(power, rel=1e-4)
    np.testing.assert_allclose(model.coef_, coef, rtol=1e-3)
    between = YEARS[:-1] + 0.3
    np.testing.assert_allclose(model.predict(between), curve(between, power, coef))


def test_many_terms_at_a_small_power_stay_accurate():
    """The plain columns have a condition number beyond 1e16 here."""
    truth = curve(YEARS, 0.02, [3.0, -3.2])
    model = ExponentialDecayGraduator(n_terms=10, power=0.02).fit(YEARS, truth)
    np.testing.assert_allclose(model.predict(YEARS), truth, rtol=1e-12)
    assert np.linalg.cond(YEARS ** (0.02 * np.arange(1, 11))) > 1e16


def test_a_given_power_is_weighted_least_squares():
    weights = np.linspace(9, 0, 20)
    model = ExponentialDecayGraduator(n_terms=3, power=0.3).fit(YEARS, NOISY, weights)
    peer = sm.WLS(np.log(NOISY), YEARS ** np.array([0.3, 0.6, 0.9]), weights).fit()
    np.testing.assert_allclose(model.coef_, peer.params)
    assert model.squared_error_ == pytest.approx(peer.ssr)


@given(st.lists(st.integers(0, 3), min_size=15, max_size=15))
def test_weights_are_repeated_rows(counts):
    counts = np.append([1] * 5, counts)
    weighted = ExponentialDecayGraduator(n_terms=1).fit(YEARS, NOISY, counts)
    repeated = ExponentialDecayGraduator(n_terms=1)
    repeated.fit(YEARS.repeat(counts, axis=0), NOISY.repeat(counts))
    last = int(YEARS[counts > 0].max())
    np.testing.assert_allclose(weighted.rates(last), repeated.rates(last), rtol=1e-6)


@pytest.mark.parametrize("n_terms", [1, 2, 3, 4])
def test_real_policies_fit_no_worse_than_a_grid_search(data_folder, n_terms):
    policies = pd.read_csv(data_folder / "cas_uslapseagent.csv.gz")
    survival = SurvfuncRight(policies["duration"] / 4, policies["surrender"])
    t = YEARS[:15]
    observed = survival.surv_prob[
        survival.surv_times.searchsorted(t[:, 0], "right") - 1
    ]

    def error(power):
        design, logs = t ** (power * np.arange(1, n_terms + 1)), np.log(observed)
        return ((design @ np.linalg.lstsq(design, logs)[0] - logs) ** 2).sum()

    model = ExponentialDecayGraduator(n_terms=n_terms).fit(t, observed)
    ours = (np.log(model.predict(t) / observed) ** 2).sum()
    grid = min(map(error, np.arange(2, 151) / 100))
    print(f"{n_terms} terms: power {model.power_:.3f}, {ours:.4e} against {grid:.4e}")
    assert ours <= grid


def test_rates_by_year_by_month_and_at_fractional_durations():
    model = ExponentialDecayGraduator().fit(YEARS, TRUE)
    np.testing.assert_allclose(np.cumprod(1 - model.rates(20)), TRUE)
    np.testing.assert_array_equal(model.rates([3, 1]), model.rates(3)[[2, 0]])
    monthly = model.rates(2, length=1 / 12)
    np.testing.assert_allclose(np.cumprod(1 - monthly)[11::12], TRUE[:2])
    before, after = curve([1.5, 2.5], 0.4, [-0.1, -0.05])
    assert model.rates([2.5]) == pytest.approx(1 - after / before)
    assert model.predict([[0]]) == 1
    with pytest.raises(ValueError, match="first period ends at 1"):
        model.rates([0, 1])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_named_column_among_others(frame):
    X = frame({"product": ["term"] * 20, "year": YEARS[:, 0]})
    model = ExponentialDecayGraduator(duration="year").fit(X, TRUE)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), TRUE)


def test_routed_weights_reach_it_through_a_search():
    weights, spoilt = np.append(np.ones(19), 0), np.append(TRUE[:-1], 0.9)
    search = GridSearchCV(
        make_pipeline(ExponentialDecayGraduator()),
        {"exponentialdecaygraduator__n_terms": [1, 2]},
        cv=KFold(3, shuffle=True, random_state=0),
    )
    with config_context(enable_metadata_routing=True):
        search.fit(YEARS, spoilt, sample_weight=weights)
    np.testing.assert_allclose(search.predict(YEARS), TRUE)


@pytest.mark.filterwarnings("ignore:The curve is used at")
def test_a_rising_curve_names_its_durations():
    persistency = curve(YEARS, 1, [-0.1, 0.003])  # least at 16.7
    model = ExponentialDecayGraduator(power=1)
    with pytest.warns(UserWarning, match=r"rises.*durations 18.0, 19.0, 20.0\."):
        model.fit(YEARS, persistency)
    model.fit(YEARS[:10], persistency[:10])
    with pytest.warns(UserWarning, match=r"durations 18.0\."):
        model.rates(18)
    with pytest.warns(UserWarning, match=r"durations 30.0\."):
        model.predict([[15], [30]])


def test_no_withdrawals_give_zero_rates():
    assert not ExponentialDecayGraduator().fit(YEARS, np.ones(20)).rates(20).any()


def test_doubtful_data_give_warnings():
    with pytest.warns(UserWarning, match="below 1 at duration 0"):
        ExponentialDecayGraduator(n_terms=1).fit(YEARS - 1, TRUE)
    with pytest.warns(UserWarning, match="Every power fits 2 durations"):
        ExponentialDecayGraduator().fit(YEARS[:2], TRUE[:2])


@pytest.mark.parametrize(
    ("options", "X", "y", "message"),
    [
        ({}, YEARS, 100 * TRUE, "Divide percentages by 100"),
        ({}, YEARS, np.append(TRUE[1:], 0), "0 or less in 1 rows"),
        ({}, YEARS, ["4.5%"] * 20, "holds '4.5%'"),
        ({}, YEARS - 2, TRUE, "Negative values"),
        ({}, YEARS * 1e4, TRUE, "from 0 to 10,000"),
        ({}, YEARS * 0, TRUE, "got 0 sample"),
        ({"n_terms": 3}, YEARS[:2], TRUE[:2], "Lower n_terms"),
        ({"n_terms": 21}, YEARS, TRUE, "n_terms == 21"),
        ({"power": 0}, YEARS, TRUE, "power == 0"),
        ({"power": "best"}, YEARS, TRUE, "'auto'"),
        ({"duration": "year"}, YEARS, TRUE, "duration names 'year'"),
    ],
)
def test_faults_are_named(options, X, y, message):
    with pytest.raises(ValueError, match=message):
        ExponentialDecayGraduator(**options).fit(X, y)


@pytest.mark.filterwarnings("ignore:The graduated persistency rises")
def test_a_curve_says_where_it_misses_and_when_it_leaves_the_data():
    rates = np.where(YEARS[:, 0] == 10, 0.6, 0.06)
    with pytest.warns(UserWarning, match=r"does not fit.*at 10 .* crude 60.0%.*Whit"):
        ExponentialDecayGraduator().fit(YEARS, np.cumprod(1 - rates))
    model = ExponentialDecayGraduator().fit(YEARS, NOISY)
    for use in (lambda: model.rates(40), lambda: model.predict([[40]])):
        with pytest.warns(UserWarning, match="40, beyond the data, which end at 20"):
            use()


def test_early_weighting_is_least_squares_by_the_inverse_square():
    model = ExponentialDecayGraduator(power=0.3, weighting="early").fit(YEARS, NOISY)
    design = YEARS ** np.array([0.3, 0.6])
    peer = sm.WLS(np.log(NOISY), design, YEARS[:, 0] ** -2).fit()
    np.testing.assert_allclose(model.coef_, peer.params)


def test_a_missed_first_year_points_to_the_weighting_that_mends_it():
    rates = 0.04 + 0.08 * np.exp(-0.2 * np.arange(20.0))
    model = ExponentialDecayGraduator(n_terms=1)
    with pytest.warns(UserWarning, match="at 1 it gives .* weighting='early'"):
        model.fit(YEARS, np.cumprod(1 - rates))
    model.set_params(weighting="early").fit(YEARS, np.cumprod(1 - rates))
    assert model.rates(1) == pytest.approx(0.12, rel=0.15)
