"""The envelope, the three displays, and the example."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_lapse import BetaRegressor, ZeroOneInflatedBeta
from sklearn_lapse.beta import half_normal_envelope
from sklearn_lapse.datasets import make_withdrawals
from sklearn_lapse.plot import (
    HalfNormalDisplay,
    IntervalFanDisplay,
    ObservedVsFittedDisplay,
)

from .data import make_fractions

BOOK = make_withdrawals(1500, random_state=0)
X, y = BOOK.data, BOOK.target
MODEL = ZeroOneInflatedBeta().fit(X, y)
LABELS = np.where(X["reserve"] > 2, "$100k-$250k", "_other")


def test_the_envelope_holds_a_right_model_and_not_a_wrong_one():
    features, right, _, offset = make_fractions()
    wrong, shares = np.r_[[1e-9] * 5, right[5:]], []
    for response in (right, wrong):
        model = BetaRegressor().fit(features, response, offset=offset)
        table = half_normal_envelope(
            model, features, response, offset=offset, random_state=0
        )
        shares.append(table["residual"].between(table["lower"], table["upper"]).mean())
    assert shares[0] > 0.8
    assert shares[1] < 0.3
    assert set(table.index[-5:]) == set(range(5))
    assert_allclose(
        table["score"], stats.halfnorm.ppf((np.arange(300) + 0.625) / 300.25)
    )


def test_half_normal_plot_of_a_two_part_model_shows_its_weighted_withdrawals():
    weights = np.arange(len(y)) % 3
    options = {"sample_weight": weights, "n_simulations": 3, "random_state": 0}
    display = HalfNormalDisplay.from_estimator(MODEL, X, y, kind="pearson", **options)
    rows = np.flatnonzero((y % 1 > 0) & (weights > 0))
    expected = abs(MODEL.regressor_.residuals(X.iloc[rows], y[rows], "pearson"))
    drawn = np.concatenate([line.get_ydata() for line in display.ax_.lines[1:]])
    assert_allclose(np.sort(drawn), np.sort(expected))
    with parallel_config(backend="threading"):
        again = half_normal_envelope(MODEL, X, y, kind="pearson", n_jobs=2, **options)
    assert_allclose(again, display.table)
    with pytest.raises(ValueError, match="no withdrawals"):
        half_normal_envelope(MODEL, X, y == 1)


def test_observed_against_fitted_draws_sums_under_literal_labels():
    display = ObservedVsFittedDisplay.from_estimator(
        MODEL, X, y, by=LABELS, amount="reserve"
    )
    paid, fitted = X["reserve"] * y, X["reserve"] * MODEL.predict(X)
    assert_allclose(display.points_.get_ydata(), paid.groupby(LABELS).sum())
    assert_allclose(display.line_.get_ydata(), fitted.groupby(LABELS).sum())
    assert display.ax_.get_xticklabels()[0].get_text() == r"\$100k-\$250k"
    with pytest.raises(ValueError, match="quantity must be one of"):
        ObservedVsFittedDisplay(display.table, quantity="lapses").plot()


@pytest.mark.parametrize("by", [LABELS, None])
def test_the_fan_draws_the_simulated_quantiles(by):
    display = IntervalFanDisplay.from_estimator(
        MODEL, X, quantity="withdrawn", by=by, n_draws=200, random_state=0
    )
    draws = display.simulation.draws[..., 2]
    for band, levels in zip(display.bands_, [(0.05, 0.95), (0.25, 0.75)], strict=True):
        heights = np.unique(band.get_paths()[0].vertices[:, 1])
        assert_allclose(heights, np.unique(np.quantile(draws, levels, axis=1)))


def test_the_example(tmp_path, capsys):
    path = Path(__file__).parents[2] / "docs" / "examples" / "withdrawal_study.py"
    model = runpy.run_path(str(path))["run"](tmp_path, n_policies=10_000, n_draws=200)
    assert len(model.summary()) == 3 * 11 + 2
    assert len(list(tmp_path.glob("*.png"))) == 7
    assert "TVaR 99.5%" in capsys.readouterr().out


def test_the_envelope_refits_with_the_weights():
    """A precise Beta is normal: weights 9 and 1 put any two rows 1/3 and 3 sd out."""
    features, response, weights = np.zeros((2, 1)), [0.49, 0.51], [9, 1]
    model = BetaRegressor(mean_features=None).fit(features, response, weights)
    table = half_normal_envelope(
        model, features, response, sample_weight=weights, random_state=0
    )
    for column in ("residual", "lower", "upper"):
        assert_allclose(table[column], [1 / 3, 3], rtol=0.01)
