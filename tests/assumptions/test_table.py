import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_lapse import (
    Binner,
    ExponentialDecayGraduator,
    FusedTrendLassoLogit,
    WhittakerHendersonGraduator,
)
from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.datasets import make_census
from sklearn_lapse.experience import cells_to_rows, expose_cells
from sklearn_lapse.graduation import graduate_calendar, graduate_table
from sklearn_lapse.plot import RateChangeDisplay, RateTableDisplay

from ..common.cases import STATE, TABLE
from .tables import BANDED, BY_YEAR, table_of

X, LAPSED = TABLE[["spread", "duration", "channel"]], STATE == "lapse"


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, dict])
def test_numbers_find_their_bands_and_the_last_duration_holds(frame):
    rows = {
        "duration": [1, 5, 99],
        "channel": ["web", "NA", "web"],
        "age": [29.9, 30, 50],
    }
    assert_allclose(BANDED.predict(frame(rows)), [0.01, 0.08, 0.10])
    assert_allclose(
        pickle.loads(pickle.dumps(BANDED)).predict(frame(rows)), [0.01, 0.08, 0.10]
    )


def test_intervals_keep_their_closed_side_and_match_their_own_labels():
    bands = pd.interval_range(20, 40, freq=10)
    table = table_of([0.1, 0.2], age=bands)
    assert_allclose(table.predict({"age": [30, 30.01]}), [0.1, 0.2])
    assert_allclose(
        table.predict({"age": pd.cut([35, 21], [20.0, 30, 40])}), [0.2, 0.1]
    )
    with pytest.raises(ValueError, match=r"'age' holds 20, .* no rate"):
        table.predict({"age": [20]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"channel": "post"}, "'channel' holds 'post'"),
        ({"duration": 0}, "'duration' holds 0"),
        ({"duration": 1.5}, "'duration' holds 1.5"),
        ({"age": np.nan}, "'age' holds nan"),
        ({"age": 60, "channel": "NA", "duration": 9}, "no cell for 1 rows.*age=60"),
    ],
)
def test_a_missing_cell_is_an_error(change, message):
    table = RateTable(BANDED.to_frame()[:-1], BANDED.keys)
    with pytest.raises(ValueError, match=message):
        table.predict(
            pd.DataFrame([{"age": 20, "channel": "web", "duration": 1} | change])
        )


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"rate": [12, 8, 5]}, "divide it by 100"),
        ({"rate": [0.1, None, 0.1]}, "missing in 1 cells, first at duration=2"),
        ({"duration": [1, 2, 2]}, "more than once, first at duration=2"),
        ({"duration": ["1-3", "3-5", "6+"]}, "do not overlap"),
    ],
)
def test_a_faulty_table_is_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        RateTable(BY_YEAR.to_frame().assign(**columns), "duration")


def test_a_table_shares_nothing_with_its_frames():
    frame = BY_YEAR.to_frame()
    table = RateTable(frame, "duration")
    copied = table.to_frame()
    frame.loc[0, "rate"] = copied.loc[0, "rate"] = 0.9
    table.predict({"duration": [1]})[:] = 0.9
    assert table.predict([[1]]) == 0.12


ENCODER = make_column_transformer(
    (OneHotEncoder(), ["channel"]), remainder="passthrough"
)


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(Binner(["spread"], bins=3), FusedTrendLassoLogit(alpha=1e-3)),
        make_pipeline(ENCODER, LogisticRegression()),
    ],
)
def test_a_table_reproduces_its_model_and_averages_the_other_columns(model):
    model.fit(X, STATE)
    axes = {name: X[name][:20].unique() for name in X}
    table = RateTable.from_estimator(model, axes, pos_label="lapse")
    assert_allclose(table.predict(X[:20]), model.predict_proba(X[:20])[:, 1])

    weights = np.arange(len(X)) % 5
    table = RateTable.from_estimator(
        model, {"duration": [2, 7]}, pl.from_pandas(X), weights, "lapse"
    )
    for duration in (2, 7):
        rates = model.predict_proba(X.assign(duration=duration))[:, 1]
        assert table.predict([[duration]]) == pytest.approx(
            np.average(rates, weights=weights)
        )

    table = RateTable.from_estimator(
        model, {"duration": ["3+", "1-2"]}, X, pos_label="lapse"
    )
    shares = X["duration"][X["duration"] < 3].value_counts(normalize=True)
    means = [
        model.predict_proba(X.assign(duration=t))[:, 1].mean() for t in shares.index
    ]
    assert table.predict([[1]]) == pytest.approx(shares @ means)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"axes": {"year": [1]}, "X": X}, "axes names 'year'"),
        ({"axes": {"duration": [1]}}, "needs 'spread', 'channel' too"),
        ({"axes": {"duration": [1]}, "X": X}, "pos_label must be one of"),
        ({"axes": {"duration": range(10**6)}, "X": X}, "past the limit"),
    ],
)
def test_what_a_model_lacks_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        RateTable.from_estimator(FusedTrendLassoLogit().fit(X, STATE), **arguments)


def test_graduations_become_probabilities_with_their_ultimate_rate():
    years, rates = np.arange(1, 9)[:, None], np.append(np.full(7, 0.1), 0.5)
    evans = ExponentialDecayGraduator().fit(years, 0.9 ** years[:, 0])
    assert_allclose(
        RateTable.from_estimator(evans, {"duration": [1, 5]}).predict([[1], [9]]), 0.1
    )
    central = WhittakerHendersonGraduator(likelihood="poisson", shocks=[8])
    cells = pd.DataFrame(
        {
            "issue_age": 40,
            "duration": years[:, 0],
            "events": 1e5 * rates,
            "exposure": 1e5,
        }
    )
    result = graduate_table(cells, method=central)
    axes = {"issue_age": [40], "duration": range(1, 10)}
    for table in (
        RateTable.from_graduation(result),
        RateTable.from_estimator(result.graduator, axes),
    ):
        assert_allclose(
            table.predict([[40, 8], [40, 30]]), -np.expm1([-0.5, -0.1]), rtol=1e-3
        )
    calendar = graduate_calendar([0.09, 0.13, 0.08, 0.07], offset=0.3)
    assert RateTable.from_graduation(calendar).predict([[2]]) == calendar.rates[2]


def test_a_lasso_shrinks_to_the_table_and_its_table_adds_the_change():
    book = make_census(30_000, random_state=0)
    old = RateTable.from_grid(book.rates.loc["Agent"])
    cells = expose_cells(
        book.census, ["issue_age", "channel"], end=book.end, target="surrender"
    )
    rows, y, params = cells_to_rows(cells, "surrender", "exposure", return_params=True)
    model = FusedTrendLassoLogit(alpha=3e-4, refit=True)
    model.fit(rows[["channel"]], y, offset=old.offset(rows), **params)
    axes = {"channel": ["Agent", "Broker"], "issue_age": [30, 60], "duration": [1, 10]}
    new = RateTable.from_estimator(model, axes, offset=old)
    truth = RateTable.from_grid(book.rates)
    assert_allclose(new.to_frame()["rate"], truth.predict(new.to_frame()), rtol=0.04)
    with pytest.raises(ValueError, match="0 or 1 for 1 rows, first at duration=2"):
        table_of([0.1, 0], duration=[1, 2]).offset([[1], [2]])


def test_months_compound_to_the_year_with_either_count_of_durations():
    monthly, by_month = BY_YEAR.per("month"), BY_YEAR.per("month", durations=True)
    assert_allclose((1 - monthly.predict([[1], [9]])) ** 12, [0.88, 0.95])
    assert_allclose(by_month.predict([[12], [13]]), monthly.predict([[1], [2]]))
    for table in (monthly, by_month):
        pd.testing.assert_frame_equal(
            table.per("year", durations=True).to_frame(), BY_YEAR.to_frame()
        )
    uneven = table_of([0.05, 0.01], "month", duration=[1, 2]).per(
        "year", durations=True
    )
    assert_allclose(1 - uneven.predict([[1], [2]]), [0.95 * 0.99**11, 0.99**12])


def test_rows_that_count_durations_otherwise_get_a_warning():
    with pytest.warns(UserWarning, match=r"count_from\(1\)"):
        BY_YEAR.count_from(0).predict({"duration": [1, 1, 2] * 30})
    with pytest.warns(UserWarning, match="durations=True"):
        BY_YEAR.per("month").predict({"duration": range(1, 100)})


def test_a_comparison_aligns_keys_bands_periods_and_counts():
    old = table_of([0.1, 0.04, 0.2, 0.08], age=["< 40", "40+"], policy_year=[0, 1]).per(
        "month"
    )
    changes = BANDED.compare(old).set_index(["age", "channel", "duration"])
    assert changes.index.levels[0].tolist() == ["< 30", ">= 50", "[30, 40)", "[40, 50)"]
    assert_allclose(changes.loc[("[30, 40)", "web", "1")], [0.05, 0.1, -0.05, 0.5])
    assert_allclose(
        changes.loc[("[40, 50)", "NA", "2-5")], [0.08, 0.08, 0, 1], atol=1e-15
    )
    longer = table_of([0.1] * 4, duration=[1, 2, 3, 4])
    assert_allclose(BY_YEAR.compare(longer)["ratio"], [1.2, 0.8, 0.5, 0.5])
    assert_allclose(longer.compare(BY_YEAR)["other"], [0.12, 0.08, 0.05, 0.05])


def test_plots_show_the_tables():
    display = RateChangeDisplay.from_tables(BANDED, BY_YEAR)
    assert_allclose(display.lines_[0].get_ydata(), [0.06, 0.07, 0.07])
    assert_allclose(display.lines_[1].get_ydata(), [0.12, 0.08, 0.05])
    image = RateTableDisplay.from_table(BANDED).image_.get_array()
    assert_allclose(image, np.arange(1, 13).reshape(6, 2) / 100)
