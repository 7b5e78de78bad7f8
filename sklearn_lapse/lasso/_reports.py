"""The tables of a fitted lasso, and the confidence limits of its rates."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logsumexp, softmax
from sklearn.utils.validation import check_is_fitted

from .._glm import (
    Layout,
    LinearModel,
    LinearModelMixin,
    Numeric,
    factor_curves,
    row_slices,
    stack_tables,
    term_spreads,
)
from .._inputs import Factor, FloatArray, IntArray, Mask, Table, check_number
from .._messages import examples, warn
from ..exceptions import FitWarning, InputError
from ._final_model import MAX_UNSELECTED

_CHUNK_ENTRIES = 4_000_000


class ReportsMixin(LinearModelMixin):
    """The methods that show a fitted lasso's effects."""

    classes_: NDArray[Any]
    _modelled: IntArray
    _is_selected = False
    _separation: str | None = None

    def coef_table(self) -> pd.DataFrame:
        """Return the effect of every level on every class but the reference class.

        Returns
        -------
        DataFrame
            Columns `class`, `feature`, `level`, `coefficient` (on the log-odds
            scale), `odds_ratio`, `merged_group` and `exposure`. Within a feature,
            levels of one `merged_group` share a coefficient or, in a trend, lie on
            one straight line. An interaction (a, b) is the feature "a:b", and adds
            the column `by_level` for the level of a.
        """
        check_is_fitted(self, "coef_")
        tables = self._model.effect_tables(self._modelled)
        table = stack_tables(tables, "class", self.classes_[self._modelled])
        with np.errstate(over="ignore"):
            odds_ratios = np.exp(table["coefficient"])
        table.insert(table.columns.get_loc("merged_group"), "odds_ratio", odds_ratios)
        return table

    def summary(self, *, contrasts: bool = False, level: float = 0.95) -> pd.DataFrame:
        """Return standard errors and Wald tests, for `alpha=0` or `refit=True`.

        Weights count as numbers of independent observations, so pass money to `fit`
        as `amount`. After a refit, `lower` and `upper` allow for the lasso's choice of
        contrasts. The standard errors and tests take it as given, and so overstate
        significance.

        Parameters
        ----------
        contrasts : bool, default=False
            Test each step, bend and indicator, rather than each level against its
            reference.
        level : float, default=0.95
            Confidence level of the intervals.

        Returns
        -------
        DataFrame
            The labels, then `coefficient`, `std_error`, `z`, `p_value`, `lower` and
            `upper`. Whatever the model holds at zero has no test and no row.
        """
        self._require_errors(level)
        tables = self._model.wald_tables(self._modelled, level, contrasts)
        return stack_tables(tables, "class", self.classes_[self._modelled])

    def effect_curves(
        self, feature: Hashable, *, by: Hashable | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return a factor's whole effect: its main effect and its interactions.

        Each interaction is averaged over the exposure of the other column.

        Parameters
        ----------
        feature : column name or position
        by : column name or position, default=None
            Give a curve for each level of this partner, instead of their average.
        level : float, default=0.95
            Confidence level of the limits.

        Returns
        -------
        DataFrame
            Columns `class`, `by_level` if `by` is given, `level`, `coefficient` and
            `exposure`. For `alpha=0` or `refit=True`, also `lower` and `upper`, which
            an unordered level without exposure lacks.
        """
        check_is_fitted(self, "coef_")
        model, parts = self._model, []
        feature, by = self._name_of(feature), self._name_of(by)
        for score, table in zip(
            self._modelled, model.effect_tables(self._modelled), strict=True
        ):
            for curve in factor_curves(table, feature, by):
                columns = {
                    "class": self.classes_[score],
                    "by_level": [curve.by_level] * len(curve.rows),
                    "level": table["level"].to_numpy()[curve.rows],
                    "coefficient": curve.weights @ table["coefficient"].to_numpy(),
                    "exposure": curve.exposure,
                }
                if model.covariance is not None:
                    self._require_errors(level)
                    basis = curve.weights @ model.layout.basis
                    limits = model.limits(score, basis, level)
                    if not table.index[curve.rows[0]].feature.chain:
                        limits[:, table["exposure"].iloc[curve.rows] == 0] = np.nan
                    columns["lower"], columns["upper"] = limits
                parts.append(pd.DataFrame(columns))
        curves = pd.concat(parts, ignore_index=True)
        return curves.drop(columns="by_level") if by is None else curves

    def factor_importance(self) -> pd.DataFrame:
        """Return how far each column and interaction moves the log-odds.

        Returns
        -------
        DataFrame
            Columns `class`, `feature` and `importance`, the largest first. That is the
            standard deviation of the effect over the training exposure. A column has
            the effect of `effect_curves`, and an interaction what those leave.
        """
        check_is_fitted(self, "coef_")
        features = [term.feature for term in self._model.layout.terms]
        deviations = {
            each.name: 1 / each.inverse_scale if each.inverse_scale else 0.0
            for each in features
            if isinstance(each, Numeric)
        }
        tables = [
            pd.DataFrame(
                term_spreads(table, deviations).items(),
                columns=["feature", "importance"],
            ).sort_values("importance", ascending=False, kind="stable")
            for table in self._model.effect_tables(self._modelled)
        ]
        return stack_tables(tables, "class", self.classes_[self._modelled])

    def _name_of(self, key: Hashable) -> Hashable:
        """Return a column's name, given that or its position."""
        names = [term.name for term in self._model.layout.terms if term.by is None]
        if (
            isinstance(key, Integral)
            and key not in names
            and 0 <= int(key) < len(names)
        ):
            return names[int(key)]
        return key

    def _require_errors(self, level: float) -> None:
        """Raise unless the fit has standard errors, and warn of what bends them."""
        check_is_fitted(self, "coef_")
        check_number(level, "level", 0, 1, closed=False)
        if self._model.covariance is None:
            raise InputError(
                "A penalised fit has no standard errors. Fit with refit=True or "
                "alpha=0, or use coef_table()."
            )
        if self._separation:
            warn(self._separation, FitWarning)
        if self._is_selected and self._model.unselected is None:
            warn(
                f"With more than {MAX_UNSELECTED:,} coefficients, the intervals take "
                "the lasso's choice as given, and so are too narrow. Group levels, or "
                "drop interactions.",
                FitWarning,
            )


def rate_limits(
    model: LinearModel,
    table: Table,
    scores: FloatArray,
    classes: IntArray,
    handle_unknown: str,
    level: float,
) -> FloatArray:
    """Return limits by row, class and end. `scores` include any offset."""
    interval_estimates = [(law, law.root()) for law in model.interval_estimates()]
    limits = np.empty((len(scores), len(classes), 2))
    for rows in row_slices(len(scores), _CHUNK_ENTRIES // model.coef.size + 1):
        design = model.design_rows(
            table.take(np.arange(rows.start, rows.stop)), handle_unknown
        )
        ends = []
        for law, root in interval_estimates:
            own = scores[rows] + design @ (law.coef - model.coef).T
            moves = design @ root.transpose(1, 2, 0)
            logits, errors = np.transpose(
                [_against_rest(own, moves, k) for k in classes], (1, 2, 0)
            )
            margin = law.quantile(level) * errors
            ends += [logits - margin, logits + margin]
        limits[rows] = np.stack([np.min(ends, axis=0), np.max(ends, axis=0)], axis=-1)
    limits[_find_rows_without_data(model.layout, table)] = -np.inf, np.inf
    return expit(limits)


def _find_rows_without_data(layout: Layout, table: Table) -> Mask:
    """Mark the rows with a level of which nothing is known, and warn of them.

    An ordered level past the data, or a pair of levels, does have neighbours. It only
    gets the warning.
    """
    is_unknown = np.zeros(table.n_rows, dtype=bool)
    for term in layout.terms:
        if term.feature not in term.factors:
            continue
        columns = [table.column(each.position) for each in term.factors]
        if term.by is None:
            unknown, outside = _lack_data(term.factors[0], term.exposure[0], columns[0])
            is_unknown |= unknown
        else:
            codes = [
                factor.locate(column, "reference")[0][0]
                for factor, column in zip(term.factors, columns, strict=True)
            ]
            unknown, outside = np.zeros_like(is_unknown), term.exposure[*codes] == 0
        for rows, limits in (
            (unknown, "run from 0 to 1"),
            (outside & ~is_unknown, "are borrowed from other levels, and too narrow"),
        ):
            if rows.any():
                found = pd.concat([c[rows].astype(str) for c in columns], axis=1)
                labels = map(":".join, found.drop_duplicates().to_numpy().astype(str))
                message = (
                    f"The fit had no rows where {term.name!r} is {examples(labels)}, "
                    f"so the limits there {limits}. Take those rates from elsewhere."
                )
                warn(FitWarning(message, term.name))
    return is_unknown


def _lack_data(
    factor: Factor, exposure: FloatArray, column: pd.Series
) -> tuple[Mask, Mask]:
    """Mark the rows whose level had no exposure: in no chain, and past its ends."""
    # The reference stands in for an unseen label, so give that a code of its own.
    codes = replace(factor, reference=factor.n_codes).locate(column, "reference")[0][0]
    is_empty = np.append(exposure, 0)[codes] == 0
    is_chained = bool(factor.chain) & (codes < len(factor.levels))
    seen = np.flatnonzero(exposure[: len(factor.levels)])
    outside = np.zeros(len(codes), dtype=bool)
    if len(seen) and factor.is_numeric_chain:
        values = column.astype(np.float64).astype(np.float32).to_numpy()
        low, high = np.array(factor.levels, dtype=np.float32)[seen[[0, -1]]]
        outside = (values < low) | (values > high)
    elif len(seen):
        outside = (codes < seen[0]) | (codes > seen[-1])
    return is_empty & ~is_chained, outside & is_chained


def _against_rest(
    scores: FloatArray, moves: FloatArray, k: int
) -> tuple[FloatArray, FloatArray]:
    """Return the log-odds of one class, and their standard errors."""
    others = np.delete(scores, k, axis=1)
    slopes = np.insert(-softmax(others, axis=1), k, 1.0, axis=1)
    errors = np.linalg.norm(np.einsum("ik,kij->ij", slopes, moves), axis=1)
    return scores[:, k] - logsumexp(others, axis=1), errors
