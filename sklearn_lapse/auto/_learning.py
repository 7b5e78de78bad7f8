"""From coded rows to a finished model: pool, search, shrink, and set the level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit
from tqdm import tqdm

from .._inputs import FloatArray, IntArray
from .._time import Periods
from ._axes import Axis, CodedAxis
from ._cells import Cells, Model, fit_model, number_cells, sum_by
from ._periods import (
    Level,
    choose_memory,
    dispersion_of_tables,
    fading,
    find_level,
    measure_dispersion,
)
from ._refining import blend_with_lasso, reweighted
from ._search import Prices, Search, axes_of
from ._shapes import Shape, Term, make_shapes

_KEPT_PRECISION = 1.0
_INTERCEPT_PRECISION = 1e-8
_LEAST_LOG_EVENTS = 7.0  # so that a small book lets no more noise in than a large one
_SHOCK = 1.5  # times the rate of the level before


class Rows(NamedTuple):
    """The training rows. Events and exposure are by count, without the amounts."""

    events: FloatArray
    exposure: FloatArray
    amounts: FloatArray | None
    periods: Periods | None
    groups: IntArray | None


class Settings(NamedTuple):
    """The estimator's parameters, as far as they concern the fit."""

    is_for_table: bool
    kept: frozenset[int]  # positions in X
    half_life: float | None  # None to choose it
    periods_per_year: int
    max_parameters: int
    verbose: int


class Learnt(NamedTuple):
    """A model at the level of its predictions, with the cells that it was fitted on."""

    axes: list[Axis]
    cells: Cells  # by amount, if there are amounts
    model: Model
    covariance: FloatArray
    dispersion: float
    level: Level | None


@dataclass(frozen=True)
class _Book:
    """The rows in cells, on the axes that tell any of them apart."""

    axes: list[Axis]
    counts: Cells  # with amounts, of the equal policies that would vary as much
    sizes: FloatArray  # each cell's typical amount
    cell_of_row: IntArray
    period: int | None  # the place of that axis


def learn(coded: list[CodedAxis], rows: Rows, settings: Settings) -> Learnt:
    """Find and fit the model."""
    if rows.periods is not None and len(rows.periods.labels) == 1:
        rows = rows._replace(periods=None)
    book = _pool(coded, rows, settings)
    model, n_fixed, dispersion = _find_terms(book, rows, settings)
    counts = book.counts.weighted(1 / dispersion)
    model = _shrink(counts, model, n_fixed)
    # The terms are chosen by observations. Their sizes follow the amounts.
    by_amount = book.sizes / np.average(
        book.sizes, weights=counts.exposure * book.sizes
    )
    if settings.is_for_table:
        model = fit_model(counts.weighted(by_amount), model)
        covariance = _covariance(counts, by_amount, model)
    else:
        memory = _memory(book, counts, model, rows.periods, settings.half_life)
        recent = counts.weighted(memory)
        model = reweighted(counts, model, memory)
        model = blend_with_lasso(
            recent, model, n_fixed, book.axes, settings.max_parameters
        )
        model = reweighted(recent, model, by_amount)
        covariance = _covariance(counts, by_amount * memory, model)

    # The level takes the place of the periods' own terms.
    cells = book.counts.weighted(book.sizes)
    level = None
    is_lasting = np.array([book.period not in axes_of([term]) for term in model.terms])
    model = model.subset(is_lasting)
    if rows.periods is not None and book.period is not None:
        level = find_level(
            counts.weighted(by_amount),
            counts,
            cells.log_odds(model.terms, model.coef),
            cells.codes[book.period],
            rows.periods.times,
            settings.half_life,
        )
        model.coef[0] += level.shift
    axes = [
        _without_last_shock(axis, a, counts, model) for a, axis in enumerate(book.axes)
    ]
    covariance = covariance[np.ix_(is_lasting, is_lasting)]
    return Learnt(axes, cells, model, covariance, dispersion, level)


def _pool(coded: list[CodedAxis], rows: Rows, settings: Settings) -> _Book:
    """Add up equal rows, and leave out the axes that are constant or repeat another."""
    if rows.periods is not None:
        codes, labels, times = rows.periods
        calendar = Axis("period", "period", -1, labels.tolist(), is_ordered=True)
        coded = [*coded, CodedAxis(calendar, codes, times)]
    cell_of_row, examples = number_cells(
        (each.codes for each in coded), len(rows.events)
    )
    amounts = 1.0 if rows.amounts is None else rows.amounts
    events = sum_by(cell_of_row, rows.events * amounts)
    exposure = sum_by(cell_of_row, rows.exposure * amounts)
    sizes = sum_by(cell_of_row, rows.exposure * amounts**2) / exposure
    events, exposure = events / sizes, exposure / sizes

    axes: list[Axis] = []
    codes_by_axis: dict[int, IntArray] = {}
    shapes, seen = [], set()
    # Of two equal columns, the duration or a kept one stays.
    ranked = sorted(
        coded, key=lambda c: (c.axis.kind != "duration", not _is_kept(c.axis, settings))
    )
    for axis, row_codes, centres in ranked:
        own = row_codes[examples].astype(np.intp)
        is_repeat = (
            own.tobytes() in seen
            and axis.kind != "period"
            and not _is_kept(axis, settings)
        )
        if is_repeat or (own.min() == own.max() and axis.kind != "period"):
            continue
        seen.add(own.tobytes())
        offered = make_shapes(
            axis,
            centres,
            events=sum_by(own, events, axis.n_codes),
            exposure=sum_by(own, exposure, axis.n_codes),
            periods_per_year=settings.periods_per_year,
            is_kept=_is_kept(axis, settings),
        )
        if len(offered):
            codes_by_axis[len(axes)] = own
            axes.append(axis)
            shapes.append(offered)
    period = len(axes) - 1 if rows.periods is not None else None
    return _Book(
        axes, Cells(codes_by_axis, shapes, events, exposure), sizes, cell_of_row, period
    )


def _is_kept(axis: Axis, settings: Settings) -> bool:
    return axis.position in settings.kept and not axis.is_derived


def _find_terms(
    book: _Book, rows: Rows, settings: Settings
) -> tuple[Model, int, float]:
    """Return the chosen model, the number of its fixed terms, and the dispersion.

    Single shapes come first, and then products too. The dispersion and the terms depend
    on each other, so the search is repeated until the dispersion has settled.
    """
    model = _fixed_terms(book, settings)
    n_fixed = len(model.terms)
    dispersion = 1.0
    unsteadiness: FloatArray = np.ones(len(book.axes))
    if not book.axes:
        return model, n_fixed, dispersion
    with tqdm(desc="Rounds", disable=not settings.verbose) as bar:
        for stage in range(6):
            counts = book.counts.weighted(1 / dispersion)
            prices = _prices(book.axes, counts, settings, unsteadiness)
            most = n_fixed + settings.max_parameters
            for model in Search(counts, prices, n_fixed, most, stage > 0).run(model):  # noqa: B020
                bar.set_postfix(terms=len(model.terms) - 1, refresh=False)
                bar.update()
            if stage == 0 and book.period is None:
                continue  # interactions that are yet to be found would pass for scatter
            before, dispersion = dispersion, _dispersion(book, rows, model)
            if stage == 0 and settings.is_for_table:
                unsteadiness = _unsteadiness(book, model, dispersion)
                # The axes whose price has risen must earn their place again.
                stays = [
                    (unsteadiness[list(axes_of([t]))] == 1).all() for t in model.terms
                ]
                model = model.subset(
                    np.array(stays) | (np.arange(len(stays)) < n_fixed)
                )
            if stage > 0 and abs(np.log(dispersion / before)) < 0.15:
                break
    return model, n_fixed, dispersion


def _fixed_terms(book: _Book, settings: Settings) -> Model:
    """Return the intercept, and a term for each level of each column that is kept."""
    terms: list[Term] = [()]
    for a, (axis, shapes) in enumerate(zip(book.axes, book.counts.shapes, strict=True)):
        if not _is_kept(axis, settings):
            continue
        levels = shapes.of_family("level")
        if axis.is_ordered:
            rows = [
                *shapes.of_family("step"),
                *(levels[-1:] if axis.has_missing else []),
            ]
        else:
            rows = [row for row in levels if not shapes.plain[row, axis.reference]]
        terms += [(Shape(a, int(row)),) for row in rows]
    coef, precision = np.zeros(len(terms)), np.full(len(terms), _KEPT_PRECISION)
    rate = book.counts.events.sum() / book.counts.exposure.sum()
    coef[0], precision[0] = logit(min(rate, 0.999)), _INTERCEPT_PRECISION
    return Model(terms, coef, precision)


def _prices(
    axes: Sequence[Axis], counts: Cells, settings: Settings, unsteadiness: FloatArray
) -> Prices:
    """Price the terms for a table, or for prediction.

    In a table, the first term of an axis pays a little more than BIC's log of the
    number of events, and twice the log of its choices. Later ones add no key, and pay
    about half.
    """
    choices = np.log([max(axis.n_codes - 1, 1) for axis in axes])
    if settings.is_for_table:
        events = min(counts.events.sum(), (counts.exposure - counts.events).sum())
        each = max(np.log(max(events, 1.0)), _LEAST_LOG_EVENTS) / 2
        entry = (
            1.3 * each + choices + 2.0 * np.array([axis.is_derived for axis in axes])
        )
        entry += (unsteadiness - 1) * 2 * (each + choices)
        entry[[axis.kind == "duration" for axis in axes]] = each  # a key in any case
        prices = Prices(axes, counts.shapes, each, 1.0, 2.0, entry)
    else:
        is_extra = [axis.is_derived or axis.kind == "period" for axis in axes]
        prices = Prices(
            axes, counts.shapes, 4.0, 1.5, 1.5, np.where(is_extra, choices, 0.0)
        )
    return replace(prices, special=_first_years_of_new_levels(prices))


def _first_years_of_new_levels(prices: Prices) -> dict[Term, float]:
    """Offer a new level's effect in its first durations alone, at no extra price."""
    axes, shapes = prices.axes, prices.shapes
    offers: dict[Term, float] = {}
    if axes[0].kind != "duration" or not axes[0].counts_time:
        return {}
    durations, steps = np.array(axes[0].levels), shapes[0].of_family("step")
    for a, axis in enumerate(axes):
        for (code, horizon), step in product(axis.horizons.items(), steps):
            if durations[shapes[0].plain[step].argmax()] <= horizon:
                level = Shape(a, int(shapes[a].plain[:, code].argmax()))
                before_step = Shape(0, int(step) + len(shapes[0]))
                offers[before_step, level] = prices.of_term((level,))
    return offers


def _dispersion(book: _Book, rows: Rows, model: Model) -> float:
    """Return the larger of the dispersions between periods and between groups."""
    log_odds = book.counts.log_odds(model.terms, model.coef)
    columns = [
        a for a, axis in enumerate(book.axes) if axis.kind in ("column", "duration")
    ]
    residuals = book.counts.residuals(log_odds)
    dispersion = measure_dispersion(book.counts, residuals, columns, book.period)
    if rows.groups is None or rows.groups.max() < 30:
        return dispersion
    rates = expit(log_odds)[book.cell_of_row]
    excess = sum_by(rows.groups, rows.events - rows.exposure * rates)
    between_groups = excess @ excess / (rows.exposure @ (rates * (1 - rates)))
    return (
        max(dispersion, float(between_groups)) if between_groups > 1.25 else dispersion
    )


def _unsteadiness(book: _Book, model: Model, dispersion: float) -> FloatArray:
    """Return by axis how much more than the others' its effect moves between periods.

    A column whose levels differ in each period, but not in the same way, can look like
    a lasting effect.
    """
    ratios = np.ones(len(book.axes))
    residuals = book.counts.residuals(book.counts.log_odds(model.terms, model.coef))
    for a, axis in enumerate(book.axes):
        if axis.kind == "column" and book.period is not None:
            own = dispersion_of_tables(book.counts, residuals, [(a, book.period)])
            ratios[a] = max(own / dispersion, 1.0)
    return ratios


def _shrink(counts: Cells, model: Model, n_fixed: int) -> Model:
    """Give each chosen term a prior of its own size, since chance helped it to win.

    A term that stands z standard errors from 0 keeps z^2 / (1 + z^2) of its size.
    """
    precision = model.precision.copy()
    precision[n_fixed:] = 1 / (model.coef[n_fixed:] ** 2 + 1e-4)
    return fit_model(counts, model._replace(precision=precision))


def _memory(
    book: _Book,
    counts: Cells,
    model: Model,
    periods: Periods | None,
    half_life: float | None,
) -> FloatArray:
    """Return each cell's weight, where the effects themselves may change with time."""
    if periods is None or book.period is None:
        return np.ones(len(counts))
    codes = counts.codes[book.period]
    half_life = half_life or choose_memory(counts, model, codes, periods.times)
    return fading(periods.times, half_life)[codes]


def _covariance(counts: Cells, weights: FloatArray, model: Model) -> FloatArray:
    """Return the covariance of a fit whose observations had unequal weights."""
    variances = counts.residuals(counts.log_odds(model.terms, model.coef)).variances
    prior = np.diag(model.precision)
    inverse = np.linalg.inv(
        counts.information(model.terms, variances * weights) + prior
    )
    if np.ptp(weights) == 0:
        return inverse
    return (
        inverse
        @ (counts.information(model.terms, variances * weights**2) + prior)
        @ inverse
    )


def _without_last_shock(axis: Axis, place: int, counts: Cells, model: Model) -> Axis:
    """If the data end on a jump along a time axis, do not carry it on."""
    if not axis.counts_time or place not in axes_of(model.terms):
        return axis
    codes, last = counts.codes[place], len(axis.levels) - 1
    last_credible = counts.shapes[place].last_credible
    for jump in range(max(last_credible, 2), last + 1):
        tail = counts.take(np.flatnonzero((codes >= jump) & (codes <= last)))
        at_end, before = (
            tail.exposure
            @ expit(_moved(tail, place, code).log_odds(model.terms, model.coef))
            for code in (last, jump - 1)
        )
        if at_end > _SHOCK * before:
            return replace(axis, after_shock=(float(str(axis.levels[last])), jump - 1))
    return axis


def _moved(cells: Cells, axis: int, code: int) -> Cells:
    """Return the same cells, all at one level of an axis."""
    return replace(cells, codes=cells.codes | {axis: np.full(len(cells), code)})
