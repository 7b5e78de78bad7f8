import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import log_loss
from sklearn.model_selection import GroupKFold, KFold

from sklearn_lapse import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from sklearn_lapse._meta import make_folds
from sklearn_lapse.datasets import make_multistate_panel
from sklearn_lapse.experience import cells_to_rows
from sklearn_lapse.lasso._validation import Scores, Validation

from .reference import PENALTIES, make_study


@pytest.mark.parametrize("n_classes", [2, 3])
def test_deviances_are_those_of_separate_fits(n_classes):
    X, y, weights, offset = make_study(n_classes=n_classes)
    X = X.drop(columns="premium")
    weights[::7] = 0
    penalties, groups = (
        {"duration": "trend", "age": "fused", "region": "lasso"},
        X.index // 4,
    )
    model = FusedTrendLassoLogitCV(penalties, alphas=6, cv=GroupKFold(3))
    model.fit(X, y, weights, offset, groups)
    for k, (train, test) in enumerate(GroupKFold(3).split(X, y, groups)):
        for alpha, deviance in zip(
            model.alphas_, model.deviance_path_[:, k], strict=True
        ):
            fold = FusedTrendLassoLogit(penalties, alpha=alpha)
            fold.fit(X.iloc[train], y[train], weights[train], offset[train])
            rates = fold.predict_proba(X.iloc[test], offset[test])
            expected = 2 * log_loss(y[test], rates, sample_weight=weights[test])
            assert deviance == pytest.approx(expected, abs=1e-5)
    final = FusedTrendLassoLogit(penalties, alpha=model.alpha_).fit(
        X, y, weights, offset
    )
    assert_allclose(model.coef_, final.coef_, atol=1e-5)


def test_selection_rules():
    X, y, _, _ = make_study()
    least = FusedTrendLassoLogitCV(PENALTIES, selection="min").fit(X, y)
    simple = FusedTrendLassoLogitCV(PENALTIES).fit(X, y)
    mean = least.deviance_path_.mean(axis=1)
    limit = mean.min() + least.deviance_path_[mean.argmin()].std(ddof=1) / np.sqrt(5)
    assert least.alpha_ == least.alphas_[mean.argmin()]
    assert simple.alpha_ == least.alphas_[mean <= limit].max() > least.alpha_
    assert least.alphas_[-1] == pytest.approx(1e-4 * least.alphas_[0])


def test_comes_close_to_the_true_probabilities():
    panel = make_multistate_panel(15_000, random_state=0)
    model = FusedTrendLassoLogitCV(panel.penalties, alphas=20, refit=True, n_jobs=2)
    model.fit(panel.data, panel.target, groups=panel.groups)
    assert (
        np.abs(model.predict_proba(panel.data) - panel.probabilities).mean().max()
        < 0.006
    )


def test_jobs_do_not_change_the_result_but_the_seed_does(capsys):
    X, y, _, _ = make_study()
    paths = [
        FusedTrendLassoLogitCV(
            PENALTIES, alphas=8, n_jobs=n_jobs, random_state=seed, verbose=1
        )
        .fit(X, y)
        .deviance_path_
        for n_jobs, seed in [(1, 1), (2, 1), (1, 2)]
    ]
    assert_array_equal(paths[0], paths[1])
    assert not np.allclose(paths[0], paths[2])
    assert "6/6" in capsys.readouterr().err


def test_folds_keep_groups_whole_and_share_out_a_rare_class():
    groups = np.repeat([f"P{number}" for number in range(200)], 3)
    y = np.zeros(600, dtype=int)
    y[np.arange(10) * 9] = 1
    folds = make_folds(5, None, y, np.ones(600), groups, None)
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(600))
    for train, test in folds:
        assert not set(groups[train]) & set(groups[test])
        assert (len(train), len(test), y[test].sum()) == (480, 120, 2)


@pytest.mark.parametrize(
    ("alphas", "end"), [([0.03, 0.02], "smallest"), ([1e-3, 1e-4], "largest")]
)
def test_an_end_of_the_path_warns(alphas, end):
    X, y, _, _ = make_study()
    with pytest.warns(UserWarning, match=f"the {end} on the path"):
        FusedTrendLassoLogitCV(PENALTIES, alphas=alphas, selection="min").fit(X, y)


def test_no_signal_gives_the_null_model_without_a_warning():
    X, y, _, _ = make_study()
    model = FusedTrendLassoLogitCV(PENALTIES).fit(
        X, np.random.default_rng(0).permutation(y)
    )
    assert model.n_parameters_ == 0
    assert_allclose(model.predict_proba(X)[:, 1], y.mean())


@pytest.mark.filterwarnings("ignore:Cross-validation chose")
@pytest.mark.parametrize("cv", [5, KFold(5)])
def test_a_fold_may_lack_a_level_or_a_class(cv):
    X, y, _, _ = make_study(400)
    X.loc[0, ["duration", "age", "region"]] = [-1, 9, 9]
    y[1] = 2
    model = FusedTrendLassoLogitCV(PENALTIES, alphas=10, cv=cv).fit(X, y)
    assert np.isfinite(model.deviance_path_).all()
    assert model.predict_proba(X).shape == (400, 3)


@pytest.mark.parametrize(
    ("options", "groups", "message"),
    [
        ({}, np.arange(100) % 3, "at least 5 rows or groups"),
        ({}, [None] + [1] * 99, "groups is missing"),
        ({}, [1, 2], "2 values for 100 rows"),
        ({"cv": 1}, None, "cv == 1"),
        ({"cv": [(np.arange(50), np.arange(50, 100))]}, None, "selection='min'"),
        ({"alphas": []}, None, "alphas is empty"),
        ({"alphas": [-1.0]}, None, "alphas is negative"),
        ({"eps": 1}, None, "eps == 1"),
        ({"selection": "best"}, None, "'1se', 'min'"),
    ],
)
def test_bad_options(options, groups, message):
    X, y, _, _ = make_study(100)
    with pytest.raises(ValueError, match=message):
        FusedTrendLassoLogitCV(**{"alphas": 3} | options).fit(X, y, groups=groups)


def unequal_cells(seed):
    rng = np.random.default_rng(seed)
    cells = pd.DataFrame({"duration": rng.integers(1, 10, 600)})
    cells["policies"] = rng.lognormal(4, 1.5, 600).astype(int) + 1
    cells["lapses"] = rng.binomial(cells["policies"], 0.11 - 0.008 * cells["duration"])
    return cells


@pytest.mark.parametrize("seed", range(4))
def test_cells_of_unequal_size_do_not_hide_a_clear_effect(seed):
    rows = cells_to_rows(unequal_cells(seed), "lapses", "policies")
    model = FusedTrendLassoLogitCV(refit=True).fit(*rows, groups=rows[0].index)
    assert model.coef_.item() < -0.1


def test_uneven_folds_that_cost_the_gain_warn():
    deviances = np.add.outer([0.50, 0.493, 0.4931], [0.03, -0.02, 0, 0.02, -0.03])
    validation = Validation([None] * 5, n_jobs=None)
    with pytest.warns(UserWarning, match="gives up most of a gain"):
        assert validation.select(Scores(deviances, True), "1se") == 0


def test_the_standard_error_of_two_folds_is_half_their_gap():
    X, y, _, _ = make_study()
    alphas = np.geomspace(0.1, 1e-3, 40)
    model = FusedTrendLassoLogitCV(PENALTIES, alphas=alphas, cv=KFold(2)).fit(X, y)
    mean = model.deviance_path_.mean(axis=1)
    error = np.ptp(model.deviance_path_[mean.argmin()]) / 2
    chosen, closer = (alphas[mean <= mean.min() + k * error].max() for k in (1, 0.8))
    assert model.alpha_ == chosen > closer


def test_the_path_counts_parameters_without_the_intercept():
    X, y, _, _ = make_study()
    model = FusedTrendLassoLogitCV(PENALTIES, alphas=[1, 0], cv=2, selection="min")
    # Without a penalty: all levels but one of each factor, and the premium.
    assert model.fit(X, y).n_parameters_path_.tolist() == [0, 6 + 4 + 2 + 1]


def test_a_few_large_cells_do_not_lose_their_effect_in_silence():
    X, y = np.arange(1, 11).repeat(2)[:, None], np.tile([1, 0], 10)
    counts = np.tile([420, 6580], 10)
    model = FusedTrendLassoLogitCV({0: "fused"}, alphas=10)
    model.fit(X, y, counts + np.arange(20) % 3, groups=X[:, 0])  # no effect, no warning
    counts[:2] = 1000, 6000
    with pytest.warns(UserWarning, match="few large cells"):
        model.fit(X, y, counts, groups=X[:, 0])


def test_the_paired_rule_judges_each_folds_gap_to_the_best_alpha():
    X, y, _, _ = make_study()
    usual, paired, least = (
        FusedTrendLassoLogitCV(PENALTIES, cv=KFold(5), selection=rule).fit(X, y)
        for rule in ("1se", "paired", "min")
    )
    gaps = least.deviance_path_ - least.deviance_path_[least.alphas_ == least.alpha_]
    errors = gaps.std(axis=1, ddof=1) / np.sqrt(5)
    assert_allclose(paired.deviance_errors_, errors)
    assert paired.alpha_ == least.alphas_[gaps.mean(axis=1) <= errors].max()
    assert usual.alpha_ > paired.alpha_ > least.alpha_


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_few_large_cells_keep_the_first_year_beside_a_shock(adaptive):
    cells = pd.DataFrame({"sex": [*"fm"] * 12, "duration": np.arange(1, 13).repeat(2)})
    rates = cells["duration"].map({1: 0.15, 10: 0.6}).fillna(0.05).to_numpy()
    lapses = np.random.default_rng(0).binomial(20_000, rates)
    X, y, weights = cells_to_rows(cells, lapses, np.full(24, 20_000))
    model = FusedTrendLassoLogitCV({"duration": "fused"}, adaptive=adaptive)
    with pytest.warns(UserWarning, match="few large cells.*BIC"):
        model.fit(X, y, weights, groups=X.index)
    assert_allclose(model.predict_proba(cells)[:, 1], rates, rtol=0.08)
