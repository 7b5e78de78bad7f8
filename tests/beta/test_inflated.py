"""The two-part model."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC

from sklearn_lapse import BetaRegressor, ZeroOneInflatedBeta
from sklearn_lapse.beta import log_likelihood_scorer
from sklearn_lapse.datasets import make_withdrawals

BOOK = make_withdrawals(2000, random_state=0)
X, y = BOOK.data.astype({"gender": str}), BOOK.target.to_numpy()
KIND = np.select([y == 0, y == 1], ["no event", "surrender"], "withdrawal")
MODEL = ZeroOneInflatedBeta().fit(X, y)
ENCODER = make_column_transformer(
    (OneHotEncoder(drop="first"), ["gender"]), remainder="passthrough"
)


def test_the_simulator_follows_the_papers_tables_and_raw_cubics_recover_it():
    book = make_withdrawals(random_state=1)
    data, paid = book.data, book.target
    assert_allclose(
        [(paid == 1).mean(), (paid % 1 > 0).mean()], [0.11, 0.047], rtol=0.03
    )
    means = data[["duration", "age", "reserve"]].mean()
    assert_allclose(means, [7.88, 52.68, 3.85], rtol=0.03)  # Table 4.1
    cubics = {
        f"{name}^{k}": data[name] ** k for name in data.columns[1:] for k in (1, 2, 3)
    }
    features = data[["gender"]].assign(**cubics)
    model = ZeroOneInflatedBeta(regressor=BetaRegressor(link="cloglog"))
    table = model.fit(features, paid).summary()
    truth = [*book.coefficients.to_numpy().T.ravel(), np.log(3), 3]
    assert (abs(table["coefficient"] - truth) < 3.5 * table["std_error"]).all()
    errors = (model.predict_components(features) - book.components).abs().mean()
    assert (errors < 0.04 * book.components.mean()).all()


@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_both_pipelines(routing):
    counts = np.random.default_rng(0).integers(0, 3, len(y))
    logit = LogisticRegression(C=0.01, solver="newton-cholesky", tol=1e-10)
    model = ZeroOneInflatedBeta(
        make_pipeline(ENCODER, StandardScaler(), logit),
        make_pipeline(
            make_column_transformer(("passthrough", ["age"])), BetaRegressor()
        ),
    )
    rows = np.arange(len(y)).repeat(counts)
    repeated = model.fit(X.iloc[rows], y[rows]).predict_components(X)
    with config_context(enable_metadata_routing=routing):
        weighted = model.fit(X, y, counts).predict_components(X)
    assert_allclose(weighted, repeated, rtol=1e-6)
    assert set(model.summary()["part"]) == {"mean", "log precision", "precision"}


def test_parts_may_be_forests_and_grouped_searches():
    forest = make_pipeline(ENCODER, RandomForestClassifier(5, random_state=0))
    search = GridSearchCV(
        BetaRegressor(),
        {"alpha": [0, 1]},
        scoring=log_likelihood_scorer,
        cv=GroupKFold(2),
    )
    model = ZeroOneInflatedBeta(forest, search).fit(X, y, groups=np.arange(len(y)) // 4)
    found = model.predict_components(X)
    assert_allclose(found.iloc[:, :2], forest.fit(X, KIND).predict_proba(X)[:, 1:])
    assert_allclose(found["mean_fraction"], model.regressor_.predict(X))


def test_frames_give_the_same_fit_and_pandas_lends_its_index():
    frame = pl.from_pandas(X)
    model = ZeroOneInflatedBeta().fit(frame, pl.Series(y))
    assert_allclose(model.predict(frame), MODEL.predict(X))
    assert list(MODEL.predict_components(X[5:7]).index) == [5, 6]
    with pytest.raises(ValueError, match="feature names should match"):
        MODEL.predict(X[X.columns[::-1]])


@pytest.mark.parametrize(
    "kinds",
    [
        ["no event"],
        ["surrender"],
        ["withdrawal"],
        ["no event", "surrender"],
        ["no event", "withdrawal"],
        ["surrender", "withdrawal"],
    ],
)
def test_an_absent_outcome_has_probability_zero(kinds):
    features, paid, kind = (each[np.isin(KIND, kinds)] for each in (X, y, KIND))
    model = ZeroOneInflatedBeta().fit(features, paid)
    found = model.predict_components(features)
    assert np.isfinite(found).all(axis=None)
    for name in ("surrender", "withdrawal"):
        assert_allclose(found[name].mean(), np.mean(kind == name), rtol=1e-7)
    assert_allclose(model.predict(features).mean(), paid.mean(), rtol=0.05)
    assert np.isfinite(model.predict_quantile(features, [0.1, 0.99])).all()
    exact = model.moments(features).loc["mean"]
    for uncertain in (False, True):
        total = model.simulate(features, None, None, 200, uncertain, 0).total
        assert_allclose(total.mean(), exact, rtol=0.05)


def test_a_level_without_withdrawals_predicts_none_and_typos_are_still_refused():
    rare = (KIND != "withdrawal") & (np.arange(len(y)) < 200)
    features = X.assign(channel=np.where(rare, "direct", "agent"))
    model = ZeroOneInflatedBeta(regressor=BetaRegressor(link="probit")).fit(features, y)
    assert model.predict_components(features)["withdrawal"][rare].max() < 1e-8
    assert model.regressor.handle_unknown == "error"
    with pytest.raises(ValueError, match="'channel' holds 'drect'"):
        model.predict(features.assign(channel="drect"))
    with pytest.warns(UserWarning, match=f"almost nothing .* {rare.sum()} of 2,000"):
        model.simulate(features, n_draws=5, parameter_uncertainty=True, random_state=0)


def test_quantiles_and_samples_agree():
    levels = np.linspace(0.01, 0.99, 99)
    quantiles = MODEL.predict_quantile(X[:4], levels)
    draws = MODEL.sample(X[:4], 40_000, random_state=0)[:, :, None]
    assert ((draws < quantiles[:, None]).mean(axis=1) < levels + 0.006).all()
    assert ((draws <= quantiles[:, None]).mean(axis=1) > levels - 0.006).all()
    assert (quantiles % 1 > 0).any(axis=1).all()
    assert_allclose(draws.mean(axis=(1, 2)), MODEL.predict(X[:4]), atol=0.006)
    assert_array_equal(MODEL.predict_quantile(X[:4], 0.01), np.zeros(4), strict=True)


def test_a_withdrawal_never_rounds_to_another_outcome():
    paid = make_withdrawals(4000, precision=0.0288, random_state=0).target
    paid = paid[paid % 1 > 0]
    features = np.ones((len(paid), 1))
    draws = ZeroOneInflatedBeta().fit(features, paid).sample(features, 20, 0)
    assert len(paid) > 160
    assert 0 < draws.min() < 1e-30
    assert draws.max() < 1


@pytest.mark.parametrize(
    ("model", "paid", "message"),
    [
        (ZeroOneInflatedBeta(), 100 * y, "divide it by 100"),
        (ZeroOneInflatedBeta(), KIND, "y must hold numbers"),
        (ZeroOneInflatedBeta(LinearSVC()), y, "must have predict_proba"),
        (ZeroOneInflatedBeta(regressor=Ridge()), y, "must be a BetaRegressor"),
    ],
)
def test_bad_input_names_its_cause(model, paid, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(X[["age"]], paid)


def test_summary_has_the_papers_tables():
    table = MODEL.summary(level=0.9)
    parts = ["surrender", "withdrawal", "mean", "log precision", "precision"]
    assert list(pd.unique(table["part"])) == parts
    wald = table[:-1]
    assert_allclose(wald["upper"] - wald["coefficient"], 1.6448536 * wald["std_error"])
    assert_allclose(np.log(table["lower"].iloc[-1]), table["lower"].iloc[-2])


def test_fractions_that_miss_an_end_by_rounding_are_at_that_end():
    exact = np.array([0, 0, 0, 1, 1, 1, 0.2, 0.3, 0.1, 0.4])
    rounded = exact.copy()
    rounded[:2] = 0.3 - (0.1 + 0.2), (0.1 + 0.2) - 0.3
    rounded[3:5] = (300.2 + 600.4) / 900.6, (0.1 + 0.2) / 0.3
    X = np.ones((10, 1))
    expected, model = (ZeroOneInflatedBeta().fit(X, y) for y in (exact, rounded))
    assert model.predict_components(X).equals(expected.predict_components(X))
    assert (model.log_density(X, rounded) == expected.log_density(X, exact)).all()


def test_log_density_gives_each_outcome_its_own_probability():
    s, w, mu, phi = MODEL.predict_components(X).to_numpy().T
    density = stats.beta.pdf(0.3, mu * phi, (1 - mu) * phi)
    for paid, expected in [(0, 1 - s - w), (1, s), (0.3, w * density)]:
        assert_allclose(MODEL.log_density(X, np.full(len(X), paid)), np.log(expected))


def test_the_scorer_gives_the_log_likelihood_per_unit_of_exposure():
    rows, exposure, weights = X[:3], np.array([0.25, 1, 0.5]), np.array([2, 1, 3])
    s, w, _, _ = MODEL.predict_components(rows).to_numpy().T
    stays = np.log(1 - s - w)
    logs = [0.25 * stays[0], np.log(s[1]), 0.5 * stays[2]]
    score = log_likelihood_scorer(MODEL, rows, [0, 1, 0], weights, exposure=exposure)
    assert score == pytest.approx(weights @ logs / (weights @ exposure))
