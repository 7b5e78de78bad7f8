"""Stresses, averages, kernels, and the means of many rows."""

from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pyvinecopulib.core import Kde1d
from scipy.special import ndtr, ndtri

from sklearn_lapse import CopulaRegressor
from sklearn_lapse.dynamic._copulas import Copula

rng = np.random.default_rng(0)
X = rng.normal(size=(300, 2))
y = np.exp(X @ [0.3, -0.2] + 0.3 * rng.normal(size=300))


def joe(u, t):
    return 1 - (1 - u) ** t


def tawn(u, v, t, d1, d2):
    x, y = -u.ln(), -v.ln()
    return (
        -(1 - d1) * x - (1 - d2) * y - ((d1 * x) ** t + (d2 * y) ** t) ** (1 / t)
    ).exp()


def bb6(u, v, t, d):
    return 1 - (1 - tawn(joe(u, t), joe(v, t), d, 1, 1)) ** (1 / t)


def bb7(u, v, t, d):
    return 1 - (1 - (joe(u, t) ** -d + joe(v, t) ** -d - 1) ** (-1 / d)) ** (1 / t)


def bb8(u, v, t, d):
    return (1 - (1 - joe(d * u, t) * joe(d * v, t) / joe(d, t)) ** (1 / t)) / d


def bb1(u, v, t, d):
    return (1 + ((u**-t - 1) ** d + (v**-t - 1) ** d) ** (1 / d)) ** (-1 / t)


STRONG = [
    ("joe", [12], lambda u, v, t: bb8(u, v, t, Decimal(1))),
    ("bb6", [5, 2], bb6),
    ("bb7", [6, 1], bb7),
    ("bb7", [1, 12], bb7),
    ("bb8", [8, 0.999], bb8),
    ("bb1", [3, 3], bb1),
    ("clayton", [10], lambda u, v, t: bb1(u, v, t, Decimal(1))),
    ("gumbel", [8], lambda u, v, t: tawn(u, v, t, 1, 1)),
    ("tawn1", [8, 0.6], lambda u, v, t, d: tawn(u, v, t, 1, d)),
]


@pytest.mark.parametrize("rotation", [0, 180])
@pytest.mark.parametrize(("family", "parameters", "cdf"), STRONG)
def test_far_quantiles_agree_with_200_digits(family, parameters, cdf, rotation):
    def level(u, v):
        with localcontext(prec=200):
            u, v, step = Decimal(u), Decimal(v), Decimal("1e-40")
            u, v = (1 - u, 1 - v) if rotation else (u, v)
            ends = [cdf(u, each, *map(Decimal, parameters)) for each in (v, v + step)]
            h = (ends[1] - ends[0]) / step
            return float(1 - h if rotation else h)

    copula = Copula(family, np.array(parameters, float), rotation)
    for v in ndtr([-4.9, -3.5, 3.5, 4.9]):
        for q in (0.05, 0.5, 0.995):
            score = ndtri(copula.conditional_ppf(q, v))
            assert level(ndtr(score - 0.002), v) < q < level(ndtr(score + 0.002), v)


def test_a_prediction_far_beyond_the_data_says_so_and_one_near_it_does_not():
    model = CopulaRegressor(family="gaussian").fit(pd.DataFrame({"gap": X[:, 0]}), y)
    model.predict(pd.DataFrame({"gap": rng.normal(size=50_000)}))
    for method in (
        model.predict,
        model.sample,
        lambda X: model.predict_quantile(X, 0.5),
    ):
        with pytest.warns(UserWarning, match="'gap' reaches 10,.* 2 of 3 .* In 2 they"):
            method(pd.DataFrame({"gap": [4.0, 6.0, 10.0]}))
    positive = CopulaRegressor(family="gaussian", margins="lognormal").fit(np.exp(X), y)
    with pytest.warns(UserWarning, match="stopped changing"):
        positive.predict([[-0.01, 1]])


@pytest.mark.parametrize("n_drivers", [1, 2])
def test_an_average_is_that_of_its_four_members(n_drivers):
    drivers, few, levels = X[:25, :n_drivers], y[:25], [0.05, 0.9]
    model = CopulaRegressor(family="average").fit(drivers, few)
    names = ["gaussian", "frank", "gumbel", "clayton"]
    members = [CopulaRegressor(family=name).fit(drivers, few) for name in names]
    rows = drivers[:8]
    expected = np.mean(
        [each.predict_quantile(rows, levels) for each in members], axis=0
    )
    assert_allclose(model.predict_quantile(rows, levels), expected)
    assert_allclose(model.predict(rows), np.mean([m.predict(rows) for m in members], 0))
    assert_allclose(model.sample(rows, 3000, 0).mean(axis=1), model.predict(rows), 0.03)
    assert model.family_ == "average"
    assert sorted(model.summary()["family"]) == sorted(names * n_drivers)


@pytest.mark.parametrize("family", ["gaussian", "clayton", "bb7"])
def test_many_rows_with_two_drivers_get_the_means_that_few_do(family):
    model = CopulaRegressor(family=family).fit(X, y)
    rows = np.random.default_rng(1).uniform(-3, 3, (30_000, 2))
    found, exact = model.predict(rows)[:200], model.predict(rows[:200])
    assert_allclose(found, exact, rtol=3e-4)
    assert (found != exact).any()


def test_a_kernel_counts_tied_rows():
    values = np.r_[rng.normal(-1, 0.25, 7000), rng.normal(1, 0.25, 3000)].round(2)
    distinct, counts = np.unique(values, return_counts=True)
    model = CopulaRegressor(family="independence", margins="kernel")
    margin = model.fit(distinct[:, None], distinct, counts).response_margin_
    grid = np.linspace(-2, 2, 81)
    assert_allclose(margin.cdf(grid), Kde1d().fit(values).cdf(grid), atol=2e-3)


def test_a_stated_model_predicts_without_a_fit():
    model = CopulaRegressor.from_parameters(
        "gaussian", 0.6, response=("normal", (1, 2)), driver=("normal", (0, 0.01))
    )
    assert_allclose(
        model.predict(pd.DataFrame({"spread": [0.02]})), 1 + 2 * 0.6 * 2, 1e-5
    )
    assert model.summary()["theta_1"].tolist() == [0.6]
    with pytest.raises(ValueError, match="takes parameters within"):
        CopulaRegressor.from_parameters(
            "gumbel", 0.5, response=("normal", (1, 2)), driver=("normal", (0, 1))
        )


def test_an_average_leaves_out_the_members_that_flatten_a_shock():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(2000, 1))
    rates = np.exp(0.25 * x[:, 0] + 0.2 * rng.normal(size=2000))
    model = CopulaRegressor(family="average").fit(x, rates)
    low, high = model.predict([[-1], [3]])
    assert high / low == pytest.approx(np.e, rel=0.03)
    assert model.family_ == "average"
