"""Checks of a fit: the half-normal envelope, and the likelihood-ratio test."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from .._frames import take_columns, take_rows
from .._glm import linear_model
from .._inputs import (
    FloatArray,
    IntArray,
    Mask,
    as_table,
    check_number,
    read_features,
    read_offset,
    read_paid,
    read_response,
    read_weights,
)
from .._meta import final_step, log_likelihood_scorer, unwrap
from .._parallel import run_tasks
from .._typing import MatrixLike, RandomStateLike
from ..exceptions import InputError, InputTypeError
from ._distribution import make_generator
from ._inflated import ZeroOneInflatedBeta
from ._regressor import BetaRegressor

_MOST_CELLS = 4_000_000  # of the design on which the nesting is checked


def half_normal_envelope(
    estimator: BaseEstimator,
    X: MatrixLike,
    y: ArrayLike,
    *,
    kind: str = "quantile",
    n_simulations: int = 19,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    random_state: RandomStateLike = None,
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
    response = read_response(y, n_rows)
    weights = read_weights(sample_weight, n_rows)
    model, X, rows = _beta_part(estimator, X, response, np.flatnonzero(weights))
    offset = take_rows(read_offset(offset, n_rows), rows)
    residuals = np.abs(model.residuals(X, response[rows], kind, offset=offset))
    samples = model.sample(
        X, n_simulations, make_generator(random_state), offset=offset
    )
    boundary = "extend" if model.exceedance_ else "raise"
    template = clone(model).set_params(link=model.link_, boundary=boundary)
    tasks = [(template, X, sample, weights[rows], offset, kind) for sample in samples.T]
    simulated = run_tasks(_refitted_residuals, tasks, n_jobs, verbose, "Envelope")
    order = np.argsort(residuals, kind="stable")
    n = len(rows)
    columns = {
        "score": special.ndtri((np.arange(1, n + 1) + n - 1 / 8) / (2 * n + 1 / 2)),
        "residual": residuals[order],
        "lower": np.min(simulated, axis=0),
        "mean": np.mean(simulated, axis=0),
        "upper": np.max(simulated, axis=0),
    }
    return pd.DataFrame(columns, pd.Index(rows[order], name="row"))


def _beta_part(
    estimator: BaseEstimator, X: MatrixLike, y: FloatArray, rows: IntArray
) -> tuple[BetaRegressor, MatrixLike, IntArray]:
    """Return the Beta regression, its features, and which of `rows` it describes."""
    check_is_fitted(estimator)
    model, X = unwrap(estimator, take_rows(X, rows))
    if isinstance(model, ZeroOneInflatedBeta):
        paid = read_paid(y[rows], len(rows))
        partial = np.flatnonzero((paid > 0) & (paid < 1))
        if model.regressor_ is None or not len(partial):
            raise InputError("There are no withdrawals, so no residuals to check.")
        model, X = unwrap(model.regressor_, take_rows(X, partial))
        rows = rows[partial]
    if not isinstance(model, BetaRegressor):
        raise InputTypeError(
            "estimator must be a BetaRegressor or a ZeroOneInflatedBeta; got "
            f"{type(model).__name__}."
        )
    return model, X, rows


def _refitted_residuals(
    template: BetaRegressor,
    X: MatrixLike,
    y: FloatArray,
    weights: FloatArray,
    offset: FloatArray | None,
    kind: str,
) -> FloatArray:
    """Fit a simulated sample, and return its absolute residuals in rising order."""
    model = clone(template).fit(X, y, weights, offset)
    return np.sort(np.abs(model.residuals(X, y, kind, offset=offset)))


class _Regression(NamedTuple):
    """One of a model's regressions, and the rows that it was fitted on."""

    model: BaseEstimator
    X: MatrixLike


def likelihood_ratio_test(
    smaller: BaseEstimator,
    larger: BaseEstimator,
    X: MatrixLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    exposure: ArrayLike | None = None,
    offset: ArrayLike | pd.DataFrame | None = None,
) -> pd.Series:
    """Test whether a model needs the terms that a smaller one lacks.

    Parameters
    ----------
    smaller, larger : fitted BetaRegressor or ZeroOneInflatedBeta
        Also in a Pipeline. Both are fitted to the same rows by maximum likelihood: with
        one link, and no penalty or bias adjustment.
    X : frame or array
        Those rows. From a frame, each model gets the columns that it was fitted on.
    y, sample_weight, exposure, offset
        As in `fit`. Weights count as numbers of observations.

    Returns
    -------
    Series
        The log-likelihoods `smaller` and `larger`, twice their difference as the
        `statistic`, its degrees of freedom `df`, and the chi-square `p_value`.

    Examples
    --------
    >>> from sklearn_lapse import BetaRegressor
    >>> from sklearn_lapse.beta import likelihood_ratio_test
    >>> X, y = [[1], [2], [3], [4], [5], [6]], [0.12, 0.25, 0.22, 0.48, 0.51, 0.74]
    >>> flat = BetaRegressor(mean_features=None).fit(X, y)
    >>> sloped = BetaRegressor().fit(X, y)
    >>> likelihood_ratio_test(flat, sloped, X, y)[["statistic", "df"]].round(1).tolist()
    [15.9, 1.0]
    """
    n_rows = as_table(X).n_rows
    weights = read_weights(sample_weight, n_rows)
    response = read_response(y, n_rows)
    size = weights @ read_weights(exposure, n_rows, "exposure")
    logliks, parts = [], []
    for model in (smaller, larger):
        check_is_fitted(model)
        own = _own_columns(model, X)
        parts.append(_regressions(model, own, response, weights > 0))
        logliks.append(
            size * log_likelihood_scorer(model, own, y, weights, offset, exposure)
        )
        reached = getattr(final_step(model), "loglik_", logliks[-1])
        if not np.isclose(logliks[-1], reached, rtol=1e-6, atol=1e-6 * size):
            raise InputError(
                f"A model has the log-likelihood {logliks[-1]:.6g} on these rows, but "
                f"{reached:.6g} on those of its fit. Pass the same rows, weights and "
                "offset."
            )
    counts = [sum(part.n_parameters_ for part, _ in each) for each in parts]
    statistic = 2 * (logliks[1] - logliks[0])
    df = round(counts[1] - counts[0])
    is_nested = len(parts[0]) == len(parts[1]) and all(map(_lies_within, *parts))
    if df < 1 or not is_nested or statistic < -1e-6 * size:
        raise InputError(
            f"The first model ({counts[0]:g} parameters) is not nested in the second "
            f"({counts[1]:g}). Pass the smaller first, fit both to these rows and "
            "weights with one link, or compare them by log_likelihood_scorer on "
            "held-out rows."
        )
    found = {
        "smaller": logliks[0],
        "larger": logliks[1],
        "statistic": max(statistic, 0),
    }
    return pd.Series(found | {"df": df, "p_value": stats.chi2.sf(statistic, df)})


def _own_columns(model: BaseEstimator, X: MatrixLike) -> MatrixLike:
    """Return the columns of a frame that a model was fitted on."""
    table = as_table(X)
    names = getattr(model, "feature_names_in_", None)
    if names is None or not table.is_frame:
        return X
    return take_columns(X, [table.position(name, "The model") for name in names])


def _regressions(
    estimator: BaseEstimator, X: MatrixLike, y: FloatArray, counted: Mask
) -> list[_Regression]:
    """Return each regression, with the rows of its features that it was fitted on."""
    model, X = unwrap(estimator, X)
    if isinstance(model, ZeroOneInflatedBeta):
        is_partial = (y > 1e-14) & (y < 1 - 1e-14)
        pairs = [(model.classifier_, counted), (model.regressor_, counted & is_partial)]
    elif isinstance(model, BetaRegressor):
        pairs = [(model, counted)]
    else:
        raise InputTypeError(
            "The models must be BetaRegressors or ZeroOneInflatedBetas; got "
            f"{type(model).__name__}."
        )
    parts = [
        _Regression(*unwrap(part, take_rows(X, np.flatnonzero(rows))))
        for part, rows in pairs
        if part is not None
    ]
    for part, _ in parts:
        alpha = getattr(part, "alpha_", getattr(part, "alpha", None))
        is_adjusted = any(getattr(part, name, None) for name in ("bias", "balance"))
        if linear_model(part) is None or alpha != 0 or is_adjusted:
            raise InputError(
                f"{part!r} is not one of this library's fits by maximum likelihood, so "
                "the statistic has no known law. Use alpha=0, and no bias or balance."
            )
    return parts


def _lies_within(small: _Regression, large: _Regression) -> bool:
    """Tell whether the larger's columns can make up the smaller's linear predictors."""
    if any(
        getattr(small.model, name, None) != getattr(large.model, name, None)
        for name in ("link_", "boundary")
    ):
        return False
    inner, outer = linear_model(small.model), linear_model(large.model)
    assert inner
    assert outer
    assert outer.covariance
    small_table = read_features(small.model, small.X, reset=False)
    large_table = read_features(large.model, large.X, reset=False)
    n_rows = min(small_table.n_rows, _MOST_CELLS // outer.coef.shape[1])
    rows = np.linspace(0, small_table.n_rows - 1, n_rows).astype(np.intp)
    scores = inner.scores(small_table.take(rows), "reference")
    design = outer.design_rows(large_table.take(rows), "reference")
    for k, wanted in enumerate(scores.T):
        own = outer.covariance.contrasts[outer.covariance.scores == k]
        columns = design[:, own] if isinstance(large.model, BetaRegressor) else design
        gaps = wanted - columns @ np.linalg.lstsq(columns, wanted)[0]
        if np.abs(gaps).max() > 1e-6 * (1 + np.abs(wanted).max()):
            return False
    return True
