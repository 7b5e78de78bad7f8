"""Whether the old table still holds, and the least change that the data call for.

Groups of cells are tested against the old rates: the whole book, each label of a
factor, and stretches of an ordered one. The group that strays most gets an odds ratio
of its own, and the others are tested again, until none strays.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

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

FALSE_ALARM = 0.04  # the chance that a true table is found wrong anywhere
MATERIAL = 0.05  # the gap below which a table holds, however many its exits
# How that chance is shared out: to the level, and to each key or factor of a kind.
_SHARE_OF_LEVEL, _SHARE_OF_LABELS, _SHARE_OF_DURATION, _SHARE_OF_ORDERED = 2, 3, 2, 1
_FEWEST_EXITS = 5  # actual or expected, of a group that is tested
_MOST_GAPS, _ROUNDS = 20, 30
_WINDOWS = (1, 3)  # of the last periods, beside all


class _Factor(NamedTuple):
    """A key of the old table, or another factor, with each row's level."""

    name: Hashable
    labels: list[Hashable]
    codes: IntArray
    is_ordered: bool
    share: float


class _Group(NamedTuple):
    """Some levels of a factor, or without one the whole book."""

    factor: _Factor | None
    levels: Mask
    chance: float  # its part of FALSE_ALARM

    def holds(self, codes: IntArray | None = None) -> Mask | bool:
        """Mark its rows, or those that have some codes of its factor."""
        if self.factor is None:
            return True
        return self.levels[self.factor.codes if codes is None else codes]

    @property
    def label(self) -> str:
        """Its level, or its first and last."""
        if self.factor is None:
            return "all"
        first, last = np.flatnonzero(self.levels)[[0, -1]]
        low, high = (spell(self.factor.labels[k]) for k in (first, last))
        if first == last:
            return low
        return f"up to {high}" if first == 0 else f"from {low} on"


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
        n_periods, tables, found = self.periods.max() + 1, {}, []
        for group in groups:
            name = None if group.factor is None else group.factor.name
            if name not in tables:
                codes = 0 if group.factor is None else group.factor.codes
                places, size = (
                    codes * n_periods + self.periods,
                    len(group.levels) * n_periods,
                )
                tables[name] = np.array([np.bincount(places, x, size) for x in columns])
            by_year = (
                tables[name].reshape(3, -1, n_periods)[:, group.levels].sum(axis=1)
            )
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
    return score if score > stats.norm.isf(chance / 2) else 0.0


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


def review_old_table(experience: Experience, old: RateTable, updates: bool) -> Review:
    """Test the old table, and change it where it fails if `updates`."""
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
        own = [x for x in groups if x.factor is None or x.factor.name in old.keys]
        is_own = all(x.factor is None or x.factor.name in old.keys for x in gaps)
        updated = _update(old, rows, gaps if is_own else _find_gaps(rows, own))
    return Review(
        windows=_compare_windows(experience, rates),
        gaps=_describe(gaps, rows, experience, old),
        half_life=getattr(experience.rates.model, "half_life_", np.inf),
        updated=updated,
    )


def _list_factors(experience: Experience, old: RateTable) -> Iterator[_Factor]:
    frame = with_attained_age(
        experience.frame, old, experience.duration, experience.per
    )
    located = find_cells(old, key_columns(old.keys, frame)).levels
    found = {
        key.name: (key.levels, codes, len(key.bands()) == len(key.levels))
        for key, codes in zip(old._keys, located, strict=True)
    }
    for name, (labels, _) in experience.levels.items():
        has_numbers = experience.frame[name].dtype.kind in "iuf"
        own = labels.cat.categories.tolist(), labels.cat.codes.to_numpy(np.intp)
        found.setdefault(name, (*own, labels.cat.ordered or has_numbers))
    for name, (levels, codes, is_ordered) in found.items():
        share = _SHARE_OF_ORDERED if is_ordered else _SHARE_OF_LABELS
        if np.ptp(codes):
            is_time = name == experience.duration
            yield _Factor(
                name,
                levels,
                codes,
                is_ordered,
                _SHARE_OF_DURATION if is_time else share,
            )


def _list_groups(factors: list[_Factor]) -> list[_Group]:
    """Return the whole book, each level, and each end of an ordered factor."""
    unit = FALSE_ALARM / (_SHARE_OF_LEVEL + sum(each.share for each in factors))
    groups = [_Group(None, np.ones(1, dtype=bool), unit * _SHARE_OF_LEVEL)]
    for factor in factors:
        places, seen = np.arange(len(factor.labels)), np.unique(factor.codes)
        masks = [places == code for code in seen]
        if factor.is_ordered:
            masks += [places <= code for code in seen[1:-1]]
            masks += [places >= code for code in seen[1:-1]]
        groups += [_Group(factor, x, unit * factor.share / len(masks)) for x in masks]
    return groups


def _find_gaps(rows: _Rows, groups: list[_Group]) -> list[_Group]:
    """Return the fewest groups that account for what the old rates miss."""
    gaps: list[_Group] = []
    for _ in range(_MOST_GAPS):
        scores = rows.scores(groups, rows.fit(gaps)[1])
        if not scores.any():
            break
        # A part of the book must stray clearly more than the whole, to be blamed.
        sizes = scores**2 + 2 * np.log([each.chance for each in groups])
        gaps.append(groups[np.where(scores > 0, sizes, -np.inf).argmax()])
    for gap in list(gaps) if len(gaps) > 1 else ():
        others = [each for each in gaps if each is not gap]
        if not rows.scores(groups, rows.fit(others)[1]).any():
            gaps = others
    return gaps


def _describe(
    gaps: list[_Group], rows: _Rows, experience: Experience, old: RateTable
) -> pd.DataFrame:
    expected, records = rows.exposure * expit(rows.log_odds), []
    for gap, shift in zip(gaps, rows.fit(gaps)[0], strict=True):
        own = np.ones(len(expected)) * gap.holds()
        name = None if gap.factor is None else gap.factor.name
        ratio = (own @ rows.actual) / (own @ expected)
        exits, is_key = own @ experience.by_count.actual, name in [None, *old.keys]
        records.append((name, gap.label, exits, ratio, np.exp(shift), is_key))
    columns = ["factor", "level", "actual", "ratio", "odds_ratio", "is_key"]
    return pd.DataFrame(records, columns=columns, dtype=object).astype(
        {"actual": float, "ratio": float, "odds_ratio": float, "is_key": bool}
    )


def _update(old: RateTable, rows: _Rows, gaps: list[_Group]) -> RateTable:
    """Multiply the odds of each gap's cells. All other rates stay to the last digit."""
    cells = old.to_frame()
    levels = find_cells(old, key_columns(old.keys, cells)).levels
    codes, shifts = dict(zip(old.keys, levels, strict=True)), np.zeros(len(cells))
    for gap, shift in zip(gaps, rows.fit(gaps)[0], strict=True):
        shifts += shift * gap.holds(gap.factor and codes[gap.factor.name])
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
