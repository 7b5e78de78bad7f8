import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_lapse.experience import actual_vs_expected, cells_to_rows


def test_sums_by_count_and_by_amount():
    rows = {"by": ["a", "a", "b"], "exposure": [1, 0.5, 2]}
    count = actual_vs_expected([1, 0, 1], [0.2, 0.4, 0.5], **rows)
    amount = actual_vs_expected([1, 0, 1], [0.2, 0.4, 0.5], **rows, amount=[10, 100, 1])
    assert list(count) == [
        "exposure", "actual", "expected", "ratio", "lower", "upper", "credibility"
    ]  # fmt: skip
    assert_allclose(count.iloc[:, :4], [[1.5, 1, 0.4, 2.5], [2, 2, 1, 2]])
    assert_allclose(amount.iloc[:, :4], [[60, 10, 22, 10 / 22], [2, 2, 1, 2]])


@given(
    n=st.integers(1, 100_000),
    rate=st.sampled_from([1e-4, 0.031, 0.47, 0.93]),
    amount=st.sampled_from([1, 2500.0]),
)
def test_band_is_the_exact_binomial_for_equal_rates(n, rate, amount):
    row = actual_vs_expected(
        [0], [rate], exposure=[n], amount=[amount], level=0.9
    ).iloc[0]
    assert_allclose(
        row[["lower", "upper"]] * n * rate, stats.binom.interval(0.9, n, rate)
    )


@pytest.mark.parametrize(
    ("n_rows", "rate", "spread"),
    [(100, 0.01, 0), (2000, 0.05, 0), (100, 0.02, 1), (2000, 0.05, 1.5), (30, 0.6, 1)],
)
def test_band_covers_simulated_experience(n_rows, rate, spread):
    rng = np.random.default_rng(0)
    amount = rng.lognormal(0, spread, n_rows)
    rates = rate * rng.uniform(0.4, 1.6, n_rows)
    row = actual_vs_expected(np.zeros(n_rows), rates, amount=amount).iloc[0]
    ratios = (rng.random((5000, n_rows)) < rates) @ amount / row["expected"]
    assert (ratios < row["lower"]).mean() < 0.035
    assert 0.01 < (ratios > row["upper"]).mean() < 0.035


def test_credibility_is_limited_fluctuation():
    table = actual_vs_expected(
        [0.1, 0.1, 0], [0.1] * 3, by=[1, 2, 3], exposure=[3000, 1e5, 50], level=0.9
    )
    assert_allclose(
        table["credibility"], [np.sqrt(300 / (1082.2 * 0.9)), 1, 0], rtol=1e-4
    )
    uneven = actual_vs_expected(
        [0.1] * 2, [0.1] * 2, exposure=[1500] * 2, amount=[1, 3], level=0.9
    )
    assert_allclose(
        uneven["credibility"], np.sqrt(300 / (1082.2 * (0.9 + 0.25))), rtol=1e-4
    )


def test_cells_and_their_rows_agree():
    cells = pd.DataFrame({"p": [0.1, 0.2], "lapses": [9, 30], "years": [100, 120.5]})
    X, y, weights = cells_to_rows(cells, "lapses", "years")
    pd.testing.assert_frame_equal(
        actual_vs_expected(y, X["p"], exposure=weights),
        actual_vs_expected(cells.lapses / cells.years, cells.p, exposure=cells.years),
    )


def test_groups_go_by_position_keep_their_order_and_include_missing():
    band = pd.Categorical(["10", "6-9", None, "10"], ["6-9", "10", "11"], ordered=True)
    by = pd.Series(band, index=[3, 2, 1, 0], name="band")
    table = actual_vs_expected(pd.Series([1, 0, 0, 1]), [0.5] * 4, by=by)
    assert table.index.name == "band"
    assert table.index.tolist()[:2] == ["6-9", "10"]
    assert table["actual"].tolist() == [0, 2, 0]


@pytest.mark.parametrize(
    "container", [pd.DataFrame, pl.DataFrame, lambda by: list(by.values())]
)
def test_several_grouping_columns(container):
    by = container({"sex": ["f", "m", "m"], "age": [1, 1, 2]})
    table = actual_vs_expected([True, False, True], [0.5] * 3, by=by)
    assert table["actual"].to_dict() == {("f", 1): 1, ("m", 1): 0, ("m", 2): 1}


def test_groups_with_nothing_expected():
    table = actual_vs_expected([0, 1, 1], [0, 0, 1], by=[1, 2, 3])
    assert_allclose(table["ratio"], [np.nan, np.inf, 1])
    assert_allclose(table.loc[3, ["lower", "upper"]], 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"actual": [3, 0]}, "Divide counts by their exposure"),
        ({"actual": ["lapse", "active"]}, "actual must hold numbers.*'lapse'"),
        ({"predicted": [[0.9, 0.1]] * 2}, "one column"),
        ({"predicted": [0.1]}, "1 values for 2 rows"),
        ({"amount": [-1, 1]}, "amount is negative"),
        ({"level": 95}, "level == 95"),
        ({"by": "age"}, r"by=X\['age'\]"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        actual_vs_expected(**{"actual": [1, 0], "predicted": [0.1, 0.1]} | change)


def test_one_policy_that_lapsed_is_not_credible():
    assert actual_vs_expected([1], [0.1])["credibility"].item() < 0.03


def test_counts_are_taken_in_full():
    rows = {"by": ["a", "a", "b"], "exposure": [0.5, 99.5, 0.25], "counts": True}
    table = actual_vs_expected([1, 9, 2], [0.2, 0.2, 0.4], amount=[5, 5, 1], **rows)
    assert_allclose(table.iloc[:, :4], [[500, 50, 100, 0.5], [0.25, 2, 0.1, 20]])
    same = actual_vs_expected([0.1], [0.2], exposure=[100], amount=[5])
    assert_allclose(table[:1], same)


def test_a_ratio_of_sums_of_money_may_miss_1_by_rounding():
    assert actual_vs_expected([(0.1 + 0.2) / 0.3], [0.5])["ratio"].item() == 2


@pytest.mark.parametrize(("amount", "within"), [(1, 1), (2, 1.5)])
def test_band_follows_the_exact_sum_of_unequal_rates(amount, within):
    """The pooled rate of 50% would give a band over twice as wide."""
    low, high = (stats.binom.pmf(np.arange(501), 500, rate) for rate in (0.05, 0.95))
    sums = np.add.outer(np.arange(501), amount * np.arange(501))
    cdf = np.bincount(sums.ravel(), np.outer(low, high).ravel()).cumsum()
    row = actual_vs_expected(
        [0, 0], [0.05, 0.95], exposure=[500, 500], amount=[1, amount]
    ).iloc[0]
    band = row[["lower", "upper"]] * row["expected"]
    assert_allclose(band, cdf.searchsorted([0.025, 0.975]), atol=within)


def test_the_band_of_counts_allows_whole_amounts_in_part_periods():
    """The larger policy claims one time in four, and then for its whole amount."""
    row = actual_vs_expected(
        [0, 0], [0.5, 0.5], exposure=[0.5, 0.5], amount=[1, 2], counts=True
    ).iloc[0]
    assert 2 <= row["upper"] * row["expected"] <= 3


def test_rounding_does_not_lift_the_band_above_the_exit_of_every_policy():
    amounts = np.array([1000.0, 2000.0])
    cells = {"exposure": np.nextafter(amounts, np.inf), "squared": amounts**2}
    table = actual_vs_expected([0, 0], [0.6, 0.6], counts=True, **cells)
    assert table["upper"].item() == pytest.approx(1 / 0.6)
