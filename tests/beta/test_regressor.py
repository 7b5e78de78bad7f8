"""BetaRegressor's options, awkward inputs, and life inside scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse, special, stats
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.othermod.betareg import BetaModel
from threadpoolctl import threadpool_limits

from sklearn_lapse import BetaRegressor
from sklearn_lapse.beta import log_likelihood_scorer

from .data import CDFS, indicators, make_fractions

X, y, WEIGHTS, OFFSET = make_fractions()
FITTED = BetaRegressor(precision_features="all").fit(X, y)


def log_likelihood(parameters, design, y, link="logit", offset=0.0):
    """Return each row's log-density by SciPy, for a constant precision."""
    mean = CDFS[link].cdf(parameters[0] + design @ parameters[1:-1] + offset)
    precision = np.exp(parameters[-1])
    return stats.beta.logpdf(y, mean * precision, (1 - mean) * precision)


def parameters_of(model):
    return np.r_[model.intercept_, model.coef_, model.precision_intercept_]


@pytest.mark.parametrize("alpha", [0, 0.5])
def test_weights_offset_and_ridge_match_a_general_optimiser(alpha):
    design = indicators(X)

    def objective(parameters):
        rows = log_likelihood(parameters, design, y, offset=OFFSET)
        return alpha / 2 * np.sum(parameters[1:-1] ** 2) - np.average(rows, 0, WEIGHTS)

    best = optimize.minimize(
        objective,
        np.zeros(6),
        jac="3-point",
        tol=1e-8,
        options={"hess_inv0": np.eye(6) / 1000},
    )
    model = BetaRegressor(alpha=alpha).fit(X, y, WEIGHTS, OFFSET)
    assert_allclose(parameters_of(model), best.x, atol=1e-6)
    assert_allclose(model.loglik_, WEIGHTS @ model.log_density(X, y, OFFSET))
    assert model.n_parameters_ == 6 if alpha == 0 else 3 < model.n_parameters_ < 5


@pytest.mark.parametrize("boundary", ["raise", "squeeze"])
def test_weights_equal_repeated_rows_and_zero_equals_no_row(boundary):
    counts = WEIGHTS - 1
    rows = np.arange(len(y)).repeat(counts)
    options = {"precision_features": ["channel"], "boundary": boundary}
    spoilt = X.assign(channel=X["channel"].where(counts > 0, "unused"))
    weighted = BetaRegressor(**options).fit(spoilt, y * (counts > 0), counts)
    repeated = BetaRegressor(**options).fit(X.iloc[rows], y[rows])
    pd.testing.assert_frame_equal(weighted.summary(), repeated.summary(), rtol=1e-7)
    for name in ("loglik_", "aic_", "bic_", "pseudo_r2_", "precision_"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name))
    logs = np.log(repeated.predict_precision(X.iloc[rows]))
    assert_allclose(np.log(repeated.precision_), logs.mean())


@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X.astype({"channel": "category", "size": "float32"}),
        lambda X: X.astype(object),
        lambda X: X.convert_dtypes(),
        lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
        lambda X: X.set_axis([0] * len(X)),
        lambda X: X.to_numpy(),
        pl.from_pandas,
        indicators,
        lambda X: sparse.csr_array(indicators(X)),
        lambda X: pd.DataFrame(indicators(X)).astype({1: bool, 2: bool}),
    ],
)
def test_every_container_gives_the_same_fit(convert):
    model = BetaRegressor(precision_features="all").fit(convert(X), y)
    assert_allclose(model.predict(convert(X)), FITTED.predict(X), rtol=1e-7)
    assert_allclose(model.covariance_, FITTED.covariance_, rtol=1e-5)


def test_the_callers_arrays_are_never_written_to():
    arrays = [np.asfortranarray(indicators(X)), y.copy(), WEIGHTS * 1.0, OFFSET.copy()]
    for array in arrays:
        array.setflags(write=False)
    model = BetaRegressor(boundary="squeeze").fit(*arrays)
    assert model.score(*arrays) > 0.2


def test_reference_levels_missing_values_and_unknown_labels():
    model = BetaRegressor(
        precision_features="all", reference_levels={"channel": "bank"}
    )
    model.fit(X, y)
    assert list(model.coef_names_) == ["age", "channel=agent", "channel=direct", "size"]
    assert_allclose(model.predict(X), FITTED.predict(X), rtol=1e-7)
    new = X[:1].assign(channel="post")
    with pytest.raises(ValueError, match=r"'channel' holds 'post'"):
        model.predict(new)
    model.set_params(handle_unknown="reference")
    assert_allclose(model.predict(new), model.predict(new.assign(channel="bank")))
    holes = X.assign(channel=X["channel"].where(X["channel"] != "direct"))
    assert_allclose(model.fit(holes, y).predict(holes), FITTED.predict(X), rtol=1e-7)


def test_a_feature_may_act_on_the_precision_alone():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(4000, 2))
    mean, precision = special.expit(features[:, 0]), np.exp(3 + features[:, 1] / 2)
    response = rng.beta(mean * precision, (1 - mean) * precision)
    model = BetaRegressor(mean_features=[0], precision_features=[1])
    table = model.fit(features, response).summary()
    assert list(table["feature"]) == ["(intercept)", "x0", "(intercept)", "x1"]
    assert (abs(table["coefficient"] - [0, 1, 3, 0.5]) < 3 * table["std_error"]).all()


def test_constant_duplicated_and_empty_columns_get_no_coefficient():
    channel = pd.Categorical(X["channel"], ["absent", "agent", "bank", "direct"])
    wide = X.assign(channel=channel, flat=0.1, twin=X["size"] * 3, single="a")
    model = BetaRegressor(precision_features="all").fit(wide, y)
    pd.testing.assert_frame_equal(model.summary(), FITTED.summary(), rtol=1e-6)
    assert_allclose(model.aic_, FITTED.aic_)


@pytest.mark.parametrize("link", CDFS)
@pytest.mark.parametrize("case", ["low", "high", "extremes", "small", "large"])
def test_hard_cases_reach_the_maximum(case, link):
    precision = {"low": 0.1, "high": 1e6}.get(case, 8)
    features, response, *_ = make_fractions(400, link, precision)
    design = indicators(features)
    if case == "extremes":
        response[:10], response[10:20] = 1e-12, 1 - 1e-12
    response *= 1e-6 if case == "small" else 1
    units = np.array([1e7, 1, 1e-7, 1e7] if case == "large" else [1, 1, 1, 1])
    model = BetaRegressor(link=link).fit(design * units, response)
    best = parameters_of(model) * np.r_[1, units, 1]
    steps = 0.01 * np.diag(np.sqrt(model.covariance_.diagonal()) * np.r_[1, units, 1])
    values = [
        log_likelihood(best + step, design, response, link).sum()
        for step in (0, *steps, *-steps)
    ]
    assert np.argmax(values) == 0
    if case in ("low", "high"):
        assert_allclose(model.precision_, precision, rtol=0.25)


def test_a_large_offset_is_absorbed():
    offset = 300 + 10.0 * X["age"]
    model = BetaRegressor(precision_features="all").fit(X, y, offset=offset)
    assert_allclose(model.predict(X, offset), FITTED.predict(X), rtol=1e-7)
    with pytest.warns(UserWarning, match="fitted with an offset"):
        model.predict(X)


@pytest.mark.parametrize("is_sorted", [False, True])
def test_many_rows_give_the_answer_of_their_weights_on_any_threads(is_sorted):
    rows = np.tile(np.arange(len(y)), 640)
    rows = rows[np.argsort(y[rows])] if is_sorted else rows
    with threadpool_limits(2):
        model = BetaRegressor().fit(indicators(X)[rows], y[rows])
    small = BetaRegressor().fit(X, y, 640)
    assert_allclose(parameters_of(model), parameters_of(small), atol=1e-8)
    assert_allclose(model.covariance_, small.covariance_, rtol=1e-5)


@pytest.mark.parametrize("link", ["cloglog", "loglog", "cauchit"])
def test_auto_finds_the_true_link(link):
    features, response, *_ = make_fractions(1000, link, precision=200)
    assert BetaRegressor(link="auto").fit(features, response).link_ == link


@pytest.mark.parametrize("response", [[0.3], [0.3, 0.3, 0.3], [0.2, 0.6]])
def test_an_exact_fit_is_finite_and_warns(response):
    features = np.arange(len(response))[:, None]
    with pytest.warns(ConvergenceWarning, match="precision grew"):
        model = BetaRegressor().fit(features, response)
    assert_allclose(model.predict(features), response)
    assert np.isfinite(model.summary()["std_error"]).all()


def test_too_few_steps_warn():
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        BetaRegressor(max_iter=1).fit(X, y)


def test_squeeze_is_the_stated_formula():
    rounded = y.round(1)
    assert rounded.min() == 0
    model, squeezed = BetaRegressor(boundary="squeeze"), (rounded * 299 + 0.5) / 300
    plain = BetaRegressor().fit(X, squeezed)
    assert_allclose(model.fit(X, rounded).coef_, plain.coef_)
    assert_allclose(model.residuals(X, rounded), plain.residuals(X, squeezed))


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"y": np.r_[0, y[1:]]}, "0 in 1 rows.*ZeroOneInflatedBeta.*'squeeze'"),
        ({}, {"y": np.r_[1, y[1:]]}, "1 in 1,.*ZeroOneInflatedBeta.*'squeeze'"),
        ({"boundary": "squeeze"}, {"y": 100 * y}, "divide it by 100"),
        ({"boundary": "squeeze"}, {"sample_weight": 1 / 300}, "Scale sample_weight"),
        ({}, {"y": y - 0.5}, "between 0 and 1"),
        ({}, {"y": ["4.5%"] * 300}, "y must hold numbers, but holds '4.5%'"),
        ({}, {"y": np.r_[np.nan, y[1:]]}, "y is missing"),
        ({}, {"sample_weight": -WEIGHTS}, "sample_weight is negative"),
        ({}, {"offset": OFFSET[1:]}, "offset has 299 values"),
        ({}, {"X": X.assign(size=np.inf)}, "Column 'size' is missing"),
        ({}, {"X": X.assign(day=pd.Timestamp(0))}, "'day' holds dates"),
        ({}, {"X": X.assign(id=list(map(str, range(300))))}, "'id' has 300 levels"),
        ({}, {"X": sparse.eye_array(300, 3000)}, "past the limit of 3,000"),
        ({"link": "log"}, {}, "link must be one of"),
        ({"alpha": -1}, {}, "alpha"),
        ({"precision_features": ["sex"]}, {}, "precision_features names 'sex'"),
        ({"precision_features": "age"}, {}, "a list of names"),
        ({"precision_features": [True, False, True]}, {}, "a list of names"),
        ({"reference_levels": {"age": 30}}, {}, "'age' holds numbers"),
    ],
)
def test_bad_input_names_its_cause(options, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BetaRegressor(**options).fit(**{"X": X, "y": y} | arguments)


def test_a_penalised_fit_has_no_summary():
    with pytest.raises(ValueError, match="penalised fit has no standard errors"):
        BetaRegressor(alpha=0.1).fit(X, y).summary()


def test_quantiles_samples_and_residuals_follow_the_distribution():
    law = FITTED.predict_distribution(X)
    assert FITTED.predict_quantile(X, [0.9]).shape == (300, 1)
    assert_allclose(law.cdf(FITTED.predict_quantile(X, 0.9)), 0.9)
    draws = FITTED.sample(X, 50, random_state=0)
    assert stats.kstest(law.cdf(draws.T).ravel(), "uniform").pvalue > 0.01
    restored = pickle.loads(pickle.dumps(FITTED))
    assert_array_equal(restored.sample(X, 50, random_state=0), draws)
    assert FITTED.sample(X).shape == (300,)
    assert_allclose(FITTED.residuals(X, y), stats.norm.ppf(law.cdf(y)))
    assert_allclose(FITTED.residuals(X, y, "pearson"), (y - law.mean()) / law.std())
    precision = FITTED.predict_precision(X)
    gap = stats.beta.logpdf(y, y * precision, (1 - y) * precision) - law.logpdf(y)
    assert_allclose(FITTED.residuals(X, y, "deviance") ** 2, 2 * abs(gap), atol=1e-10)
    assert np.isfinite(FITTED.residuals(X[:2], [1e-300, 1 - 1e-16])).all()


@pytest.mark.parametrize("routing", [False, True])
def test_the_scorer_is_weighted_in_a_grid_search(routing):
    train, test = np.arange(200), np.arange(200, 300)
    search = GridSearchCV(
        BetaRegressor(),
        {"alpha": [0, 100]},
        scoring=log_likelihood_scorer,
        cv=[(train, test)],
    )
    weights = WEIGHTS - 1
    with config_context(enable_metadata_routing=routing):
        search.fit(X, y, sample_weight=weights)
    model = BetaRegressor().fit(X[:200], y[train], weights[train])
    rows = model.predict_distribution(X[200:]).logpdf(y[test])
    assert_allclose(search.best_score_, np.average(rows, weights=weights[test]))


def test_the_scorer_sees_through_a_pipeline_and_gets_the_offset():
    pipeline, folds = (
        make_pipeline(StandardScaler(), BetaRegressor()),
        [(np.r_[:300],) * 2],
    )
    with config_context(enable_metadata_routing=True):
        result = cross_validate(
            pipeline,
            indicators(X),
            y,
            scoring=log_likelihood_scorer,
            cv=folds,
            params={"offset": OFFSET},
        )
    expected = BetaRegressor().fit(X, y, offset=OFFSET).loglik_ / 300
    assert_allclose(result["test_score"], expected)
    with pytest.raises(TypeError, match="got Ridge"):
        log_likelihood_scorer(Ridge(), X, y)


def test_score_is_the_weighted_r2():
    errors = y - FITTED.predict(X, OFFSET)
    spread = y - np.average(y, weights=WEIGHTS)
    expected = 1 - (WEIGHTS @ errors**2) / (WEIGHTS @ spread**2)
    assert FITTED.score(X, y, WEIGHTS, OFFSET) == pytest.approx(expected)


def test_information_criteria_count_the_weights_as_rows():
    model = BetaRegressor().fit(X, y, WEIGHTS)
    loglik = WEIGHTS @ log_likelihood(parameters_of(model), indicators(X), y)
    assert model.aic_ == pytest.approx(2 * 6 - 2 * loglik)
    assert model.bic_ == pytest.approx(np.log(WEIGHTS.sum()) * 6 - 2 * loglik)


def test_deviance_residuals_are_positive_above_the_mean():
    mean, precision = FITTED.predict(X), FITTED.predict_precision(X)
    saturated, fitted = (
        stats.beta.logpdf(y, mu * precision, (1 - mu) * precision) for mu in (y, mean)
    )
    size = np.sqrt(2 * np.abs(saturated - fitted))
    expected = np.where(y > mean, size, -size)
    assert_allclose(FITTED.residuals(X, y, "deviance"), expected, atol=1e-8)


def test_covariance_inverts_statsmodels_expected_information():
    model = BetaRegressor().fit(X, y, WEIGHTS)
    design = np.column_stack([np.ones(len(y)), indicators(X)])
    peer = BetaModel(y.repeat(WEIGHTS), design.repeat(WEIGHTS, axis=0))
    expected = np.linalg.inv(-peer.hessian(parameters_of(model), observed=False))
    assert_allclose(model.covariance_, expected, rtol=1e-6)
    assert_allclose(model.summary()["std_error"][:6] ** 2, expected.diagonal(), 1e-6)
