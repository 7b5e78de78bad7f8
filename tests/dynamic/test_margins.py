import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_lapse import CopulaRegressor
from sklearn_lapse.dynamic._margins import select_margin

LAWS = {
    "normal": stats.norm(9, 2),
    "gamma": stats.gamma(3, scale=0.4),
    "lognormal": stats.lognorm(0.6, scale=2),
    "weibull": stats.weibull_min(2.2, scale=3),
}


def fit(values, choice="auto", weights=None):
    weights = np.ones(len(values)) if weights is None else weights
    return select_margin(values, weights, choice, "aic", "y", atom=True)


@pytest.mark.parametrize("family", LAWS)
def test_the_true_family_wins_with_scipys_estimates(family):
    values = LAWS[family].rvs(2000, random_state=0)
    counts = np.random.default_rng(0).integers(0, 3, 2000)
    margin, records = fit(values, weights=counts.astype(float))
    law, repeated = LAWS[family].dist, values.repeat(counts)
    peer = law(*law.fit(repeated, **({} if family == "normal" else {"floc": 0})))
    (record,) = (record for record in records if record["selected"])
    assert (margin.family, len(records)) == (family, 4)
    assert_allclose(margin.cdf(values), peer.cdf(values), atol=1e-4)
    assert record["loglik"] == pytest.approx(peer.logpdf(repeated).sum())
    assert record["bic"] - record["aic"] == pytest.approx(2 * np.log(counts.sum()) - 4)


@pytest.mark.parametrize("choice", ["auto", "kernel", "normal"])
@pytest.mark.parametrize("shift", [0, -1])
def test_zeros_are_an_atom(choice, shift):
    values = np.r_[np.zeros(100), LAWS["gamma"].rvs(400, random_state=0) + shift]
    margin, _ = fit(values, choice)
    zero = np.zeros(1)
    start, end = margin.cdf_left(zero)[0], margin.cdf(zero)[0]
    assert end - start == pytest.approx(0.2)
    assert not margin.ppf([start + 1e-6, end - 1e-6]).any()
    levels = np.linspace(end + 0.01, 0.99, 9)
    assert_allclose(margin.cdf(margin.ppf(levels)), levels, atol=1e-4)
    assert margin.is_non_negative == (shift == 0 and choice != "normal")


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_a_kernel_follows_two_humps_at_any_scale(unit):
    rng = np.random.default_rng(0)
    margin, _ = fit(unit * rng.normal(np.tile([-2, 2], 1500), 0.7), "kernel")
    x = np.linspace(-5, 5, 101)
    humps = stats.norm([[-2], [2]], 0.7)
    assert_allclose(margin.cdf(unit * x), humps.cdf(x).mean(axis=0), atol=0.02)
    assert_allclose(unit * margin.pdf(unit * x), humps.pdf(x).mean(axis=0), atol=0.03)


def test_the_atom_counts_in_the_information_criteria():
    positive = LAWS["lognormal"].rvs(80, random_state=0)
    y, X = np.r_[np.zeros(20), positive], np.linspace(1, 2, 100)[:, None]
    model = CopulaRegressor(family="independence", margins="lognormal").fit(X, y)
    law = stats.lognorm(*stats.lognorm.fit(positive, floc=0))
    loglik = 20 * np.log(0.2) + 80 * np.log(0.8) + law.logpdf(positive).sum()
    found = model.margin_table_.iloc[0]
    assert found["loglik"] == pytest.approx(loglik)
    assert found["aic"] == pytest.approx(2 * 3 - 2 * loglik)
    assert found["bic"] == pytest.approx(np.log(100) * 3 - 2 * loglik)


def test_the_density_leaves_room_for_the_atom():
    positive = LAWS["lognormal"].rvs(80, random_state=0)
    y, X = np.r_[np.zeros(20), positive], np.linspace(1, 2, 100)[:, None]
    model = CopulaRegressor(family="independence", margins="lognormal").fit(X, y)
    law = stats.lognorm(*stats.lognorm.fit(positive, floc=0))
    assert_allclose(model.response_margin_.pdf(positive), 0.8 * law.pdf(positive))
