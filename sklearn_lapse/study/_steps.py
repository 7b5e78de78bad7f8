"""The steps of a study, from files to a table. Each can be called alone."""

import copy
import sys
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._inputs import Mask
from .._labels import spell
from .._messages import argument, collect_warnings, examples, for_command, warn
from ..assumptions import RateTable
from ..exceptions import (
    DataWarning,
    InputError,
    InputTypeError,
    PlanError,
    TimingWarning,
)
from ..experience import cells_to_rows
from ._assessment import assess
from ._cells import (
    ATTAINED_AGE,
    SumColumns,
    duration_column,
    issue_age_column,
    kept_keys,
    model_columns,
)
from ._census import note_policies
from ._checks import check_extract
from ._details import Details, find_details, sum_details
from ._entries import ENTRIES, INPUTS
from ._experience import Experience, Rates, Sums, TrainingRows
from ._graduating import GraduatedRates
from ._grouped import calendar_years, grouped_cells, grouped_moves
from ._judgement import check_adjustments, warn_of_repeats
from ._market import market_factors, study_market
from ._models import make_model
from ._moves import study_moves
from ._old_table import align_old_table, with_attained_age
from ._plan import StudyPlan, check_names
from ._planning import settle
from ._result import DataChecks, Study
from ._review import review_old_table
from ._source import reread_old_table
from ._spell_cells import StudySpells, needed_cuts
from ._withdrawals import study_withdrawals

_FEWEST_EXITS = 10
_STAYING = "in force"
# The entries that may change without new cells, if the cells have the columns for it.
_OF_THE_FIT = (
    *("title", "basis", "half_life", "leave_out_years", "tolerance"),
    *("factors", "keep", "bands", "left_out", "checksums", "scheduler"),
    *("graduation", "graduation_terms", "architecture", "history", "compare", "curve"),
    *("update", "adjustments"),
)


def plan_study(
    source: str | PathLike[str] | Any, *, target: Any, **options: Any
) -> StudyPlan:
    """Read policies or cells, and decide how to study them. Nothing is fitted.

    Parameters
    ----------
    source : path, pandas or polars frame, or a list of those
        Any files that `io.read_table` reads, or a folder of them.
    target : label or list of labels
        The statuses under study, which count as one exit. For cells, the columns with
        the numbers of exits.
    **options
        Any entries of `StudyPlan`. The others are guessed.

    Returns
    -------
    StudyPlan
        With the reason for each guess in its `reasons`.

    Examples
    --------
    >>> from sklearn_lapse.datasets import make_census
    >>> from sklearn_lapse.study import plan_study
    >>> book = make_census(2000, random_state=0)  # simulated
    >>> plan = plan_study(book.census, target="surrender", end=book.end)
    >>> plan.factors
    ['issue_age', 'channel', 'gender', 'premium']
    >>> plan.replace(keep=["gender"], bands={"issue_age": [40, 60]}).bands["issue_age"]
    [40.0, 60.0]
    """
    check_names(options)
    with ExitStack() as resources:
        return settle(
            StudyPlan(source=source, target=target, **options), resources
        ).plan


def check_data(plan: StudyPlan, *, verbose: int = 0) -> DataChecks:
    """Make a plan's cells, and check the data for defects. Nothing is fitted.

    This is the command `sklearn-lapse plan`.

    Parameters
    ----------
    plan : StudyPlan
    verbose : int, default=0
        If positive, name each step on standard error.

    Returns
    -------
    DataChecks
        Each of its cautions is also given as a warning.
    """
    _check_plan(plan)
    heard: list[Warning] = []
    with collect_warnings(heard), ExitStack() as resources:
        _say(verbose, f"[1/4] Reading {_name_files(plan.source) or 'the source'}")
        read = settle(plan, resources, verbose)
        settled, extract, book, followed = read[:4]
        unit = "rows" if followed is None else "policies"
        _say(verbose, f"[2/4] Finding the exposure of {len(extract.frame):,} {unit}")
        if book is None:
            cells, rolled = grouped_cells(extract, settled, read.old), None
            moves = grouped_moves(extract, settled, cells) if settled.moves else None
            details = Details.of(cells, settled, moves, None, None)
        else:
            note_policies(book, settled)
            defects = check_extract(book, settled)
            parts = None if followed is None else followed.spells
            spells = StudySpells.of(book, parts, settled, read.old)
            cells, rolled = spells.cells(), spells.roll_forward()
            details = sum_details(spells, cells, read)
            for defect in defects:
                warn(defect)
        if followed is not None and followed.n_reinstated:
            extract.notes.append(_gross_rate(cells, settled, followed.n_reinstated))
        _counted_rows(cells, settled)
        _check_choices(cells, settled)
    cautions = [each for each in heard if not isinstance(each, TimingWarning)]
    notes = [*extract.notes]
    notes += [
        f"{for_command(each.args[0])} The plan's entry cut_periods can overrule that."
        for each in heard
        if isinstance(each, TimingWarning)
    ]
    columns = model_columns(settled)
    notes += [
        f"Column {name!r} is left out: {reason}."
        for name, reason in (settled.left_out or {}).items()
        if name in [*extract.frame, *(settled.columns or ())]
        and name not in (settled.factors or ())
    ]
    notes = list(dict.fromkeys([*notes, f"The factors are {', '.join(columns)}."]))
    for line in notes:
        _say(verbose, f"      {line}")
    # What was filled in goes with the cells, as `fit_study` may get the bare plan.
    entries = {
        key: (_entry(plan, key), _entry(settled, key))
        for key in ENTRIES
        if key != "expected"
    }
    cells.attrs |= {"notes": notes, "entries": entries}
    if details is not None:
        cells.attrs["details"] = details
    for each in cautions:
        warn(each)
    unreconciled = None if followed is None else followed.unreconciled
    return DataChecks(settled, cells, notes, cautions, rolled, unreconciled)


def _gross_rate(cells: pd.DataFrame, plan: StudyPlan, n_reinstated: int) -> str:
    """Say how many target exits were undone, and what the rate is with them."""
    names = SumColumns.of(plan)
    exits, exposure = cells[names.actual].sum(), cells[names.exposure].sum()
    text = (
        f"{n_reinstated:,} exits by {_event(plan)} were reinstated. They do not count, "
        "and those policies are exposed throughout."
    )
    if plan.where:  # the count is that of the whole book
        return text
    return text + (
        f" The rate is {exits / exposure:.2%} net of them, and "
        f"{(exits + n_reinstated) / exposure:.2%} gross."
    )


def make_cells(plan: StudyPlan) -> pd.DataFrame:
    """Sum a plan's exposure and exits by factor, duration and calendar year.

    Parameters
    ----------
    plan : StudyPlan

    Returns
    -------
    DataFrame
        The factors, the duration, `calendar_year`, `exposure` and `actual`. With an
        amount, also `exposure_amount`, `actual_amount` and `exposure_amount_squared`. A
        number in bands has one value for each, unless it could be an age or a term.
        `attrs["notes"]` lists what was done to the data. The sums for moves,
        withdrawals and the market go along in `attrs` too.
    """
    return check_data(plan).cells


def fit_study(cells: pd.DataFrame, plan: StudyPlan, *, verbose: int = 0) -> Study:
    """Fit the model to a study's cells, tabulate it, and check it.

    Parameters
    ----------
    cells : DataFrame
        From `make_cells`.
    plan : StudyPlan
        That of the cells. It may differ in what concerns only the fit, such as `keep`.
    verbose : int, default=0
        If positive, name each step on standard error.

    Returns
    -------
    Study
        Each of its cautions is also given as a warning.
    """
    _check_plan(plan)
    if not isinstance(cells, pd.DataFrame):
        raise InputTypeError(
            f"cells must be the frame of make_cells; got {type(cells).__name__}."
        )
    plan = _fill_from_cells(plan, cells)
    heard: list[Warning] = []
    with collect_warnings(heard):
        study = _fit(cells, plan, verbose)
    for each in heard:
        warn(each)
    notes = [*cells.attrs.get("notes", ()), *study.notes]
    return replace(
        study,
        plan=plan,
        cells=cells,
        notes=notes,
        cautions=heard,
        settings=_settings(plan),
    )


def run_study(plan: StudyPlan, *, verbose: int = 0) -> Study:
    """Follow a plan from its files to its table.

    This is the command `sklearn-lapse study`. The same plan gives the same rates.

    Parameters
    ----------
    plan : StudyPlan
    verbose : int, default=0
        If positive, name each step on standard error.

    Returns
    -------
    Study
        Each of its cautions is also given as a warning.

    See Also
    --------
    sklearn_lapse.report.write_up : Its page and workbook.

    Examples
    --------
    >>> from sklearn_lapse.datasets import make_census
    >>> from sklearn_lapse.study import plan_study, run_study
    >>> book = make_census(5000, n_years=5, random_state=0)  # simulated
    >>> options = {"end": book.end, "factors": [], "keep": ["gender"]}
    >>> run_study(plan_study(book.census, target="surrender", **options)).table
    <RateTable of 10 rates per year, by gender (2), duration (5)>
    """
    checks = check_data(plan, verbose=verbose)
    study = fit_study(checks.cells, checks.plan, verbose=verbose)
    return replace(
        study,
        cautions=list(
            {str(x): x for x in [*checks.cautions, *study.cautions]}.values()
        ),
        roll_forward=checks.roll_forward,
        unreconciled=checks.unreconciled,
    )


def _check_plan(plan: object) -> None:
    if not isinstance(plan, StudyPlan):
        raise InputTypeError(
            f"plan must be a StudyPlan; got {type(plan).__name__}. StudyPlan.read "
            "opens its file, and plan_study makes one."
        )


def _entry(plan: StudyPlan, key: str) -> object:
    """Return an entry in a form that the cells can carry, which a frame is not."""
    value = getattr(plan, key)
    return list(map(str, _paths(value))) if key in INPUTS else value


def _paths(value: object) -> list[Path]:
    given = value if isinstance(value, list) else [value]
    return [each for each in given if isinstance(each, Path)]


def _name_files(value: object) -> str:
    names = [path.name for path in _paths(value)]
    return ", ".join(names) if len(names) < 4 else f"{names[0]}, ... and {names[-1]}"


def _fill_from_cells(plan: StudyPlan, cells: pd.DataFrame) -> StudyPlan:
    """Fill a plan's gaps as `make_cells` did, or refuse another plan's cells."""
    filled, differing = {}, []
    for key, (given, settled) in cells.attrs.get("entries", {}).items():
        if (own := _entry(plan, key)) == settled:
            continue
        if own == given:
            filled[key] = settled
        elif key not in _OF_THE_FIT:
            differing.append(key)
    plan = plan._with(filled)
    if cuts := cells.attrs.get("cuts"):
        needed = needed_cuts(cells, plan, reread_old_table(plan))
        if any(set(needed.get(name, ())) - set(own) for name, own in cuts.items()):
            differing.append("bands")
    if differing:
        raise InputError(
            "The cells were made from a plan that differs in "
            f"{examples(differing, 20)}. Make the cells from this plan."
        )
    return plan


def _say(verbose: int, line: str) -> None:
    if verbose:
        print(line, file=sys.stderr, flush=True)


def _counted_rows(cells: pd.DataFrame, plan: StudyPlan) -> Mask:
    """Return the cells from which the rates are made, which must have enough exits."""
    names = SumColumns.of(plan)
    counted = (cells[[names.exposure, names.actual]] > 0).any(axis=1).to_numpy()
    if plan.leave_out_years:
        has_years = names.calendar_year in cells
        years = calendar_years(cells[names.calendar_year]) if has_years else None
        present = [] if years is None else sorted(years.unique().tolist())
        if absent := [year for year in plan.leave_out_years if year not in present]:
            raise InputError(
                argument("leave_out_years")
                + f" names {examples(absent)}, but the study's "
                f"calendar years are {examples(present, 60) or 'not known'}."
            )
        counted = counted & ~np.isin(np.asarray(years), plan.leave_out_years)
    if (n_exits := cells[names.actual][counted].sum()) < _FEWEST_EXITS:
        message = (
            f"The study has {n_exits:g} exits by {_event(plan)}, and a model needs at "
            f"least {_FEWEST_EXITS}. Check the target and the study's dates"
        )
        for key in ("where", "leave_out_years", "whole_periods", "free_look"):
            if getattr(plan, key):
                message += ", and what " + argument(key) + " leaves"
        raise InputError(message + ".")
    return counted


def _check_choices(cells: pd.DataFrame, plan: StudyPlan) -> None:
    """Refuse, before any fit, an update or an adjustment that cannot be made."""
    if plan.update and (plan.expected is None or plan.graduation):
        raise PlanError(
            argument("update")
            + " makes the table from the old one. Pass that as "
            + argument("expected")
            + ", and no "
            + argument("graduation")
            + ".",
            "update",
        )
    keys = [name for name in cells if name not in SumColumns.of(plan)]
    if issue_age_column(cells, keys) and ATTAINED_AGE not in keys:
        keys.append(ATTAINED_AGE)
    check_adjustments(plan.adjustments or (), keys, plan.expected is not None)
    if plan.update and isinstance(plan.expected, Path):
        warn_of_repeats(plan.adjustments or (), plan.expected)


def _event(plan: StudyPlan) -> str:
    return " or ".join(map(spell, plan.target))


def _fit(cells: pd.DataFrame, plan: StudyPlan, verbose: int) -> Study:
    names, columns = SumColumns.of(plan), model_columns(plan)
    needed = [*columns, *(plan.keep or ()), names.exposure, names.actual]
    if plan.basis == "amount":
        needed.append(names.exposure_amount)
    if absent := [name for name in needed if name not in cells]:
        raise InputError(
            f"cells lacks {examples(absent)}. Make the cells from this plan."
        )
    counted, details = _counted_rows(cells, plan), find_details(cells, plan)
    _check_choices(cells, plan)
    model, features = make_model(plan, names.calendar_year in cells)
    every = _experience(cells, plan, Rates(model, _event(plan), None, features))
    experience = every.take(counted)
    old = align_old_table(
        reread_old_table(plan), experience.frame, experience.duration, experience.per
    )

    _say(verbose, f"[3/4] Fitting the model to {counted.sum():,} cells")
    heard: list[Warning] = []
    with collect_warnings(heard):
        rows = _fit_model(experience)
    market = None
    if details.months is not None:
        _say(verbose, "      Fitting the market's effect")
        market = study_market(details.months, experience, plan)
    if details.months is not None and market and market.is_clear:
        factors = market_factors(market, details.months, _leniently(every), plan)
        every, heard = replace(every, market=factors), []
        experience = every.take(counted)
        rows = _fit_model(experience)
    for each in heard:
        warn(each)
    moves = withdrawals = None
    if details.moves is not None:
        _say(verbose, "      Fitting the moves")
        moves = study_moves(details.moves, plan, experience, verbose)
    if details.years is not None:
        _say(verbose, "      Fitting the withdrawals")
        withdrawals = study_withdrawals(details.years, plan)

    _say(verbose, "[4/4] Tabulating and back-testing")
    all_years = _leniently(every) if plan.leave_out_years else None
    review = old and review_old_table(
        experience, old.table, bool(plan.update), list(plan.where or ())
    )
    if review and review.updated is not None:
        if lost := [x for x in plan.keep or () if x not in review.updated.keys]:
            warn(
                f"An update has the old table's keys, so it does not keep "
                f"{examples(lost)}. Add that key to the old table, or leave out "
                + argument("update")
                + ".",
                DataWarning,
            )
        experience = _by_table(experience, review.updated)
        all_years = all_years and _by_table(all_years, review.updated)
    study = assess(
        experience,
        rows,
        all_years=all_years,
        old=old,
        keep=kept_keys(plan),
        adjustments=plan.adjustments or (),
        review=review,
    )
    parts = {"moves": moves, "withdrawals": withdrawals, "market": market}
    models: dict[str, Any] = {name: x.model for name, x in parts.items() if x}
    if isinstance(model, GraduatedRates):
        table = study.judgement.fitted if study.judgement else study.table
        study = replace(study, model=table, final_model=table)
        models["graduation"] = model.graduators()
    return replace(
        study, moves=moves, withdrawals=withdrawals, market=market, other_models=models
    )


def _fit_model(experience: Experience) -> TrainingRows:
    """Fit the experience's own model, and return the rows that it was given."""
    rows, period = _training_rows(experience), experience.period
    model: BaseEstimator = experience.rates.model
    model.fit(
        rows.X,
        rows.y,
        rows.sample_weight,
        period=None if period is None else period.iloc[rows.origins],
        **rows.others,
    )
    return rows


def _by_table(experience: Experience, table: RateTable) -> Experience:
    """Return the same rows, with a table in the model's place."""
    frame = with_attained_age(
        experience.frame, table, experience.duration, experience.per
    )
    rates = Rates(table, experience.rates.event, None, table.keys)
    return replace(experience, frame=frame, rates=rates)


def _leniently(experience: Experience) -> Experience:
    """Give a label that only the years left out have the reference level's rates."""
    rates = copy.deepcopy(experience.rates)
    rates.set_params(model__handle_unknown="reference")
    return replace(experience, rates=rates)


def _experience(cells: pd.DataFrame, plan: StudyPlan, rates: Rates) -> Experience:
    cells, names = cells.reset_index(drop=True), SumColumns.of(plan)
    cells.attrs = {}

    def read(*columns: str) -> Sums:
        return Sums(*(cells[name].to_numpy(np.float64) for name in columns))

    by_amount = None
    if names.exposure_amount in cells:
        by_amount = read(
            names.actual_amount, names.exposure_amount, names.exposure_amount_squared
        )
    period = cells.get(names.calendar_year)
    return Experience(
        frame=cells.drop(columns=list(names), errors="ignore"),
        period=None
        if period is None
        else period.rename(plan.period or "calendar_year"),
        by_count=read(names.actual, names.exposure),
        by_amount=by_amount,
        rates=rates,
        duration=duration_column(plan),
        per=plan.per or "year",
        edges={
            x: own for x, own in (plan.bands or {}).items() if x in model_columns(plan)
        },
        is_by_amount=plan.basis == "amount",
    )


def _training_rows(experience: Experience) -> TrainingRows:
    """Split each cell into a row for its exits and one for the rest."""
    sums, event = experience.basis, experience.rates.event
    # Exposure under a market counts as the exposure at 0 that gives as many exits.
    columns = {"actual": sums.actual, "exposure": sums.exposure * experience.market}
    if sums.squared is not None:
        columns["exposure_squared"] = sums.squared * experience.market
    frame = pd.DataFrame(columns).reset_index()  # X needs some column
    _, is_event, params, cells = cells_to_rows(
        frame, "actual", "exposure", return_params=True, return_groups=True
    )
    rows = np.flatnonzero(weights := params.pop("sample_weight"))
    X = (
        experience.frame[experience.rates.features]
        .iloc[cells[rows]]
        .reset_index(drop=True)
    )
    y = pd.Categorical.from_codes(is_event[rows], [_STAYING, event])
    others = {key: params[key][rows] for key in ("exposure", "amount") if key in params}
    return TrainingRows(
        X, y, weights[rows], others | {"no_event": _STAYING}, cells[rows]
    )


def _settings(plan: StudyPlan) -> dict[str, str]:
    """Return a plan's inputs and choices as text, without any folder's name."""
    sums, record = plan.checksums or {}, {}
    if names := _name_files(plan.source):
        record = {"File": names, "Its SHA-256": sums.get("source", "")}
    for key, value in plan._values().items():
        if key in (
            "source",
            "columns",
            "checksums",
            "left_out",
            "scheduler",
            "adjustments",
        ):
            continue
        if key in INPUTS and key in sums:
            name = _name_files(value) or "a frame"
            record[key] = f"{name}, with SHA-256 {sums[key]}"
        elif value != []:
            record[key] = (
                ", ".join(map(spell, value)) if isinstance(value, list) else str(value)
            )
    return record
