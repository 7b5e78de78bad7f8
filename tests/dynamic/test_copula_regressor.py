import io
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import d2_pinball_score
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.discrete.discrete_model import Probit

from sklearn_lapse import CopulaRegressor
from sklearn_lapse.dynamic import _vine

from .reference import bicop

LEVELS = np.array([0.001, 0.025, 0.5, 0.9, 0.999])
FEW = ["independence", "gaussian", ("clayton", 180)]

rng = np.random.default_rng(0)
X = rng.normal(size=(150, 1))
y = np.exp(0.4 * X[:, 0] + 0.4 * rng.normal(size=150))


@pytest.fixture(scope="module")
def model():
    return CopulaRegressor().fit(pd.DataFrame(X, columns=["spread"]), y)


# Three candidates take every path that all forty do, in less time.
@parametrize_with_checks([CopulaRegressor(family=FEW)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("margin", ["normal", "lognormal"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_gaussian_copula_matches_the_closed_forms(margin, sign):
    """With these margins, maximum likelihood is least squares on y or on log y."""
    link, inverse = (np.log, np.exp) if margin == "lognormal" else (np.positive,) * 2
    target = inverse(sign * np.log(y))
    line = np.polyfit(X[:, 0], link(target), 1)
    deviation = np.std(link(target) - np.polyval(line, X[:, 0]))
    new = np.linspace(-3.5, 3.5, 29)[:, None]
    centre = np.polyval(line, new)
    options = {"family": "gaussian", "margins": (margin, "normal")}

    exact = CopulaRegressor(**options).fit(X, target)
    expected = inverse(centre + deviation * stats.norm.ppf(LEVELS))
    assert_allclose(exact.predict_quantile(new, LEVELS), expected, atol=1e-4)
    mean = inverse(centre + (margin == "lognormal") * deviation**2 / 2)
    assert_allclose(exact.predict(new), mean[:, 0], atol=1e-4)

    # E[Phi(Z)] = Phi(m / sqrt(1 + s^2)) for a normal Z with mean m and deviation s.
    middle, shrink = link(target).mean(), np.hypot(1, deviation / link(target).std())
    plug_in = CopulaRegressor(**options, mean="plug-in").fit(X, target).predict(new)
    assert_allclose(
        plug_in, inverse(middle + (centre[:, 0] - middle) / shrink), atol=1e-4
    )


def test_a_gaussian_vine_is_multiple_regression():
    rng = np.random.default_rng(1)
    drivers = rng.normal(size=(600, 3)) + rng.normal(size=(600, 1))
    logs = drivers @ [0.1, -0.3, 0.2] + 0.3 * rng.normal(size=600)
    design = np.c_[np.ones(600), drivers]
    centre = design @ np.linalg.lstsq(design, logs)[0]
    deviation = np.std(logs - centre)
    model = CopulaRegressor(family="gaussian", margins={"y": "lognormal"})
    model.fit(drivers, np.exp(logs))
    assert_allclose(
        model.predict(drivers), np.exp(centre + deviation**2 / 2), rtol=1e-4
    )
    expected = np.exp(centre[:, None] + deviation * stats.norm.ppf(LEVELS))
    assert_allclose(model.predict_quantile(drivers, LEVELS), expected, rtol=1e-4)
    assert model.summary()["given"].tolist() == ["", "x1", "x1, x2"]


def test_a_vine_with_zeros_is_calibrated_and_leaves_out_noise():
    rng = np.random.default_rng(2)
    drivers = rng.normal(size=(6000, 3))
    score = drivers @ [0.6, 0, -0.5] + np.sqrt(0.39) * rng.normal(size=6000)
    target = stats.gamma.ppf(((stats.norm.cdf(score) - 0.2) / 0.8).clip(0), 3)
    model = CopulaRegressor(family=FEW).fit(drivers[:2000], target[:2000])
    assert model.summary()["family"].to_dict() == {
        "x0": "gaussian",
        "x2": "gaussian",
        "x1": "independence",
    }
    upper = model.predict_quantile(drivers[2000:], 0.9)
    assert np.mean(target[2000:] > upper) == pytest.approx(0.1, abs=0.02)
    draws = model.sample(drivers[:4], 20_000, random_state=0)
    assert_allclose(draws.mean(axis=1), model.predict(drivers[:4]), atol=0.04)


def test_memory_does_not_grow_with_nodes_times_rows():
    drivers = np.random.default_rng(0).normal(size=(20_000, 2))
    model = CopulaRegressor(family="gaussian", margins="normal")
    model.fit(drivers[:150], drivers[:150].sum(axis=1) + X[:, 0])
    tracemalloc.start()
    model.predict(drivers)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 25 * 8  # one array of all rows at the fewest nodes


def test_the_exact_mean_averages_to_the_response_and_the_plug_in_falls_short(model):
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    spreads = pd.DataFrame({"spread": X.mean() + X.std() * nodes})
    with pytest.warns(UserWarning, match="far beyond"):
        average = np.average(model.predict(spreads), weights=weights)
    assert average == pytest.approx(y.mean(), abs=1e-4)  # a gamma fit keeps the mean
    plug_in = CopulaRegressor(family=FEW, mean="plug-in").fit(X, y)
    assert plug_in.predict(X).mean() < 0.95 * y.mean()


def test_an_asymmetric_rotated_copula_is_recovered():
    u, v = bicop("tawn2", 270).sample(800, seeds=[0]).T
    found = CopulaRegressor().fit(stats.norm.ppf(v)[:, None], stats.gamma.ppf(u, 4))
    assert (found.family_, found.rotation_) == ("tawn2", 270)
    assert_allclose(found.copula_.parameters, [3, 0.5], rtol=0.15)


def test_the_tables(model):
    table, summary = model.selection_table_, model.summary().loc["spread"]
    assert len(table.drop_duplicates(["family", "rotation"])) == 40
    assert table["aic"].is_monotonic_increasing
    assert table["selected"].tolist() == [True] + [False] * 39
    assert (summary["family"], summary["tau"]) == (model.family_, model.tau_)
    expected = tuple(stats.kendalltau(X[:, 0], y))
    assert_allclose([model.empirical_tau_, model.independence_pvalue_], expected)
    assert_allclose(summary[["empirical_tau", "pvalue"]].tolist(), expected)
    margins = model.margin_table_
    assert margins["variable"].tolist() == ["y"] * 4 + ["spread"]
    assert margins["selected"].idxmax() == margins["aic"][:4].idxmin()


def test_bic_asks_more_of_a_parameter():
    weak = np.random.default_rng(0).permutation(y) * np.exp(0.1 * X[:, 0])
    family = ["independence", "gaussian"]
    fits = [
        CopulaRegressor(family=family, criterion=c).fit(X, weak) for c in ("aic", "bic")
    ]
    assert [fit.family_ for fit in fits] == ["gaussian", "independence"]


def test_shapes_and_draws(model):
    rows = pd.DataFrame({"spread": [-1.0, 2.0]})
    assert model.predict_quantile(rows, 0.5).shape == (2,)
    assert model.predict_quantile(rows, [0.5]).shape == (2, 1)
    upper, lower, again = model.predict_quantile(rows, [0.9, 0.2, 0.9]).T
    assert_array_equal(upper, again)
    draws = model.sample(rows, 4000, random_state=0)
    assert_allclose((draws < lower[:, None]).mean(axis=1), 0.2, atol=0.02)
    assert_array_equal(model.sample(rows, 4000, random_state=0), draws)
    assert model.sample(rows).shape == (2,)


@pytest.mark.parametrize("margins", ["auto", "kernel"])
def test_weights_equal_repeated_rows(margins):
    counts, target = np.arange(150) % 3, np.where(y < 0.5, 0, y)
    weighted = CopulaRegressor(margins=margins).fit(X, target, counts)
    repeated = CopulaRegressor(margins=margins)
    repeated.fit(X.repeat(counts, axis=0)[::-1], target.repeat(counts)[::-1])
    pd.testing.assert_frame_equal(weighted.summary(), repeated.summary())
    assert_allclose(weighted.predict(X), repeated.predict(X))


AWKWARD = {
    "ties": (X.round(), y.round(0) + 1),
    "zeros": (X, np.where(y < 1.5, 0, y)),
    "ten rows": (X[:10], y[:10]),
    "two rows": (X[:2], y[:2]),
    "independence": (X, y[::-1]),
    "equal ranks": (X, np.exp(X[:, 0])),
    "nearly equal ranks": (X, 9 - X[:, 0] + 1e-3 * y),
    "two values": (X, 3.0 * (y > 1)),
    "constant response": (X, np.full(150, 0.3)),
    "only zeros": (X, np.zeros(150)),
    "constant and duplicated columns": (np.c_[X, np.ones(150), X][:50], y[:50]),
    "an outlier": (np.r_[X[1:], [[1e6]]], np.r_[y[1:], 1e9]),
}


@pytest.mark.parametrize(
    "options", [{}, {"margins": "kernel", "family": FEW}], ids=["auto", "kernel"]
)
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_give_finite_predictions_that_never_cross(case, options):
    drivers, target = AWKWARD[case]
    model = CopulaRegressor(**options).fit(drivers, target)
    far = np.outer([-1e300, -50, 50, 1e300], np.ones(drivers.shape[1]))
    new = np.r_[drivers[:10], far]
    with pytest.warns(UserWarning, match="far beyond the data"):
        found, mean = model.predict_quantile(new, [1e-12, *LEVELS]), model.predict(new)
    assert np.isfinite(found).all()
    assert np.isfinite(mean).all()
    assert (np.diff(found) >= 0).all()
    if target.min() == 0:
        assert min(found.min(), mean.min()) >= 0


def test_a_response_with_two_values_is_a_probit():
    lapsed = 1.0 * (y > 1)
    model = CopulaRegressor(family="gaussian").fit(X, lapsed)
    (rho,) = model.copula_.parameters
    score = stats.norm.ppf(lapsed.mean()) + rho * stats.zscore(X[:, 0])
    expected = stats.norm.cdf(score / np.sqrt(1 - rho**2))
    assert_allclose(model.predict(X), expected, atol=1e-4)
    probit = Probit(lapsed, np.c_[np.ones(150), X]).fit(disp=False)
    assert_allclose(expected, probit.predict(), atol=0.01)


@settings(max_examples=10)
@given(st.floats(-8, 8), st.floats(-8, 8))
def test_units_do_not_matter(x_power, y_power):
    a, b = 10**x_power, 10**y_power
    plain = CopulaRegressor(family="gaussian").fit(X, y).predict(X)
    scaled = CopulaRegressor(family="gaussian").fit(a * X, b * y).predict(a * X)
    assert_allclose(scaled / b, plain, rtol=1e-5)


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda frame: frame.astype("Float64"),
        lambda frame: frame.astype("float64[pyarrow]"),
        lambda frame: frame.astype(object).set_axis([0] * len(frame)),
        lambda frame: frame.astype(np.float32),
    ],
)
def test_containers_give_the_same_fit(convert):
    frame = convert(pd.DataFrame({"spread": X[:, 0], "rate": y}))
    found = CopulaRegressor(family=FEW).fit(frame[["spread"]], frame["rate"])
    expected = CopulaRegressor(family=FEW).fit(X, y).predict(X)
    assert_allclose(found.predict(frame[["spread"]]), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "tawn"}, "family must be one of .*'tawn1'"),
        ({"family": []}, "family must be one of"),
        ({"family": ("frank", 90)}, "rotation of 'frank' must be one of 0"),
        ({"margins": "gamma"}, "Column 'x0' holds -.*needs positive"),
        ({"margins": "beta"}, "margins must be one of"),
        ({"margins": ["auto"] * 3}, "3 entries for 1 column"),
        ({"margins": {"sprad": "normal"}}, "margins names 'sprad'"),
        ({"criterion": "AIC"}, "criterion must be"),
        ({"mean": "median"}, "mean must be"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises(ValueError, match=message):
        CopulaRegressor(**options).fit(X, y)


def test_bad_data(model):
    with pytest.raises(ValueError, match=r"Column 'spread' must hold numbers.*'4.5%'"):
        CopulaRegressor().fit(pd.DataFrame({"spread": ["4.5%", "1"]}), [1, 2])
    with pytest.raises(ValueError, match="past the limit of 50 drivers"):
        CopulaRegressor().fit(np.ones((150, 51)), y)
    with pytest.raises(ValueError, match="both the response and a column"):
        CopulaRegressor(margins={"y": "normal"}).fit(pd.DataFrame({"y": y}), y)
    with pytest.raises(ValueError, match="Write 95% as"):
        model.predict_quantile(pd.DataFrame({"spread": [0.0]}), 95)
    with pytest.warns(UserWarning, match="sums to 1 over 150 rows"):
        CopulaRegressor(family=FEW).fit(X, y, np.full(150, 1 / 150))


def test_not_converging_is_reported(monkeypatch):
    monkeypatch.setattr(_vine, "MAX_ITER", 1)
    with pytest.warns(ConvergenceWarning, match="bb1 copula did not converge"):
        CopulaRegressor(family=("bb1", 0)).fit(X, y)


def test_pickles_hold_nothing_of_pyvinecopulib_scipy_or_pandas():
    packages = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            packages.add(module.partition(".")[0])
            return super().find_class(module, name)

    model = CopulaRegressor(family=FEW, margins="kernel").fit(X, y)
    restored = Recorder(io.BytesIO(pickle.dumps(model))).load()
    assert packages == {"numpy", "sklearn_lapse"}
    assert_array_equal(restored.predict(X), model.predict(X))


def test_pyvinecopulib_is_imported_only_when_needed():
    code = "import sys, sklearn_lapse; sys.exit('pyvinecopulib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_held_out_quantiles_of_real_expenses(data_folder):
    claims = pd.read_csv(data_folder / "cas_lossalae.csv")
    train, test = claims[::2], claims[1::2]
    model = CopulaRegressor(margins="kernel").fit(train[["Loss"]], train["ALAE"])
    with pytest.warns(UserWarning, match=r"reaches 2.17e\+06.* 1 of 750 rows"):
        upper = model.predict_quantile(test[["Loss"]], 0.9)
    assert np.mean(test["ALAE"] <= upper) == pytest.approx(0.9, abs=0.03)
    assert d2_pinball_score(test["ALAE"], upper, alpha=0.9) > 0.1
