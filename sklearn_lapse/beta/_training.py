"""Turning the arguments of `BetaRegressor.fit` into a problem for the solver."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cho_solve

from .._glm import Design, Effect, Layout, damped_cholesky, encode, independent_columns
from .._inputs import (
    FloatArray,
    Mask,
    Table,
    check_fractions,
    read_offset,
    read_response,
    read_weights,
)
from .._meta import Sample
from ..exceptions import InputError, InputTypeError
from ._extended_likelihood import ExtendedLikelihood
from ._likelihood import BetaLikelihood
from ._links import LINKS
from ._response import to_open_interval
from ._solver import MAX_PRECISION, FisherScoring, Solution

MAX_COLUMNS = 3_000
# Rows at a time: enough to hide Python's overhead, few enough for the cache.
_NUMERIC_ROWS, _MIXED_ROWS = 32_000, 65_536
_EXTENDED_ROWS, _EXTENDED_TOL = 4096, 1e-7  # it has 20 nodes, and finite differences
_FIRST_NU = 0.1


@dataclass(frozen=True)
class Training:
    """The rows that have weight, encoded. Each pair is for mean, then precision."""

    layout: Layout
    design: Design
    features: list[list[int]]  # the columns of X that the user asked for
    estimated: Mask  # those of their contrasts that the data identify
    ridge: FloatArray  # of each contrast
    gram: FloatArray  # the design's weighted mean products, plus the ridge
    y: FloatArray
    shares: FloatArray
    offset: FloatArray | None
    squeeze: float

    @property
    def is_extended(self) -> bool:
        """Whether a third row of `estimated` holds log(nu)."""
        return len(self.estimated) == 3

    @property
    def penalty(self) -> FloatArray:
        """The ridge of each estimated parameter."""
        return self.ridge[np.nonzero(self.estimated)[1]]

    def likelihood(self, link: str) -> BetaLikelihood:
        chunks = self.design.chunks(_MIXED_ROWS if self.design.codes else _NUMERIC_ROWS)
        kind = BetaLikelihood
        if self.is_extended:
            kind, chunks = ExtendedLikelihood, self.design.chunks(_EXTENDED_ROWS)
        rows = (self.y, self.shares, self.offset)
        return kind(LINKS[link], self.design, chunks, self.estimated, *rows)

    def solve(self, link: str, tol: float, max_iter: int) -> Solution:
        tol = max(tol, _EXTENDED_TOL) if self.is_extended else tol
        solver = FisherScoring(self.likelihood(link), self.penalty, tol, max_iter)
        return solver.solve(self._start(link))

    def _start(self, link: str) -> FloatArray:
        """Match y's mean and variance, and let the features absorb the offset."""
        start, own = np.zeros(self.estimated.shape), self.estimated[0]
        y = self._inner_y
        mean, rest = self._average(y), self._average(1 - y)
        variance = self._average((y - mean) ** 2) + 1e-300
        precision = np.clip(mean * rest / variance - 1, 0.01, MAX_PRECISION / 1e4)
        if self.offset is not None:
            (moments,) = self.design.moments((self.shares * self.offset)[None])
            lower = damped_cholesky(self.gram[np.ix_(own, own)])
            start[0, own] = -cho_solve((lower, True), moments[own])
        start[2:, 0] = np.log(_FIRST_NU)
        start[:2, 0] += LINKS[link].forward(min(mean, 1 - 1e-15)), np.log(precision)
        return start[self.estimated]

    @property
    def _inner_y(self) -> FloatArray:
        return (
            (self.y + _FIRST_NU) / (1 + 2 * _FIRST_NU) if self.is_extended else self.y
        )

    def _average(self, values: FloatArray) -> Any:
        return np.einsum("i,i", self.shares, values)

    def pseudo_r2(self, link: str, coef: FloatArray) -> float:
        """Return the squared correlation of the linear predictor and the linked y."""
        (eta,) = self.design.scores(coef[None])
        eta = eta if self.offset is None else eta + self.offset
        with np.errstate(all="ignore"):
            pair = [v - v[0] for v in (eta, LINKS[link].forward(self._inner_y))]
            u, v = (each - self._average(each) for each in pair)
            ratio = self._average(u * v) ** 2 / (
                self._average(u * u) * self._average(v * v)
            )
        return float(ratio) if np.isfinite(ratio) else 0.0


def read_training(
    table: Table,
    y: Any,
    sample_weight: Any,
    offset: Any,
    *,
    mean_features: Any,
    precision_features: Any,
    reference_levels: Any,
    boundary: str,
    alpha: float,
) -> Training:
    """Check and encode the data."""
    weights = read_weights(sample_weight, table.n_rows)
    sample = Sample(
        None,
        read_response(y, table.n_rows),
        weights,
        None,
        read_offset(offset, table.n_rows),
    )
    if not weights.all():
        rows = np.flatnonzero(weights)
        table, sample = table.take(rows), sample.take(rows)
    total = float(sample.mass.sum())
    squeeze = _squeeze_share(total) if boundary == "squeeze" else 0.0
    y, shares = check_fractions(sample.y), sample.mass / total
    is_extended = boundary == "extend" and (y.min() == 0 or y.max() == 1)
    if not is_extended:
        y = to_open_interval(y, squeeze)
    elif not ((y > 0) & (y < 1)).any():
        raise InputError("y is 0 or 1 in every row. Fit a classifier to it.")

    features = [
        feature_positions(table, mean_features, "mean_features"),
        feature_positions(table, precision_features, "precision_features"),
    ]
    references = table.by_position(reference_levels, "reference_levels")
    effects = _choose_effects(table, sorted({*features[0], *features[1]}), references)
    layout, design = encode(table, sample.mass, effects, references)
    _check_width(layout)
    units = layout.to_public.diagonal()
    ridge = np.append(0.0, alpha * units[1:] ** 2)
    gram = design.sandwich(shares) + np.diag(ridge)
    estimated = np.array([layout.contrasts_of(own) for own in features])
    for own in estimated:
        own[own] = independent_columns(gram[np.ix_(own, own)], gram.diagonal()[own])
    if is_extended:
        estimated = np.vstack([estimated, np.arange(len(gram)) == 0])
    return Training(
        layout,
        design,
        features,
        estimated,
        ridge,
        gram,
        y,
        shares,
        sample.offset,
        squeeze,
    )


def _choose_effects(
    table: Table, used: list[int], references: Any
) -> dict[int, Effect]:
    effects = {j: Effect(not table.is_factor(j), needs_reference=True) for j in used}
    for j in references:
        if j in effects and effects[j].is_linear:
            raise InputError(
                f"{table.describe(j)} holds numbers, so it has no reference level. "
                "Make it categorical to give each value its own effect."
            )
    return effects


def _check_width(layout: Layout) -> None:
    if (width := len(layout.contrast_names)) > MAX_COLUMNS:
        widest = max(layout.terms, key=lambda term: term.exposure.size)
        raise InputError(
            f"The model has {width:,} columns, past the limit of {MAX_COLUMNS:,}. "
            f"Column {widest.name!r} takes the most. Drop identifiers, or group "
            "levels, for example with TreeBinner."
        )


def _squeeze_share(total_weight: float) -> float:
    if total_weight < 2:
        raise InputError(
            "boundary='squeeze' takes the sum of the weights as the number of "
            f"observations, and it is {total_weight:g}. Scale sample_weight to counts."
        )
    return 1 / total_weight


def feature_positions(table: Table, features: Any, parameter: str) -> list[int]:
    if features is None:
        return []
    if isinstance(features, str) and features == "all":
        return list(range(len(table.names)))
    is_list = isinstance(features, Iterable) and not isinstance(features, str)
    if not is_list or any(isinstance(key, bool | np.bool_) for key in features):
        raise InputTypeError(
            f"{parameter} must be 'all', None, or a list of names or positions of "
            f"columns; got {features!r}."
        )
    return [table.position(key, parameter) for key in features]
