import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.cbook import is_math_text
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sklearn_lapse import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from sklearn_lapse.datasets import make_multistate_panel
from sklearn_lapse.experience import actual_vs_expected
from sklearn_lapse.plot import (
    ActualVsExpectedDisplay,
    CrossValidationDisplay,
    FactorEffectDisplay,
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
    points = [line.get_ydata() for line in ax.lines if line.get_marker() == "o"]
    assert_allclose(np.ravel(points), rows["odds_ratio"])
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
