"""From a census of known hazard to its rate, and the warnings on the way."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse import FusedTrendLassoLogit, MultiStateModel
from sklearn_lapse.datasets import make_census
from sklearn_lapse.experience import (
    actual_vs_expected,
    cells_to_rows,
    expose,
    expose_cells,
)

from . import books
from .books import WINDOW


def rates_by_every_route(census):
    """Return the rates by duration and in all, after checking that all routes agree."""
    rows = expose(census, target="lapse", method="annual", **WINDOW)
    cells = expose_cells(census, target="lapse", **WINDOW)
    rates, lapsed = cells["lapse"] / cells["exposure"], rows["status"] == "lapse"
    table = actual_vs_expected(
        lapsed, 0 * lapsed, by=rows["duration"], exposure=rows["exposure"], counts=True
    )
    assert_allclose(table["actual"] / table["exposure"], rates)

    model = FusedTrendLassoLogit({"duration": "fused"}, alpha=0)
    model.fit(rows[["duration"]], lapsed, exposure=rows["exposure"])
    assert_allclose(model.predict_proba(cells[["duration"]])[:, 1], rates, rtol=1e-6)
    X, y, params = cells_to_rows(cells, "lapse", "exposure", return_params=True)
    model.fit(X, y, **params)
    assert_allclose(model.predict_proba(cells[["duration"]])[:, 1], rates, rtol=1e-6)
    return rates.set_axis(cells["duration"]), lapsed.sum() / rows["exposure"].sum()


@pytest.mark.parametrize("rate", [0.2, 0.4])
def test_a_one_year_window_recovers_a_level_rate(rate):
    census = books.level_book(rate)
    _, annual = rates_by_every_route(census)
    sums = expose_cells(census, target="lapse", method="central", **WINDOW).sum()
    central = -np.expm1(-sums["lapse"] / sums["exposure"])
    print(f"True {rate}: annual {annual:.4f}, central {central:.4f}")
    assert annual == pytest.approx(rate, rel=0.025)
    assert central == pytest.approx(rate, rel=0.015)


def test_a_one_year_window_recovers_the_shock():
    rates, _ = rates_by_every_route(books.shock_book())
    print(f"True {books.SHOCK:.4f}: annual {rates[10]:.4f}")
    assert rates[10] == pytest.approx(books.SHOCK, rel=0.02)


@pytest.mark.parametrize("target", [["surrender", "death"], "surrender"])
def test_competing_exits_after_ten_years_of_projection(target):
    rows = expose(books.competing_book(), target=target, method="annual", **WINDOW)
    X = rows[["channel"]].assign(previous_state="active")
    model = MultiStateModel(FusedTrendLassoLogit(alpha=0))
    model.fit(X, rows["status"], exposure=rows["exposure"])
    projected = model.project(X[:500], 10, advance={})[:, -1, 1:].mean(axis=0)
    print(f"True {books.dependent_rates(years=10)}: projected {projected}")
    assert_allclose(projected, books.dependent_rates(years=10), rtol=0.05)


def test_one_target_gives_independent_rates_and_several_dependent_ones():
    census = books.competing_book(surrender=0.1, death=0.3)
    one, both = (
        expose_cells(census, end="2024-12-31", target=target, whole_periods=True).sum()
        for target in ("surrender", ["death", "surrender"])
    )
    assert one["surrender"] / one["exposure"] == pytest.approx(0.1, rel=0.02)
    rates = both[["death", "surrender"]] / both["exposure"]
    assert_allclose(rates, books.dependent_rates(0.1, 0.3), rtol=0.02)


def test_monthly_rates_compound_to_the_annual_one():
    cells = expose_cells(
        books.level_book(0.4), target="lapse", period="month", **WINDOW
    )
    monthly = cells["lapse"].sum() / cells["exposure"].sum()
    assert 1 - (1 - monthly) ** 12 == pytest.approx(0.4, rel=0.015)


@pytest.mark.parametrize("function", [expose, expose_cells])
@pytest.mark.parametrize(
    ("census", "where"),
    [
        (books.shock_book, "at duration 10 to 4"),
        (lambda: books.level_book(0.2), "in all"),
    ],
)
def test_whole_exits_warn_where_they_lower_a_rate(function, census, where):
    with pytest.warns(UserWarning, match=f"rate {where}.*method='annual'"):
        function(census(), target="lapse", method="whole", **WINDOW)


@pytest.mark.parametrize("method", ["whole", "annual"])
def test_a_shock_that_the_end_cuts_off_is_named(method):
    census = books.shock_book(50_000, "2014-01-01", 730)
    options = {"end": "2024-12-31", "target": "lapse", "method": method}
    with pytest.warns(UserWarning, match="duration 10 cluster.*whole_periods=True"):
        expose_cells(census, **options)
    cells = expose_cells(census, whole_periods=True, **options).set_index("duration")
    assert cells.eval("lapse / exposure")[10] == pytest.approx(books.SHOCK, rel=0.02)


@pytest.mark.parametrize("period", ["year", "quarter", "month"])
@pytest.mark.parametrize("start", [None, "2020-01-01"])
def test_an_ordinary_study_gives_no_warning(period, start):
    book = make_census(100_000, random_state=1)
    options = {"end": book.end, "start": start, "period": period, "method": "whole"}
    assert expose_cells(book.census, target="surrender", **options)["surrender"].any()


ANNIVERSARY = pd.DataFrame(
    {
        "issue_date": "2010-03-01",
        "exit_date": ["2020-03-01"] * 65 + [None] * 35,
        "status": ["lapse"] * 60 + ["death"] * 5 + ["active"] * 35,
    }
)


def test_an_exit_on_the_anniversary_closes_a_year_or_opens_the_next():
    def study(end="2021-02-28", **options):
        cells = expose_cells(ANNIVERSARY, end=end, target="lapse", **options)
        return cells.set_index("duration").loc[10:].to_numpy()

    assert_allclose(study(anniversary_exit="previous"), [[100, 60], [35 + 5 / 365, 0]])
    assert_allclose(study("2020-02-29", anniversary_exit="previous"), [[100, 60]])
    assert_allclose(study(anniversary_exit="next"), [[100, 0], [95 + 5 / 365, 60]])
    with pytest.warns(
        UserWarning, match="60 target exits fall on an anniversary.*'previous'"
    ):
        assert_allclose(study(), [[100, 0], [95 + 5 / 365, 60]])


@pytest.mark.parametrize("end", ["2008-01-01", "2007-12-31"])
@pytest.mark.parametrize(("side", "rate"), [("next", 0.0168), ("previous", 0.0401)])
def test_the_real_savings_census_as_exported(data_folder, end, side, rate):
    census = pd.read_csv(data_folder / "cas_eusaving_census.csv.gz")
    options = {
        "issue_date": "issue.date",
        "exit_date": "termination.date",
        "status": "lapse.reason",
        "end": end,
        "target": "Surrender",
        "anniversary_exit": side,
    }
    rows, cells = (
        expose(census, method="annual", **options),
        expose_cells(census, **options),
    )
    assert set(rows["lapse.reason"]) == {"In force", "Surrender", "Claim"}
    assert (
        (rows["lapse.reason"] == "Surrender").sum() == cells["Surrender"].sum() == 7_846
    )
    assert cells["Surrender"][0] / cells["exposure"][0] == pytest.approx(rate, abs=5e-5)


def test_a_shock_that_is_cut_unevenly_in_one_segment_is_named():
    census = books.shock_book(60_000, "2010-01-01", 5478)
    census["product"] = np.where(census["issue_date"] < "2013-07-01", "old", "new")
    options = {"end": "2024-12-31", "target": "lapse"}
    expose_cells(census, start="2022-01-01", **options)
    with pytest.warns(UserWarning, match="duration 10 .* in product '(old|new)'"):
        expose_cells(census, "product", start="2022-01-01", **options)
    with pytest.warns(UserWarning, match="duration 10 .* in calendar year 20(19|23)"):
        expose_cells(census.query("product == 'old'"), basis="both", **options)


def test_exits_that_the_extract_cannot_know_yet_are_named():
    years = np.random.default_rng(0).geometric(0.2, 2000)
    census = pd.DataFrame(
        {"issue_date": "2020-01-01", "exit_date": [f"{2020 + k}-01-01" for k in years]}
    )
    census = census.assign(status="lapse").mask(census["exit_date"] > "2025", axis=0)
    census = census.fillna({"issue_date": "2020-01-01", "status": "active"})
    options = {"target": "lapse", "anniversary_exit": "previous"}
    with pytest.warns(UserWarning, match="none on the day after"):
        expose_cells(census, end="2024-12-31", **options)
    cells = expose_cells(census, end="2023-12-31", **options)
    assert_allclose(cells["lapse"] / cells["exposure"], 0.2, rtol=0.12)
