import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_lapse import WhittakerHendersonGraduator
from sklearn_lapse.datasets import make_census
from sklearn_lapse.experience import expose
from sklearn_lapse.graduation import graduate_table

AGES, YEARS = np.arange(25, 66, 5), np.arange(1, 13)
BY_YEAR = -np.expm1(np.diff(-0.11 * np.arange(13) ** 0.5 - 0.02 * np.arange(13)))
# Linear in age at each duration, with a slope that wears off.
TRUTH = BY_YEAR * (1 - 0.01 * np.outer(AGES - 45, 1 + 1 / YEARS))


def make_cells(rates=TRUTH, exposure=5000.0):
    index = pd.MultiIndex.from_product([AGES, YEARS], names=["issue_age", "duration"])
    exposure = np.broadcast_to(exposure, rates.shape)
    columns = {"events": (rates * exposure).ravel(), "exposure": exposure.ravel()}
    return pd.DataFrame(columns, index).reset_index()


def test_each_step_is_evanss():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(2000, 9000, TRUTH.shape)
    events = rng.poisson(TRUTH * exposure)
    result = graduate_table(make_cells(events / exposure, exposure))

    average = events.sum(axis=0) / exposure.sum(axis=0)
    expected = np.outer(events.sum(axis=1) / (exposure * average).sum(axis=1), average)
    np.testing.assert_allclose(result.expected, expected)
    for j, due in enumerate((exposure * expected).T):
        line = np.polyval(np.polyfit(AGES, events[:, j] / due, 2, w=due**0.5), AGES)
        np.testing.assert_allclose(result.smoothed[j + 1], expected[:, j] * line)

    root = np.cumsum(1 / exposure.sum(axis=0)) ** -0.5
    for age, (power, *coef) in result.curves.iterrows():
        design = YEARS[:, None] ** (power * np.array([1, 2]))
        logs = np.log1p(-result.smoothed.loc[age].to_numpy()).cumsum()
        fitted = np.linalg.lstsq(root[:, None] * design, root * logs)[0]
        np.testing.assert_allclose(coef, fitted, rtol=1e-6)
        persistency = (1 - result.rates.loc[age]).cumprod()
        np.testing.assert_allclose(persistency, np.exp(design @ fitted))


def test_absent_and_empty_cells_are_filled():
    exposure = 5000.0 * (np.random.default_rng(1).random(TRUTH.shape) > 0.25)
    exposure[4], exposure[[0, -1]] = 0, 5000
    cells = make_cells(exposure=exposure)
    result = graduate_table(cells, n_terms=3)
    np.testing.assert_allclose(result.rates, TRUTH, rtol=0.06)
    np.testing.assert_array_equal(result.crude.isna(), exposure == 0)
    absent = graduate_table(cells.query("exposure > 0"), n_terms=3)
    pd.testing.assert_frame_equal(absent.rates, result.rates.drop(index=45), rtol=1e-5)


def test_beyond_the_ages_observed_the_last_ratio_holds():
    result = graduate_table(make_cells().query("issue_age < 60 or duration > 1"))
    ratios = (result.smoothed / result.expected)[1]
    np.testing.assert_allclose(ratios.loc[[60, 65]], ratios[55])
    assert ratios[55] < ratios[50]


def test_an_age_with_one_policy_leans_on_the_others():
    single = pd.DataFrame([[47, 1, 1.0, 1.0]], columns=make_cells().columns)
    rates = graduate_table(pd.concat([make_cells(), single])).rates
    assert (rates.loc[47] < rates.loc[45]).all()
    assert (rates.loc[47] > rates.loc[50]).all()


def test_a_sparse_census_comes_closer_to_the_truth_at_each_step():
    book = make_census(30_000, random_state=0)
    rows = expose(
        book.census.query("channel != 'Broker'"), end=book.end, target="surrender"
    )
    events = rows["status"] == "surrender"
    plain, smooth = (
        graduate_table(rows, events),
        graduate_table(rows, events, smooth_ages=True),
    )

    def error(table):
        misses = abs(table / book.rates.loc["Agent"] - 1) * plain.exposure
        return misses.sum().sum() / plain.exposure.sum().sum()

    errors = [error(table) for table in (plain.crude, plain.rates, smooth.rates)]
    assert errors[0] > 3 * errors[1] > 3 * errors[2]
    assert plain.crude.isna().any().any()
    assert ((plain.rates > 0) & (plain.rates < 0.3)).all().all()


def test_age_groups_polars_and_arrays():
    cells, expected = make_cells(), graduate_table(make_cells()).rates.to_numpy()
    bands = cells.assign(issue_age=pd.cut(cells["issue_age"], np.arange(20, 66, 5)))
    np.testing.assert_allclose(graduate_table(bands).rates, expected, rtol=1e-5)
    halves = pl.from_pandas(pd.concat([cells, cells]).iloc[::-1])
    result = graduate_table(halves, halves["events"] / 2, np.full(len(halves), 2500))
    np.testing.assert_allclose(result.rates, expected, rtol=1e-5)


def test_one_age():
    cells = make_cells().query("issue_age == 45")
    np.testing.assert_allclose(graduate_table(cells).rates.loc[45], BY_YEAR, rtol=1e-6)


def test_a_duration_without_exposure_is_filled_with_a_warning():
    with pytest.warns(UserWarning, match=r"exposure at durations 7\."):
        result = graduate_table(make_cells().query("duration != 7"))
    np.testing.assert_allclose(result.rates[7], TRUTH[:, 6], rtol=0.05)


def test_a_thin_tail_does_not_bend_the_table():
    tail = pd.DataFrame([[45, 13, 1.0, 1.0]], columns=make_cells().columns)
    with pytest.warns(UserWarning, match=r"rate reaches 1 .* durations 13\."):
        result = graduate_table(pd.concat([make_cells(), tail]))
    without = graduate_table(make_cells()).rates
    np.testing.assert_allclose(result.rates.loc[:, :12], without, rtol=0.02)


def test_negative_rates_give_one_warning():
    with pytest.warns(
        UserWarning, match="persistency rises.* ages 25, .* 12"
    ) as caught:
        graduate_table(make_cells(TRUTH * (YEARS < 4)), power=1)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"duration": lambda c: c["duration"] - 1}, "whole durations from 1"),
        ({"duration": lambda c: c["duration"] + 2000}, "from 1 to 1,500"),
        ({"issue_age": lambda c: c["issue_age"].astype(str)}, "ordered categorical"),
        ({"issue_age": lambda c: c["issue_age"].where(c.index > 1)}, "missing in 2"),
        ({"events": 6000}, "more events than exposure in 108 cells"),
        ({"events": 0}, "nothing to graduate"),
        ({"exposure": -1}, "'exposure' is negative"),
    ],
)
def test_faults_are_named(columns, message):
    with pytest.raises(ValueError, match=message):
        graduate_table(make_cells().assign(**columns))


def test_a_thin_cell_may_have_more_events_than_exposure():
    cells = make_cells(TRUTH)
    cells.loc[0, ["events", "exposure"]] = 1, 0.3
    table = graduate_table(cells)
    assert table.crude.iloc[0, 0] == pytest.approx(1 / 0.3)
    assert table.rates.to_numpy() == pytest.approx(
        graduate_table(cells[1:]).rates.to_numpy(), rel=0.05
    )


@pytest.mark.filterwarnings("ignore:No age has exposure")
@pytest.mark.parametrize("unseen", [[1, 2, 3], [5, 6, 7], [1, 6, 11, 12]])
@pytest.mark.parametrize("left", [0, 2])
def test_unobserved_and_thin_durations_do_not_bend_the_others(unseen, left):
    is_unseen = np.isin(YEARS, unseen)
    rates = np.tile(np.where(is_unseen, 0, BY_YEAR), (len(AGES), 1))
    result = graduate_table(make_cells(rates, np.where(is_unseen, left, 5000.0)))
    found = result.rates.loc[45].to_numpy()
    np.testing.assert_allclose(
        found[~is_unseen], BY_YEAR[~is_unseen], rtol=1e-5 + left / 60
    )


def test_durations_that_only_some_ages_reach_do_not_bend_the_others():
    rates = BY_YEAR * (1 - 0.03 * (AGES[:, None] - 45))
    seen = (AGES[:, None] < 45) | (YEARS < 5)
    result = graduate_table(make_cells(rates, 5000.0 * seen))
    np.testing.assert_allclose(result.rates, rates, rtol=0.015)


@pytest.mark.filterwarnings("ignore:The graduated persistency rises")
def test_rates_that_are_linear_in_age_have_no_cliff():
    base = np.array([1, 11, 26, 17, 31, 33, 22, 32, 30, 20, 20, 20]) / 100
    slope = np.array([0, 1, 4, 4, 10, 6, -4, 10, 0, 0, 0, 0]) / 10_000
    cells = make_cells(base + slope * (AGES[:, None] - 45), 2000 * 0.55**YEARS)
    steps = graduate_table(cells, smooth_ages=True).rates.diff().iloc[1:]
    assert steps.diff().abs().max().max() < 0.002


def test_a_shock_is_named_by_evans_and_kept_by_whittaker():
    rates = np.where(YEARS == 10, 0.3 + 0.005 * AGES[:, None], TRUTH)
    with pytest.warns(UserWarning, match=r"not fit.*at 10 .*method='whittaker'"):
        evans = graduate_table(make_cells(rates))
    result = graduate_table(make_cells(rates), method="whittaker")
    assert 10 in result.graduator.shocks_
    np.testing.assert_allclose(result.rates, rates, rtol=0.05)
    assert ((result.lower < rates) & (rates < result.upper)).mean().mean() > 0.95
    p_values = [each.tests.loc["chi_square", "p_value"] for each in (evans, result)]
    assert p_values[0] < 1e-9 < 0.5 < p_values[1]


def test_a_graduator_as_the_method_takes_bands_and_stays_unfitted():
    cells, given = make_cells(), WhittakerHendersonGraduator(smoothing=5)
    bands = cells.assign(issue_age=pd.cut(cells["issue_age"], np.arange(20, 66, 5)))
    result = graduate_table(bands, method=given)
    np.testing.assert_allclose(result.rates, TRUTH, rtol=0.03)
    assert not hasattr(given, "edf_")
    with pytest.raises(ValueError, match="'n_terms' shape Evans's curves"):
        graduate_table(cells, method=given, n_terms=3)


@pytest.mark.parametrize(("smooth_ages", "own_ratios"), [(True, 0), (False, 9 - 3)])
def test_the_chi_square_loses_each_parameter(smooth_ages, own_ratios):
    """Two coefficients, each a quadratic in age, the power, and the ages' ratios."""
    tests = graduate_table(make_cells(), smooth_ages=smooth_ages).tests
    assert tests.loc["chi_square", "expected"] == TRUTH.size - 2 * 3 - 1 - own_ratios


def test_a_curve_that_falls_on_through_a_thin_tail_is_named():
    years = np.arange(1, 41)
    exposure = np.ceil(20_000 * 0.6**years)
    events = np.floor(exposure * 0.2 * years**-0.6)
    cells = {"issue_age": 40, "duration": years, "exposure": exposure, "events": events}
    with pytest.warns(UserWarning, match="After duration 1.* too few events"):
        graduate_table(pd.DataFrame(cells), n_terms=1)
