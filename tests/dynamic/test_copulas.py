"""Pair copulas, their fits, and the quadrature over them."""

import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

from sklearn_lapse.dynamic._conditional import (
    interpolate_mean,
    means,
    quantiles,
    tabulate_mean,
)
from sklearn_lapse.dynamic._copulas import Copula
from sklearn_lapse.dynamic._dependence import kendall_test
from sklearn_lapse.dynamic._margins import Margin
from sklearn_lapse.dynamic._vine import Pairs, Vine, select_copula

from .reference import CASES, PARAMETERS, bicop, tawn_cdf

WEIBULL = Margin("weibull", np.array([1.6, 1.1]), zero_share=0.1)


def vine_of(family, parameters, rotation=0):
    return Vine([0], [Copula(family, np.array(parameters, float), rotation)], {})


@pytest.mark.parametrize(
    ("family", "parameters", "rotation", "exact", "printed"),
    [
        ("tawn1", [1.31, 0.36], 0, 0.1261, 0.13),
        ("bb8", [1.73, 0.93], 0, 0.2219, 0.22),
        ("bb8", [2.54, 0.94], 0, 0.3951, 0.39),
        ("bb8", [2.16, 0.89], 0, 0.2852, 0.29),
        ("tawn1", [1.59, 0.18], 180, 0.1117, 0.11),
        ("clayton", [0.52], 180, 0.2063, 0.21),
    ],
)
def test_tau_of_baione_and_santoro_table_2(
    family, parameters, rotation, exact, printed
):
    tau = Copula(family, np.array(parameters), rotation).tau
    assert tau == pytest.approx(exact, abs=1e-4)
    assert tau == pytest.approx(printed, abs=0.01)


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
@pytest.mark.parametrize(("family", "d"), [("tawn1", (1, 0.4)), ("tawn2", (0.4, 1))])
def test_the_order_of_the_tawns_arguments(family, d, rotation):
    u, v = np.random.default_rng(0).uniform(0.05, 0.95, (2, 30))
    above, below = (tawn_cdf(u, v + e, 2.5, *d, rotation) for e in (1e-6, -1e-6))
    expected = (above - below) / 2e-6
    copula = Copula(family, np.array([2.5, 0.4]), rotation)
    assert_allclose(copula.conditional_cdf(u, v), expected, atol=1e-7)
    assert_allclose(copula.conditional_ppf(expected, v), u, atol=1e-5)


@pytest.mark.parametrize(("family", "rotation"), CASES)
def test_means_and_quantiles_match_conditional_simulation(family, rotation):
    """Importance sampling uses the density alone, and no h-function."""
    u = stats.qmc.Sobol(1, seed=0).random(2**13)[:, 0]
    y = stats.weibull_min.ppf(((u - 0.1) / 0.9).clip(0), 1.6, scale=1.1)
    vine, levels = vine_of(family, PARAMETERS[family], rotation), np.r_[0.1, 0.5, 0.9]
    for v in (0.1, 0.8):
        weights = bicop(family, rotation).pdf(np.c_[u, np.full(len(u), v)])
        root = np.array([[v]])
        mean = means(WEIBULL, vine, root, "exact")
        assert_allclose(mean, np.average(y, weights=weights), atol=1e-3)
        simulated = np.quantile(y, levels, weights=weights, method="inverted_cdf")
        assert_allclose(quantiles(WEIBULL, vine, root, levels)[0], simulated, atol=3e-3)


@pytest.mark.parametrize(
    ("family", "parameters"),
    [
        ("tawn1", [20, 0.5]),
        ("tawn2", [12, 0.6]),
        ("gaussian", [0.999]),
        ("student", [0.2, 2.5]),
    ],
)
def test_the_tabulated_mean_matches_adaptive_quadrature(family, parameters):
    vine, v = vine_of(family, parameters), stats.norm.cdf([-1.27, 0.33, 3.1])
    copula, law = bicop(family, 0, parameters), stats.weibull_min(1.6, scale=1.1)

    def survival(y, root):
        u = 1 - 0.9 * np.exp(-((y / 1.1) ** 1.6))
        return 1 - copula.hfunc2(np.array([[u, root]]))[0]

    top = law.isf(1e-10)
    direct = [quad(survival, 0, top, (root,), epsabs=1e-7, limit=200)[0] for root in v]
    found = interpolate_mean(tabulate_mean(WEIBULL, vine, "exact"), v)
    assert_allclose(found, direct, atol=2e-5)


@pytest.mark.parametrize(
    ("family", "parameters"),
    [("gumbel", [4]), ("frank", [35]), ("frank", [0]), ("bb8", [8, 1]), ("joe", [20])],
)
def test_quantiles_invert_the_h_function_far_in_the_tails(family, parameters):
    copula = Copula(family, np.array(parameters, float))
    levels, v = np.r_[0.001, 0.5, 0.999], stats.norm.cdf([[-4.5], [3], [4.5]])
    back = copula.conditional_cdf(copula.conditional_ppf(levels, v), v)
    assert_allclose(back, np.tile(levels, (3, 1)), atol=1e-4)


@pytest.mark.parametrize(("family", "rotation"), [c for c in CASES if c[1] in (0, 90)])
def test_fits_reach_the_likelihood_of_the_truth_and_of_pyvinecopulib(family, rotation):
    truth = bicop(family, rotation)
    data = truth.sample(400, seeds=[1])
    pairs = Pairs(data[:, 0], data[:, 0], data[:, 1], np.ones(400))
    copula, (record,) = select_copula(pairs, [(family, rotation)], "aic")
    fitted = bicop(family, rotation, copula.parameters)
    assert record["loglik"] == pytest.approx(fitted.loglik(data))
    assert record["loglik"] >= truth.loglik(data)
    assert record["n_parameters"] == len(PARAMETERS[family])
    if not family.startswith("tawn"):  # theirs has a third parameter
        assert record["loglik"] >= truth.fit(data).loglik(data) - 1e-3


def test_the_likelihood_of_an_atom_is_that_of_a_discrete_variable():
    u, v = bicop("clayton", 0).sample(200, seeds=[2]).T
    lower, upper = np.where(u < 0.3, 0, u), np.maximum(u, 0.3)
    discrete = pv.Bicop(
        pv.BicopFamily.clayton, 0, np.array([[1.5]]), var_types=["d", "c"]
    )
    found = Pairs(lower, upper, v, np.ones(200)).loglik(Copula("clayton", np.r_[1.5]))
    assert found == pytest.approx(discrete.loglik(np.c_[upper, v, lower]), abs=1e-4)


@pytest.mark.parametrize("digits", [0, 6])
def test_kendall_with_weights_and_ties_matches_scipy(digits):
    rng = np.random.default_rng(0)
    x, counts = rng.normal(size=40).round(digits), rng.integers(1, 4, 40)
    y = (0.3 * x + rng.normal(size=40)).round(digits)
    expected = stats.kendalltau(x.repeat(counts), y.repeat(counts))
    assert_allclose(kendall_test(x, y, counts.astype(float)), tuple(expected))
