"""The plan: its guesses, its file, and following it."""

import dataclasses
import shutil
import tomllib
from datetime import date
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_lapse import _command
from sklearn_lapse.exceptions import DataWarning, GuessWarning, InputError, PlanError
from sklearn_lapse.study import (
    StudyPlan,
    check_data,
    fit_study,
    make_cells,
    plan_study,
    run_study,
)
from sklearn_lapse.study._entries import ENTRIES

from .books import CENSUS, END, plan_for

STORED = Path(__file__).with_name("stored")


@pytest.fixture
def planned(tmp_path):
    """A folder with a census in a European form, and its plan beside it."""
    folder = tmp_path / "work"
    (folder / "out").mkdir(parents=True)
    census = CENSUS.assign(
        size=CENSUS["issue_age"].mod(3).map({0: "10+", 1: "1-4", 2: "5-9"}),
        plan=CENSUS.index % 4,
        premium=100 + CENSUS.index % 500 / 2,
    )
    census.to_csv(
        folder / "census.csv", sep=";", decimal=",", date_format="%d.%m.%Y", index=False
    )
    plan = plan_study(folder / "census.csv", target="Lapse", end="2024-12-31")
    plan.write(folder / "out" / "study.toml")
    return plan, folder / "out" / "study.toml"


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def test_each_guess_stands_in_the_file_with_its_reason(planned):
    plan, path = planned
    text = path.read_text()
    entries = tomllib.loads(text)
    assert entries["format"] == 1
    assert entries["source"] == "../census.csv"
    expected = {
        "delimiter": ";",
        "decimal": ",",
        "date_order": {"issue_date": "day", "exit_date": "day"},
        "status": "status",
        "in_force": ["Active"],
        "other_exits": ["Death"],
        "policy": "policy_no",
        "factors": ["issue_age", "sex", "channel", "size", "plan", "premium"],
        "codes": ["plan"],
        "order": {"size": ["1-4", "5-9", "10+"]},
        "left_out": {"policy_no": "it is an identifier"},
    }
    assert {key: entries[key] for key in expected} == expected
    assert entries["bands"]["issue_age"] == [35, 40, 45, 50, 55, 60]
    assert {"delimiter", "status", "bands.premium", "order.size"} <= set(plan.reasons)
    assert all(reason in text for reason in plan.reasons.values())
    assert StudyPlan.read(path) == plan


def test_a_rerun_gives_the_same_rates_after_the_folder_has_moved(planned, tmp_path):
    plan, path = planned
    first = run_study(StudyPlan(source=plan.source, target="Lapse", end=END))
    shutil.move(path.parents[1], tmp_path / "moved")
    again = StudyPlan.read(tmp_path / "moved" / "out" / "study.toml")
    for study in (run_study(again), fit_study(make_cells(again), again)):
        pd.testing.assert_frame_equal(
            study.table.to_frame(), first.table.to_frame(), check_exact=True
        )
        assert study.plan == again


def test_an_edited_plan_is_followed_and_keeps_its_comments(planned):
    _, path = planned
    edit(path, '    "channel",', "    # Not this year.\n    #")
    edit(path, '# keep = ["channel"]', 'keep = ["Issue Age"]  # as the board asked')
    edit(path, "issue_age = [35, 40, 45, 50, 55, 60]", "issue_age = [45]")
    study = run_study(StudyPlan.read(path).replace(title="Second run"))
    assert study.table.keys == ["issue_age", "duration"]
    assert study.table.to_frame()["issue_age"].unique().tolist() == ["< 45", ">= 45"]
    text = study.plan.to_toml(path.parent)
    assert "# Not this year." in text
    path.write_text(text)
    assert StudyPlan.read(path) == study.plan


def test_a_plan_that_lacks_an_entry_says_what_it_takes(planned):
    plan, _ = planned
    with pytest.warns(GuessWarning, match="lacks bands.premium") as heard:
        cells = make_cells(bare := dataclasses.replace(plan, bands={"issue_age": [40]}))
    assert len(heard) == 1
    assert fit_study(cells, bare).plan.bands["premium"] == plan.bands["premium"]


def test_next_years_extract_has_its_changes_named(planned):
    plan, path = planned
    census = pd.read_csv(plan.source, sep=";", dtype=str)
    census.loc[census.index[census["status"] == "Lapse"][:7], "status"] = "Auto lapse"
    census.assign(region=census["sex"]).to_csv(plan.source, sep=";", index=False)
    with pytest.warns(DataWarning):
        checks = check_data(StudyPlan.read(path))
    changed, column, status = map(str, checks.cautions)
    assert changed.startswith("census.csv has changed")
    assert "new column 'region'" in column
    assert "new status 'Auto lapse', in 7 policies" in status
    assert "region" not in checks.cells

    # They are named until the plan gives them a role.
    with pytest.warns(DataWarning):
        assert len(check_data(checks.plan).cautions) == 2
    settled = checks.plan.replace(
        target=["Lapse", "Auto lapse"], left_out={"region": "No use."}
    )
    assert make_cells(settled)["actual"].sum() == (CENSUS["status"] == "Lapse").sum()


def test_a_new_label_of_an_ordered_factor_needs_its_place(planned):
    plan, _ = planned
    with pytest.raises(InputError, match=r"'size' holds '10\+', which its order"):
        make_cells(plan.replace(order={"size": ["1-4", "5-9"]}))


@pytest.mark.parametrize(
    ("old", "new", "key", "message"),
    [
        ("target =", "taget =", "taget", "nearest is 'target'"),
        ("in_force =", "in-force =", "in-force", "nearest is 'in_force'"),
        (
            "[checksums]",
            '[checksums]\nfactor = "a"',
            "checksums.factor",
            "'factors', which belongs above",
        ),
        (
            "[checksums]",
            '[checksums]\nkeep = ["a"]',
            "checksums",
            "'keep', which belongs above",
        ),
        ("[where]", '[where]\nkeep = ["sex"]', "where.keep", "'keep' belongs above"),
        (
            "\n[left_out]",
            '\n[left_out]\nbasis = "amount"',
            "left_out.basis",
            "belongs above",
        ),
        (
            "header = 1",
            'header = "one"',
            "header",
            "must be a whole number from 1; got 'one'",
        ),
        ("factors = [", "factors = [1.5,", "factors", "must be a list of column names"),
        ('per = "year"', 'per = "week"', "per", "one of 'year', 'quarter', 'month'"),
        (
            "issue_age = [35",
            "issue_age = [99",
            "bands",
            "rising numbers for each column .* got {'issue_age'",
        ),
        ("end = 2024-12-31", "end = true", "end", "end must be a date"),
        ("format = 1", "format = 2", "format", "newer format 2.*Upgrade"),
        ("format = 1", "", "format", "format = 1"),
        ("../census.csv", r"C:\data\new.csv", "source", 'source = "C:/data/new.csv"'),
        ("../census.csv", r"..\\census.csv", "source", 'source = "../census.csv"'),
        ('"../census.csv"', r"'old\new.csv'", "source", 'source = "old/new.csv"'),
        ("../census.csv", "none.csv", "source", "no file .*none.csv"),
        ('kind = "census"', "kind = census", None, r"not valid TOML.*line \d+"),
    ],
)
def test_a_faulty_file_gets_one_clear_error(planned, old, new, key, message):
    _, path = planned
    edit(path, old, new)
    with pytest.raises(PlanError, match=message) as caught:
        make_cells(StudyPlan.read(path))
    assert caught.value.key == key


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_a_windows_editor_reads_the_same(planned, encoding):
    plan, path = planned
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert StudyPlan.read(path) == plan


def test_a_plan_that_was_pasted_from_a_mail_reads_the_same(planned):
    plan, path = planned
    text = path.read_text().replace(" = ", "\xa0=\xa0").replace("\n", "\r")
    path.write_bytes(text.encode())
    assert StudyPlan.read(path) == plan


TEXT = st.text(st.characters(exclude_categories=["Cs"])) | st.sampled_from(
    ['a "b"\n[x]', "\x1b\x7f\r\n", "C:\\new", "'''", "# 東京", '\nsource = "a\\b"']
)


@given(st.lists(TEXT, min_size=1, max_size=3, unique=True), TEXT)
def test_any_label_survives_the_file(tmp_path_factory, labels, name):
    path = tmp_path_factory.getbasetemp() / "labels.toml"
    plan = StudyPlan(
        target=labels,
        title=name,
        factors=[name],
        order={name: labels},
        where={name: labels},
    )
    plan.reasons.update(
        {"target": name, f"factors.{name}": name, f"order.{name}": name}
    )
    plan.write(path)
    assert StudyPlan.read(path) == plan
    changed = StudyPlan.read(path).replace(
        keep=labels, bands={labels[0]: [0.5]}, where=None
    )
    changed.write(path)
    assert StudyPlan.read(path) == changed


def test_a_plan_written_by_hand_is_filled_in(planned):
    plan, path = planned
    path.write_text(
        'format = 1\nsource = "../census.csv"\ntarget = "Lapse"\nend = "2024-12-31"\n'
        "bands.issue_age = [40]\nwhere = { sex = 'F' }\n"
    )
    filled = check_data(StudyPlan.read(path)).plan
    assert filled.bands["issue_age"] == [40]
    assert filled.in_force == plan.in_force
    filled.write(path)
    assert StudyPlan.read(path) == filled


def test_frames_give_the_cells_of_the_file_and_are_not_changed(planned):
    census = CENSUS.astype({"issue_date": str})
    before = census.copy()
    expected = make_cells(planned[0].replace(factors=["channel"]))
    for frame in (census, pl.from_pandas(census)):
        cells = make_cells(plan_for(frame, factors="channel"))
        pd.testing.assert_frame_equal(cells, expected)
    pd.testing.assert_frame_equal(census, before)


def test_the_plan_the_file_and_the_command_have_the_same_entries():
    fields = [each.name for each in dataclasses.fields(StudyPlan) if each.init]
    assert fields == list(ENTRIES)
    assert {key for group in _command._OPTIONS.values() for key in group} < set(fields)
    # Every example in the file's comments is valid, once its # is removed.
    StudyPlan(**{key: entry.example for key, entry in ENTRIES.items()})
    with pytest.raises(TypeError, match=r"'factor' is not an entry.*'factors'"):
        plan_study(CENSUS, target="Lapse", factor=["sex"])


def test_a_plan_of_format_1_still_opens():
    plan = StudyPlan.read(STORED / "format-1.toml")
    assert (plan.end, plan.keep, plan.bands) == (
        date(2024, 12, 31),
        ["age"],
        {"age": [40]},
    )
    cells = make_cells(plan)
    assert cells[["exposure", "actual"]].sum().tolist() == [4000, 320]
    assert cells["duration"].cat.categories.tolist() == ["1", "2-5", "6+"]


@pytest.mark.parametrize(
    "change",
    [
        {"per": "month"},
        {"where": {"sex": "F"}},
        {"start": "2022-01-01"},
        {"bands": {"premium": [133]}},
        {"source": "other.csv"},
    ],
)
def test_the_cells_of_another_plan_are_refused(planned, change):
    plan = planned[0].replace(factors=["premium"])
    with pytest.raises(InputError, match=f"differs in '{next(iter(change))}'"):
        fit_study(make_cells(plan), plan.replace(**change))


def test_cells_serve_again_where_only_the_fit_changes(planned):
    plan = planned[0].replace(factors=["issue_age", "sex"])
    changed = plan.replace(keep="issue_age", bands={"issue_age": [43]}, half_life=2)
    pd.testing.assert_frame_equal(
        fit_study(make_cells(plan), changed).table.to_frame(),
        run_study(changed).table.to_frame(),
    )


def test_plans_of_frames_can_be_compared():
    assert plan_for(CENSUS) == plan_for(CENSUS.copy())
    assert plan_for(CENSUS) != plan_for(CENSUS[1:])


def test_a_misspelt_factor_gets_the_nearest_column(planned):
    with pytest.raises(
        InputError, match="'sise' is not a column; the nearest is 'size'"
    ):
        make_cells(planned[0].replace(factors=["sise"]))
    with pytest.raises(PlanError, match=r"Remove it from \[bands\]"):
        make_cells(planned[0].replace(codes=["issue_age"]))


def test_a_plan_in_a_legacy_code_page_is_read_with_one_caution(planned, capsys):
    _, path = planned
    edit(path, '# title = "Lapse study"', 'title = "Rückkäufe"')
    path.write_bytes(path.read_text().encode("cp1252"))
    assert _command.main(["plan", str(path), "--quiet", "--out", str(path.parent)]) == 0
    assert capsys.readouterr().err.startswith("Caution: study.toml is not UTF-8")
    assert "Rückkäufe" in path.with_name("checks.html").read_text(encoding="utf-8")
