"""From the arguments of `BetaRegressor.fit` to a solution, and warnings about it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve
from sklearn.exceptions import ConvergenceWarning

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
from .._messages import warn
from .._meta import Sample
from ..exceptions import FitWarning, InputError, InputTypeError
from ._distribution import to_open_interval
from ._extended import ExtendedBeta
from ._likelihood import BetaLikelihood, ExtendedLikelihood
from ._links import LINKS, beta_shapes
from ._solver import MAX_PRECISION, FisherScoring, Solution

MAX_COLUMNS = 3_000
# Rows at a time: enough to hide Python's overhead, few enough for the cache.
_NUMERIC_ROWS = 32_000
_MIXED_ROWS = 65_536
_EXTENDED_ROWS = 4096  # each row has 20 nodes
_EXTENDED_TOL = 1e-7  # its derivatives are finite differences
_FIRST_NU = 0.1


_MANY_PARAMETERS = 20
_LARGEST_BIAS = 0.07  # parameters per observation
_LARGEST_SHIFT = 0.02  # of the mean of y, or of 1 - y
_MOST_SQUEEZED = 0.03  # of the rows


@dataclass(frozen=True)
class TrainingData:
    """The rows that have weight, encoded.

    `features` and `estimated` have an entry for the mean, and then one for the
    precision.
    """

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
        """Return the likelihood of these rows under one link."""
        chunks = self.design.chunks(_MIXED_ROWS if self.design.codes else _NUMERIC_ROWS)
        kind = BetaLikelihood
        if self.is_extended:
            kind = ExtendedLikelihood
            chunks = self.design.chunks(_EXTENDED_ROWS)
        return kind(
            LINKS[link],
            self.design,
            chunks,
            self.estimated,
            self.y,
            self.shares,
            self.offset,
        )

    def solve(self, link: str, tol: float, max_iter: int) -> Solution:
        """Return the fit under one link."""
        tol = max(tol, _EXTENDED_TOL) if self.is_extended else tol
        solver = FisherScoring(self.likelihood(link), self.penalty, tol, max_iter)
        return solver.solve(self._start(link))

    def _start(self, link: str) -> FloatArray:
        """Return first parameters, which match y's mean and variance.

        The features absorb as much of the offset as they can.
        """
        start = np.zeros(self.estimated.shape)
        own = self.estimated[0]
        y = self._inner_y
        mean, rest = self._average(y), self._average(1 - y)
        variance = self._average((y - mean) ** 2) + 1e-300
        precision = np.clip(mean * rest / variance - 1, 0.01, MAX_PRECISION / 1e4)
        if self.offset is not None:
            (moments,) = self.design.moments((self.shares * self.offset)[None])
            lower = damped_cholesky(self.gram[np.ix_(own, own)])
            start[0, own] = -cho_solve((lower, True), moments[own])
        start[2:, 0] = np.log(_FIRST_NU)
        start[0, 0] += LINKS[link].forward(min(mean, 1 - 1e-15))
        start[1, 0] += np.log(precision)
        return start[self.estimated]

    @property
    def _inner_y(self) -> FloatArray:
        """y, moved strictly inside (0, 1) if it may hold 0 and 1."""
        return (
            (self.y + _FIRST_NU) / (1 + 2 * _FIRST_NU) if self.is_extended else self.y
        )

    def _average(self, values: FloatArray) -> np.float64:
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
    y: ArrayLike,
    sample_weight: ArrayLike | None,
    offset: ArrayLike | None,
    *,
    mean_features: Sequence[Hashable] | str | None,
    precision_features: Sequence[Hashable] | str | None,
    reference_levels: Mapping[Hashable, Hashable] | None,
    boundary: str,
    alpha: float,
) -> TrainingData:
    """Check and encode the data."""
    weights = read_weights(sample_weight, table.n_rows)
    sample = Sample(
        X=None,
        y=read_response(y, table.n_rows),
        weights=weights,
        offset=read_offset(offset, table.n_rows),
    )
    if not weights.all():
        rows = np.flatnonzero(weights)
        table, sample = table.take(rows), sample.take(rows)
    total = float(sample.mass.sum())
    squeeze = _squeeze_share(total) if boundary == "squeeze" else 0.0
    y = check_fractions(sample.y)
    shares = sample.mass / total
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
    return TrainingData(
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
    table: Table, used: list[int], references: Mapping[int, Hashable]
) -> dict[int, Effect]:
    """Give each column in use a slope, or an effect for each level."""
    effects = {j: Effect(not table.is_factor(j), needs_reference=True) for j in used}
    for j in references:
        if j in effects and effects[j].is_linear:
            raise InputError(
                f"{table.describe(j)} holds numbers, so it has no reference level. "
                "Make it categorical to give each value its own effect."
            )
    return effects


def _check_width(layout: Layout) -> None:
    """Raise if the design has too many columns for a dense information matrix."""
    if (width := len(layout.contrast_names)) > MAX_COLUMNS:
        widest = max(layout.terms, key=lambda term: term.exposure.size)
        raise InputError(
            f"The model has {width:,} columns, past the limit of {MAX_COLUMNS:,}. "
            f"Column {widest.name!r} takes the most. Drop identifiers, or group "
            "levels, for example with TreeBinner."
        )


def _squeeze_share(total_weight: float) -> float:
    """Return the share of the way to 1/2 that boundary="squeeze" moves y."""
    if total_weight < 2:
        raise InputError(
            "boundary='squeeze' takes the sum of the weights as the number of "
            f"observations, and it is {total_weight:g}. Scale sample_weight to counts."
        )
    return 1 / total_weight


def feature_positions(table: Table, features: Any, parameter: str) -> list[int]:
    """Return the columns that `mean_features` or `precision_features` names."""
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


def warn_unless_converged(
    fits: dict[str, Solution], link: str, tol: float, max_iter: int
) -> None:
    """Warn if the chosen link's precision ran off, or any link did not converge."""
    if fits[link].status == "unbounded":
        message = (
            f"The precision grew past {MAX_PRECISION:g}: the mean fits some rows "
            "almost exactly, so quantiles and standard errors mean little. Use "
            "more rows, or fewer features and levels."
        )
    elif links := [k for k, fit in fits.items() if fit.status != "converged"]:
        message = (
            f"Fisher scoring with the link {', '.join(links)} did not reach "
            f"tol={tol} within max_iter={max_iter} steps. Raise "
            "max_iter, tol or alpha, and check the scale of any offset."
        )
    else:
        return
    warn(message, ConvergenceWarning)


def warn_of_bias(training: TrainingData) -> None:
    """Warn if the parameters are so many that they inflate the precision.

    Each parameter of the mean takes up one observation's scatter.
    """
    used = int(training.estimated[0].sum())
    size = max(training.layout.total_exposure, len(training.y))
    if used >= _MANY_PARAMETERS and _LARGEST_BIAS * size < used < size:
        remedy = "Group levels" if training.is_extended else "Pass bias='reduce'"
        warn(
            f"With {used:,} parameters in the mean and {size:,.0f} observations, the "
            f"precision comes out about {used / (size - used):.0%} too high, and "
            f"intervals too narrow. {remedy}.",
            FitWarning,
        )


def warn_of_boundary(
    training: TrainingData, link: str, coef: FloatArray, nu: float
) -> None:
    """Say if one Beta, squeezed or extended, cannot hold the rows at 0 and 1."""
    y = (training.y - training.squeeze / 2) / (1 - training.squeeze)
    # A value far nearer an end than the squeeze leaves any is as good as on it.
    is_end = np.minimum(y, 1 - y) <= max(training.squeeze / 100, 1e-12)
    if not is_end.any():
        return
    eta, log_precision = training.design.scores(coef)
    eta = eta if training.offset is None else eta + training.offset
    a, b = beta_shapes(link, eta, log_precision)
    law = ExtendedBeta(a, b, nu)
    fault = _shifted_mean(training, y, law.mean() if nu else a / (a + b)) or (
        _wrong_ends(training, law) if nu else _many_squeezed(training, is_end)
    )
    if fault:
        warn(
            f"With boundary={'extend' if nu else 'squeeze'!r}, {fault}: the rows at 0 "
            "and 1 do not fit the Beta of the others. Use ZeroOneInflatedBeta.",
            FitWarning,
        )


def _shifted_mean(training: TrainingData, y: FloatArray, means: FloatArray) -> str:
    """Describe a mean prediction that misses y's, by more than chance."""
    gaps = means - y
    actual, gap = training.shares @ y, training.shares @ gaps
    variance = training.shares @ (gaps - gap) ** 2 / training.layout.total_exposure
    if abs(gap) <= max(_LARGEST_SHIFT * min(actual, 1 - actual), 2 * variance**0.5):
        return ""
    return f"the mean prediction is {actual + gap:.3g} where y averages {actual:.3g}"


def _wrong_ends(training: TrainingData, law: ExtendedBeta) -> str:
    """Describe an end at which the fit expects far more rows than it has, or fewer."""
    size = training.layout.total_exposure
    for end in (1, 0):
        actual = training.shares @ (training.y == end)
        expected = training.shares @ law.pdf(float(end))
        # The root of a count has a standard deviation of a half.
        is_chance = 2 * size**0.5 * abs(actual**0.5 - expected**0.5) < 4
        if not is_chance and abs(expected - actual) > 0.2 * actual:
            return f"the fit puts {expected:.2%} at {end} where y has {actual:.2%}"
    return ""


def _many_squeezed(training: TrainingData, is_end: Mask) -> str:
    """Describe so many rows at the ends that the arbitrary squeeze sets the effects."""
    if (share := training.shares @ is_end) <= _MOST_SQUEEZED:
        return ""
    return f"{share:.0%} of y is moved in from the ends, so the effects are biased"
