"""Means that add up, also where the shares are far from a Beta."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from sklearn_lapse import AutoLapseClassifier, BetaRegressor, ZeroOneInflatedBeta

RNG = np.random.default_rng(0)
X = pd.DataFrame({"is_old": RNG.integers(0, 2, 4000), "size": RNG.normal(size=4000)})
# Most take the free tenth, and the rest much more.
SHARES = np.where(RNG.random(4000) < 0.8 - 0.2 * X["is_old"], 0.1, RNG.beta(5, 2, 4000))


def test_the_mean_is_that_of_a_fractional_logit():
    logit = sm.GLM(SHARES, sm.add_constant(X), sm.families.Binomial()).fit()
    means = BetaRegressor(balance=True).fit(X, SHARES).predict(X)
    assert_allclose(means, logit.predict(), rtol=1e-5)
    assert BetaRegressor().fit(X, SHARES).predict(X).mean() > 1.05 * SHARES.mean()


def test_balance_refuses_another_link():
    with pytest.raises(ValueError, match="balance=True is for the logit link"):
        BetaRegressor(balance=True, link="probit").fit(X, SHARES)


def test_the_period_reaches_the_two_part_models_classifier():
    years = np.arange(4000) % 8 + 2017
    withdraws = np.random.default_rng(1).random(4000) < np.where(years < 2021, 0.1, 0.5)
    model = ZeroOneInflatedBeta(AutoLapseClassifier(), BetaRegressor(balance=True))
    model.fit(X[["is_old"]], SHARES * withdraws, period=years)
    paid = model.predict(X[["is_old"]]).mean()
    assert paid == pytest.approx(0.5 * SHARES.mean(), rel=0.15)
