"""Score tests for the interaction of each pair of columns, on two-way tables."""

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


class Axis(NamedTuple):
    """A column as one side of a table."""

    term: Term
    codes: IntArray
    bands: IntArray  # of each code

    @property
    def rank(self) -> tuple[int, int]:
        """Curves run along the column with more order, or else with more levels."""
        feature = self.term.feature
        order = bool(feature.chain) if isinstance(feature, Factor) else 2
        return order, len(self.bands)


class Candidate(NamedTuple):
    pair: tuple[int, int]  # positions, as in `interactions`
    promise: float  # the gain in deviance, less twice the degrees of freedom
    p_value: float


class Screen:
    def __init__(self, training: Training) -> None:
        axes = [] if training.source.table.is_sparse else _axes(training)
        axes.sort(key=lambda axis: axis.rank)
        pairs = [pair for pair in combinations(axes, 2) if pair[0].term.factors]
        self.pairs = [
            p for p in pairs if len(p[0].bands) * len(p[1].bands) <= MAX_PAIR_CELLS
        ]
        self.too_wide = [
            tuple(axis.term.name for axis in p)
            for p in pairs
            if len(p[0].bands) * len(p[1].bands) > MAX_PAIR_CELLS
        ]

    def candidates(self, training: Training, coef: FloatArray) -> list[Candidate]:
        """Test every pair on the residuals of a fit. The most promising comes first."""
        loss = training.loss
        expected = np.exp(loss.log_shares(coef))
        variances = loss.weights * expected * (1 - expected)
        if training.amounts is not None:
            variances *= training.amounts
        residuals = (loss.counts - loss.weights * expected) / training.unit
        variances /= training.unit**2
        if len(expected) == 2:  # the second class only mirrors the first
            residuals, variances = residuals[:1], variances[:1]
        found = [_test(*pair, residuals, variances) for pair in self.pairs]
        return sorted(found, key=lambda each: -each.promise)


def _axes(training: Training) -> list[Axis]:
    axes, source = [], training.source
    for term in training.layout.terms:
        feature = term.feature
        if isinstance(feature, Factor):
            codes, exposure = (
                training.loss.design.codes[feature.position],
                term.exposure[0],
            )
            bands: IntArray = np.arange(feature.n_codes)
            if feature.chain and feature.n_codes > _BANDS:
                bands = equal_bands(exposure, _BANDS)
        else:
            values, shares = (
                source.table.number_column(feature.position),
                [0.25, 0.5, 0.75],
            )
            edges = np.quantile(
                values, shares, weights=source.time_at_risk, method="inverted_cdf"
            )
            codes, bands = (
                edges.searchsorted(values).astype(np.int8),
                np.array([0, 0, 1, 1]),
            )
        axes.append(Axis(term, codes, bands))
    return axes


def _test(
    by: Axis, other: Axis, residuals: FloatArray, variances: FloatArray
) -> Candidate:
    shape = (len(by.bands), len(other.bands))
    cells = by.codes.astype(np.intp) * shape[1] + other.codes
    fine = np.array(
        [
            [np.bincount(cells, row, np.prod(shape)) for row in each]
            for each in (residuals, variances)
        ]
    ).reshape(2, -1, *shape)
    down, across = (np.eye(axis.bands.max() + 1)[axis.bands] for axis in (by, other))
    promises, p_values = [], []
    for tables in (fine, down.T @ fine @ across):
        n_classes = max(len(residuals), 2)
        by_class = list(map(_beyond_margins, *tables))
        # With more classes, their residuals add up to zero.
        statistic, df = np.mean(by_class, axis=0) * (n_classes - 1)
        promises.append(statistic - 2 * df)
        p_values.append(stats.chi2.sf(statistic, df) if df > 0 else 1.0)
    pair = (by.term.feature.position, other.term.feature.position)
    return Candidate(pair, float(max(promises)), float(min(2 * min(p_values), 1.0)))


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
