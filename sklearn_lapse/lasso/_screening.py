"""Score tests for the interaction of each pair of columns, on two-way tables."""

from collections.abc import Hashable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._glm import Term
from .._inputs import Factor, FloatArray, IntArray
from .._labels import equal_bands
from ._training import Training

MAX_PAIR_CELLS = 1_000
_BANDS = 3  # of an ordered column, in the coarse table that shows a smooth interaction


class _TableSide(NamedTuple):
    """A column as one side of a table."""

    term: Term
    codes: IntArray
    bands: IntArray  # of each code

    @property
    def rank(self) -> tuple[int, int]:
        """What sorts a pair: curves run along the column with more order or levels."""
        feature = self.term.feature
        if not isinstance(feature, Factor):
            return 2, len(self.bands)
        return 1 if feature.chain else 0, len(self.bands)


class Candidate(NamedTuple):
    """A pair of columns, and what its score test found."""

    pair: tuple[int, int]  # positions, as in `interactions`
    net_gain: float  # the gain in deviance, less twice the degrees of freedom
    p_value: float


class Screen:
    """The pairs of columns that can be tested, and those with too many cells."""

    def __init__(self, training: Training) -> None:
        sides = [] if training.source.table.is_sparse else _table_sides(training)
        sides.sort(key=lambda side: side.rank)
        self.pairs: list[tuple[_TableSide, _TableSide]] = []
        self.too_wide: list[tuple[Hashable, Hashable]] = []
        for by, other in combinations(sides, 2):
            if not by.term.factors:
                continue
            if len(by.bands) * len(other.bands) <= MAX_PAIR_CELLS:
                self.pairs.append((by, other))
            else:
                self.too_wide.append((by.term.name, other.term.name))

    def candidates(self, training: Training, coef: FloatArray) -> list[Candidate]:
        """Test every pair on the residuals of a fit. The most promising comes first."""
        residuals, variances = training.residuals(coef)
        if len(residuals) == 2:  # the second class only mirrors the first
            residuals, variances = residuals[:1], variances[:1]
        found = [_test_pair(*pair, residuals, variances) for pair in self.pairs]
        return sorted(found, key=lambda each: -each.net_gain)


def _table_sides(training: Training) -> list[_TableSide]:
    """Return each column by its levels, or a number by its quarters."""
    sides, source = [], training.source
    for term in training.layout.terms:
        feature = term.feature
        if isinstance(feature, Factor):
            codes = training.loss.design.codes[feature.position]
            bands: IntArray = np.arange(feature.n_codes)
            if feature.chain and feature.n_codes > _BANDS:
                bands = equal_bands(term.exposure[0], _BANDS)
        else:
            values = source.table.number_column(feature.position)
            quartiles = np.quantile(
                values,
                [0.25, 0.5, 0.75],
                weights=source.time_at_risk,
                method="inverted_cdf",
            )
            codes = quartiles.searchsorted(values).astype(np.int8)
            bands = np.array([0, 0, 1, 1])
        sides.append(_TableSide(term, codes, bands))
    return sides


def _test_pair(
    by: _TableSide, other: _TableSide, residuals: FloatArray, variances: FloatArray
) -> Candidate:
    """Test a pair on its full table and on a coarse one, and keep the better result."""
    shape = (len(by.bands), len(other.bands))
    cells = by.codes.astype(np.intp) * shape[1] + other.codes
    fine = np.array(
        [
            [np.bincount(cells, row, np.prod(shape)) for row in each]
            for each in (residuals, variances)
        ]
    ).reshape(2, -1, *shape)
    down, across = (np.eye(axis.bands.max() + 1)[axis.bands] for axis in (by, other))
    net_gains, p_values = [], []
    for tables in (fine, down.T @ fine @ across):
        n_classes = max(len(residuals), 2)
        by_class = list(map(_beyond_margins, *tables))
        # With more classes, their residuals add up to zero.
        statistic, df = np.mean(by_class, axis=0) * (n_classes - 1)
        net_gains.append(statistic - 2 * df)
        p_values.append(stats.chi2.sf(statistic, df) if df > 0 else 1.0)
    pair = (by.term.feature.position, other.term.feature.position)
    # The better of two tests is twice as likely to be small by chance.
    return Candidate(pair, float(max(net_gains)), float(min(2 * min(p_values), 1.0)))


def _beyond_margins(residuals: FloatArray, variances: FloatArray) -> tuple[float, int]:
    """Return the chi-squared that the margins leave, and its degrees of freedom."""
    rows, columns = np.nonzero(variances > 0)
    # One more expected event in each cell tames those that expect next to none.
    scale = np.sqrt(variances[rows, columns] + 1)
    margins = np.hstack(
        [
            np.eye(n)[own]
            for n, own in zip(variances.shape, (rows, columns), strict=True)
        ]
    )
    design, target = margins * scale[:, None], residuals[rows, columns] / scale
    effects, _, rank, _ = np.linalg.lstsq(design, target)
    return float(np.sum((target - design @ effects) ** 2)), len(target) - int(rank)
