"""The half-normal plot's simulated envelope."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._frames import take_rows
from .._inputs import (
    FloatArray,
    as_table,
    check_number,
    read_offset,
    read_paid,
    read_response,
    read_weights,
)
from .._meta import unwrap
from .._parallel import run_tasks
from ..exceptions import InputError, InputTypeError
from ._distribution import make_generator
from ._inflated import ZeroOneInflatedBeta
from ._regressor import BetaRegressor


def half_normal_envelope(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    *,
    kind: str = "quantile",
    n_simulations: int = 19,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Compare ordered absolute residuals with those of refits to simulated samples.

    Parameters
    ----------
    estimator : fitted BetaRegressor or ZeroOneInflatedBeta
        Also inside a Pipeline. Of a two-part model, the withdrawals are checked.
    X, y, sample_weight, offset
        The training data, with the offset of the Beta part. Each row with weight is
        one point.
    kind : str, default="quantile"
        As in `BetaRegressor.residuals`.
    n_simulations : int, default=19
        With 19, a point lies above the envelope with probability 1/20.
    random_state : int, RandomState or Generator, default=None
    n_jobs : int, default=None
    verbose : int, default=0
        If positive, show a progress bar.

    Returns
    -------
    DataFrame
        Indexed by the position in X, in rising order of the absolute `residual`.
        `score` is the half-normal score, and `lower`, `mean` and `upper` describe
        the simulated residuals of the same rank.

    Examples
    --------
    >>> from sklearn_lapse import BetaRegressor
    >>> from sklearn_lapse.beta import half_normal_envelope
    >>> X, y = [[1], [2], [3], [4], [5], [6]], [0.12, 0.25, 0.22, 0.48, 0.51, 0.74]
    >>> model = BetaRegressor().fit(X, y)
    >>> list(half_normal_envelope(model, X, y, random_state=0))
    ['score', 'residual', 'lower', 'mean', 'upper']
    """
    check_number(n_simulations, "n_simulations", 1, integer=True)
    n_rows = as_table(X).n_rows
    response, weights = read_response(y, n_rows), read_weights(sample_weight, n_rows)
    model, X, rows = _beta_part(estimator, X, response, np.flatnonzero(weights))
    offset = take_rows(read_offset(offset, n_rows), rows)
    residuals = np.abs(model.residuals(X, response[rows], kind, offset=offset))
    samples = model.sample(
        X, n_simulations, make_generator(random_state), offset=offset
    )
    boundary = "extend" if model.exceedance_ else "raise"
    template = clone(model).set_params(link=model.link_, boundary=boundary)
    tasks = [(template, X, sample, weights[rows], offset, kind) for sample in samples.T]
    simulated = run_tasks(_refit, tasks, n_jobs, verbose, "Envelope")
    order, n = np.argsort(residuals, kind="stable"), len(rows)
    columns = {
        "score": special.ndtri((np.arange(1, n + 1) + n - 1 / 8) / (2 * n + 1 / 2)),
        "residual": residuals[order],
        "lower": np.min(simulated, axis=0),
        "mean": np.mean(simulated, axis=0),
        "upper": np.max(simulated, axis=0),
    }
    return pd.DataFrame(columns, pd.Index(rows[order], name="row"))


def _beta_part(
    estimator: Any, X: Any, y: FloatArray, rows: Any
) -> tuple[BetaRegressor, Any, Any]:
    """Return the Beta regression, its features, and which of `rows` it describes."""
    check_is_fitted(estimator)
    model, X = unwrap(estimator, take_rows(X, rows))
    if isinstance(model, ZeroOneInflatedBeta):
        paid = read_paid(y[rows], len(rows))
        partial = np.flatnonzero((paid > 0) & (paid < 1))
        if model.regressor_ is None or not len(partial):
            raise InputError("There are no withdrawals, so no residuals to check.")
        (model, X), rows = (
            unwrap(model.regressor_, take_rows(X, partial)),
            rows[partial],
        )
    if not isinstance(model, BetaRegressor):
        raise InputTypeError(
            "estimator must be a BetaRegressor or a ZeroOneInflatedBeta; got "
            f"{type(model).__name__}."
        )
    return model, X, rows


def _refit(
    template: BetaRegressor, X: Any, y: Any, weights: Any, offset: Any, kind: str
) -> FloatArray:
    model = clone(template).fit(X, y, weights, offset)
    return np.sort(np.abs(model.residuals(X, y, kind, offset=offset)))
