"""Studies by amount have standard errors and bands that go by the policies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse import FusedTrendLassoLogit
from sklearn_lapse.experience import (
    actual_vs_expected,
    cells_to_rows,
    expose,
    expose_cells,
)

from .books import WINDOW, level_book

RATE = 0.1


def sized_book(n, seed):
    rng = np.random.default_rng([seed, 1])
    sizes = rng.lognormal(11, 1, n).round(2)
    return level_book(RATE, n, seed).assign(
        size=sizes, channel=rng.choice(["a", "b"], n)
    )


def band_of_cells(cells, **options):
    return actual_vs_expected(
        cells["lapse_amount"],
        np.full(len(cells), RATE),
        exposure=cells["exposure_amount"],
        squared=cells["exposure_amount_squared"],
        counts=True,
        **options,
    )


def test_rows_and_cells_agree_in_any_currency():
    census = sized_book(20_000, 0)
    rows = expose(census, target="lapse", method="annual", **WINDOW)
    lapsed, at_risk = (rows["status"] == "lapse") * 1, {"exposure": rows["exposure"]}
    model = FusedTrendLassoLogit(alpha=0)
    by_rows = model.fit(
        rows[["channel"]], lapsed, amount=rows["size"] / 7, **at_risk
    ).summary()
    cells = expose_cells(census, "channel", amount="size", target="lapse", **WINDOW)
    X, y, params = cells_to_rows(
        cells, "lapse_amount", "exposure_amount", return_params=True
    )
    pd.testing.assert_frame_equal(
        model.fit(X[["channel"]], y, **params).summary(), by_rows
    )

    table = actual_vs_expected(
        lapsed, np.full(len(rows), RATE), amount=rows["size"], counts=True, **at_risk
    )
    assert_allclose(band_of_cells(cells).iloc[:, :4], table.iloc[:, :4])
    assert_allclose(band_of_cells(cells).iloc[:, 4:6], table.iloc[:, 4:6], atol=0.01)


def test_equal_amounts_change_nothing():
    rows = expose(sized_book(3000, 0), target="lapse", method="annual", **WINDOW)
    tables = [
        FusedTrendLassoLogit(refit=True)
        .fit(
            rows[["channel"]], rows["status"], exposure=rows["exposure"], amount=amount
        )
        .summary()
        for amount in (None, 250_000.0)
    ]
    pd.testing.assert_frame_equal(*tables)


def test_intervals_and_bands_by_amount_cover():
    census = sized_book(1_200_000, 0).assign(book=np.arange(1_200_000) % 400)
    cells = expose_cells(census, "book", amount="size", target="lapse", **WINDOW)
    table = band_of_cells(cells, by=cells["book"])
    in_band = table["ratio"].between(table["lower"], table["upper"]).mean()

    X, y, params = cells_to_rows(
        cells, "lapse_amount", "exposure_amount", return_params=True
    )
    model = FusedTrendLassoLogit(alpha=0).fit(
        X[["book"]].astype("category"), y, **params
    )
    first, others = np.split(
        model.summary()[["coefficient", "std_error"]].to_numpy(), [1]
    )
    logits = first[0, 0] + others[:, 0]
    errors = np.sqrt(others[:, 1] ** 2 - first[0, 1] ** 2)
    in_interval = np.mean(np.abs(logits - np.log(RATE / (1 - RATE))) < 1.96 * errors)
    print(f"Of 400 books, 95% bands cover {in_band:.1%}, intervals {in_interval:.1%}")
    assert in_band == pytest.approx(0.95, abs=0.03)
    assert in_interval == pytest.approx(0.95, abs=0.03)
