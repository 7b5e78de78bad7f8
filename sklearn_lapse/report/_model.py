"""The model that a study gets when nobody chooses one."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import make_pipeline

from .._inputs import FloatArray, IntArray
from .._labels import is_numeric
from .._messages import warn
from ..exceptions import DataWarning, InputError
from ..experience import actual_vs_expected, cells_to_rows
from ..lasso import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from ..preprocessing import Binner
from ._cells import Cells

_FEWEST_PERIODS = 4  # for forward folds
_FEWEST_EVENTS = 10
_N_FOLDS = 5
_MOST_DEALT = 5e8  # NumPy draws from at most twice as many
_ROW_NAMES = ("sample_weight", "exposure", "no_event")
_SIGNIFICANCE = 1e-3
_STAYING = "in force"


def as_rows(cells: Cells) -> tuple[pd.DataFrame, Any, dict[str, Any]]:
    """Return X, y and the other arguments of `study_report` that describe the rows."""
    actual, exposure = cells.sums["actual"], cells.sums["exposure"]
    if actual.sum() < _FEWEST_EVENTS:
        raise InputError(
            f"The study has {actual.sum():g} exits by {cells.event}, and a model "
            f"needs at least {_FEWEST_EVENTS}. Check the target and the study's dates."
        )
    if (unexposed := (exposure == 0) & (actual > 0)).any():
        warn(
            f"{unexposed.sum():,} cells have exits but no exposure. Their exits count.",
            DataWarning,
        )
    X, is_event, params, cell = cells_to_rows(
        cells.frame, actual, exposure, return_params=True, return_groups=True
    )
    rows = np.flatnonzero(params["sample_weight"])
    X, cell = X.iloc[rows].reset_index(drop=True), cell[rows]
    given = {name: params[name][rows] for name in ("sample_weight", "exposure")}
    given |= {
        "groups": cell,
        "no_event": _STAYING,
        "pos_label": cells.event,
        "period": None,
    }
    if cells.period is not None:
        given["period"] = cells.period.iloc[cell].reset_index(drop=True)
    if cells.amounts is not None:
        is_first = np.diff(cell, prepend=-1) > 0
        given["amount"] = {
            name: is_first * own.to_numpy()[cell] for name, own in cells.amounts.items()
        }
    return X, pd.Categorical.from_codes(is_event[rows], [_STAYING, cells.event]), given


def find_model(cells: Cells, X: pd.DataFrame, y: Any, given: dict[str, Any]) -> Any:
    """Fit a lasso that is judged on later years, if there are enough of those."""
    binner, X = Binner(list(cells.edges), bins=cells.edges), X[cells.factors]
    X = binner.fit_transform(X) if cells.edges else X
    steps = {name: "fused" for name, column in X.items() if is_numeric(column)}
    penalties = steps | dict.fromkeys(cells.edges, "trend")
    period = given["period"]
    if period is None or period.nunique() < _FEWEST_PERIODS:
        lasso = _judge_on_other_policies(penalties, "auto", X, y, given)
    elif not (lasso := _judge_on_later_years(penalties, X, y, given)).coef_.any():
        # One rate for all would hide even the pattern by duration.
        lasso = _judge_on_other_policies(penalties, None, X, y, given)
        if lasso.coef_.any():
            warn(
                "No factor improved the prediction of later years, so the model is "
                "chosen to fit the past years together. It describes them.",
                DataWarning,
            )
    return make_pipeline(binner, lasso) if cells.edges else lasso


def _search(penalties: Any, **options: Any) -> FusedTrendLassoLogitCV:
    return FusedTrendLassoLogitCV(
        penalties, alphas=25, reference_class=_STAYING, n_jobs=-1, **options
    )


def _judge_on_later_years(
    penalties: Any, X: pd.DataFrame, y: Any, given: dict[str, Any]
) -> Any:
    life = "auto" if _do_years_differ(penalties, X, y, given) else None
    lasso = _search(penalties, interactions="auto", half_life=life, refit=True)
    return lasso.fit(X, y, **{name: given[name] for name in (*_ROW_NAMES, "period")})


def _judge_on_other_policies(
    penalties: Any, interactions: Any, X: pd.DataFrame, y: Any, given: dict[str, Any]
) -> Any:
    """Folds of whole cells would hold out all of a duration, and so find no effect."""
    rows, fold, weights = _deal_policies(y.codes, given["sample_weight"])
    search = _search(penalties, interactions=interactions, cv=PredefinedSplit(fold))
    exposure = given["exposure"][rows]
    search.fit(X.iloc[rows], y[rows], weights, exposure=exposure, no_event=_STAYING)
    lasso = FusedTrendLassoLogit(
        penalties,
        alpha=search.alpha_,
        interactions=search.interactions_ or None,
        reference_class=_STAYING,
        refit=True,
    )
    params = {name: given[name] for name in _ROW_NAMES}
    period = given["period"]
    has_years = period is not None and period.nunique() >= _FEWEST_PERIODS
    return lasso.fit(X, y, period=period if has_years else None, **params)


def _deal_policies(
    classes: IntArray, weights: FloatArray
) -> tuple[IntArray, IntArray, FloatArray]:
    """Split the rows at random into folds that share each class equally.

    Return the row, the fold and the weight of each part.
    """
    rng = np.random.default_rng(0)
    sizes = np.ceil(weights / max(weights.sum() / _MOST_DEALT, 1)).astype(np.int64)
    dealt = np.zeros((len(sizes), _N_FOLDS), dtype=np.int64)
    for own in (classes == code for code in np.unique(classes)):
        left = sizes[own]
        for fold in range(_N_FOLDS):
            hand = rng.multivariate_hypergeometric(
                left, left.sum() // (_N_FOLDS - fold)
            )
            dealt[own, fold], left = hand, left - hand
    rows, folds = np.nonzero(dealt)
    return rows, folds, dealt[rows, folds] * (weights / sizes)[rows]


def _do_years_differ(
    penalties: Any, X: pd.DataFrame, y: Any, given: dict[str, Any]
) -> bool:
    """A short memory wastes data, so it is tried only if the level has moved."""
    weights, exposure = given["sample_weight"], given["exposure"]
    rough = FusedTrendLassoLogit(penalties, alpha=1e-5, reference_class=_STAYING)
    rough.fit(X, y, weights, exposure=exposure, no_event=_STAYING)
    rates = rough.predict_proba(X)[:, rough.classes_ != _STAYING].ravel()
    events = weights * (y != _STAYING)
    sums = actual_vs_expected(
        events, rates, by=given["period"], exposure=weights * exposure, counts=True
    )
    # A book's first year sees only the start of each policy year, which bends its rate.
    actual, expected = (
        sums.loc[sums["expected"] > 0, ["actual", "expected"]].to_numpy()[1:].T
    )
    expected = expected * actual.sum() / expected.sum()
    statistic = np.sum((actual - expected) ** 2 / expected.clip(min=1))
    return bool(stats.chi2.sf(statistic, len(actual) - 1) < _SIGNIFICANCE)
