import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lapse import FusedTrendLassoLogit
from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.exceptions import GuessWarning
from sklearn_lapse.experience import cells_to_rows
from sklearn_lapse.graduation import graduate_table

CELLS = {
    "age": [30, 40, 50, 60],
    "lapses": [12, 7, 0, 0],
    "deaths": [0, 1, 2, 0],
    "years": [100.5, 80.0, 60.0, 0.0],
}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_rows_have_the_likelihood_of_the_binomial_cells(frame):
    X, y, weights, groups = cells_to_rows(
        frame(CELLS), "lapses", "years", return_groups=True
    )
    assert isinstance(X, frame)
    assert list(X.columns) == ["age", "deaths"]
    assert_array_equal(np.bincount(groups, weights), CELLS["years"])
    cells = pd.DataFrame(CELLS)[:3]
    outcomes = np.column_stack([cells.lapses, cells.years - cells.lapses])
    peer = sm.GLM(outcomes, sm.add_constant(cells.age), sm.families.Binomial()).fit()
    summary = FusedTrendLassoLogit(alpha=0).fit(X[["age"]], y, weights).summary()
    assert_allclose(summary["coefficient"], peer.params, rtol=1e-6)
    assert_allclose(summary["std_error"], peer.bse, rtol=1e-5)


def test_pandas_rows_keep_the_index_of_their_cell():
    cells = pd.DataFrame(CELLS, index=list("dcba"))
    X, _, _ = cells_to_rows(cells, cells["lapses"], CELLS["years"])
    assert "".join(X.index) == "ddccbbaa"
    assert list(X) == list(cells)


def test_several_decrements():
    events = {"lapse": "lapses", "death": "deaths"}
    X, y, weights = cells_to_rows(pd.DataFrame(CELLS), events, "years")
    assert list(X) == ["age"]
    assert y[3:6].tolist() == ["lapse", "death", "in_force"]
    assert weights[3:6].tolist() == [7, 1, 72]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lapses": [12, 90, 0, 1]}, "2 of 4 cells have more events.*90 events on 80"),
        ({"lapses": [12, -1, 0, 0]}, "'lapses' is negative"),
        ({"years": [1, np.nan, 1, 1]}, "'years' is missing"),
        ({"years": ["100", "1.234,50", "1", "1"]}, "'years'.*'1.234,50'"),
    ],
)
def test_bad_cells(change, message):
    with pytest.raises(ValueError, match=message):
        cells_to_rows(pd.DataFrame(CELLS | change), "lapses", "years")


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("number", [1, 1.0, np.int64(3), True])
def test_a_bare_number_reads_no_column_that_has_a_name(frame, number):
    cells = frame(CELLS)
    table = RateTable(pd.DataFrame({"age": CELLS["age"], "rate": 0.1}), "age")
    for call in (
        lambda: cells_to_rows(cells, "lapses", number),
        lambda: table.blend(cells, "lapses", number),
        lambda: graduate_table(cells, "lapses", number, age="age", duration="age"),
    ):
        with pytest.raises(TypeError, match="could be a value or a position"):
            call()


def test_events_and_exposure_may_both_go_by_position():
    cells = pd.DataFrame(CELLS)
    with pytest.warns(GuessWarning, match="is taken as the position"):
        weights = cells_to_rows(cells, 1, 3)[2]
    assert_array_equal(weights, cells_to_rows(cells, "lapses", "years")[2])


def test_numbers_still_find_columns_that_are_numbered():
    expected = cells_to_rows(pd.DataFrame(CELLS), "lapses", "years")[2]
    cells = pd.DataFrame(CELLS).set_axis(range(4), axis=1)
    assert_array_equal(cells_to_rows(cells, 1, 3)[2], expected)
    with pytest.warns(GuessWarning, match="is taken as the position"):
        weights = cells_to_rows(cells.set_axis([10, 20, 30, 40], axis=1), 1, 3)[2]
    assert_array_equal(weights, expected)
    with pytest.raises(ValueError, match="exposure=1 is not taken as a value"):
        cells_to_rows(cells, 1, 1)
    with pytest.raises(TypeError, match="could be a value"):
        cells_to_rows(cells, 1, 3.0)
