"""Whether the old table still holds, and the least change that the data call for.

Groups of cells are tested against the old rates: the whole book, each label of a
factor, stretches of an ordered one, and those of two keys together. The group that
strays most gets an odds ratio of its own, and the others are tested again, until none
strays.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit, ndtri

from .._conventions import alike
from .._inputs import FloatArray, IntArray, Mask
from .._labels import spell
from .._messages import argument
from .._time import read_periods
from ..assumptions import RateTable
from ..assumptions._lookup import find_cells, key_columns, name_cell
from ..auto._periods import balancing_shift, fading
from ..exceptions import InputError
from ._experience import Experience, Sums
from ._old_table import old_rates, with_attained_age
from ._result import Review

FALSE_ALARM = 0.05  # the chance that a true table is found wrong anywhere
MATERIAL = 0.05  # the gap below which a table holds, however many its exits
# How that chance is shared out: to the level, and to each key or factor of a kind.
_SHARE_OF_LEVEL, _SHARE_OF_LABELS, _SHARE_OF_DURATION, _SHARE_OF_ORDERED = 2, 8, 2, 1
_SHARE_OF_PAIRS, _MOST_PAIRS = 1, 1_000  # of all pairs; the groups of one pair of keys
_FEWEST_EXITS = 5  # actual or expected, of a group that is tested
_MOST_GAPS, _ROUNDS = 20, 30
_WINDOWS = (1, 3)  # of the last periods, beside all


@dataclass(frozen=True, eq=False)
class _Factor:
    """A key of the old table, or another factor, with each row's level."""

    name: Hashable
    labels: list[Hashable]
    codes: IntArray
    is_ordered: bool
    is_key: bool
    share: float

    def selections(self) -> list[Mask]:
        """Mark each level that was seen, and each end if they are ordered."""
        places, seen = np.arange(len(self.labels)), np.unique(self.codes)
        masks = [places == code for code in seen]
        if self.is_ordered:
            masks += [places <= code for code in seen[1:-1]]
            masks += [places >= code for code in seen[1:-1]]
        return masks

    def describe(self, levels: Mask) -> str:
        """Name a level, or an end."""
        first, last = np.flatnonzero(levels)[[0, -1]]
        low, high = (spell(self.labels[k]) for k in (first, last))
        if first == last:
            return low
        return f"up to {high}" if first == 0 else f"from {low} on"


@dataclass(frozen=True, eq=False)
class _Group:
    """Some levels of one or two factors, or without any the whole book."""

    levels: dict[_Factor, Mask]
    chance: float  # its part of FALSE_ALARM

    def holds(self, codes: Mapping[Hashable, IntArray] | None = None) -> Mask | bool:
        """Mark its rows, or those that have some codes by key."""
        found: Mask | bool = True
        for factor, levels in self.levels.items():
            found = (
                found & levels[factor.codes if codes is None else codes[factor.name]]
            )
        return found

    @property
    def is_key(self) -> bool:
        """Whether the old table tells it from the rest."""
        return all(factor.is_key for factor in self.levels)

    @property
    def name(self) -> tuple[Hashable, str]:
        """Its first factor, and its levels in words."""
        if not self.levels:
            return None, "all"
        (first, levels), *others = self.levels.items()
        more = [f" with {x.name} {x.describe(own)}" for x, own in others]
        return first.name, first.describe(levels) + "".join(more)


@dataclass(frozen=True)
class _Rows:
    """The rows that the old table has rates for, with older years weighted down."""

    actual: FloatArray
    exposure: FloatArray
    squared: FloatArray  # from which the variance of `actual` follows
    log_odds: FloatArray
    periods: IntArray
    noise: float  # the variance by which a year moves all its exits, beyond chance

    @classmethod
    def of(cls, experience: Experience, rates: FloatArray) -> Self:
        sums, period, model = (
            experience.basis,
            experience.period,
            experience.rates.model,
        )
        codes: IntArray = np.zeros(len(rates), np.intp)
        weights: FloatArray = np.ones(len(rates))
        half_life = getattr(model, "half_life_", np.inf)
        if period is not None:
            periods = read_periods(period, len(rates))
            codes, weights = (
                periods.codes,
                fading(periods.times, half_life)[periods.codes],
            )
        squared = sums.exposure if sums.squared is None else sums.squared
        squared = squared * getattr(model, "dispersion_", 1.0)
        rates = rates.clip(1e-9, 1 - 1e-9)
        # Where the level has moved, the years' scatter is that move, and no noise.
        noise = (
            _years_noise(sums, squared, rates, codes) if np.isinf(half_life) else 0.0
        )
        return cls(
            weights * sums.actual,
            weights * sums.exposure,
            weights**2 * squared,
            logit(rates),
            codes,
            noise,
        )

    def fit(self, groups: list[_Group]) -> tuple[FloatArray, FloatArray]:
        """Return each group's log odds ratio, and each row's log-odds with them."""
        shifts, log_odds = np.zeros(len(groups)), self.log_odds.copy()
        members = [np.flatnonzero(np.ones(len(log_odds)) * x.holds()) for x in groups]
        for _ in range(_ROUNDS):
            before = shifts.copy()
            for k, rows in enumerate(members):
                actual, exposure = self.actual[rows].sum(), self.exposure[rows]
                step = balancing_shift(actual, exposure, log_odds[rows])
                log_odds[rows] += step
                shifts[k] += step
            if np.allclose(shifts, before, atol=1e-4):
                break
        return shifts, log_odds

    def scores(self, groups: list[_Group], log_odds: FloatArray) -> FloatArray:
        """Return how many standard deviations each group strays, or 0 if it holds."""
        rates = expit(log_odds)
        columns = [
            self.actual,
            self.exposure * rates,
            self.squared * rates * (1 - rates),
        ]
        tables: dict[tuple[_Factor, ...], FloatArray] = {}
        found = []
        for group in groups:
            if (factors := tuple(group.levels)) not in tables:
                shape = [*(len(x.labels) for x in factors), self.periods.max() + 1]
                codes = [*(x.codes for x in factors), self.periods]
                places = np.ravel_multi_index(codes, shape)
                sums = [np.bincount(places, x, np.prod(shape)) for x in columns]
                tables[factors] = np.reshape(sums, [3, *shape])
            by_year = tables[factors]
            for levels in group.levels.values():
                by_year = by_year[:, levels].sum(axis=1)
            found.append(_score(by_year, self.noise, group.chance))
        return np.array(found)


def _score(by_year: FloatArray, noise: float, chance: float) -> float:
    """Return a gap in standard deviations, if it is material and beyond chance."""
    actual, expected, variance = by_year.sum(axis=1)
    if variance <= 0 or abs(actual - expected) <= MATERIAL * expected:
        return 0.0
    unit = (
        variance + noise * by_year[1] @ by_year[1]
    ) / expected  # what an exit weighs
    actual, expected = actual / unit, expected / unit
    if max(actual, expected) < _FEWEST_EXITS:
        return 0.0
    # The deviance's root is about normal also for few exits.
    deviance = 2 * (actual * np.log(max(actual, 1e-9) / expected) - actual + expected)
    score = float(np.sqrt(deviance))
    return score if score > -ndtri(chance / 2) else 0.0


def _years_noise(
    sums: Sums, squared: FloatArray, rates: FloatArray, periods: IntArray
) -> float:
    """Return the variance of the years' ratios beyond chance, if that is clear."""
    columns = [sums.actual, sums.exposure * rates, squared * rates * (1 - rates)]
    table = np.array([np.bincount(periods, each) for each in columns])
    actual, expected, variance = table[:, table[2] > 0]
    level = max(actual.sum() / expected.sum(), 1e-9)
    weights = expected**2 / (variance * level)
    scatter, df = weights @ (actual / expected - level) ** 2, len(weights) - 1
    if df < 2 or stats.chi2.sf(scatter, df) > 0.01:
        return 0.0
    return float((scatter - df) / (weights.sum() - weights @ weights / weights.sum()))


def review_old_table(
    experience: Experience,
    old: RateTable,
    updates: bool,
    selected: Sequence[str] = (),
) -> Review:
    """Test the old table, and change it where it fails if `updates`.

    `selected` are the columns by which the study's policies were chosen from a book.
    """
    rates = old_rates(experience, old)
    is_known = ~np.isnan(rates)
    if updates and not is_known.all():
        frame = with_attained_age(
            experience.frame, old, experience.duration, experience.per
        )
        cell = name_cell(key_columns(old.keys, frame), int(is_known.argmin()))
        raise InputError(
            f"The old table has no rate {cell}, so it cannot be updated. Add one, or "
            "leave out " + argument("update") + "."
        )
    experience, rates = experience.take(is_known), rates[is_known]
    rows, factors = _Rows.of(experience, rates), list(_list_factors(experience, old))
    groups = _list_groups(factors)
    gaps = _find_gaps(rows, groups)
    updated = None
    if updates:
        own = gaps
        if not all(gap.is_key for gap in gaps):
            own = _find_gaps(rows, [group for group in groups if group.is_key])
        studied = _Group(
            {
                x: np.isin(range(len(x.labels)), x.codes)
                for x in factors
                if x.is_key and (not x.is_ordered or alike(x.name, selected))
            },
            chance=0.0,
        )
        updated = _update(old, rows, own, studied)
    return Review(
        windows=_compare_windows(experience, rates),
        gaps=_describe(gaps, rows, experience),
        half_life=getattr(experience.rates.model, "half_life_", np.inf),
        updated=updated,
    )


def _list_factors(experience: Experience, old: RateTable) -> Iterator[_Factor]:
    frame = with_attained_age(
        experience.frame, old, experience.duration, experience.per
    )
    located = find_cells(old, key_columns(old.keys, frame)).levels
    keys = dict(zip(old.keys, located, strict=True))
    for key, codes in zip(old._keys, located, strict=True):
        is_ordered = len(key.bands()) == len(key.levels)
        share = _SHARE_OF_ORDERED if is_ordered else _SHARE_OF_LABELS
        share = _SHARE_OF_DURATION if key.name == experience.duration else share
        yield _Factor(key.name, key.levels, codes, is_ordered, True, share)
    for name, (labels, _) in experience.levels.items():
        codes = labels.cat.codes.to_numpy(np.intp)
        if name in keys and pd.Series(codes).groupby(keys[name]).nunique().max() == 1:
            continue  # or else it shows what lies within the key's bands
        is_ordered = labels.cat.ordered or experience.frame[name].dtype.kind in "iuf"
        share = _SHARE_OF_ORDERED if is_ordered else _SHARE_OF_LABELS
        levels = labels.cat.categories.tolist()
        yield _Factor(name, levels, codes, is_ordered, False, share)


def _list_groups(factors: list[_Factor]) -> list[_Group]:
    """Return the whole book, each factor's selections, and those of two keys."""
    masks = {x: x.selections() for x in factors if np.ptp(x.codes)}
    keys = sorted((x for x in masks if x.is_key), key=lambda x: x.is_ordered)
    pairs = [
        {first: own, second: other}
        for first, second in combinations(keys, 2)
        if len(masks[first]) * len(masks[second]) <= _MOST_PAIRS
        for own, other in product(masks[first], masks[second])
    ]
    kinds: list[tuple[float, list[dict[_Factor, Mask]]]] = [
        (_SHARE_OF_LEVEL, [{}]),
        *((x.share, [{x: each} for each in own]) for x, own in masks.items()),
        (_SHARE_OF_PAIRS * bool(pairs), pairs),
    ]
    unit = FALSE_ALARM / sum(share for share, _ in kinds)
    return [_Group(x, unit * share / len(own)) for share, own in kinds for x in own]


def _find_gaps(rows: _Rows, groups: list[_Group]) -> list[_Group]:
    """Return the fewest groups that account for what the old rates miss."""
    # A part of the book must stray clearly more than the whole, to be blamed.
    priors = 2 * np.log([each.chance for each in groups])

    def worst_beside(gaps: list[_Group]) -> list[_Group]:
        scores = rows.scores(groups, rows.fit(gaps)[1])
        sizes = np.where(scores > 0, scores**2 + priors, -np.inf)
        return [groups[sizes.argmax()]] if scores.any() else []

    gaps: list[_Group] = []
    while len(gaps) < _MOST_GAPS and (worst := worst_beside(gaps)):
        gaps += worst
    # Beside the later ones, an early choice may be needless, or have a better rival.
    for _ in range(2 if len(gaps) > 1 else 0):
        for gap in list(gaps):
            others = [each for each in gaps if each is not gap]
            trial = others + worst_beside(others)
            gaps = gaps if gap in trial or worst_beside(trial) else trial
    return gaps


def _describe(gaps: list[_Group], rows: _Rows, experience: Experience) -> pd.DataFrame:
    expected, records = rows.exposure * expit(rows.log_odds), []
    for gap, shift in zip(gaps, rows.fit(gaps)[0], strict=True):
        own = np.ones(len(expected)) * gap.holds()
        ratio = (own @ rows.actual) / (own @ expected)
        exits = own @ experience.by_count.actual
        records.append((*gap.name, exits, ratio, np.exp(shift), gap.is_key))
    columns = ["factor", "level", "actual", "ratio", "odds_ratio", "is_key"]
    return pd.DataFrame(records, columns=columns, dtype=object).astype(
        {"actual": float, "ratio": float, "odds_ratio": float, "is_key": bool}
    )


def _update(
    old: RateTable, rows: _Rows, gaps: list[_Group], studied: _Group
) -> RateTable:
    """Multiply the odds of each gap's cells, as far as those were `studied`.

    All other rates stay to the last digit.
    """
    cells = old.to_frame()
    levels = find_cells(old, key_columns(old.keys, cells)).levels
    codes, shifts = dict(zip(old.keys, levels, strict=True)), np.zeros(len(cells))
    for gap, shift in zip(gaps, rows.fit(gaps)[0], strict=True):
        shifts += shift * (gap.holds(codes) & studied.holds(codes))
    rates = cells[old.rate].to_numpy()
    moved = expit(logit(rates.clip(1e-9, 1 - 1e-9)) + shifts)
    return old._with_rates(np.where(shifts == 0, rates, moved))


def _compare_windows(experience: Experience, rates: FloatArray) -> pd.DataFrame:
    """Set the last period, the last three and all against the old rates, by basis."""
    windows = {"all": np.ones(len(rates), dtype=bool)}
    if experience.period is not None:
        codes, labels, _ = read_periods(experience.period, len(rates))
        lengths = [*(n for n in _WINDOWS if n < len(labels)), len(labels)]
        windows = {
            " to ".join(dict.fromkeys(map(spell, labels[[-n, -1]]))): codes
            >= len(labels) - n
            for n in lengths
        }
    found = {}
    for basis in ("count", "amount") if experience.by_amount else ("count",):
        sums = getattr(experience, f"by_{basis}")
        for name, is_inside in windows.items():
            rows = np.flatnonzero(is_inside)
            own = experience.against(sums=sums.take(rows), predicted=rates[rows])
            found[basis, name] = own.iloc[0]
    table = pd.DataFrame(found).T.drop(columns="credibility")
    return table.rename_axis(["basis", "years"])
