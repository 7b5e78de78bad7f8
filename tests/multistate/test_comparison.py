import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyClassifier
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline

from sklearn_lapse import (
    FusedTrendLassoLogit,
    MultiStateModel,
    OneVsOneCoupling,
    TreeBinner,
)
from sklearn_lapse.datasets import make_multistate_panel
from sklearn_lapse.multistate import compare
from sklearn_lapse.plot import ModelComparisonDisplay, TransitionRateDisplay

LASSO = FusedTrendLassoLogit({"duration": "trend"}, alpha=1e-3)


@pytest.fixture(scope="module")
def panel():
    return make_multistate_panel(1500, random_state=0)


@pytest.fixture(scope="module")
def compared(panel):
    return compare(
        panel.data,
        panel.target,
        estimator=LASSO,
        histories=["none", "split"],
        sample_weight=panel.amount,
        held_out=panel.groups > 1000,
        return_models=True,
    )


def test_a_row_equals_the_model_fitted_by_hand(panel, compared):
    train, X, y, weights = panel.groups <= 1000, panel.data, panel.target, panel.amount
    model = MultiStateModel(OneVsOneCoupling(LASSO), history="split")
    model.fit(X[train], y[train], weights[train])
    null = DummyClassifier().fit(X[~train], y[~train], weights[~train])
    losses = [
        log_loss(y[~train], m.predict_proba(X[~train]), sample_weight=weights[~train])
        for m in (model, null)
    ]
    row = compared[0].set_index(["architecture", "history"]).loc["one-vs-one", "split"]
    parts = [each for state in model.estimators_.values() for each in state.estimators_]
    assert row["deviance_reduction"] == pytest.approx(1 - losses[0] / losses[1])
    assert row["n_parameters"] == sum(part.n_parameters_ for part in parts)


def test_numbers_of_models_are_those_of_the_papers_table_3(compared):
    table = compared[0]
    assert table["n_models"].tolist() == [3, 4, 3, 4, 2, 3, 2, 3, 2, 3, 1, 2]
    assert (np.diff(table["deviance_reduction"].to_numpy().reshape(-1, 2)) > 0.2).all()


def test_own_architectures_and_bad_hold_outs(panel):
    options = {"architectures": {"crude": DummyClassifier()}, "groups": panel.groups}
    table = compare(panel.data, panel.target, **options)
    assert table["history"].tolist() == ["none", "markov", "interactions", "split"]
    assert table["n_parameters"].isna().all()
    assert table["deviance_reduction"][0] == pytest.approx(0, abs=0.01)
    with pytest.raises(ValueError, match="without the class 'lapse'"):
        compare(panel.data, panel.target, held_out=panel.target == "lapse", **options)


def test_comparison_plot_has_a_point_per_model(compared):
    table = compared[0]
    lines = ModelComparisonDisplay(table).plot().ax_.lines
    points = np.concatenate([line.get_xydata() for line in lines])
    assert_allclose(points, table[["n_parameters", "deviance_reduction"]].astype(float))


def test_rate_plots(panel, compared):
    model = compared[1]["multinomial", "split"]
    options = {"by": "duration", "pos_label": "lapse"}
    mean = TransitionRateDisplay.from_estimators(
        {"m": model}, panel.data, panel.target, **options
    )
    rates = pd.Series(model.predict_proba(panel.data)[:, 1])
    assert_allclose(
        mean.lines_[0].get_ydata(), rates.groupby(panel.data["duration"]).mean()
    )
    assert_allclose(
        mean.observed, (panel.target == "lapse").groupby(panel.data["duration"]).mean()
    )
    marginal = TransitionRateDisplay.from_policy(
        {"m": model}, panel.data[:1], values=[1, 5], **options
    )
    rows = panel.data.iloc[[0, 0]].assign(duration=[1, 5])
    assert_allclose(marginal.lines_[0].get_ydata(), model.predict_proba(rows)[:, 1])


def test_every_architecture_beats_the_intercept_on_real_us_policies(data_folder):
    policies = pd.read_csv(data_folder / "cas_uslapseagent.csv.gz")
    years = np.ceil(policies["duration"] / 4).astype(int)
    rows = policies.loc[policies.index.repeat(years)]
    year = rows.groupby(level=0).cumcount() + 1
    exited = (year == years[rows.index]) & (rows["allcause"] == 1)
    # DJIA is measured at exit, so it would leak the outcome.
    X = rows.loc[:, "acc.death.rider":"annual.premium"].assign(
        duration=year, previous_state="in force"
    )
    table = compare(
        X,
        rows["termination.cause"].where(exited, "in force"),
        estimator=make_pipeline(
            TreeBinner(["annual.premium"]),
            FusedTrendLassoLogit({"duration": "trend"}),
        ),
        histories=["markov"],
        groups=rows.index,
    )
    print(table.to_string())
    assert len(table) == 7
    assert (table["deviance_reduction"] > 0.005).all()


def test_a_group_is_held_out_whole():
    groups = np.arange(4).repeat(50)
    X = pd.DataFrame({"duration": 1, "previous_state": ["active"] * 200})
    y = np.where(np.arange(200) % 50 < 10, "lapse", "active")
    options = {"architectures": {"crude": DummyClassifier()}, "histories": "none"}
    # Every group has the same rate, which a split of the rows would not keep.
    for seed in range(5):
        table = compare(X, y, groups=groups, random_state=seed, **options)
        assert table["deviance_reduction"].item() == pytest.approx(0, abs=1e-12)
