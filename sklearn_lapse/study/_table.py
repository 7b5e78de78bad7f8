"""Each factor's effect, and the table that holds those which matter.

`RateTable.from_estimator` does the tabulating. This module chooses the keys and their
levels.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats
from scipy.special import logit
from sklearn.base import BaseEstimator

from .._conventions import alike, unused_name
from .._glm import linear_model
from .._inputs import FloatArray, IntArray, Mask
from .._labels import MISSING_LABEL, is_numeric
from .._meta import final_step
from .._time import months
from ..assumptions import RateTable
from ..assumptions._determined import find_ties
from ..exceptions import InputError
from ..preprocessing._regular_bands import cut_into_bands
from ._cells import ATTAINED_AGE, attained_ages, issue_age_column
from ._experience import Experience, Rates

MAX_CELLS = 5_000
_BOOK_ROWS = 400  # over which a model's other columns are averaged
_MOST_ROWS = 50_000  # in which to look for columns that follow from the keys
_NO_EFFECT = 1e-6  # as a standard deviation of the log-odds
_NEGLIGIBLE = 1e-9  # as a share of the exposure
_LONGEST_TERM = 125  # years
_LAST_AGE = 120


class FactorEffect(NamedTuple):
    """A factor's effect, with the other factors as in the book.

    Attributes
    ----------
    rates : DataFrame
        By level, its `exposure`, and the `rate` if all rows had it.
    size : float
        The standard deviation of the log-odds, or 0 if the model has no such effect.
    coefficients, limits : DataFrame
        The effect as `plot.FactorEffectDisplay` takes it.
    has_intervals : bool
        Whether the limits are the model's own, or those of each level's exposure.
    """

    rates: pd.DataFrame
    size: float
    coefficients: pd.DataFrame
    limits: pd.DataFrame
    has_intervals: bool


class StudyTable(NamedTuple):
    """The table, and how the study's rows find their cells in it."""

    table: RateTable
    averaged: list[Hashable]  # the factors that matter, but are no keys or are in bands
    age: Hashable | None = None  # the column from which its attained age is derived

    def keyed(self, frame: pd.DataFrame, duration: Hashable, per: str) -> pd.DataFrame:
        """Return some rows with the attained age, if that is a key."""
        if self.age is None:
            return frame
        return frame.assign(
            **{ATTAINED_AGE: attained_ages(frame[self.age], frame[duration], per)}
        )


# Effects


def measure_effects(experience: Experience) -> dict[Hashable, FactorEffect]:
    """Return the effect of each column that the model reads, the largest first."""
    effects = {}
    known = None if experience.auto is None else experience.auto.used_columns_
    for name in experience.rates.feature_names_in_:
        if name not in experience.levels:
            continue
        levels = experience.levels[name]
        exposure = (
            pd.Series(experience.by_count.exposure)
            .groupby(levels.labels, observed=True)
            .sum()
        )
        rates = _predict_grid(
            experience, experience.rates, {name: levels.values}, known
        )
        scores = logit(rates.clip(1e-9, 1 - 1e-9))
        centred = scores - np.average(scores, weights=exposure)
        size = float(np.average(centred**2, weights=exposure) ** 0.5)
        # In an interaction, a factor may matter although its average effect is nil.
        is_used = size > _NO_EFFECT if known is None else name in known
        table = pd.DataFrame({"rate": rates, "exposure": exposure})
        drawn = _own_intervals(experience.rates, name)
        effects[name] = FactorEffect(
            table,
            max(size, _NO_EFFECT) if is_used else 0.0,
            *(drawn or _chance_margins(name, table)),
            has_intervals=drawn is not None,
        )
    return dict(sorted(effects.items(), key=lambda item: -item[1].size))


def largest_effects(experiences: Sequence[Experience]) -> dict[Hashable, FactorEffect]:
    """Return each column's largest effect in some models of the same rows."""
    found = [item for each in experiences for item in measure_effects(each).items()]
    largest: dict[Hashable, FactorEffect] = {}
    for name, effect in sorted(found, key=lambda item: -item[1].size):
        largest.setdefault(name, effect)
    return largest


def _own_intervals(
    rates: Rates, name: Hashable
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Return a factor's effect and limits, if it is in a lasso with standard errors."""
    lasso = final_step(rates.model)
    if not hasattr(lasso, "effect_curves") or (fit := linear_model(lasso)) is None:
        return None
    is_factor = any(term.name == name and term.factors for term in fit.layout.terms)
    if not is_factor or fit.covariance is None:
        return None
    table, limits = lasso.coef_table(), lasso.effect_curves(name)
    if rates.event not in table["class"].tolist():
        return None
    return table[table["class"] == rates.event], limits[limits["class"] == rates.event]


def _chance_margins(
    name: Hashable, table: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return rates by level as `coef_table` and `effect_curves` would give them."""
    rates, exposure = (
        table["rate"].to_numpy().clip(1e-9, 1 - 1e-9),
        table["exposure"].to_numpy(),
    )
    scores = logit(rates) - logit(rates[0])
    margins = stats.norm.isf(0.025) / np.sqrt(exposure * rates * (1 - rates) + 1e-9)
    levels = {"class": 1, "feature": [name] * len(rates), "level": table.index.tolist()}
    effect = pd.DataFrame(levels).assign(
        coefficient=scores, merged_group=np.arange(len(rates)), exposure=exposure
    )
    limits = effect.assign(lower=scores - margins, upper=scores + margins)
    intercept = effect.head(1).assign(feature="(intercept)")
    return pd.concat([intercept, effect], ignore_index=True), limits


# The table


def make_tables(
    experiences: Sequence[Experience],
    effects: Mapping[Hashable, FactorEffect],
    keys: Sequence[Hashable] | None = None,
    keep: Sequence[Hashable] = (),
    named: Sequence[Hashable] = (),
) -> list[StudyTable]:
    """Tabulate some models of the same rows, all in the cells that the first needs.

    Those are by `keys`, or else by `keep` and the factors that matter. A factor
    among `named` is a key too, with the levels that it would have if it mattered.
    """
    experience = experiences[0]
    model, duration = experience.rates.model, experience.duration
    if keys is None and isinstance(model, RateTable):
        return [StudyTable(model, [])]
    if not effects:
        raise InputError(
            "The model has no column by which to tabulate it. Add a factor."
        )
    if absent := [name for name in keys or () if name not in effects]:
        raise InputError(
            f"keys names {absent[0]!r}, but the model's factors are {list(effects)}."
        )
    moving = [name for name, effect in effects.items() if effect.size]
    timed = [axis.column for axis in experience.time_axes]
    axes = {
        name: _key_levels(experience, name, name in keep, name in timed)
        for name in effects
    }
    named = [own for name in named for own in alike(name, list(effects))]
    age = None if keys else _age_behind_attained_age(experience, keep)
    age = None if age in named and age not in keep else age
    if age is not None:
        axes[ATTAINED_AGE] = _attained_levels(experience, age)
    if not keys:
        needed = [ATTAINED_AGE if name == age else name for name in timed]
        last = [duration] if duration in effects else []
        others = [name for name in moving if name != age]
        keys = _choose_keys(axes, [*keep, *needed, *named], others, last) or [
            next(iter(effects))
        ]
    sources = [_ByAttainedAge(each, age, age in keys) for each in experiences]
    chosen = {name: axes[name] for name in keys}
    averaged = [name for name in moving if name not in [*keys, age]]
    # A time axis reads single values, though the plan may put them in bands.
    clocked = [x for x in keys if x != age and x in (timed and [*timed, duration])]
    smeared = [
        name
        for name in clocked
        if name in experience.edges and (name in keep or name == duration)
    ]
    points = chosen | {x: _single_values(experience, x, chosen[x]) for x in smeared}
    frame = _combinations({name: own.index for name, own in chosen.items()})
    columns = [_predict_grid(experience, x, points, averaged) for x in sources]
    if smeared:
        columns = [
            _average_in_bands(experience, rates, points, chosen, smeared, clocked)
            for rates in columns
        ]
    is_needed = np.ones(len(frame), dtype=bool)
    is_counted = experience.has_whole_durations and duration not in experience.edges
    if is_counted and duration == keys[-1]:
        last_seen = experience.frame[duration].max()
        is_needed = _needed_durations(frame[duration], np.array(columns), last_seen)
    # A factor that the keys determine has followed them, and is not averaged over.
    book, _ = _book(experience, sources[0], list(keys), averaged)
    tied = find_ties(book, keys, experience.per)
    averaged = [*(name for name in averaged if name not in tied), *smeared]
    rate, counts = unused_name("rate", keys), duration if duration in keys else None
    frames = [frame.assign(**{rate: rates})[is_needed] for rates in columns]
    return [
        StudyTable(
            RateTable(each, list(keys), rate, experience.per, duration=counts),
            averaged,
            age,
        )
        for each in frames
    ]


def _combinations(levels: Mapping[Hashable, Sequence[object]]) -> pd.DataFrame:
    """Return a row for each combination of levels, with the last running fastest."""
    return pd.DataFrame(product(*levels.values()), columns=list(levels))


def _single_values(
    experience: Experience, name: Hashable, bands: pd.Series
) -> pd.Series:
    """Return the book's values of a key in bands, and one for each empty band."""
    values = pd.concat([experience.frame[name].astype(float), bands.astype(float)])
    return values.drop_duplicates().sort_values()


def _average_in_bands(
    experience: Experience,
    rates: FloatArray,
    points: Mapping[Hashable, pd.Series],
    chosen: Mapping[Hashable, pd.Series],
    smeared: list[Hashable],
    clocked: list[Hashable],
) -> FloatArray:
    """Average the rates at single values within each band of the `smeared` keys.

    A shock thins out the years after it. So the weights are the exposure by all the
    `clocked` keys together, and only where a cell has none those of each key alone.
    """
    grid = _combinations({name: own.tolist() for name, own in points.items()})
    exposure = pd.Series(experience.basis.exposure, experience.frame.index)

    def shares(names: list[Hashable]) -> FloatArray:
        both = pd.concat([experience.frame[names].astype(object), grid[names]])
        groups = both.groupby(names, dropna=False, sort=False).ngroup().to_numpy()
        sums = np.bincount(groups[: len(exposure)], exposure, groups.max() + 1)
        return sums[groups[len(exposure) :]] / exposure.sum()

    apart = np.prod([shares([name]) + _NEGLIGIBLE for name in smeared], axis=0)
    weights = shares(clocked) + _NEGLIGIBLE * apart
    places = [
        own.index.get_indexer(
            cut_into_bands(points[name], list(experience.edges[name]))
            .astype(object)
            .fillna(MISSING_LABEL)
        )
        if name in smeared
        else np.arange(len(own))
        for name, own in chosen.items()
    ]
    sizes = [len(own) for own in chosen.values()]
    cells = np.ravel_multi_index(np.ix_(*places), sizes).ravel()
    return np.bincount(cells, weights * rates) / np.bincount(cells, weights)


def _choose_keys(
    axes: Mapping[Hashable, pd.Series],
    needed: list[Hashable],
    others: list[Hashable],
    last: list[Hashable],
) -> list[Hashable]:
    """Take the keys that are needed, and then the others for as long as they fit."""
    keys = [name for name in dict.fromkeys(needed) if name not in last]
    for name in others:
        n_cells = math.prod(len(axes[key]) for key in [*keys, *last, name])
        if name not in [*keys, *last] and n_cells <= MAX_CELLS:
            keys.append(name)
    return [*keys, *last]


def _key_levels(
    experience: Experience, name: Hashable, is_kept: bool, is_timed: bool
) -> pd.Series:
    """Return the value at which to predict for each level of a key, by its label."""
    column, values = experience.frame[name], experience.levels[name].values
    is_banded = name in experience.edges and is_numeric(column)
    if is_timed and is_numeric(column) and not (is_kept and is_banded):
        # Each term or age has its shock in another year, so a band would smear it.
        numbers = np.sort(column.dropna().unique()).astype(int).tolist()
        if numbers[-1] - numbers[0] < 2 * len(numbers):  # ages, of which some are rare
            numbers = list(range(numbers[0], numbers[-1] + 1))
        return _with_blank(pd.Series(numbers, numbers), column)
    if name == experience.duration and experience.has_whole_durations and not is_banded:
        durations = range(int(column.min()), _last_duration(experience) + 1)
        return pd.Series(durations, durations)
    if is_kept and is_banded:
        edges = list(experience.edges[name])
        starts = pd.Series([edges[0] - 1, *edges] if edges else [0.0])
        labels = cut_into_bands(starts, edges).tolist()
        filled = [
            values.get(label, start)
            for label, start in zip(labels, starts, strict=True)
        ]
        return _with_blank(pd.Series(filled, labels), column)
    return values.set_axis(values.index.tolist())


def _with_blank(values: pd.Series, column: pd.Series) -> pd.Series:
    if not column.hasnans:
        return values
    return pd.Series([*values, np.nan], [*values.index, MISSING_LABEL])


def _last_duration(experience: Experience) -> int:
    """Return the duration up to which the model's rates may change."""
    last = int(experience.frame[experience.duration].max())
    if not experience.autos:
        return getattr(experience.rates.model, "last_duration_", last)
    horizons = [x for model in experience.autos for x in model.new_levels_.values()]
    ends = [last + 1, *(horizon + 1 for horizon in horizons)]
    durations = np.arange(1, _LONGEST_TERM * 12 // months(experience.per))
    for axis in experience.time_axes:
        if axis.kind == "term":
            terms = np.asarray(experience.frame[axis.column].dropna().unique())
            places = experience.on_time_axis(
                axis, terms.repeat(len(durations)), np.tile(durations, len(terms))
            )
            moves = np.diff(places.reshape(len(terms), -1)) > 0
            ends.append(durations[1:][moves.any(axis=0)].max(initial=0))
    return int(max(ends))


def _needed_durations(column: pd.Series, rates: FloatArray, last_seen: int) -> Mask:
    """Mark the cells but for the durations beyond the data that repeat the last."""
    durations = column.unique()
    grid = rates.reshape(-1, len(durations))
    changes = durations[1:][~np.isclose(grid[:, 1:], grid[:, :-1], 1e-9, 0).all(axis=0)]
    return (column <= changes.max(initial=last_seen)).to_numpy()


def _age_behind_attained_age(
    experience: Experience, keep: Sequence[Hashable]
) -> Hashable | None:
    """Return the age at issue, if the table is better keyed by the attained age.

    Where the age at issue has an effect of its own, the table has its single years.
    """
    model, frame = experience.auto, experience.frame
    if model is None:
        return None
    ages = [x.column for x in experience.time_axes if x.kind == "attained_age"]
    if (
        len(ages) != 1
        or ATTAINED_AGE in frame
        or ages[0] != issue_age_column(frame, list(frame))
    ):
        return None
    (age,) = ages
    if age in keep:
        return age if age in experience.edges else None
    is_term_too = sum(axis.column == age for axis in model.time_axes_) > 1
    return None if age in model.effects_ or is_term_too else age


def _attained_levels(experience: Experience, age: Hashable) -> pd.Series:
    """Return the attained ages, with open bands where the rates stop changing."""
    frame, duration = experience.frame, experience.duration
    seen = attained_ages(frame[age], frame[duration], experience.per)
    ages = np.arange(int(seen.min()) - 1, min(int(seen.max()) + 2, _LAST_AGE) + 1)
    # On a sample of the book, since the age's effect may differ by another factor.
    rows = frame.iloc[_even_sample(experience.by_count.exposure)]
    source = _ByAttainedAge(experience, age, keeps_age_bands=False)
    rates = np.array([source.predict(rows.assign(**{ATTAINED_AGE: x})) for x in ages])
    steps = ages[1:][~np.isclose(rates[1:], rates[:-1], 1e-9, 0).all(axis=1)].tolist()
    first, last = (steps[0], steps[-1]) if steps else (int(ages[1]), int(ages[1]))
    values = [first - 1, *range(first, last + 1)]
    labels = [f"< {first}", *range(first, last), f">= {last}"]
    return _with_blank(pd.Series(values, labels), frame[age])


class _ByAttainedAge(BaseEstimator):
    """A model's rates by the attained age, in place of the age at issue if any."""

    def __init__(
        self,
        experience: Experience,
        age: Hashable | None,
        keeps_age_bands: bool,
    ) -> None:
        self.experience = experience
        self.age = age
        self.keeps_age_bands = keeps_age_bands

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def fit(self, X: pd.DataFrame, y: None = None) -> Self:
        """Do nothing, since the model is fitted."""
        return self

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """The columns that it does not derive."""
        derived = [] if self.keeps_age_bands else [self.age]
        names = [x for x in self.experience.rates.feature_names_in_ if x not in derived]
        return np.array(
            names if self.age is None else [*names, ATTAINED_AGE], dtype=object
        )

    def predict(self, X: pd.DataFrame) -> FloatArray:
        """Return each row's rate."""
        X = X.copy(deep=False)
        if self.age is not None:
            X[self.age], X[self.experience.duration] = self._ages_and_durations(X)
        return self.experience.rates.predict(X)

    def _ages_and_durations(self, X: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
        """Return the age at issue and the duration that give each attained age.

        Where that age lies outside the row's band, the duration gives way. So the last
        duration's cells hold for all later ones, as the policies grow older.
        """
        durations, per = X[self.experience.duration], self.experience.per
        ages = X[ATTAINED_AGE] - attained_ages(0 * durations, durations, per)
        if not self.keeps_age_bands:
            return ages, durations
        edges = np.ceil([-np.inf, *self.experience.edges[self.age], np.inf])
        band = edges.searchsorted(X[self.age].fillna(0), "right").clip(
            max=len(edges) - 1
        )
        inside = ages.clip(edges[band - 1], edges[band] - 1).where(X[self.age].notna())
        shift = (ages - inside).fillna(0) * 12 // months(per)
        return inside, (durations + shift).clip(lower=1)


def _predict_grid(
    experience: Experience,
    model: Rates | _ByAttainedAge,
    axes: Mapping[Hashable, pd.Series],
    averaged: Sequence[Hashable] | None,
) -> FloatArray:
    """Return the rate of each combination of levels, with the last running fastest.

    The columns in `averaged`, by default all others, are as in the book.
    """
    book, weights = _book(experience, model, list(axes), averaged)
    points = {name: own.tolist() for name, own in axes.items()}
    table = RateTable.from_estimator(
        model, points, book, weights, period=experience.per
    )
    return table.predict(_combinations(points))


def _book(
    experience: Experience,
    model: Rates | _ByAttainedAge,
    keys: list[Hashable],
    averaged: Sequence[Hashable] | None,
) -> tuple[pd.DataFrame, FloatArray | None]:
    """Return the rows over which to average, and their weights.

    They are the book's distinct rows, or else an even sample with every key's levels.
    """
    frame = experience.frame[
        [x for x in model.feature_names_in_ if x in experience.frame]
    ]
    others = [
        x for x in frame if (x not in keys if averaged is None else x in averaged)
    ]
    if not others:
        return frame.iloc[:1], None
    keys = [name for name in keys if name in frame and name not in others]
    idle = [name for name in frame if name not in [*keys, *others]]
    groups = frame.groupby([*keys, *others], dropna=False, observed=True).ngroup()
    first = np.unique(groups, return_index=True)[1]
    weights = np.bincount(groups, experience.basis.exposure).astype(np.float64)
    book = frame.iloc[first].reset_index(drop=True)
    for name in idle:
        book[name] = frame[name].array.take(np.zeros(len(book), dtype=np.intp))
    if len(book) <= _MOST_ROWS and len(book[others].drop_duplicates()) <= _BOOK_ROWS:
        return book, weights
    shares = np.bincount(_even_sample(weights), minlength=len(book)).astype(np.float64)
    for name in keys:
        if name in experience.levels:
            is_first = (
                ~experience.levels[name].labels.iloc[first].duplicated().to_numpy()
            )
            shares[is_first] += 1e-9
    return book[shares > 0], shares[shares > 0]


def _even_sample(weights: FloatArray) -> IntArray:
    """Draw one row from each equal slice of the weight, which keeps the mix."""
    places = np.arange(_BOOK_ROWS) + np.random.default_rng(0).random(_BOOK_ROWS)
    chosen = np.searchsorted(weights.cumsum(), places / _BOOK_ROWS * weights.sum())
    return chosen.clip(max=len(weights) - 1)
