"""Cells are the sums of the rows, however the study or the census is divided."""

import tracemalloc
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sklearn_lapse.datasets import make_census
from sklearn_lapse.experience import _sums, cells_to_rows, expose, expose_cells

from .test_expose import DAY, days, lives

TARGETS = ["lapse", "death"]
# So that no window is empty, and each status occurs.
FIXED = [
    (date(2015, 1, 1), 0, "active", "a", 1.0),
    (date(2015, 1, 1), 5000, "lapse", "a", 1.0),
    (date(2015, 1, 1), 5000, "death", "a", 1.0),
]
policies = st.tuples(
    days,
    lives,
    st.sampled_from(["active", "other", *TARGETS]),
    st.sampled_from(["a", "b", None]),
    st.sampled_from([0.0, 0.01, 900.6, 3e9]),
)


@st.composite
def censuses(draw):
    book = [*draw(st.lists(policies, min_size=1, max_size=8)), *FIXED]
    names = ["issue_date", "exit_date", "status", "channel", "size"]
    rows = [
        (issued, None if status == "active" else issued + life * DAY, status, *rest)
        for issued, life, status, *rest in book
    ]
    return pd.DataFrame(rows, columns=names)


def rules(methods=("annual", "central"), **others):
    choices = {
        "method": methods,
        "period": ["year", "quarter", "month"],
        "anniversary_exit": ["next", "previous"],
    }
    return st.fixed_dictionaries(
        {name: st.sampled_from(each) for name, each in (choices | others).items()}
    )


BASES = ["policy", "calendar", "both"]
ALL_RULES = rules(
    ["whole", "annual", "central"], basis=BASES, whole_periods=[False, True]
)


def add_up(cells, keys):
    return cells.groupby(keys, dropna=False)[["exposure", *TARGETS]].sum()


@settings(max_examples=120)
@given(censuses(), st.none() | days, ALL_RULES)
def test_cells_equal_summed_rows(census, start, options):
    options |= {"start": start, "end": "2023-06-30", "target": TARGETS}
    cells = expose_cells(census, "channel", amount="size", **options)
    rows = expose(census, **options)
    sums = {"exposure": rows["exposure"]}
    sums |= {name: (rows["status"] == name).astype(int) for name in TARGETS}
    sums |= {f"{name}_amount": values * rows["size"] for name, values in sums.items()}
    sums["exposure_amount_squared"] = rows["exposure"] * rows["size"] ** 2
    keys = [
        rows[name] for name in ("channel", "duration", "calendar_year") if name in rows
    ]
    expected = pd.DataFrame(sums).groupby(keys, dropna=False).sum().reset_index()
    # Where a policy of 3e9 has just left, running sums keep its rounding.
    for name, noise in {
        "exposure_amount": 1e-5,
        "exposure_amount_squared": 1e5,
    }.items():
        assert_allclose(cells.pop(name), expected.pop(name), rtol=1e-12, atol=noise)
    blanks = [
        each.pop("channel").fillna("blank").tolist() for each in (cells, expected)
    ]
    assert blanks[0] == blanks[1]
    assert_frame_equal(cells, expected, rtol=1e-12, atol=0)


@settings(max_examples=80)
@given(censuses(), days, st.integers(-1, 1), rules(basis=BASES))
def test_windows_that_split_a_study_add_up_to_it(census, day, pick, options):
    day = [day, census["issue_date"][0], census["exit_date"][0] or day][pick]

    def study(start, end):
        return expose_cells(census, start=start, end=end, target=TARGETS, **options)

    parts = [study(None, day), study(day + DAY, "2024-06-30")]
    whole = study(None, "2024-06-30")
    assert_frame_equal(
        *(add_up(each, "duration") for each in (pd.concat(parts), whole))
    )


@given(censuses(), days, rules())
def test_both_bases_add_up_to_each_single_one(census, start, options):
    options |= {"start": start, "end": "2022-06-30", "target": TARGETS}
    both = expose_cells(census, basis="both", **options)
    policy = expose_cells(census, **options)
    assert_frame_equal(add_up(both, "duration"), add_up(policy, "duration"))

    rows = expose(census, basis="calendar", **options)
    rows = rows.assign(**{name: rows["status"] == name for name in TARGETS})
    calendar = add_up(rows, rows["period_start"].dt.year)
    assert_allclose(add_up(both, "calendar_year")[TARGETS], calendar[TARGETS])
    if options["method"] == "central":
        # The days are the same. Each basis divides them by its own periods' lengths.
        cut = expose(census, basis="both", **options)
        in_years = [
            (each["period_end"] - each["period_start"] + timedelta(1))
            .groupby(each["period_start"].dt.year)
            .sum()
            for each in (cut, rows)
        ]
        assert in_years[0].equals(in_years[1])
        if options["period"] == "year":
            exposure = add_up(both, "calendar_year")["exposure"]
            assert_allclose(exposure, calendar["exposure"], rtol=1.001 / 365)


BOOK = make_census(3000, random_state=0).census
STUDY = {"end": "2024-12-31", "target": "surrender"}


def test_chunks_give_the_same_cells(monkeypatch):
    options = STUDY | {"basis": "both", "amount": "premium"}
    whole = expose_cells(BOOK, ["gender", "channel"], **options)
    monkeypatch.setattr(_sums, "_SPANS_AT_ONCE", 5000)
    assert_frame_equal(expose_cells(BOOK, ["gender", "channel"], **options), whole)


def test_a_large_amount_leaves_no_rounding_in_other_groups():
    census = BOOK.assign(
        premium=BOOK["premium"].where(BOOK["channel"] != "Agent", 1e12 / 3)
    )
    cells = expose_cells(census, "channel", amount="premium", **STUDY)
    alone = expose_cells(census.query("channel == 'Bank'"), amount="premium", **STUDY)
    assert_allclose(cells.query("channel == 'Bank'").iloc[:, 1:], alone, rtol=1e-12)


def test_columns_keep_their_type_and_order():
    order = ["Broker", "Agent", "Bank"]
    census = BOOK.astype({"channel": pd.CategoricalDtype(order, ordered=True)})
    census["channel"] = census["channel"].cat.reorder_categories(order)
    cells = expose_cells(census.set_index("policy"), ["channel", "duration"], **STUDY)
    assert list(cells) == ["channel", "duration", "exposure", "surrender"]
    assert cells["channel"].dtype == census["channel"].dtype
    assert cells["channel"].unique().tolist() == order
    assert cells.index.equals(pd.RangeIndex(len(cells)))

    foreign = pl.from_pandas(census).cast({"channel": pl.Enum(order)})
    result = expose_cells(foreign, "channel", **STUDY)
    assert_frame_equal(result.to_pandas(), cells, check_categorical=False)
    assert result.schema["channel"] == pl.Enum(order)
    assert expose_cells(foreign, **STUDY).columns == list(cells)[1:]


def test_memory_does_not_grow_with_the_periods():
    census, peaks = make_census(30_000, random_state=0).census, []
    for period in ("year", "month"):
        tracemalloc.start()
        expose_cells(census, period=period, **STUDY)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"by": "region"}, "no column 'region'. Set by="),
        ({}, {"by": "status"}, "known only at exit"),
        ({}, {"by": "calendar_year"}, "needs basis='both'"),
        ({}, {"by": [BOOK["channel"]]}, "names of columns"),
        ({"surrender": 1}, {"by": "surrender"}, "two columns 'surrender'"),
        ({"premium": np.nan}, {"amount": "premium"}, "'premium' is missing"),
        ({"premium": -1}, {"amount": "premium"}, "'premium' is negative"),
        ({}, {"end": "2001-01-01"}, "No policy is in force"),
    ],
)
def test_faults_are_named(columns, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        expose_cells(BOOK.assign(**columns), **STUDY | options)


def test_too_many_cells_are_refused(monkeypatch):
    monkeypatch.setattr(_sums, "MAX_CELLS", 10_000)
    with pytest.raises(ValueError, match=r"limit of 10,000 cells. Take identifiers"):
        expose_cells(BOOK, "policy", **STUDY)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas])
def test_a_status_that_is_a_number_names_its_column(container):
    census = BOOK.assign(status=(BOOK["status"] != "active") * 1)
    cells = expose_cells(container(census), "channel", end="2024-12-31", target=1)
    X, y, weights = cells_to_rows(cells, 1, "exposure", return_params=True)
    assert weights["sample_weight"] @ y == census["status"].sum()
    assert list(X.columns) == ["channel", "duration"]
