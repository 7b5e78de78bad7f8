import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lapse import WhittakerHendersonGraduator
from sklearn_lapse._inputs import read_features
from sklearn_lapse.graduation import goodness_of_fit, graduate_table

YEARS = np.arange(1, 26)[:, None]
SMOOTH = 0.04 + 0.08 * np.exp(-0.35 * (YEARS[:, 0] - 1))
SHOCKED = np.select([YEARS[:, 0] == 10, YEARS[:, 0] == 11], [0.6, 0.25], SMOOTH)


def cohort(rates, seed, size=5000):
    """Return the crude rates and exposure of simulated policies."""
    rng, left = np.random.default_rng(seed), [size]
    for rate in rates:
        left.append(rng.binomial(left[-1], 1 - rate))
    return 1 - np.divide(left[1:], left[:-1]), np.array(left[:-1])


class OnAnyData(WhittakerHendersonGraduator):
    """Rounds the checks' first column, and maps their targets into (0, 1)."""

    def _round(self, X, reset):
        table = read_features(self, X, reset=reset)
        return table.numbers(range(len(table.names)))[:, :1].round().clip(-99, 99)

    def fit(self, X, y, sample_weight=None):
        if y is not None and (y := np.asarray(y)).dtype.kind in "iufO":
            y = 0.5 + np.arctan(y.astype(float)) / np.pi
        X = self._round(X.toarray() if hasattr(X, "toarray") else X, reset=True)
        self.inner_ = WhittakerHendersonGraduator(**self.get_params())
        self.inner_.fit(X, y, sample_weight)
        return self

    def predict(self, X):
        if not hasattr(self, "inner_"):
            return super().predict(X)
        X = self._round(X.toarray() if hasattr(X, "toarray") else X, reset=False)
        return self.inner_.predict(X)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


@pytest.mark.filterwarnings("ignore:.*beyond the data", "ignore:Without sample_weight")
@parametrize_with_checks(
    [OnAnyData(smoothing=3)],
    expected_failed_checks=lambda _: {
        "check_regressors_train": "It wants R2 above 0.5 on a target that is unbounded "
        "and does not depend on the one column that is read."
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("name", "smoothing", "within", "edf", "criterion", "digits"),
    [
        ("mort", 9327, 1e-4, 6.8, 32.1, 1),
        ("ltc", [1211.41, 1.09], 5e-3, 47, 276, 0),
    ],
)
def test_printed_figures(data_folder, name, smoothing, within, edf, criterion, digits):
    """Those of the R package WH 2.0.0, by Guillaume Biessy."""
    cells = pd.read_csv(data_folder / f"wh_portfolio_{name}.csv")
    deaths, exposure = cells.pop("deaths"), cells.pop("central_exposure")
    model = WhittakerHendersonGraduator(likelihood="poisson")
    model.fit(cells, deaths / exposure, exposure)
    assert_allclose(model.smoothing_, smoothing, rtol=within)
    assert round(model.edf_, digits) == edf
    assert round(model.criterion_, digits) == criterion


def dense(shape, orders, smoothing, events, exposure, likelihood, shock):
    """The formulas, with whole matrices."""
    (n, m), size = shape, len(events)
    by_age, by_duration = (
        np.diff(np.eye(k), q, axis=0) for k, q in zip(shape, orders, strict=True)
    )
    penalty = smoothing[0] * np.kron(by_age.T @ by_age, np.eye(m))
    penalty += smoothing[1] * np.kron(np.eye(n), by_duration.T @ by_duration)
    x = np.linspace(-1, 1, n)
    terms = np.column_stack([2 + 0 * x, x, (3 * x**2 - 1) / 4])
    design = np.hstack([np.eye(size), np.kron(terms, np.eye(m)[:, [shock]])])
    penalty = np.block(
        [[penalty, np.zeros((size, 3))], [np.zeros((3, size)), np.eye(3)]]
    )
    coef = np.append(np.full(size, -2.0), np.zeros(3))
    inverse = expit if likelihood == "binomial" else np.exp
    for _ in range(30):
        rates = inverse(design @ coef)
        weights = exposure * rates * (1 - rates * (likelihood == "binomial"))
        covariance = np.linalg.inv(design.T * weights @ design + penalty)
        coef += covariance @ ((events - exposure * rates) @ design - penalty @ coef)
    variances = np.diag(design @ covariance @ design.T)
    limits = (design @ coef)[:, None] + np.outer(
        variances**0.5, stats.norm.interval(0.9)
    )
    return rates, inverse(limits), weights @ variances


@pytest.mark.parametrize("likelihood", ["binomial", "poisson"])
@pytest.mark.parametrize(("shape", "orders"), [((9, 5), (2, 1)), ((5, 9), (2, 3))])
def test_a_table_with_empty_cells_and_a_shock_equals_the_formulas(
    likelihood, shape, orders
):
    rng, X = (
        np.random.default_rng(0),
        np.indices(shape).reshape(2, -1).T + np.array([30, 1]),
    )
    exposure = rng.integers(50, 400, len(X)) * (np.arange(len(X)) % 7 != 3)
    events = rng.binomial(exposure, np.where(X[:, 1] == 3, 0.3, 0.1))
    model = WhittakerHendersonGraduator(
        smoothing=(40, 7), order=orders, likelihood=likelihood, shocks=[3]
    ).fit(X, pd.Series(events) / exposure, exposure)
    rates, limits, edf = dense(shape, orders, (40, 7), events, exposure, likelihood, 2)
    assert_allclose(model.predict(X), rates, rtol=1e-7)
    assert_allclose(model.predict_interval(X, 0.9), limits, rtol=1e-7)
    assert model.edf_ == pytest.approx(edf)


def test_the_two_ends_of_smoothing_and_the_best_between():
    crude, exposure = cohort(SMOOTH, 0)

    def fit(smoothing):
        return WhittakerHendersonGraduator(smoothing=smoothing).fit(
            YEARS, crude, exposure
        )

    line = sm.GLM(
        crude, sm.add_constant(YEARS), sm.families.Binomial(), var_weights=exposure
    )
    assert_allclose(fit(1e12).predict(YEARS), line.fit().mu, rtol=1e-6)
    assert_allclose(fit(0).predict(YEARS), crude, rtol=1e-8)
    best = fit("auto")
    for factor in (0.01, 0.95, 1.05, 100):
        assert best.criterion_ < fit(factor * best.smoothing_).criterion_


@pytest.mark.parametrize(
    ("truth", "shocks", "most"), [(SMOOTH, [], 0.039), (SHOCKED, [10, 11], 0.048)]
)
def test_simulated_tables_and_their_intervals(truth, shocks, most):
    errors, covered = [], []
    for seed in range(8):
        model = WhittakerHendersonGraduator(shocks="auto")
        assert model.fit(YEARS, *cohort(truth, seed)).shocks_ == shocks
        errors.append(abs(model.predict(YEARS) / truth - 1))
        lower, upper = model.predict_interval(YEARS).T
        covered.append((lower < truth) & (truth < upper))
    assert np.mean(errors) < most
    assert np.mean(covered) > 0.9


def test_the_ultimate_rate_is_the_last_without_its_shock_or_is_given():
    data = YEARS[:10], *cohort(SHOCKED[:10], 0)
    model = WhittakerHendersonGraduator(shocks=[10]).fit(*data)
    assert model.ultimate_ == pytest.approx(SMOOTH[9], rel=0.2)
    assert_allclose(model.predict([[11], [500]]), model.ultimate_)
    given = model.set_params(ultimate=0.03).fit(*data)
    assert_allclose(given.predict([[10], [11]]), [0.6, 0.03], rtol=0.03)
    assert_allclose(given.predict_interval([[11]]), 0.03)
    with pytest.warns(UserWarning, match="holds 0, beyond the data.*1 to 10"):
        assert model.predict([[0]]) == model.predict([[1]])


def test_data_that_say_too_little_give_a_warning_and_finite_rates():
    model = WhittakerHendersonGraduator()
    with pytest.warns(UserWarning, match="Too few cells have events"):
        model.fit(YEARS, 0.1 * (YEARS[:, 0] == 1), [50] * 25)
    assert (model.predict(YEARS) > 0).all()
    with pytest.warns(UserWarning, match="Pass the exposure as sample_weight"):
        model.fit(YEARS, SMOOTH)


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({}, YEARS / 2, "not a whole age or duration"),
        ({}, YEARS * 1000, "past the limit"),
        ({}, YEARS * [1, 1, 1], "has 3 columns"),
        ({"shocks": [26]}, YEARS, "names 26, where there is no exposure"),
        ({"order": (2, 2)}, YEARS, "one for each of the 1 columns"),
        ({"smoothing": 1e30}, YEARS, "too few digits"),
        ({"ultimate": 3}, YEARS, "ultimate == 3"),
    ],
)
def test_faults_are_named(options, X, message):
    with pytest.raises(ValueError, match=message):
        WhittakerHendersonGraduator(**options).fit(X, SMOOTH, [900] * 25)


def test_the_tests_equal_their_closed_forms():
    z = np.array([1, 2, -1, 0.5, 1, -2, 1, 1])
    table = goodness_of_fit(
        100 + 10 * z, [1000] * 8, [0.1] * 8, n_parameters=2, likelihood="poisson"
    )
    assert_allclose(table["statistic"], [13.25, 6, 3, 3.5 / 8**0.5, 1.25, 0.5])
    p_values = [stats.chi2.sf(13.25, 6), stats.binomtest(6, 8).pvalue, 1]
    assert_allclose(table["p_value"][:3], p_values)
    one_run = goodness_of_fit(100 + np.sort(z), [1000] * 8, [0.1] * 8)
    assert one_run.loc["runs", "p_value"] == pytest.approx(3 / 28)


def test_the_true_table_is_rejected_rarely_even_with_thin_cells():
    rng, exposure = np.random.default_rng(0), (3000 * 0.75 ** YEARS[:, 0]).astype(int)
    tables = [
        goodness_of_fit(rng.binomial(exposure, SMOOTH), exposure, SMOOTH)
        for _ in range(200)
    ]
    rejected = np.mean([table["p_value"] < 0.05 for table in tables], axis=0)
    assert 0.02 < rejected[0] < 0.09
    assert rejected.max() < 0.09


def test_a_rise_at_the_end_and_a_duration_in_the_wrong_place_are_named():
    years, model = np.arange(1, 13), WhittakerHendersonGraduator(shocks="auto")
    with pytest.warns(UserWarning, match="11 and 12.*falls back to 0.02.*ultimate"):
        model.fit(years[:, None], [0.02] * 10 + [0.1] * 2, [2000] * 12)
    X = pd.DataFrame({"duration": years.repeat(3), "age": [40, 41, 42] * 12})
    with pytest.warns(UserWarning, match="Put 'duration' last"):
        WhittakerHendersonGraduator(smoothing=10).fit(X, [0.05] * 36, [500] * 36)


def test_a_shock_in_the_first_year_observed_is_not_copied_to_earlier_ones():
    cells = pd.DataFrame({"duration": range(10, 16), "events": [600] + [50] * 5})
    method = WhittakerHendersonGraduator(shocks=[10])
    with pytest.warns(UserWarning, match="No age has exposure"):
        table = graduate_table(cells.assign(issue_age=40, exposure=1000), method=method)
    assert_allclose(table.rates.loc[40, [1, 9, 10]], [0.05, 0.05, 0.6], atol=0.005)


def test_the_chi_square_loses_the_parameters_of_a_straight_line():
    crude, exposure = cohort(SMOOTH, seed=0)
    model = WhittakerHendersonGraduator(smoothing=1e11).fit(YEARS, crude, exposure)
    line = sm.GLM(
        crude, sm.add_constant(YEARS), sm.families.Binomial(), var_weights=exposure
    ).fit()
    test = model.summary().loc["chi_square"]
    assert test["statistic"] == pytest.approx(line.pearson_chi2, rel=1e-4)
    assert test["expected"] == pytest.approx(len(YEARS) - 2, abs=1e-3)


@pytest.mark.parametrize("smoothing", ["auto", 1e3])
def test_a_slope_through_a_thin_tail_is_no_ultimate_rate(smoothing):
    rng, rates = np.random.default_rng(0), 0.04 + 0.16 * np.exp(-YEARS[:, 0] / 2)
    policies = np.ceil(20_000 * 0.68 ** YEARS[:, 0]).astype(int)
    model, found = WhittakerHendersonGraduator(smoothing=smoothing), []
    for _ in range(20):
        model.fit(YEARS, rng.binomial(policies, rates) / policies, policies)
        found.append(model.predict([[25 if smoothing == "auto" else 26], [40]]))
    assert np.mean(np.abs(np.log2(np.divide(found, 0.04))) < 1) >= 0.85


def test_many_policies_without_a_lapse_are_no_thin_tail():
    crude = np.where(YEARS[:, 0] <= 15, 0.05, 0)
    model = WhittakerHendersonGraduator().fit(YEARS, crude, [5000] * 25)
    assert model.ultimate_ < 5e-4
