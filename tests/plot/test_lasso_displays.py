import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.cbook import is_math_text
from numpy.testing import assert_allclose
from sklearn.calibration import calibration_curve
from sklearn.pipeline import make_pipeline

from sklearn_lapse import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from sklearn_lapse.datasets import make_multistate_panel
from sklearn_lapse.experience import actual_vs_expected
from sklearn_lapse.plot import (
    ActualVsExpectedDisplay,
    BacktestDisplay,
    CalibrationDisplay,
    CrossValidationDisplay,
    FactorEffectDisplay,
    FactorImportanceDisplay,
    LiftDisplay,
    ObservedVsFittedDisplay,
)


@pytest.fixture(scope="module")
def panel():
    return make_multistate_panel(3000, random_state=0)


@pytest.fixture(scope="module")
def model(panel):
    model = FusedTrendLassoLogitCV(
        panel.penalties, alphas=12, interactions=[("previous_state", "entry_age")]
    )
    return model.fit(panel.data, panel.target, groups=panel.groups)


def test_factor_effect_shows_the_table(panel, model):
    _, ax = plt.subplots()
    display = FactorEffectDisplay.from_estimator(
        make_pipeline(model), "entry_age", ax=ax
    )
    rows = model.coef_table().query("feature == 'entry_age'")
    points = [line.get_ydata() for line in ax.lines if line.get_marker() in "osD"]
    assert_allclose(points, display.curves_.T)
    # The plotted effect is the mean change in score when every row is given that age.
    ages = display.curves_.index
    scores = [
        model.decision_function(panel.data.assign(entry_age=a)).mean(0) for a in ages
    ]
    assert_allclose(np.log(display.curves_), scores - scores[0], atol=1e-12)
    assert_allclose(display.bars_.datavalues, rows["exposure"][:8])
    assert [t.get_text() for t in ax.get_xticklabels()] == rows["level"][:8].tolist()
    assert [
        t.get_text() for t in ax.get_legend().get_texts()
    ] == model.classes_.tolist()


def test_interaction_curves_are_the_change_in_score(panel):
    model = FusedTrendLassoLogit(interactions=[("product", "entry_age")], alpha=0)
    model.fit(panel.data, panel.target == "lapse")
    curves = FactorEffectDisplay.from_estimator(
        model, "entry_age", by="product", scale="coefficient"
    ).curves_
    for product, curve in curves.items():
        rows = panel.data.iloc[[0] * 8].assign(product=product, entry_age=curves.index)
        scores = model.decision_function(rows)
        assert_allclose(curve, scores - scores[0], atol=1e-12)


def test_cross_validation_marks_the_chosen_alpha(model):
    display = CrossValidationDisplay.from_estimator(model)
    assert_allclose(display.line_.get_ydata(), model.deviance_path_.mean(axis=1))
    assert display.ax_.lines[-1].get_xdata()[0] == model.alpha_
    legend = display.ax_.get_legend().get_texts()[-1].get_text()
    assert f"{model.n_parameters_} parameters" in legend


def test_actual_vs_expected_shows_the_band(panel, model):
    display = ActualVsExpectedDisplay.from_estimator(
        model,
        panel.data,
        panel.target,
        by="channel",
        pos_label="lapse",
        amount=panel.amount,
    )
    table = actual_vs_expected(
        panel.target == "lapse",
        model.predict_proba(panel.data)[:, 1],
        by=panel.data["channel"],
        amount=panel.amount,
    )
    pd.testing.assert_frame_equal(display.table, table)
    assert_allclose([bar.get_y() for bar in display.band_], table["lower"])
    assert display.ax_.get_ylabel().endswith("by amount")


def test_labels_are_drawn_as_typed():
    labels = ["$100k-$250k", "$\\bad{$", "_other"]
    rng = np.random.default_rng(0)
    X = pd.DataFrame({name: rng.choice(labels, 300) for name in ("$a$", "$b$")})
    y = rng.integers(0, 2, 300)
    model = FusedTrendLassoLogit(interactions=[("$a$", "$b$")]).fit(X, y)
    effect = FactorEffectDisplay.from_estimator(model, "$b$", by="$a$").ax_
    check = ActualVsExpectedDisplay.from_estimator(model, X, y, by="$b$").ax_
    legend = effect.get_legend()
    for texts in (
        [*effect.get_xticklabels(), effect.xaxis.label],
        [*check.get_xticklabels(), check.xaxis.label],
        [*legend.get_texts(), legend.get_title()],
    ):
        texts[0].figure.canvas.draw()
        assert not any(is_math_text(text.get_text()) for text in texts)
        assert [text.get_text().replace(r"\$", "$") for text in texts[:3]] == labels


def test_clear_errors(panel, model, monkeypatch):
    with pytest.raises(ValueError, match=r"no factor 'age'.*'entry_age'"):
        FactorEffectDisplay.from_estimator(model, "age")
    with pytest.raises(ValueError, match="pos_label must be one of 'active'"):
        ActualVsExpectedDisplay.from_estimator(model, panel.data, panel.target)
    with pytest.raises(ValueError, match="FusedTrendLassoLogitCV"):
        CrossValidationDisplay.from_estimator(FusedTrendLassoLogit())
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\.\[plot\]"):
        CrossValidationDisplay.from_estimator(model)


def test_ratios_on_either_side_of_the_band_are_marked():
    display = ActualVsExpectedDisplay.from_predictions(
        [0.05, 0.1, 0.2], [0.1] * 3, by=["a", "b", "c"], exposure=[1000] * 3
    )
    points = {line.get_marker(): line.get_xydata() for line in display.ax_.lines}
    assert_allclose(points["o"], [[1, 1]])
    assert_allclose(points["D"], [[0, 0.5], [2, 2]])


def test_a_pair_is_drawn_from_either_side_with_bands_and_apart(panel):
    model = FusedTrendLassoLogit(interactions=[("entry_age", "product")], refit=True)
    model.set_params(alpha=0.01).fit(panel.data, panel.target == "lapse")
    display = FactorEffectDisplay.from_estimator(model, "entry_age", by="product")
    assert np.ptp(display.curves_.to_numpy(), axis=1).max() == 0  # the curves coincide
    points = [line for line in display.ax_.lines if line.get_marker() in "osD^v"]
    assert len({line.get_xdata()[0] for line in points}) == display.curves_.shape[1] > 1
    ends = np.concatenate([band.get_segments() for band in display.bands_])[..., 1]
    curves = model.effect_curves("entry_age", by="product")
    assert_allclose(np.log(ends), curves[["lower", "upper"]], atol=1e-12)


def test_a_tiny_level_does_not_set_the_axis_but_is_marked():
    display = ActualVsExpectedDisplay.from_predictions(
        [0.05] * 9 + [1], [0.1] * 9 + [0.01], by=range(10), exposure=[5000] * 9 + [1]
    )
    assert 1.1 < display.ax_.get_ylim()[1] < 2
    assert [text.get_text() for text in display.ax_.texts] == ["10000%"]

    X = pd.DataFrame({"plan": np.repeat(list("abc"), 2)})
    model = FusedTrendLassoLogit(alpha=0).fit(X, [1, 0] * 3, [50, 9950, 90, 9910, 2, 1])
    ax = FactorEffectDisplay.from_estimator(model, "plan").ax_
    assert 1.8 < ax.get_ylim()[1] < 5
    assert [text.get_text() for text in ax.texts] == ["398"]


def test_lift_and_calibration_weight_rows_by_exposure():
    rng = np.random.default_rng(0)
    predicted, counts = np.linspace(0.05, 0.6, 40), np.tile([1, 4, 3, 2], 10) * 5
    counts[:20] = np.tile([10, 40, 30, 20], 5)
    actual = rng.random(40) < predicted
    lift = LiftDisplay.from_predictions(actual, predicted, exposure=counts, n_bins=3)
    assert lift.table["exposure"].tolist() == [250, 250, 250]
    bands = np.repeat([0, 1, 2], 250)
    means = [
        np.bincount(bands, np.repeat(v, counts)) / 250 for v in (actual, predicted)
    ]
    assert_allclose([lift.bars_.datavalues, lift.line_.get_ydata()], means)

    points = CalibrationDisplay.from_predictions(actual, predicted, n_bins=4).points_
    expected = calibration_curve(actual, predicted, n_bins=4, strategy="quantile")
    assert_allclose(points.get_xydata().T, expected[::-1])


def test_lift_of_an_estimator_adds_up_to_the_book(panel, model):
    table = LiftDisplay.from_estimator(
        model, panel.data, panel.target, pos_label="lapse"
    ).table
    assert table["actual"].sum() == (panel.target == "lapse").sum()
    assert (table["expected"] / table["exposure"]).is_monotonic_increasing


def test_importance_has_a_bar_for_each_class_and_term(model):
    display, table = (
        FactorImportanceDisplay.from_estimator(model),
        model.factor_importance(),
    )
    names = [label.get_text() for label in display.ax_.get_yticklabels()]
    for bars, (_, own) in zip(display.bars_, table.groupby("class"), strict=True):
        assert_allclose(bars.datavalues, own.set_index("feature")["importance"][names])


def test_a_backtest_is_drawn_by_period(panel):
    year = 2020 + panel.groups % 4
    data = (FusedTrendLassoLogit(), panel.data, panel.target == "lapse", year)
    display = BacktestDisplay.from_estimator(*data)
    _, scores, drifts = display.axes_
    assert_allclose(scores.lines[0].get_ydata(), display.table["score"])
    assert [t.get_text() for t in drifts.get_xticklabels()] == ["2022", "2023"]
    first = drifts.get_legend().get_texts()[0].get_text()
    assert_allclose(drifts.lines[0].get_ydata(), display.table[f"drift {first}"])


def test_large_numbers_carry_their_own_scale():
    table = pd.DataFrame({"observed": [1.4e8, 9e7], "fitted": 1e8, "exposure": 5.0})
    ax = ObservedVsFittedDisplay(pd.concat({"cash_flow": table}, axis=1)).plot().ax_
    ax.figure.canvas.draw()
    assert ax.yaxis.get_offset_text().get_text() == ""
    assert "140m" in [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.parametrize(
    "kind", [ActualVsExpectedDisplay, LiftDisplay, CalibrationDisplay]
)
def test_the_offset_reaches_the_model(panel, kind):
    X, y = panel.data, panel.target == "lapse"
    offset = np.linspace(-3, 1, len(y))
    model = make_pipeline(FusedTrendLassoLogit().fit(X, y, offset=offset))
    table = kind.from_estimator(model, X, y, offset=offset).table
    assert table["expected"].sum() == pytest.approx(y.sum(), 1e-4)


@pytest.fixture(scope="module")
def crossed():
    """Interactions in both orders, one with a slope, and names that mislead."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "a": rng.choice(["p", "q"], 3000, p=[0.7, 0.3]),
            "b": rng.choice(["r", "s", "t"], 3000),
            "c": rng.choice(["u", "v"], 3000),
            "a:b": rng.choice(["w", "x"], 3000),
            "size": rng.normal(size=3000),
        }
    )
    pairs = [("a", "b"), ("b", "c"), ("b", "size")]
    model = FusedTrendLassoLogit(interactions=pairs, alpha=0)
    return model.fit(X, rng.random(3000) < 0.3), X


@pytest.mark.parametrize("feature", ["a", "b", "c", "a:b"])
def test_the_model_and_its_table_give_the_mean_change_in_score(crossed, feature):
    model, X = crossed
    levels = sorted(set(X[feature]))
    scores = [model.decision_function(X.assign(**{feature: k})).mean() for k in levels]
    for display in (
        FactorEffectDisplay.from_estimator(model, feature, scale="coefficient"),
        FactorEffectDisplay(model.coef_table(), feature).plot(scale="coefficient"),
    ):
        curve = display.curves_.iloc[:, 0]
        assert_allclose(curve, np.subtract(scores, scores[0]), atol=1e-12)


@pytest.mark.parametrize("by", ["a", "c"])
def test_a_table_alone_gives_a_curve_for_each_level_of_a_partner(crossed, by):
    model, _ = crossed
    display = FactorEffectDisplay(model.coef_table(), "b", by=by)
    expected = model.effect_curves("b", by=by).pivot(
        index="level", columns="by_level", values="coefficient"
    )
    curves = display.plot(scale="coefficient").curves_
    assert list(curves) == list(expected)
    assert_allclose(curves, expected, atol=1e-12)


def test_a_column_named_like_an_interaction_keeps_its_importance(crossed):
    model, X = crossed
    importance = model.factor_importance()
    assert len(importance) == X.shape[1] + 3
    scores = model.decision_function(X.assign(a="p", b="r", c="u", size=0.0))
    own = importance.loc[importance["feature"] == "a:b", "importance"]
    assert own.item() == pytest.approx(scores.std())


def test_a_table_alone_refuses_what_it_cannot_draw(crossed):
    table = crossed[0].coef_table()
    for name in ("size", "age"):
        with pytest.raises(ValueError, match=f"no factor '{name}'.* 'a', 'b', 'c'"):
            FactorEffectDisplay(table, name).plot()
    with pytest.raises(ValueError, match=r"no factor 'c:a'.*\('a', 'b'\)"):
        FactorEffectDisplay(table, "a", by="c").plot()


def table_by_hand(feature, coefficient, merged_group):
    columns = {"class": 1, "feature": feature, "level": ["low", "mid", "high"]}
    return pd.DataFrame(columns).assign(
        coefficient=coefficient, merged_group=merged_group, exposure=100.0
    )


def test_a_table_built_by_hand_is_drawn_with_its_bands():
    table = table_by_hand("size", [0, 0.2, 0.5], [1, 2, 3])
    bands = table.assign(lower=[-0.1, 0.1, 0.3], upper=[0.1, 0.3, 0.7])
    display = FactorEffectDisplay(table, "size", bands=bands).plot(scale="coefficient")
    assert_allclose(display.curves_[1], [0, 0.2, 0.5])
    ends = np.array(display.bands_[0].get_segments())[..., 1]
    assert_allclose(ends, bands[["lower", "upper"]])


def test_no_solid_line_joins_merged_levels_that_an_interaction_parts():
    table = table_by_hand("size", 0.0, 1)
    curves = table.assign(coefficient=[0, 0, 0.4])
    ax = FactorEffectDisplay(table, "size", bands=curves).plot().ax_
    solid = [line.get_xdata().tolist() for line in ax.lines if line.get_lw() == 2]
    assert solid == [[0, 1]]
