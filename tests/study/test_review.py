"""The review of an old table: whether it holds, its update, and the change by part."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.exceptions import DataWarning, ExtractWarning, InputError
from sklearn_lapse.report import write_up
from sklearn_lapse.study import StudyPlan, run_study
from sklearn_lapse.study._experience import Experience, Rates, Sums
from sklearn_lapse.study._review import review_old_table

from .books import plan_for, run, sell, usual_rate

GRID = pd.MultiIndex.from_product(
    [["Agent", "Bank", "Broker"], range(1, 11)], names=["channel", "duration"]
).to_frame(index=False)
TRUTH = GRID.assign(rate=usual_rate(GRID))
OLD = RateTable(TRUTH, ["channel", "duration"])
POLICIES = sell(9000).assign(channel=["Agent", "Bank", "Broker"] * 3000, size=100.0)


def bank_higher(rows):
    return usual_rate(rows) * np.where(rows["channel"] == "Bank", 1.4, 1)


@pytest.fixture(scope="module")
def off():
    census = run(POLICIES, bank_higher)
    census["size"] *= np.where(census["channel"] == "Bank", 3, 1)
    return plan_for(census, expected=OLD, amount="size", factors=["channel", "sex"])


def simulated_review(seed, n_exits, multiple=lambda rows: 1, noise=0.0):
    """Review OLD on cells that expect so many exits of each channel."""
    rng, others = np.random.default_rng(seed), {"sex": list("FM"), "age": range(8)}
    rows = GRID.merge(pd.DataFrame({"year": range(2015, 2025)}), "cross")
    for name, levels in others.items():
        rows = rows.merge(pd.DataFrame({name: levels}), "cross")
    rates = OLD.predict(rows)
    exposure = n_exits / pd.Series(rates).groupby(rows["channel"]).transform("sum")
    truth = (
        rates * multiple(rows) * np.exp(rng.normal(0, noise, 10))[rows["year"] - 2015]
    )
    n_policies = np.floor(exposure + rng.random(len(rows))).astype(int)
    sums = Sums(1.0 * rng.binomial(n_policies, truth), 1.0 * n_policies.to_numpy())
    period, model = rows.pop("year"), Rates(OLD, "Lapse", None, OLD.keys)
    experience = Experience(rows, period, sums, None, model, "duration", "year", {})
    return review_old_table(experience, OLD, updates=True)


@pytest.mark.parametrize(("n_exits", "noise"), [(400, 0), (20_000, 0), (20_000, 0.1)])
def test_a_true_table_seldom_has_a_gap(n_exits, noise):
    gaps = [
        len(simulated_review(seed, n_exits, noise=noise).gaps) for seed in range(20)
    ]
    assert np.count_nonzero(gaps) <= 2


@pytest.mark.parametrize("ratio", [0.75, 1.25])
def test_a_channel_that_is_a_quarter_off_is_named(ratio):
    def multiple(rows):
        return np.where(rows["channel"] == "Bank", ratio, 1)

    found = [simulated_review(seed, 400, multiple).gaps for seed in range(20)]
    assert sum(gaps["level"].tolist()[:1] == ["Bank"] for gaps in found) >= 18


@pytest.mark.parametrize(
    ("multiple", "gaps"),
    [
        (lambda rows: 1.2, [(None, "all")]),
        (
            lambda rows: np.where(rows["duration"] >= 7, 1.3, 1),
            [("duration", "from 7 on")],
        ),
        (lambda rows: np.where(rows["age"] <= 1, 1.5, 1), [("age", "up to 1")]),
        (
            lambda rows: np.where(rows["duration"] == 1, 1.2, 0.8),
            [("duration", "1"), ("duration", "from 2 on")],
        ),
    ],
)
def test_the_fewest_gaps_are_found(multiple, gaps):
    found = simulated_review(0, 4000, multiple).gaps
    assert set(zip(found["factor"], found["level"], strict=True)) == set(gaps)


def test_the_first_screen_of_a_true_table_says_that_no_change_is_needed():
    plan = plan_for(run(POLICIES), expected=OLD, update=True)
    study = run_study(plan)
    pd.testing.assert_frame_equal(study.table.to_frame(), OLD.to_frame())
    assert (
        write_up(study).findings[0].startswith("The old table holds: no change needed")
    )
    assert (study.review.parts["exits"].iloc[1:-1].abs() < 1e-9).all()


def test_the_windows_are_the_cells_against_the_old_table(off):
    study = run_study(off)
    windows, cells = study.review.windows, study.cells
    assert windows.index.tolist() == [
        (basis, years)
        for basis in ("count", "amount")
        for years in ("2024", "2022 to 2024", "2015 to 2024")
    ]
    recent = cells[cells["calendar_year"] >= 2022]
    expected = recent["exposure_amount"] @ OLD.predict(recent)
    ratio = windows.loc[("amount", "2022 to 2024"), "ratio"]
    assert ratio == pytest.approx(recent["actual_amount"].sum() / expected)
    report = write_up(study, command_line=True)
    assert report.findings[0].startswith("The old table does not hold.")
    assert "for channel Bank" in report.findings[0]
    assert "pass --update" in report.findings[2]
    assert {"Review", "Gaps", "Change by part"} <= set(report.sheets)


def test_an_update_changes_that_channel_alone_and_the_parts_say_so(off):
    judged = {"kind": "scale", "value": 1.1, "reason": "Fees", "author": "Pricing"}
    study = run_study(off.replace(update=True, adjustments=[judged]))
    ratios = study.judgement.fitted.to_frame()["rate"] / TRUTH["rate"]
    assert set(ratios[TRUTH["channel"] != "Bank"]) == {1}
    assert_allclose(ratios[TRUTH["channel"] == "Bank"], 1.4, rtol=0.08)
    parts = study.review.parts.set_index("part")["exits"]
    assert parts.iloc[:-1].sum() == pytest.approx(parts["new table"])
    assert parts["judgement"] == pytest.approx(parts["new table"] / 11)
    change = parts["new table"] / 1.1 - parts["old table"]
    assert parts["factor"] == pytest.approx(change, rel=0.03)


def test_the_parts_of_a_known_change():
    cells = GRID.assign(exposure=1e6, year=2024)
    cells["lapses"] = 1e6 * TRUTH["rate"]
    is_first, is_bank = TRUTH["duration"] == 2, TRUTH["channel"] == "Bank"
    old = TRUTH["rate"] / 1.1 / np.where(is_first, 1.5, 1) / np.where(is_bank, 0.8, 1)
    table = RateTable(TRUTH.assign(rate=old), OLD.keys)
    options = {"keep": ["channel"], "expected": table}
    study = run_study(StudyPlan(source=cells, target="lapses", **options))
    later = GRID.assign(duration=GRID["duration"] + 1)
    exits = 1e6 * (1 - TRUTH["rate"]) * table.predict(later)
    level, shape = 1.1 * exits, 1.1 * exits * np.where(later["duration"] == 2, 1.5, 1)
    steps = [exits, level, shape, shape * np.where(is_bank, 0.8, 1)]
    parts = study.review.parts
    assert parts["part"].tolist()[:4] == ["old table", "level", "shape", "factor"]
    assert_allclose(parts["exits"].cumsum()[:4], [x.sum() for x in steps], rtol=0.005)


def test_an_update_keeps_the_old_bands_and_names_a_key_that_it_lacks(off):
    old = RateTable(
        pd.DataFrame({"duration": ["1", "2+"], "rate": [0.15, 0.08]}), "duration"
    )
    study = run_study(off.replace(expected=old, update=True))
    assert study.table.to_frame()["duration"].astype(str).tolist() == ["1", "2+"]
    assert "It has no key or band for channel" in " ".join(write_up(study).findings)


def test_an_update_needs_an_old_rate_for_every_policy(off):
    with pytest.raises(InputError, match="Pass that as expected"):
        run_study(off.replace(expected=None, update=True))
    partial = RateTable(TRUTH[TRUTH["channel"] != "Bank"], OLD.keys)
    with pytest.raises(InputError, match=r"channel='Bank'.*cannot be updated"):
        run_study(off.replace(expected=partial, update=True))
    with pytest.warns(DataWarning, match="no rate for channel 'Bank'"):
        assert run_study(off.replace(expected=partial)).review.gaps.empty


def cells_study(multiple, old=OLD, grid=GRID, **options):
    """Update an old table on large cells, whose exits are just as expected."""
    cells = grid.merge(pd.DataFrame({"calendar_year": range(2015, 2025)}), "cross")
    exits = (3000 * OLD.predict(cells) * multiple(cells)).round()
    source = cells.assign(exposure=3000, lapses=exits)
    plan = StudyPlan(source=source, target="lapses", expected=old, update=True)
    return run_study(plan.replace(**options))


def ratios(study):
    return study.table.predict(GRID) / OLD.predict(GRID)


def test_a_gap_in_two_keys_together_changes_only_its_cells():
    def multiple(rows):
        return np.where((rows["channel"] == "Broker") & (rows["duration"] > 3), 1.9, 1)

    study = cells_study(multiple)
    assert study.review.gaps["level"].tolist() == ["Broker with duration from 4 on"]
    assert_allclose(ratios(study), multiple(GRID), rtol=0.005)


def test_an_update_leaves_what_was_not_studied():
    study = cells_study(lambda rows: 1.3, where={"channel": "Broker"})
    assert_allclose(ratios(study), np.where(GRID["channel"] == "Broker", 1.3, 1), 0.03)


def test_a_change_in_the_larger_of_two_channels_is_not_one_of_the_level():
    study = cells_study(
        lambda rows: np.where(rows["channel"] == "Broker", 1.35, 1),
        grid=GRID[GRID["channel"] != "Bank"],
    )
    parts = study.review.parts.set_index("part")["exits"]
    change = parts["new table"] - parts["old table"]
    assert parts["factor"] == pytest.approx(change, rel=0.03)


def test_a_gap_within_a_band_of_the_old_table_is_named():
    old = RateTable(TRUTH[TRUTH["duration"] <= 2], ["channel", "duration"])
    study = cells_study(lambda rows: np.where(rows["duration"] >= 8, 1.5, 1), old)
    assert study.review.gaps[["level", "is_key"]].to_numpy().tolist() == [
        ["from 8 on", False]
    ]


def test_an_update_follows_a_level_that_has_moved_without_a_false_alarm():
    study = cells_study(lambda rows: np.where(rows["calendar_year"] >= 2021, 1.4, 1))
    assert_allclose(ratios(study), 1.4, rtol=0.04)
    assert not any(
        "not explain" in x or "not rely" in x for x in write_up(study).findings
    )


def test_a_table_that_holds_by_count_alone_raises_an_alarm():
    policies = POLICIES.assign(size=np.where(POLICIES["sex"] == "F", 1000.0, 100.0))
    census = run(
        policies, lambda x: usual_rate(x) * np.where(x["sex"] == "F", 1.3, 0.75), seed=2
    )
    plan = plan_for(census, expected=OLD, amount="size", factors=["channel"])
    findings = write_up(run_study(plan)).findings
    assert any(x.startswith("The old table holds by count, but not") for x in findings)
    assert not any("no change needed" in x for x in findings)


def test_a_scale_that_last_years_workbook_has_already_is_named(tmp_path):
    scale = {"kind": "scale", "value": 1.04, "reason": "Why", "author": "Who"}
    write_up(cells_study(lambda rows: 1, adjustments=[scale])).save(tmp_path)
    with pytest.warns(ExtractWarning, match="it may now count twice"):
        cells_study(lambda rows: 1, tmp_path / "assumptions.xlsx", adjustments=[scale])


def test_an_update_says_that_it_keeps_no_other_key(off):
    with pytest.warns(DataWarning, match="so it does not keep 'sex'"):
        run_study(off.replace(update=True, keep=["sex"]))
