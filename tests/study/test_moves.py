"""States and several exits, from files to the sheet Moves."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.linalg import expm

from sklearn_lapse import MultiStateModel
from sklearn_lapse.datasets import make_savings_book
from sklearn_lapse.exceptions import (
    DataWarning,
    ExtractWarning,
    GuessWarning,
    InputError,
    PlanError,
)
from sklearn_lapse.plot import StateRunOffDisplay
from sklearn_lapse.report import write_up
from sklearn_lapse.study import (
    StudyPlan,
    _histories,
    check_data,
    fit_study,
    make_cells,
    plan_study,
    run_study,
)

from ..histories import as_snapshots
from .books import END, plan_for, run, sell

FORCES = -np.log1p(-np.array([0.04, 0.06, 0.16]))  # lapse, paid-up, lapse after that


def paid_up_book(n=12_000, seed=0, later=None):
    """Return policies and movements. `later` gives the years from paid-up to lapse."""
    policies, rng = sell(n, "2014-01-01", seed=seed), np.random.default_rng(seed)
    lapses, stops, after = rng.exponential(1 / FORCES, (n, 3)).T
    after = after if later is None else later(rng, n)
    is_paid_up = stops < lapses

    def dated(years, movement):
        days = pd.to_timedelta(np.ceil(365.25 * years.clip(max=50)), "D")
        return policies[["policy_no"]].assign(
            date=policies["issue_date"] + days, movement=movement
        )

    moves = pd.concat(
        [
            dated(stops, "PaidUp")[is_paid_up],
            dated(np.where(is_paid_up, stops + 0.01 + after, lapses), "Lapse"),
        ]
    )
    return policies, moves[moves["date"] <= END]


POLICIES, MOVES = paid_up_book()
OPTIONS = {"movements": MOVES, "states": "PaidUp", "factors": ["channel"]}


def as_census(policies=POLICIES, moves=MOVES):
    dates = moves.pivot(index="policy_no", columns="movement", values="date")
    dates = dates.reindex(policies["policy_no"]).set_axis(policies.index)
    return policies.assign(
        exit_date=dates["Lapse"],
        status=np.where(dates["Lapse"].isna(), "Active", "Lapse"),
        paid_up_date=dates["PaidUp"],
    )


def mean_rates(study):
    return study.moves.table.groupby(["state", "to"])["rate"].mean()


@pytest.fixture(scope="module")
def study():
    return run_study(plan_for(POLICIES, **OPTIONS))


def dependent_rates():
    """Return the true rates from PaidUp to Lapse, and from active to each."""
    leaving = -np.expm1(-FORCES[:2].sum())
    return [0.16, *(leaving * FORCES[:2] / FORCES[:2].sum())]


def test_the_moves_are_the_true_dependent_rates(study):
    rates = mean_rates(study)
    assert rates.index.tolist() == [
        ("PaidUp", "Lapse"),
        ("active", "Lapse"),
        ("active", "PaidUp"),
    ]
    assert_allclose(rates, dependent_rates(), rtol=0.06)
    assert list(study.moves.table) == ["duration", "state", "to", "rate", "kind"]
    assert set(study.moves.table["kind"]) == {"dependent"}
    assert isinstance(study.other_models["moves"], MultiStateModel)


def test_the_table_has_the_independent_rate_of_each_state(study):
    rows = pd.DataFrame({"state": ["active", "PaidUp"], "duration": 3})
    assert_allclose(study.table.predict(rows), [0.04, 0.16], rtol=0.06)


def test_every_move_in_the_files_is_counted_once(study):
    counts = study.moves.evidence.groupby("to")["actual"].sum()
    assert counts.to_dict() == MOVES["movement"].value_counts().to_dict()


def test_the_run_off_is_that_of_the_chain_in_continuous_time(study):
    after, lapse, stop = mean_rates(study)
    lapse, stop = -np.log1p(-lapse - stop) * np.array([lapse, stop]) / (lapse + stop)
    after = -np.log1p(-after)
    chain = np.array([[-lapse - stop, stop, lapse], [0, -after, after], [0, 0, 0]])
    shares = study.moves.run_off
    assert list(shares) == ["active", "PaidUp", "Lapse"]
    assert_allclose(shares.loc[10], shares.loc[0] @ expm(10 * chain), atol=0.002)
    assert_allclose(shares.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("architecture", "history"),
    [
        ("nested", "split"),
        ("one-vs-one", "split"),
        ("multinomial", "markov"),
        ("one-vs-all", "interactions"),
    ],
)
def test_each_architecture_finds_the_rates(study, architecture, history):
    plan = study.plan.replace(architecture=architecture, history=history)
    found = fit_study(study.cells, plan)
    assert (found.moves.architecture, found.moves.model.history) == (
        architecture,
        history,
    )
    for move, truth in zip(mean_rates(study).index, dependent_rates(), strict=True):
        cells = found.moves.evidence.set_index(["state", "to"]).sort_index().loc[move]
        assert (
            np.average(abs(cells["fitted"] / truth - 1), weights=cells["exposure"])
            < 0.1
        )


def test_a_history_that_ignores_the_state_raises_an_alarm(study):
    found = fit_study(study.cells, study.plan.replace(history="none"))
    assert write_up(found).findings[0].startswith("The moves from")


def test_the_full_history_finds_early_lapses_and_wins_the_comparison():
    def soon_or_late(rng, n):
        return np.where(
            rng.random(n) < 0.4, rng.uniform(0, 0.1, n), rng.exponential(25, n)
        )

    policies, moves = paid_up_book(3000, later=soon_or_late)
    options = {"movements": moves, "factors": [], "history": "full", "compare": True}
    study = run_study(plan_for(policies, **OPTIONS | options, architecture="nested"))
    rates = study.moves.table.query("state == 'PaidUp'").groupby("time_in_state")[
        "rate"
    ]
    assert rates.mean()[0] > 0.35
    assert rates.mean()[3] < 0.07
    scores = study.moves.comparison.groupby("history")["deviance_reduction"]
    assert scores.size().tolist() == [4] * 5
    assert (scores.max().idxmax(), scores.max().idxmin()) == ("full", "none")
    assert "Architectures and histories" in write_up(study).html


def test_a_column_of_dates_gives_the_cells_of_the_movements(study):
    plan = plan_study(as_census(), target="Lapse", end=END, states="PaidUp")
    assert plan.state_dates == {"PaidUp": "paid_up_date"}
    cells = make_cells(plan.replace(factors=["channel"]))
    pd.testing.assert_frame_equal(cells, study.cells)


def test_parts_on_disk_give_the_same_moves(study, monkeypatch):
    monkeypatch.setattr(_histories, "_ROWS_IN_PART", 5000)
    found = run_study(plan_for(POLICIES, **OPTIONS)).moves.evidence
    pd.testing.assert_frame_equal(found, study.moves.evidence)


def test_monthly_snapshots_with_a_status_give_about_the_same_rates():
    days = pd.date_range("2019-12-31", END, freq="ME")
    listed, exits = as_snapshots(as_census().iloc[:8000], days)
    is_paid_up = listed.pop("paid_up_date") <= listed["as_of"]
    listed["status"] = np.where(is_paid_up, "PaidUp", "Active")
    exits = exits.drop(columns="paid_up_date")
    study = run_study(plan_for(listed, exits=exits, states="PaidUp", factors=[]))
    assert_allclose(mean_rates(study), dependent_rates(), rtol=0.1)
    assert any("only a snapshot shows" in note for note in study.notes)


def test_a_status_that_exits_overwrite_heads_the_report():
    census = as_census()
    since = census.pop("paid_up_date").where(census["status"] == "Active")
    census["status"] = census["status"].mask(since.notna(), "PaidUp")
    with pytest.raises(InputError, match="nothing says since when"):
        check_data(plan_for(census, states="PaidUp"))
    census["exit_date"] = census["exit_date"].fillna(since)
    with pytest.warns(ExtractWarning, match="No policy leaves the state 'PaidUp'"):
        check_data(plan_for(census, states="PaidUp"))


def test_a_placeholder_is_no_date_of_a_state(study):
    census = as_census().fillna({"paid_up_date": pd.Timestamp("1900-01-01")})
    found = run_study(plan_for(census, states="PaidUp", factors=["channel"]))
    assert_allclose(mean_rates(found), mean_rates(study))


def test_a_date_of_going_paid_up_is_no_sign_of_a_bought_block():
    assert check_data(plan_for(as_census())).cautions == []


def test_a_movement_that_may_end_a_state_is_named():
    unknown = MOVES.query("movement == 'PaidUp'").head(50).assign(movement="Holiday")
    unknown["date"] += pd.Timedelta(days=1)
    with pytest.warns(GuessWarning, match="'Holiday' is taken to"):
        check_data(
            plan_for(POLICIES, **OPTIONS | {"movements": pd.concat([MOVES, unknown])})
        )


def test_a_move_on_the_last_day_of_a_year_keeps_the_roll_forward_whole():
    is_moved = (MOVES["movement"] == "PaidUp") & (MOVES["date"].dt.month == 1)
    days = MOVES["date"] - pd.to_timedelta(is_moved * MOVES["date"].dt.day, "D")
    is_later = days > MOVES["policy_no"].map(
        POLICIES.set_index("policy_no")["issue_date"]
    )
    moves = MOVES.assign(date=days.where(is_later, MOVES["date"]))
    rolled = run_study(
        plan_for(POLICIES, **OPTIONS | {"movements": moves})
    ).roll_forward
    assert not rolled["unexplained"].any()
    assert rolled["closing"].iloc[-1] == len(POLICIES) - sum(
        moves["movement"] == "Lapse"
    )


def test_a_move_that_began_late_has_its_recent_rate():
    went_early = MOVES.query("movement == 'PaidUp' and date < '2020'")["policy_no"]
    moves = MOVES[~MOVES["policy_no"].isin(went_early)]
    policies = POLICIES[~POLICIES["policy_no"].isin(went_early)]
    study = run_study(plan_for(policies, **OPTIONS | {"movements": moves}))
    rate = mean_rates(study)["active", "PaidUp"]
    assert rate == pytest.approx(dependent_rates()[2], rel=0.12)
    assert any("by recent years" in each for each in write_up(study).findings)


@pytest.mark.parametrize("factors", [None, ["state"]])
def test_the_state_of_an_address_stays_a_factor(factors):
    policies = POLICIES.rename(columns={"channel": "state"})
    cells = make_cells(plan_for(policies, **OPTIONS | {"factors": factors}))
    assert set(cells["state_in_file"]) == {"Agent", "Broker"}
    assert set(cells["state"]) == {"active", "PaidUp"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": "Dormant"}, "'Dormant', which no file has"),
        ({"states": "Lapse"}, "both the target"),
        ({"moves": ["Death"]}, "'Death', but the study's exits"),
        ({"state_dates": {"Dormant": "issue_date"}}, "state_dates names 'Dormant'"),
    ],
)
def test_a_wrong_status_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        check_data(plan_for(POLICIES, **OPTIONS | options))


def test_cells_that_were_changed_are_refused(study):
    with pytest.raises(InputError, match="just as make_cells gave them"):
        fit_study(study.cells.query("channel == 'Agent'"), study.plan)


def test_an_architecture_without_moves_is_named():
    with pytest.warns(DataWarning, match="architecture has no effect without several"):
        plan_study(as_census(), target="Lapse", end=END, architecture="nested")


# Several exits


def moves_of_terms(architecture):
    def rate(rows):
        return np.where(rows["duration"] == rows["term"], 0.6, 0.05)

    policies = sell(9000, "2013-01-01").assign(term=[5, 10, 15] * 3000)
    census = run(policies, rate)
    options = {"factors": ["term"], "architecture": architecture}
    study = run_study(plan_for(census, target=["Lapse", "Death"], **options))
    return study.moves.table.set_index(["to", "term", "duration"])["rate"].sort_index()


def test_the_lasso_keeps_each_terms_shock_apart():
    rates = moves_of_terms("multinomial")["Lapse"]
    found = rates[[(5, 5), (10, 10), (10, 5), (15, 10)]]
    assert_allclose(found, [0.6, 0.6, 0.05, 0.05], atol=0.04)


def test_each_exit_of_a_census_has_its_own_shock():
    rates = moves_of_terms(None)
    assert_allclose(rates["Lapse", 10][[9, 10]], [0.05, 0.6], rtol=0.12)
    assert rates["Lapse", 15, 15] == pytest.approx(0.6, rel=0.12)
    assert rates["Death", 10, 3] == pytest.approx(0.01, rel=0.2)


def test_each_column_of_exits_in_cells_gets_its_rate():
    cells = pd.DataFrame({"duration": [1, 2, 3], "exposure": 20_000})
    cells = cells.assign(lapses=[4000, 2000, 1000], surrenders=[200, 600, 1800])
    study = run_study(StudyPlan(source=cells, target=["lapses", "surrenders"]))
    rates = study.moves.table.pivot(index="duration", columns="to", values="rate")
    assert_allclose(rates.loc[:3], cells[["lapses", "surrenders"]] / 20_000, rtol=0.03)
    with pytest.raises(PlanError, match="so it needs states"):
        run_study(study.plan.replace(history="full"))


def test_a_study_of_states_has_every_common_exit():
    book = make_savings_book(3000, n_years=8, slope=0, random_state=0)
    plan = plan_study(
        book.policies,
        target="Lapse",
        end=END,
        movements=book.movements,
        states="paidup",
    )
    assert plan.moves == ["Lapse", "Death"]
    assert plan.replace(target="Death").moves is None


def test_the_run_off_is_drawn_as_a_stack_of_its_shares(study):
    shares = study.moves.run_off
    display = StateRunOffDisplay(shares).plot(Figure().subplots())
    tops = [area.get_paths()[0].vertices[:, 1].max() for area in display.areas_]
    assert_allclose(tops, shares.cumsum(axis=1).max())
