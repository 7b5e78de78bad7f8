"""What a Beta regression says of a fit that it does not trust."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._inputs import FloatArray
from .._messages import warn
from ..exceptions import FitWarning
from ._extended import ExtendedBeta
from ._links import beta_shapes
from ._solver import MAX_PRECISION, Solution
from ._training import Training

_MANY_PARAMETERS, _LARGEST_BIAS = 20, 0.07
_LARGEST_SHIFT = 0.02


def warn_unless_converged(
    fits: dict[str, Solution], link: str, tol: float, max_iter: int
) -> None:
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


def warn_of_bias(training: Training) -> None:
    """Each parameter of the mean takes up one observation's scatter."""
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


def warn_of_distorted_mean(
    training: Training, link: str, coef: FloatArray, nu: float
) -> None:
    """Say if one Beta, squeezed or extended, cannot hold the rows at 0 and 1."""
    y = (training.y - training.squeeze / 2) / (1 - training.squeeze)
    if np.minimum(y, 1 - y).min() > 1e-12:
        return
    eta, log_precision = training.design.scores(coef)
    eta = eta if training.offset is None else eta + training.offset
    a, b = beta_shapes(link, eta, log_precision)
    gaps = (ExtendedBeta(a, b, nu).mean() if nu else a / (a + b)) - y
    actual, gap = training.shares @ y, training.shares @ gaps
    variance = training.shares @ (gaps - gap) ** 2 / training.layout.total_exposure
    if abs(gap) > max(_LARGEST_SHIFT * min(actual, 1 - actual), 2 * variance**0.5):
        warn(
            f"With boundary={'extend' if nu else 'squeeze'!r}, the mean prediction is "
            f"{actual + gap:.3g} where y averages {actual:.3g}: the rows at 0 and 1 do "
            "not fit the Beta of the others. Use ZeroOneInflatedBeta.",
            FitWarning,
        )
