"""The market's effect, from files to the sheet Dynamic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse.datasets import make_savings_book
from sklearn_lapse.exceptions import DataWarning, GuessWarning, InputError
from sklearn_lapse.report import write_up
from sklearn_lapse.study import StudyPlan, check_data, fit_study, plan_study, run_study
from sklearn_lapse.study._market import SPREADS, _limits
from sklearn_lapse.study._market_test import Months, bent_line

from .books import END, plan_for

BOOK = make_savings_book(15_000, random_state=2)
MARKET, POLICIES = BOOK.market, BOOK.policies


def plan(book=BOOK, policies=None, **options):
    usual = {"movements": book.movements, "market": book.market, "credited": "credited"}
    source = book.policies if policies is None else policies
    return plan_for(source, **usual | {"factors": ["channel"]} | options)


def spreads(plan):
    return check_data(plan).cells.attrs["details"].months["spread"]


def ratio(study):
    multipliers = study.market.table.set_index("spread")["multiplier"]
    return multipliers[0.02] / multipliers[-0.02]


@pytest.fixture(scope="module")
def study():
    return run_study(plan(states="PaidUp"))


@pytest.fixture(scope="module")
def usual_spreads():
    return spreads(plan())


def test_the_multiplier_is_the_true_one(study):
    table = study.market.table
    assert table["spread"].tolist() == [k / 1000 for k in range(-30, 31, 5)]
    assert table.iloc[6, 1:5].tolist() == [1, 1, 1, 1]
    truth, is_seen = np.exp(25 * table["spread"]), table["source"] == "observed"
    assert is_seen.tolist() == [False, *[True] * 11, False]
    assert_allclose(table["multiplier"][is_seen], truth[is_seen], rtol=0.13)
    assert table.eval("lower <= multiplier <= upper").all()
    assert (table["upper"] / table["lower"])[is_seen].max() < 2


def test_the_table_is_at_a_spread_of_0_whatever_the_spreads_were(study):
    higher = POLICIES.assign(credited=POLICIES["credited"] + 0.01)
    shifted = run_study(plan(policies=higher, states="PaidUp"))
    rows = pd.DataFrame({"state": "active", "channel": "Agent", "duration": [3]})
    assert study.table.predict(rows) == pytest.approx(0.05, rel=0.08)
    assert shifted.table.predict(rows) == pytest.approx(0.05 * np.exp(0.25), rel=0.08)


def test_the_sums_stay_those_of_the_data_and_the_expected_have_the_market(study):
    assert study.pivot["exposure"].sum() == pytest.approx(study.cells["exposure"].sum())
    years = study.pivot.groupby("calendar_year")[
        ["actual", "expected", "exposure"]
    ].sum()
    assert_allclose(years["actual"].tail(8), years["expected"].tail(8), rtol=0.16)
    held_out = study.backtest.table["exposure"]  # but for each year's new duration
    assert (held_out / years["exposure"][held_out.index]).between(0.96, 1).all()


def test_the_moves_are_at_a_spread_of_0_too(study):
    rates = study.moves.table.query("duration == 3").groupby(["state", "to"])["rate"]
    assert rates.mean()["PaidUp", "Lapse"] == pytest.approx(0.12, rel=0.08)
    ratios = study.moves.fits["active", "Lapse"].by_period["ratio"]
    assert_allclose(ratios[-8:], 1, atol=0.2)
    assert not any("chance does not explain" in x for x in write_up(study).findings)


def test_the_report_answers_the_three_questions(study):
    text = " ".join(write_up(study).findings)
    assert "The market's effect can be told from the years' own noise" in text
    assert "The market's effect predicts later years." in text
    assert "lie beyond the data" in text


@pytest.mark.parametrize("curve", ["copula", "corridor"])
def test_each_curve_finds_the_ratio(study, curve):
    found = fit_study(study.cells, study.plan.replace(curve=curve))
    assert found.market.curve == curve
    assert ratio(found) == pytest.approx(np.e, rel=0.15)


def test_without_an_effect_the_table_is_as_without_the_market():
    book = make_savings_book(6000, slope=0, random_state=0)
    study, static = (
        run_study(plan(book)),
        run_study(plan(book, market=None, credited=None)),
    )
    assert set(study.market.table["multiplier"]) == {1}
    assert study.market.table.eval("lower <= 1 <= upper").all()
    pd.testing.assert_frame_equal(study.table.to_frame(), static.table.to_frame())
    assert "cannot be told" in " ".join(write_up(study).findings)


@pytest.mark.parametrize("persistence", [0, 0.6])
def test_noisy_years_and_a_trend_are_seldom_taken_for_an_effect(persistence):
    rng, months, chances = np.random.default_rng(0), np.arange(180), []
    for _ in range(100):
        spread = np.cumsum(rng.normal(0, 0.002, 180)) - months / 6000
        noise = rng.normal(0, 0.15, 15)
        for year in range(1, 15):
            noise[year] += persistence * noise[year - 1]
        actual = rng.poisson(500 * np.exp(noise[months // 12] - months / 300))
        columns = {"actual": actual, "spread": spread, "month": months}
        cells = pd.DataFrame(columns).assign(expected=500.0, year=months // 12)
        found, line = (
            Months.of(cells, []),
            bent_line(spread, np.quantile(spread, [1 / 3, 2 / 3])),
        )
        chances.append(found.p_value(found.fit(line), line))
    assert np.mean(np.array(chances) < 0.01) <= 0.05


def test_the_limits_hold_the_true_multiplier_in_most_books():
    rng, months, is_held = np.random.default_rng(1), np.arange(180), []
    for _ in range(60):
        spread = 0.02 * np.sin(months / 11 + rng.uniform(0, 6))
        noise = rng.normal(0, 0.1, 15)[months // 12]
        columns = {
            "actual": rng.poisson(100 * np.exp(noise + 25 * spread)),
            "spread": spread,
        }
        cells = pd.DataFrame(columns).assign(
            month=months, expected=100.0, year=months // 12
        )
        knots = np.array([-0.01, 0.01])
        lower, upper = _limits(
            Months.of(cells, []).fit(bent_line(spread, knots)), knots
        )
        truth = np.exp(25 * SPREADS)
        is_held.append(((lower <= truth) & (truth <= upper))[SPREADS != 0])
    assert 0.92 < np.mean(is_held) < 1


def test_a_lag_moves_the_market_by_whole_months(usual_spreads):
    earlier = MARKET.assign(date=MARKET["date"] - pd.DateOffset(months=4))
    assert_allclose(spreads(plan(market=earlier, lag=4)), usual_spreads)


@pytest.mark.parametrize(
    ("market", "credited"),
    [
        (MARKET.assign(**{"yield": 100 * MARKET["yield"]}), 1),
        (MARKET, 100),
        (MARKET[["date"]].assign(yield_bp=10_000 * MARKET["yield"]), 100),
        (MARKET.assign(date=MARKET["date"].dt.strftime("%Y-%m")).iloc[::-1], 1),
        (MARKET.set_index("date").resample("D").ffill().reset_index(), 1),
    ],
)
def test_other_units_and_dates_give_the_same_spreads(usual_spreads, market, credited):
    policies = POLICIES.assign(credited=credited * POLICIES["credited"])
    found = spreads(plan(policies=policies, market=market))
    assert_allclose(found, usual_spreads, atol=1e-12)


def test_one_credited_rate_may_be_typed_in_percent():
    assert_allclose(spreads(plan(credited="3%")), spreads(plan(credited=0.03)))


def test_the_studys_own_table_holds_against_the_next_study(study):
    again = run_study(study.plan.replace(expected=study.table))
    assert again.review.gaps.empty
    assert again.comparison.total["ratio"] == pytest.approx(1, abs=0.03)


def test_quarterly_rates_are_joined_without_a_word(usual_spreads):
    found = spreads(plan(market=MARKET.iloc[1::3]))
    assert (found - usual_spreads).abs().mean() < 0.001


def test_a_short_gap_is_filled_with_a_caution(usual_spreads):
    with pytest.warns(DataWarning, match="no rate between 2015-12 and 2016-03"):
        found = spreads(plan(market=MARKET.drop(index=[72, 73])))
    assert_allclose(found, usual_spreads, atol=0.004)


def in_percent_from(row):
    return MARKET.assign(
        **{"yield": MARKET["yield"] * np.where(MARKET.index < row, 1, 100)}
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"market": MARKET.drop(index=range(60, 72))}, "too long a gap"),
        ({"market": MARKET.iloc[90:]}, "of the exposure without one"),
        ({"market": MARKET.iloc[:-24]}, "of the exposure without one"),
        ({"market": in_percent_from(90)}, "a fraction and a percentage"),
        ({"market": MARKET.assign(**{"yield": 8 * MARKET["yield"]})}, "unit is not"),
        ({"market": MARKET.replace({MARKET["yield"][70]: -0.0999})}, "far from those"),
        ({"market": MARKET.assign(other=1)}, "Set market_rate"),
        ({"market": MARKET.assign(**{"yield": 0.03})}, "never changes"),
        ({"market": pd.concat([MARKET, in_percent_from(0)])}, "several rates for"),
        ({"credited": 0.1}, "a unit may be wrong"),
        ({"credited": 3.0, "credited_unit": "fraction"}, "reaches 300%"),
        (
            {"policies": POLICIES.assign(credited=[0.03, 3.0] * 7500)},
            "and a percentage",
        ),
    ],
)
def test_a_market_that_cannot_be_read_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        check_data(plan(**options))


def test_too_few_years_are_refused():
    with pytest.raises(InputError, match="rest on 3 calendar years"):
        run_study(plan(start="2022-01-01"))


def test_without_a_credited_rate_the_spread_is_from_the_mean():
    options = {"movements": BOOK.movements, "market": MARKET, "end": END}
    with pytest.warns(GuessWarning, match="from the market's mean"):
        found = plan_study(POLICIES, target="Lapse", **options)
    assert found.credited == pytest.approx(0.03, abs=0.003)


def test_a_spread_of_0_that_no_policy_had_raises_an_alarm():
    findings = write_up(run_study(plan(credited=0.0))).findings
    assert "No policy had a spread of 0" in findings[0]


@pytest.mark.filterwarnings("ignore::sklearn_lapse.exceptions.LapseWarning")
def test_the_european_savings_census_shows_no_effect(data_folder):
    series = pd.read_csv(data_folder / "derived_eu_monthly_surrender.csv")
    # The file has only the changes of the rate, so its level is taken as 5% at first.
    changes = series["rate10Y.relvar1mth"].fillna(0)
    market = series[["date"]].assign(rate=0.05 * (1 + changes).cumprod())
    source = data_folder / "cas_eusaving_census.csv.gz"
    options = {"market": market, "credited": 0.04, "factors": [], "end": "2007-12-31"}
    assert not run_study(
        StudyPlan(source=source, target="Surrender", **options)
    ).market.is_clear
