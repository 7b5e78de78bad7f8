"""The likelihood-ratio test of nested models."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from .._frames import take_columns, take_rows
from .._glm import linear_model
from .._inputs import FloatArray, as_table, read_features, read_response, read_weights
from .._meta import final_step, log_likelihood_scorer, unwrap
from ..exceptions import InputError, InputTypeError
from ._inflated import ZeroOneInflatedBeta
from ._regressor import BetaRegressor

_MOST_CELLS = 4_000_000  # of the design on which the nesting is checked


def likelihood_ratio_test(
    smaller: Any,
    larger: Any,
    X: Any,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    exposure: ArrayLike | None = None,
    offset: Any = None,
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
    weights, response = read_weights(sample_weight, n_rows), read_response(y, n_rows)
    size = weights @ read_weights(exposure, n_rows, "exposure")
    logliks, parts = [], []
    for model in (smaller, larger):
        check_is_fitted(model)
        own = _own_columns(model, X)
        parts.append(_parts(model, own, response, weights > 0))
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
    statistic, df = 2 * (logliks[1] - logliks[0]), round(counts[1] - counts[0])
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


def _own_columns(model: Any, X: Any) -> Any:
    table, names = as_table(X), getattr(model, "feature_names_in_", None)
    if names is None or not table.is_frame:
        return X
    return take_columns(X, [table.position(name, "The model") for name in names])


def _parts(
    estimator: Any, X: Any, y: FloatArray, counted: Any
) -> list[tuple[Any, Any]]:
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
        unwrap(part, take_rows(X, np.flatnonzero(rows)))
        for part, rows in pairs
        if part is not None
    ]
    for part, _ in parts:
        alpha = getattr(part, "alpha_", getattr(part, "alpha", None))
        if linear_model(part) is None or alpha != 0 or getattr(part, "bias", None):
            raise InputError(
                f"{part!r} is not one of this library's fits by maximum likelihood, so "
                "the statistic has no known law. Use alpha=0 and bias=None."
            )
    return parts


def _lies_within(small: tuple[Any, Any], large: tuple[Any, Any]) -> bool:
    """Tell whether the larger's columns can make up the smaller's linear predictors."""
    if any(
        getattr(small[0], name, None) != getattr(large[0], name, None)
        for name in ("link_", "boundary")
    ):
        return False
    inner, outer = linear_model(small[0]), linear_model(large[0])
    assert inner
    assert outer
    assert outer.covariance
    tables = [read_features(part, X, reset=False) for part, X in (small, large)]
    n_rows = min(tables[0].n_rows, _MOST_CELLS // outer.coef.shape[1])
    rows = np.linspace(0, tables[0].n_rows - 1, n_rows).astype(np.intp)
    scores = inner.scores(tables[0].take(rows), "reference")
    design = outer.design_rows(tables[1].take(rows), "reference")
    for k, wanted in enumerate(scores.T):
        own = outer.covariance.contrasts[outer.covariance.scores == k]
        columns = design[:, own] if isinstance(large[0], BetaRegressor) else design
        gaps = wanted - columns @ np.linalg.lstsq(columns, wanted)[0]
        if np.abs(gaps).max() > 1e-6 * (1 + np.abs(wanted).max()):
            return False
    return True
