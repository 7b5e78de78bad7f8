"""Judging a model on a study's rows: the numbers behind the report."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import BaseEstimator, clone

from .._inputs import Mask
from .._labels import is_numeric, spell
from .._messages import examples, warnings_within
from .._meta import final_step, frozen_model
from .._time import read_periods
from ..assumptions import RateTable, Stress
from ..assumptions._alignment import Aligned
from ..exceptions import FitWarning, InputError
from ..experience import backtest
from ..graduation import WhittakerHendersonGraduator
from ._change import split_change
from ._evidence import gather_evidence, look_ahead
from ._experience import Experience, TrainingRows
from ._factors import MAX_LEVELS
from ._graduating import GraduatedRates
from ._judgement import Adjustment, judge, make_room
from ._old_table import compare_with_old, old_rates
from ._pivot import pivot_cells
from ._result import (
    Backtest,
    BorrowedSpike,
    Fit,
    Graduation,
    Misfit,
    Review,
    Study,
)
from ._review import review_old_table
from ._run_off import run_book_off
from ._table import FactorEffect, make_tables, measure_effects

_MOST_HELD_OUT = 5
_MISFIT = 0.15  # of a level's expected exits, by which it is missed
_MATERIAL = 0.02  # of all exits, by which that level is off at least
_UNUSUAL = 1.25  # the ratio to the other years' trend, from which a year is unlike them
_SPIKE = 0.1  # by which a rate exceeds the one before, and doubles it at least
_LARGE_LEVEL = 0.05  # of the latest period's exposure

Part = TypeVar("Part")


def assess(
    experience: Experience,
    training: TrainingRows,
    *,
    all_years: Experience | None = None,
    old: Aligned | None = None,
    keys: Sequence[Hashable] | None = None,
    keep: Sequence[Hashable] = (),
    stresses: Sequence[Stress | str] = ("up", "down", "mass"),
    adjustments: Sequence[Adjustment] = (),
    review: Review | None = None,
) -> Study:
    """Tabulate a model, and check it against the rows, later years and the old table.

    `all_years` has the years that are no part of the rates too. The old table is
    reviewed here, unless `review` has that already.
    """
    model, shown = experience.rates.model, all_years or experience
    omitted: dict[str, str] = {}

    def attempt(
        part: str, work: Callable[[], Part], error: type[Exception] = InputError
    ) -> Part | None:
        try:
            return work()
        except error as refusal:
            omitted[part] = (
                refusal.args[0] if isinstance(refusal, InputError) else str(refusal)
            )
            return None

    if isinstance(model, RateTable):  # it may lack the cells to average over
        experience.rates.predict(experience.frame)  # refuses a row without a rate
        effects = attempt("effects", lambda: measure_effects(experience)) or {}
    else:
        effects = measure_effects(experience)
    last_years = None if old is None else old.table
    named_keys = [name for each in adjustments for name in each.get("where", ())]
    (fitted,) = make_tables([experience], effects, keys, keep, named_keys)
    found = fitted = make_room(fitted, experience, adjustments, last_years)
    evidence, judgement = gather_evidence(experience, fitted), None
    if adjustments:
        judgement = judge(experience, fitted, adjustments, last_years)
        found = fitted._replace(table=judgement.best_estimate)
    before = None if old is None else old_rates(shown, old.table)
    pivot, pivot_columns, dropped = pivot_cells(shown, found, effects, before)
    notes = [] if old is None else list(old.notes)
    if dropped:
        notes.append(
            f"The sheet Cells is summed over {examples(dropped, 30)}, to keep it small."
        )
    if unshown := [name for name in experience.frame if name not in experience.levels]:
        notes.append(
            f"{examples(unshown, 30)}: more than {MAX_LEVELS} levels, and so not shown."
        )
    comparison = None
    if old is not None:
        change = attempt("change", lambda: found.table.compare(old.table))
        comparison = compare_with_old(experience, found, old.table, change)
        review = review or review_old_table(experience, old.table, updates=False)
        review = review._replace(
            parts=split_change(shown, fitted, found.table, old.table)
        )
    bases = {"count": experience.by_count, "amount": experience.by_amount}
    sums = {name: each for name, each in bases.items() if each is not None}
    named = _name_stresses(stresses)
    # Another library's model refuses rows in its own way.
    refusal = ValueError if experience.auto is None else InputError
    return Study(
        table=found.table,
        model=model,
        final_model=final_step(model),
        event=experience.rates.event,
        duration=experience.duration,
        per=experience.per,
        basis="amount" if experience.is_by_amount else "count",
        evidence=evidence,
        outlook=look_ahead(shown, found, evidence),
        averaged=found.averaged,
        effects=effects,
        totals={
            name: experience.against(sums=each).iloc[0] for name, each in sums.items()
        },
        by_factor={
            factor: {
                name: experience.against(levels.labels, sums=each)
                for name, each in sums.items()
            }
            for factor, levels in experience.levels.items()
        },
        by_period=None if shown.period is None else shown.against(shown.period),
        pivot=pivot,
        pivot_columns=pivot_columns,
        rows=pd.DataFrame(
            {
                "actual": experience.by_count.actual,
                "exposure": experience.by_count.exposure,
                "predicted": experience.predicted,
            }
        ),
        misfit=_find_misfit(experience),
        borrowed_spike=_find_borrowed_spike(experience),
        unusual_years=_find_unusual_years(experience),
        backtest=attempt(
            "backtest", lambda: _backtest(experience, training, effects), refusal
        ),
        graduation=attempt("graduation", lambda: _graduate(experience)),
        comparison=comparison,
        review=review,
        judgement=judgement,
        stresses=named,
        run_offs=attempt("stresses", lambda: run_book_off(experience, found, named)),
        omitted=omitted,
        notes=notes,
        cautions=[],
        settings={},
    )


# The fit


def check_fit(experience: Experience) -> Fit:
    """Compare some rows' events with those expected: in all, and by year and time."""
    durations = experience.levels.get(experience.duration)
    period = experience.period
    return Fit(
        total=experience.against().iloc[0],
        by_period=None if period is None else experience.against(period),
        by_duration=None if durations is None else experience.against(durations.labels),
        misfit=_find_misfit(experience) or _find_misfit(experience, by_duration=True),
        unusual_years=_find_unusual_years(experience),
    )


def _find_misfit(experience: Experience, by_duration: bool = False) -> Misfit | None:
    """Find the level that the rates miss most, once each period has its own level.

    `by_duration` looks at each level in each duration, where a shock would show.
    """
    sums = experience.basis
    size = 1.0 if sums.squared is None else sums.squared.sum() / sums.exposure.sum()
    rows = pd.DataFrame(
        {"actual": sums.actual, "expected": sums.exposure * experience.predicted}
    )
    rows["variance"] = (
        rows["expected"]
        if sums.squared is None
        else sums.squared * experience.predicted
    )
    periods = np.zeros(len(rows)) if experience.period is None else experience.period
    totals = rows.groupby(periods, observed=True).transform("sum")
    scale = (totals["actual"] / totals["expected"]).where(totals["expected"] > 0, 1.0)
    rows[["expected", "variance"]] = rows[["expected", "variance"]].mul(scale, axis=0)
    least = max(_MATERIAL * sums.actual.sum(), 10 * size)
    worst, widest = None, 0.0
    for name, levels in experience.levels.items():
        own = rows.groupby(levels.labels, observed=True).sum()
        if by_duration and experience.duration not in (None, name):
            durations = experience.levels[experience.duration].labels
            own = rows.groupby([levels.labels, durations], observed=True).sum()
            own.index = [f"{spell(x)} at duration {spell(t)}" for x, t in own.index]
        gaps = (own["actual"] - own["expected"]).abs()
        # Four standard deviations, since a study has many levels.
        allowed = np.maximum(4 * np.sqrt(own["variance"]), _MISFIT * own["expected"])
        gaps = gaps.where(gaps > allowed.clip(lower=least), 0.0).to_numpy()
        if gaps.max() > widest:
            widest, level = gaps.max(), own.iloc[gaps.argmax()]
            ratio = level["actual"] / level["expected"] if level["expected"] else np.inf
            worst = Misfit(name, own.index[gaps.argmax()], float(ratio))
    return worst


def _find_borrowed_spike(experience: Experience) -> BorrowedSpike | None:
    """Find the largest level that is given a spike at a duration it has not reached.

    A time axis would have put the spike in its own year, and is announced as such.
    """
    if (
        experience.auto is None
        or experience.time_axes
        or not experience.has_whole_durations
    ):
        return None
    frame, duration = experience.frame, experience.duration
    latest = pd.Series(experience.by_count.exposure * experience.is_latest)
    found, last = {}, int(frame[duration].max())
    for name, levels in experience.levels.items():
        for level, own in latest.groupby(levels.labels, observed=True):
            reached = int(frame[duration][own.index].max())
            is_large = own.sum() >= _LARGE_LEVEL * latest.sum()
            if name == duration or reached == last or not is_large:
                continue
            later = np.arange(reached, last + 1)
            rows = frame.iloc[np.full(len(later), own.idxmax())].reset_index(drop=True)
            rows[duration] = later
            rates = experience.rates.predict(rows)
            is_spike = np.diff(rates) > np.maximum(rates[:-1], _SPIKE)
            if is_spike.any():
                k = is_spike.argmax() + 1
                spike = BorrowedSpike(name, level, int(later[k]), float(rates[k]))
                found[spike] = own.sum()
    return max(found, key=found.__getitem__, default=None)


def _find_unusual_years(experience: Experience) -> pd.Series:
    """Find the few years that stand apart from the trend of the others."""
    none = pd.Series(dtype=np.float64)
    if experience.period is None or not is_numeric(experience.period):
        return none
    sums = experience.against(experience.period)
    sums = sums[(sums["expected"] >= 20) & (sums["actual"] > 0)]
    if len(sums) < 5:
        return none
    years, logs = sums.index.to_numpy(np.float64), np.log(sums["ratio"])
    line = stats.siegelslopes(logs, years)
    gaps = logs - (line.intercept + line.slope * years)
    chance = 1 / np.sqrt(sums["actual"] / np.exp(gaps))
    scatter = stats.median_abs_deviation(gaps, scale="normal")
    is_unusual = gaps.abs() > np.maximum(
        np.log(_UNUSUAL), 4 * np.maximum(chance, scatter)
    )
    return np.exp(gaps[is_unusual])


def _backtest(
    experience: Experience,
    training: TrainingRows,
    effects: Mapping[Hashable, FactorEffect],
) -> Backtest:
    """Predict each of the last periods from those before it, where that can be done."""
    model, period = experience.rates.model, experience.period
    if period is None or period.nunique() < 2:
        raise InputError(
            "It needs the calendar period of each row, and two such periods."
        )
    if isinstance(model, RateTable) or frozen_model(model) is not None:
        return Backtest(experience.against(period), is_refitted=False)
    order = read_periods(period, len(period)).codes
    last = order.max()
    tables, is_unseen = [], np.zeros(len(order), dtype=bool)
    for held_out in range(last + 1 - min(_MOST_HELD_OUT, (last + 1) // 2), last + 1):
        is_past = order < held_out
        is_test = (order == held_out) & _has_been_seen(experience, effects, is_past)
        is_unseen |= (order == held_out) & ~is_test
        if not experience.by_count.exposure[is_test].any():
            continue
        with warnings_within("In the back-test", FitWarning):
            table = backtest(
                _without_searches(model),
                training.X,
                training.y,
                period.iloc[training.origins],
                sample_weight=training.sample_weight
                * (is_past | is_test)[training.origins],
                pos_label=experience.rates.event,
                n_periods=1,
                **training.others,
            )
        if np.ndim(experience.market):  # the training rows have it in their exposure
            exposure = experience.basis.exposure * is_test
            table["exposure"] *= exposure.sum() / (exposure @ experience.market)
        tables.append(table)
    if not tables:
        raise InputError("No later period has cells like those of the periods before.")
    unseen_exits = float(experience.by_count.actual[is_unseen].sum())
    return Backtest(pd.concat(tables), True, int(is_unseen.sum()), unseen_exits)


def _has_been_seen(
    experience: Experience, effects: Mapping[Hashable, FactorEffect], is_past: Mask
) -> Mask:
    """Tell the rows whose levels the past had: at their duration, if they matter."""
    durations = experience.levels.get(experience.duration)
    past = pd.Series(is_past & (experience.by_count.exposure > 0))
    is_seen = np.ones(len(past), dtype=bool)
    for name, effect in effects.items():
        by = [experience.levels[name].labels]
        if effect.size and durations is not None:
            by.append(durations.labels)
        is_seen &= (
            past.groupby([x.cat.codes for x in by]).transform("any").to_numpy(bool)
        )
    return is_seen


def _without_searches(model: BaseEstimator) -> BaseEstimator:
    """Return a lasso's clone with the pairs and the memory that it found.

    Searching for them again would take most of the time.
    """
    result = clone(model)
    for name in (
        ("interactions", "half_life") if hasattr(final_step(model), "alpha_") else ()
    ):
        found = getattr(final_step(model), f"{name}_", None)
        if found is not None and getattr(final_step(result), name, None) == "auto":
            is_full = name == "half_life" and np.isinf(found)
            final_step(result).set_params(**{name: None if is_full else found})
    return result


def _graduate(experience: Experience) -> Graduation:
    if isinstance(model := experience.rates.model, GraduatedRates):
        sums = experience.against(experience.frame[experience.duration])
        sums = sums[sums["exposure"] > 0]
        crude, graduated = (sums[x] / sums["exposure"] for x in ("actual", "expected"))
        table = sums[["exposure", "actual"]].assign(crude=crude, graduated=graduated)
        return Graduation(table, model.shocks(), model.tests())
    if (
        not experience.has_whole_durations
        or experience.frame[experience.duration].nunique() < 4
    ):
        raise InputError("It needs a column of at least four whole durations.")
    sums = experience.against(experience.frame[experience.duration])
    sums = sums[sums["exposure"] > 0]
    X, crude = sums.index.to_frame(index=False), sums["actual"] / sums["exposure"]
    graduator = WhittakerHendersonGraduator(shocks="auto").fit(
        X, crude, sums["exposure"]
    )
    lower, upper = graduator.predict_interval(X).T
    table = sums[["exposure", "actual"]].assign(
        crude=crude, graduated=graduator.predict(X), lower=lower, upper=upper
    )
    return Graduation(table, list(graduator.shocks_), graduator.summary())


def _name_stresses(stresses: Sequence[Stress | str]) -> dict[str, Stress]:
    """Name each stress by its kind, and by whatever was set for it."""
    named = {}
    for given in stresses:
        stress = Stress(given) if isinstance(given, str) else given
        usual = vars(Stress(stress.kind)) | {"regime": stress.regime}
        parts = (
            [stress.kind, "Bermuda"] if stress.regime == "bermuda" else [stress.kind]
        )
        parts += [f"{k} {v}" for k, v in vars(stress).items() if v != usual[k]]
        named[", ".join(parts)] = stress
    return named
