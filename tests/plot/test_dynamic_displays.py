import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, zscore
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lapse import CopulaRegressor, DoubleSigmoidRegressor, DynamicLapseRegressor
from sklearn_lapse.plot import CopulaDisplay, MarginDisplay, MultiplierDisplay

LABEL = "_$100k-$250k"
rng = np.random.default_rng(0)
X = pd.DataFrame({"product": [LABEL, "other"] * 100, "spread": rng.normal(size=200)})
RATE = 0.02 * np.exp(0.4 * X["spread"] + rng.normal(0, 0.3, 200))
RATE = RATE.where(RATE > 0.01, 0)
CHOSEN = {"X": X, "y": RATE, "product": LABEL}


@pytest.fixture(scope="module")
def model():
    multiplier = CopulaRegressor(family=("tawn1", 0))
    return DynamicLapseRegressor(multiplier=multiplier, by="product").fit(X, RATE)


def legend_of(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


def test_the_multiplier_with_its_bands_and_data(model):
    display = MultiplierDisplay.from_estimator(model, **CHOSEN)
    spread, mean = display.line_.get_data()
    rows, base = pd.DataFrame({"product": LABEL, "spread": spread}), RATE[::2].mean()
    assert_allclose(mean, model.predict_multiplier(rows))
    assert_allclose(
        base * display.bands[0.95], model.predict_quantile(rows, [0.025, 0.975])
    )
    assert_allclose(display.ax_.lines[1].get_ydata(), RATE[::2] / base)
    assert legend_of(display) == ["Mean", "50% band", "95% band", "Observed"]
    assert display.ax_.get_legend().get_title().get_text() == r"_\$100k-\$250k"


def test_a_sigmoid_in_a_pipeline_has_no_bands():
    spread, weights = X[["spread"]], np.arange(200) < 50
    pipeline = make_pipeline(StandardScaler(), DoubleSigmoidRegressor()).fit(
        spread, RATE
    )
    display = MultiplierDisplay.from_estimator(
        pipeline, spread, RATE, sample_weight=weights
    )
    assert legend_of(display) == ["Mean", "Observed"]
    assert_allclose(display.observed[0], pipeline[0].transform(spread)[:50, 0])
    with pytest.raises(TypeError, match="no margins or copula"):
        MarginDisplay.from_estimator(pipeline, spread, RATE)


def test_other_drivers_stay_at_their_medians():
    drivers = np.c_[np.arange(200) % 7, X["spread"]]
    copula = CopulaRegressor(family="gaussian").fit(drivers, RATE)
    display = MultiplierDisplay.from_estimator(copula, drivers, RATE)
    assert_allclose(display.mean, copula.predict(np.c_[[3] * 200, display.spread]))


def test_the_histogram_and_the_density_leave_out_the_atom(model):
    display = MarginDisplay.from_estimator(model, **CHOSEN)
    zeros = np.mean(RATE[::2] == 0)
    area = sum(bar.get_height() * bar.get_width() for bar in display.bars_)
    assert area == pytest.approx(1 - zeros)
    x, density = display.line_.get_data()
    assert np.trapezoid(density, x) == pytest.approx(1 - zeros, abs=0.02)
    assert legend_of(display)[1] == f"Observed, {zeros:.1%} zeros"
    driver = MarginDisplay.from_estimator(model, **CHOSEN, feature="spread")
    assert legend_of(driver) == ["Normal", "Observed"]


def test_contours_have_the_driver_across_and_the_response_up(model):
    display = CopulaDisplay.from_estimator(model, **CHOSEN)
    assert_allclose(display.scores[0], zscore(X["spread"][::2]))
    across, up = np.concatenate(display.contours_.allsegs[2]).T
    density = display.copula.pdf(norm.cdf(up), norm.cdf(across))
    assert_allclose(density * norm.pdf(across) * norm.pdf(up), 0.05, rtol=0.03)


def test_the_product_must_be_named_and_present(model):
    with pytest.raises(ValueError, match=r"product must be one of .*'other'; got None"):
        MultiplierDisplay.from_estimator(model, X, RATE)
    with pytest.raises(ValueError, match="coverage"):
        MultiplierDisplay.from_estimator(model, **CHOSEN, coverage=95)


def test_the_histogram_is_weighted():
    margin = CopulaRegressor(family="independence").fit(X[["spread"]], 1 + RATE)
    display = MarginDisplay(
        margin.response_margin_, [1, 2, 5], sample_weight=[1, 2, 7]
    ).plot(bins=2)
    assert_allclose([bar.get_height() for bar in display.bars_], [0.3 / 2, 0.7 / 2])


def test_an_addition_is_drawn_with_its_balance():
    # A ridge through the origin misses the mean, which leaves the balance work to do.
    ridge = Ridge(fit_intercept=False)
    shifted = X.assign(spread=X["spread"] + 2)
    model = DynamicLapseRegressor(multiplier=ridge, by="product", combine="add")
    model.fit(shifted, RATE)
    assert abs(model.balances_[LABEL]) > 1e-4
    display = MultiplierDisplay.from_estimator(model, shifted, RATE, product=LABEL)
    spread, mean = display.line_.get_data()
    rows = pd.DataFrame({"product": LABEL, "spread": spread})
    assert_allclose(mean, model.predict_multiplier(rows), atol=1e-12)
