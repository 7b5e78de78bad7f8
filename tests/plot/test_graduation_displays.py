import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from sklearn_lapse import ExponentialDecayGraduator, WhittakerHendersonGraduator
from sklearn_lapse.graduation import graduate_table
from sklearn_lapse.plot import GraduationDisplay, RateTableDisplay

BANDS = ["_young", "$30-$50"]


@pytest.fixture(scope="module")
def result():
    cells = pd.DataFrame(
        {
            "issue_age": pd.Categorical(np.repeat(BANDS, 4), BANDS, ordered=True),
            "duration": [1, 2, 3, 4] * 2,
            "events": [200, 110, 95, 70, 360, 240, 150, 0],
            "exposure": [1000] * 4 + [3000] * 3 + [0],
        }
    )
    return graduate_table(cells)


def test_an_estimator_is_drawn_as_annual_rates():
    X, persistency = [[3], [0], [1], [0.5]], [0.8 * 0.9**2, 1, 0.8, 0.85]
    model = ExponentialDecayGraduator(n_terms=1).fit(X, persistency)
    display = GraduationDisplay.from_estimator(model, X, persistency)
    crude = [[0.5, 1 - 0.85**2], [1, 1 - (0.8 / 0.85) ** 2], [3, 0.1]]
    np.testing.assert_allclose(display.points_.get_xydata(), crude)
    two_years = model.rates([3], length=2)[0]
    assert display.line_.get_ydata()[-1] == pytest.approx(1 - (1 - two_years) ** 0.5)


def test_predictions_with_a_missing_crude_rate():
    display = GraduationDisplay.from_predictions(
        [None, 0.2], [0.1, 0.19], durations=[2, 1], exposure=[0, 50]
    )
    np.testing.assert_array_equal(display.points_.get_ydata(), [0.2, np.nan])
    assert [bar.get_height() for bar in display.bars_] == [50, 0]


def test_one_age_and_all_ages_of_a_table(result):
    one = GraduationDisplay.from_table(result, "$30-$50")
    np.testing.assert_array_equal(one.line_.get_ydata(), result.rates.iloc[1])
    assert one.ax_.get_title("right") == r"issue_age \$30-\$50"
    pooled = GraduationDisplay.from_table(result).points_.get_ydata()
    np.testing.assert_allclose(pooled, [560 / 4000, 350 / 4000, 245 / 4000, 0.07])
    with pytest.raises(ValueError, match="age must be one of '_young'"):
        GraduationDisplay.from_table(result, 40)


def test_the_heat_map_shows_the_table_and_keeps_labels_as_text(result):
    display = RateTableDisplay.from_table(result)
    np.testing.assert_array_equal(display.image_.get_array(), result.rates)
    crude = RateTableDisplay.from_table(result.crude)
    crude.figure_.canvas.draw()
    assert [text.get_text() for text in crude.ax_.texts][-3:] == ["12.0", "8.0", "5.0"]
    labels = [label.get_text() for label in crude.ax_.get_yticklabels()]
    assert labels == ["_young", r"\$30-\$50"]


def test_crude_points_have_wilsons_interval_and_a_graduator_its_band():
    X, crude, exposure = [[1], [2], [3], [4]], [0.2, 0.1, None, 0.0], [50, 80, 0, 9]
    model = WhittakerHendersonGraduator().fit(X, crude, exposure)
    display = GraduationDisplay.from_estimator(model, X, crude, exposure=exposure)
    bars = display.error_bars_.get_segments()
    np.testing.assert_allclose(
        bars[0][:, 1], binomtest(10, 50).proportion_ci(method="wilson")
    )
    assert bars[3][1, 1] == pytest.approx(
        binomtest(0, 9).proportion_ci(method="wilson").high
    )
    np.testing.assert_allclose(display.line_.get_ydata(), model.predict(X))
    heights = display.band_.get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx(model.predict_interval(X).max())
