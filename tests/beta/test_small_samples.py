"""Bias, the boundary, and tests of nested models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.othermod.betareg import BetaModel

from sklearn_lapse import BetaRegressor, ZeroOneInflatedBeta
from sklearn_lapse.beta import half_normal_envelope, likelihood_ratio_test
from sklearn_lapse.io import load_model, save_model


def agents(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {"x": rng.normal(size=1000), "agent": (np.arange(1000) % 200).astype(str)}
    )
    mean = expit(-0.8 + 0.4 * X["x"].to_numpy())
    return X, rng.beta(8 * mean, 8 - 8 * mean)


def test_the_precision_of_200_levels():
    found = {
        bias: np.mean(
            [BetaRegressor(bias=bias).fit(*agents(s)).precision_ for s in range(8)]
        )
        for bias in ("correct", "reduce")
    }
    print(found)
    assert_allclose([*found.values()], 8, rtol=0.07)
    with pytest.warns(UserWarning, match="201 parameters.*25% too high.*bias='reduce'"):
        assert BetaRegressor().fit(*agents(0)).precision_ > 9


@pytest.mark.parametrize("link", ["logit", "cloglog", "cauchit"])
def test_the_correction_is_the_bias_that_a_simulation_shows(link):
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 40)[:, None]
    mean = expit(1.5 * x[:, 0] - 1)
    y, options = (
        rng.beta(3 * mean, 3 - 3 * mean),
        {"link": link, "precision_features": "all"},
    )

    def estimates(y, **more):
        return BetaRegressor(**options, **more).fit(x, y).coef_table()["coefficient"]

    plain = BetaRegressor(**options).fit(x, y)
    drawn = np.array([estimates(each) for each in plain.sample(x, 250, 0).T])
    error = drawn.std(axis=0) / np.sqrt(len(drawn))
    bias = estimates(y) - estimates(y, bias="correct")
    assert (
        abs(drawn.mean(axis=0) - estimates(y) - bias) < 3 * error + 0.2 * abs(bias)
    ).all()
    assert bias[2] > 5 * error[2]


def extended(n_rows, nu=0.15, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.normal(size=n_rows)})
    mean, u = expit(-0.5 + 0.9 * X["x"].to_numpy()), rng.exponential(nu, n_rows)
    return X, ((1 + 2 * u) * rng.beta(6 * mean, 6 - 6 * mean) - u).clip(0, 1)


@pytest.fixture(scope="module")
def fitted():
    X, y = extended(8000)
    return BetaRegressor(boundary="extend").fit(X, y), X, y


def test_the_truth_and_both_masses_are_recovered(fitted):
    model, X, y = fitted
    table = model.summary().query("part != 'precision'")
    truth = [-0.5, 0.9, np.log(6), np.log(0.15)]
    assert (abs(table["coefficient"] - truth) < 3 * table["std_error"]).all()
    law = model.predict_distribution(X)
    for end in (0, 1):
        assert law.pdf(end).mean() == pytest.approx(np.mean(y == end), abs=0.005)
    assert np.mean(y == 0) > 0.08
    assert model.predict(X).mean() == pytest.approx(y.mean(), rel=0.005)
    assert model.log_density(X, y).sum() == pytest.approx(model.loglik_)


def test_the_extended_methods_agree_with_each_other(fitted, tmp_path):
    model, rows = fitted[0], pd.DataFrame({"x": [-2.0, 0, 3]})
    law, draws = model.predict_distribution(rows), model.sample(rows, 200_000, 0)
    inner = integrate.quad_vec(law.pdf, 0, 1)[0]
    assert_allclose(inner + law.pdf(0) + law.pdf(1), 1, atol=1e-6)
    assert_allclose(model.predict(rows), integrate.quad_vec(law.sf, 0, 1)[0], atol=1e-6)
    assert_allclose(draws.std(axis=1), law.std(), rtol=0.01)
    levels = [0.1, 0.5, 0.9]
    expected = np.quantile(draws, levels, axis=1).T
    assert_allclose(model.predict_quantile(rows, levels), expected, atol=0.004)
    assert {0, 1} <= set(model.predict_quantile(rows, levels).ravel())
    save_model(model, tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json")
    assert_allclose(loaded.predict(rows), model.predict(rows), rtol=1e-12)
    pd.testing.assert_frame_equal(loaded.summary(), model.summary())


@pytest.mark.parametrize("kind", ["pearson", "deviance"])
def test_extended_residuals_are_about_standard(fitted, kind):
    model, X, y = fitted
    residuals = model.residuals(X, y, kind)
    assert abs(residuals.mean()) < 0.1
    assert residuals.std() == pytest.approx(1, abs=0.15 if kind == "deviance" else 0.03)


def test_extended_quantile_residuals_sit_in_the_middle_of_their_mass(fitted):
    model, X, y = fitted
    masses = model.predict_distribution(X).pdf(y) * np.isin(y, (0, 1))
    places = stats.norm.cdf(model.residuals(X, y))
    places += masses * np.random.default_rng(1).uniform(-0.5, 0.5, len(y))
    assert stats.kstest(places, "uniform").pvalue > 0.05


def test_the_extended_envelope_holds_its_own_data():
    X, y = extended(150)
    model = BetaRegressor(boundary="extend").fit(X, y)
    table = half_normal_envelope(model, X, y, random_state=0)
    assert table["residual"].between(table["lower"], table["upper"]).mean() > 0.7


@pytest.mark.parametrize("options", [{"bias": "reduce"}, {"boundary": "extend"}])
def test_weights_equal_repeated_rows_and_an_offset_is_a_known_slope(options):
    X, y = extended(120, 0.15 * ("boundary" in options))
    counts = np.arange(120) % 3
    weighted = BetaRegressor(**options).fit(X, y, counts, offset=X["x"] / 2)
    repeated = BetaRegressor(**options).fit(
        X.loc[X.index.repeat(counts)], y.repeat(counts)
    )
    assert_allclose(weighted.predict(X, X["x"] / 2), repeated.predict(X), rtol=1e-5)
    assert_allclose(weighted.covariance_, repeated.covariance_, rtol=1e-3)


def test_without_0_or_1_the_extension_is_the_plain_beta():
    X, y = extended(100, nu=0)
    model = BetaRegressor(boundary="extend").fit(X, y)
    assert model.exceedance_ == 0
    assert_allclose(model.predict(X), BetaRegressor().fit(X, y).predict(X))


@pytest.mark.parametrize("seed", range(4))
def test_censored_data_of_another_law_converge(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(400, 1))
    censored = (
        0.5 + 0.3 * X[:, 0] + 0.3 * rng.standard_t(4 + 99 * (seed % 2), 400)
    ).clip(0, 1)
    model = BetaRegressor(boundary="extend").fit(X, censored)
    assert model.predict(X).mean() == pytest.approx(censored.mean(), rel=0.02)


def test_the_boundary_recommends_what_is_safe():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(5000, 1)), rng.beta(0.9, 2.1, 5000)
    y[:250] = 1
    with pytest.raises(
        ValueError, match="ZeroOneInflatedBeta, or pass boundary='extend'"
    ):
        BetaRegressor().fit(X, y)
    for boundary in ("squeeze", "extend"):
        with pytest.warns(UserWarning, match="mean prediction is .* averages 0.33"):
            BetaRegressor(boundary=boundary).fit(X, y)
    for options in ({"alpha": 1}, {"boundary": "extend"}):
        with pytest.raises(ValueError, match="for the plain Beta"):
            BetaRegressor(bias="reduce", **options).fit(X, y)


def test_the_likelihood_ratio_equals_that_of_statsmodels():
    X, y = extended(600)
    X = X.assign(z=np.random.default_rng(1).normal(size=600))
    inner = (y > 0) & (y < 1)

    def logliks(columns):
        design = np.c_[np.ones(600), X[columns]]
        beta = BetaModel(y[inner], design[inner]).fit(method="newton", disp=False)
        return np.array(
            [beta.llf, MNLogit(np.where(inner, 2, y), design).fit(disp=False).llf]
        )

    gains = 2 * (logliks(["x", "z"]) - logliks(["x"]))
    for kind, rows, statistic, df in [
        (BetaRegressor, inner, gains[0], 1),
        (ZeroOneInflatedBeta, y >= 0, gains.sum(), 3),
    ]:
        models = [
            kind().fit(X.loc[rows, columns], y[rows]) for columns in (["x"], ["x", "z"])
        ]
        found = likelihood_ratio_test(*models, X[rows], y[rows])
        expected = [statistic, df, stats.chi2.sf(statistic, df)]
        assert_allclose(found[["statistic", "df", "p_value"]], expected, rtol=1e-4)


def test_models_that_are_not_nested_are_refused():
    X, y = extended(200, nu=0)
    X = X.assign(z=np.random.default_rng(1).normal(size=200))
    of_z = BetaRegressor().fit(X[["z"]], y)
    curved = make_pipeline(PolynomialFeatures(3), BetaRegressor()).fit(X[["x"]], y)
    assert (
        likelihood_ratio_test(BetaRegressor().fit(X[["x"]], y), curved, X, y)["df"] == 2
    )
    other_link, full = (
        BetaRegressor(link=link).fit(X, y) for link in ("probit", "logit")
    )
    for pair in [(of_z, curved), (of_z, other_link), (full, of_z)]:
        with pytest.raises(ValueError, match="not nested"):
            likelihood_ratio_test(*pair, X, y)
    with pytest.raises(ValueError, match="Use alpha=0"):
        likelihood_ratio_test(of_z, BetaRegressor(alpha=1).fit(X, y), X, y)


def test_the_extended_survival_function_leaves_out_the_mass_at_zero(fitted):
    model, X, _ = fitted
    distribution = model.predict_distribution(X[:5])
    at_zero = distribution.pdf(0)
    assert (at_zero > 1e-3).all()
    assert_allclose(distribution.sf(0), 1 - at_zero)
    for y in (-0.1, 0.3, 1, 1.1):
        assert_allclose(distribution.sf(y), 1 - distribution.cdf(y), atol=1e-12)


@pytest.mark.parametrize("end", [0, 1])
def test_an_extended_fit_that_invents_the_other_end_warns(end):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 1))
    y = np.where(rng.random(1500) < 0.6, 0, rng.beta(3, 5, 1500))
    with pytest.warns(UserWarning, match=f"puts 2.*% at {end} where y has 0.00%"):
        BetaRegressor(boundary="extend").fit(X, y if end else 1 - y)


def test_a_squeeze_that_flattens_the_slope_warns():
    X = (np.arange(1000) % 5.0)[:, None]
    y = np.random.default_rng(1).beta(1, np.exp(-X[:, 0]))  # a slope of 1
    model = BetaRegressor(boundary="squeeze", precision_features="all")
    with pytest.warns(UserWarning, match="the effects are biased"):
        assert model.fit(X, y).coef_[0] < 0.8
