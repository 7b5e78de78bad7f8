"""The model that a study gets when nobody chooses one."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline

from .._inputs import is_numeric, warn
from ..experience import actual_vs_expected, cells_to_rows
from ..lasso import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from ..preprocessing import Binner
from ._cells import Cells

_FEWEST_PERIODS = 4  # for forward folds
_FEWEST_EVENTS = 10
_SIGNIFICANCE = 1e-3
_STAYING = "in force"


def as_rows(cells: Cells) -> tuple[pd.DataFrame, Any, dict[str, Any]]:
    """Return X, y and the other arguments of `study_report` that describe the rows."""
    actual, exposure = cells.sums["actual"], cells.sums["exposure"]
    if actual.sum() < _FEWEST_EVENTS:
        raise ValueError(
            f"The study has {actual.sum():g} exits by {cells.event}, and a model "
            f"needs at least {_FEWEST_EVENTS}. Check the target and the study's dates."
        )
    if (unexposed := (exposure == 0) & (actual > 0)).any():
        warn(
            f"{unexposed.sum():,} cells have exits but no exposure. Their exits count."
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
    params = {
        name: given[name]
        for name in ("sample_weight", "exposure", "no_event", "groups")
    }
    period = given["period"]
    is_forward = period is not None and period.nunique() >= _FEWEST_PERIODS
    steps = {name: "fused" for name, column in X.items() if is_numeric(column)}
    penalties = steps | dict.fromkeys(cells.edges, "trend")
    may_fade = is_forward and _do_years_differ(penalties, X, y, given)
    lasso = FusedTrendLassoLogitCV(
        penalties,
        alphas=25,
        interactions="auto",
        half_life="auto" if may_fade else None,
        reference_class=_STAYING,
        refit=True,
        n_jobs=-1,
    )
    lasso.fit(X, y, period=period if is_forward else None, **params)
    if is_forward and not lasso.coef_.any():
        # One rate for all would hide even the pattern by duration.
        folds = GroupKFold(5, shuffle=True, random_state=0)
        lasso.set_params(cv=folds, interactions=None, half_life=None)
        if lasso.fit(X, y, period=period, **params).coef_.any():
            warn(
                "No factor improved the prediction of later years, so the model is "
                "chosen to fit the past years together. It describes them, and no more."
            )
    return make_pipeline(binner, lasso) if cells.edges else lasso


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
