"""Options, tables, and life inside scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import KBinsDiscretizer
from sklearn.utils.estimator_checks import parametrize_with_checks
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_lapse import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from sklearn_lapse.datasets import make_multistate_panel

from .reference import PENALTIES, make_study


@pytest.mark.filterwarnings("ignore:Cross-validation chose")
@parametrize_with_checks(
    [FusedTrendLassoLogit(), FusedTrendLassoLogitCV(alphas=5, cv=3)]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_the_model_through_pipeline_and_grid_search(routing):
    X, y, weights, _ = make_study()
    binner = KBinsDiscretizer(4, encode="ordinal", strategy="uniform")
    columns = make_column_transformer(
        (binner, ["premium"]), remainder="passthrough", verbose_feature_names_out=False
    ).set_output(transform="pandas")
    penalties = PENALTIES | {"premium": "fused"}
    with config_context(enable_metadata_routing=routing):
        if routing:
            binner.set_fit_request(sample_weight=False)
        search = GridSearchCV(
            make_pipeline(columns, FusedTrendLassoLogit(penalties)),
            {"fusedtrendlassologit__alpha": [1e-3, 10.0]},
        )
        key = "sample_weight" if routing else "fusedtrendlassologit__sample_weight"
        search.fit(X, y, **{key: weights})
    binned = columns.fit_transform(X)
    direct = FusedTrendLassoLogit(penalties, alpha=1e-3).fit(binned, y, weights)
    assert_allclose(search.predict_proba(X), direct.predict_proba(binned))


def test_table_recovers_the_simulated_groups_with_exactly_equal_effects():
    panel = make_multistate_panel(40_000, random_state=1)
    model = FusedTrendLassoLogit(panel.penalties, alpha=1e-3, refit=True)
    table = model.fit(panel.data, panel.target == "lapse").coef_table()
    age = table[table["feature"] == "entry_age"]
    columns = "class feature level coefficient odds_ratio merged_group exposure"
    assert list(table) == columns.split()
    assert age["merged_group"].tolist() == [1, 1, 2, 2, 2, 3, 3, 3]
    assert age["coefficient"].nunique() == 3
    assert_allclose(age["coefficient"].unique(), [0, -0.35, -0.7], atol=0.06)
    assert_allclose(age["odds_ratio"], np.exp(age["coefficient"]))
    assert_array_equal(
        age["exposure"], panel.data["entry_age"].value_counts(sort=False)
    )


def test_a_trend_group_is_one_straight_line():
    X, y, _, _ = make_study()
    model = FusedTrendLassoLogit({"duration": "trend"}, alpha=3e-3)
    table = model.fit(X[["duration"]], y).coef_table()[1:]
    bends = model.coef_[0, 1:] != 0
    assert 0 < bends.sum() < 5
    assert_array_equal(np.diff(table["merged_group"]), [0, *bends])
    assert_allclose(np.diff(table["coefficient"], 2)[~bends], 0, atol=1e-14)


def test_predictions_can_be_rebuilt_from_the_table():
    X, y, weights, _ = make_study()
    model = FusedTrendLassoLogit(PENALTIES, interactions=[("region", "duration")])
    table = model.fit(X, y, weights).coef_table()
    effect = {
        (r.feature, r.by_level, r.level): r.coefficient for r in table.itertuples()
    }
    rebuilt = [
        effect["(intercept)", "", ""]
        + sum(
            effect[name, "", getattr(row, name)]
            for name in ("duration", "age", "region")
        )
        + effect["premium", "", "per unit"] * row.premium
        + effect["region:duration", row.region, row.duration]
        for row in X.itertuples()
    ]
    assert_allclose(model.decision_function(X), rebuilt, atol=1e-12)


@pytest.mark.parametrize("column", ["duration", "age", "region"])
def test_reference_level_has_effect_zero(column):
    X, y, _, _ = make_study()
    alpha = 0 if column == "region" else 1e-3  # only the plain lasso's penalty moves
    first = FusedTrendLassoLogit(PENALTIES, alpha=alpha, tol=1e-10).fit(X, y)
    moved = FusedTrendLassoLogit(
        PENALTIES, alpha=alpha, tol=1e-10, reference_levels={column: 2}
    ).fit(X, y)
    effects = moved.coef_table().set_index(["feature", "level"])["coefficient"]
    assert effects[column, 2] == 0 != effects[column, 0]
    assert_allclose(moved.predict_proba(X), first.predict_proba(X), atol=1e-8)


def test_binary_reference_class_turns_the_table_and_the_offset_round():
    X, y, _, offset = make_study()
    labels = np.where(y, "lapse", "stay")
    numeric = FusedTrendLassoLogit(PENALTIES).fit(X, y, offset=offset[:, 0])
    named = FusedTrendLassoLogit(PENALTIES, reference_class="stay")
    named.fit(X, labels, offset=offset[:, 0])
    assert set(named.coef_table()["class"]) == {"lapse"}
    assert_allclose(
        named.coef_table()["coefficient"], numeric.coef_table()["coefficient"]
    )
    assert_allclose(
        named.decision_function(X, offset[:, 0]),
        -numeric.decision_function(X, offset[:, 0]),
    )
    with pytest.warns(UserWarning, match="fitted with an offset"):
        named.predict(X)


def test_path_matches_separate_fits_and_leaves_the_estimator_unfitted(capsys):
    X, y, weights, _ = make_study(n_classes=3)
    model = FusedTrendLassoLogit(PENALTIES, tol=1e-10, verbose=1)
    path = model.path(X, y, [1e-3, 0, 1e-2], weights)
    assert "3/3" in capsys.readouterr().err
    assert path.alphas.tolist() == [1e-2, 1e-3, 0]
    with pytest.raises(NotFittedError):
        model.predict(X)
    for alpha, coef in zip(path.alphas, path.coefs, strict=True):
        assert_allclose(
            model.set_params(alpha=alpha).fit(X, y, weights).coef_, coef, atol=1e-7
        )


def test_warm_start_saves_steps_and_survives_other_columns():
    X, y, _, _ = make_study()
    model = FusedTrendLassoLogit(PENALTIES, warm_start=True).fit(X, y)
    cold_steps, cold_coef = model.n_iter_, model.coef_
    assert model.fit(X, y).n_iter_ < cold_steps
    assert_allclose(model.coef_, cold_coef)
    assert model.fit(X[X.age < 4], y[X.age < 4]).coef_.shape == (1, 12)


def test_too_few_steps_warn():
    X, y, _, _ = make_study()
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        FusedTrendLassoLogit(PENALTIES, max_iter=1).fit(X, y)


def test_threads_do_not_change_the_fit_and_are_given_back():
    X, y, weights, _ = make_study(140_000)
    with threadpool_limits(2):
        before = threadpool_info()
        threaded = FusedTrendLassoLogit(PENALTIES).fit(X, y, weights)
        assert threadpool_info() == before
    with threadpool_limits(1):
        serial = FusedTrendLassoLogit(PENALTIES).fit(X, y, weights)
    assert_array_equal(threaded.coef_, serial.coef_)


def test_pickle_keeps_the_tables_and_no_training_rows():
    X, y, weights, _ = make_study(20_000)
    model = FusedTrendLassoLogit(PENALTIES, refit=True).fit(X, y, weights)
    stored = pickle.dumps(model)
    pd.testing.assert_frame_equal(pickle.loads(stored).summary(), model.summary())
    assert len(stored) < 20_000


def test_a_penalised_fit_has_no_summary():
    X, y, _, _ = make_study()
    with pytest.raises(ValueError, match="refit=True or alpha=0"):
        FusedTrendLassoLogit().fit(X, y).summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalties": {"agee": "fused"}}, "'agee', which X lacks.*'age'"),
        ({"penalties": {"age": "ridge"}}, "column 'age' must be one of"),
        ({"penalties": {"age": "fused", 1: "trend"}}, "by name and by position"),
        ({"penalties": "fused"}, "must be a dict"),
        ({"interactions": ("age", "region")}, "list of pairs"),
        ({"interactions": [("premium", "age")]}, "'premium' comes first"),
        ({"interactions": [("age", "age")]}, "repeats a term"),
        ({"reference_levels": {"age": 9}}, "level 9 is not in column 'age'"),
        ({"reference_levels": {"premium": 1}}, "no reference level"),
        ({"reference_class": "lapse"}, "does not occur in y.*0, 1, 2"),
        ({"solver": "glum"}, "two classes only"),
        ({"alpha": -1}, "alpha == -1"),
        ({"alpha": np.nan}, "finite"),
        ({"handle_unknown": "ignore"}, "'error', 'reference'"),
    ],
)
def test_bad_options(options, message):
    X, y, _, _ = make_study(200, n_classes=3)
    with pytest.raises((ValueError, TypeError), match=message):
        FusedTrendLassoLogit(**{"penalties": PENALTIES} | options).fit(X, y)


def test_glum_fits_a_single_contrast():
    X, y, _, _ = make_study()
    fits = [
        FusedTrendLassoLogit(solver=s).fit(X[["premium"]], y)
        for s in ("glum", "newton")
    ]
    assert_allclose(*(fit.coef_ for fit in fits), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:IRLS failed to converge")
def test_glum_that_runs_out_of_steps_is_reported():
    X, y, _, _ = make_study(300)
    model = FusedTrendLassoLogit(PENALTIES, alpha=1e-3, solver="glum", max_iter=1)
    with pytest.warns(ConvergenceWarning, match="did not reach tol=.*max_iter=1 steps"):
        model.fit(X, y)
