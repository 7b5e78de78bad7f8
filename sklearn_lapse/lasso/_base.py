"""What the two lasso estimators share: checks, predictions and tables."""

from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._glm import (
    Covariance,
    Fit,
    LinearModel,
    LinearModelMixin,
    read_pairs,
    stack_tables,
)
from .._inputs import (
    FloatArray,
    Table,
    check_number,
    check_option,
    examples,
    read_class_offsets,
    read_numbers,
    warn,
    warn_of_missing_offset,
)
from .._meta import Columns, OwnEstimatorMixin, ProbabilitiesMixin, requests
from ._effects import choose_effects
from ._path import LassoProblem, choose_solver
from ._training import RowArguments, Training, read_training


class BaseFusedTrendLasso(
    OwnEstimatorMixin,
    ProbabilitiesMixin,
    LinearModelMixin,
    ClassifierMixin,
    BaseEstimator,
):
    """A logit on level effects. Subclasses choose alpha and call `_store`."""

    __metadata_request__fit: ClassVar = requests(*RowArguments._fields)
    __metadata_request__decision_function: ClassVar = requests("offset")

    penalties: Mapping[Any, str] | None
    interactions: Sequence[tuple[Any, Any]] | None
    reference_levels: Mapping[Any, Any] | None
    reference_class: Any
    class_fusion: float
    refit: bool
    solver: str
    tol: float
    max_iter: int

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _for_columns(self, columns: Columns) -> None:
        pairs = [
            tuple(columns.key(key, "interactions") for key in pair)
            for pair in read_pairs(self.interactions)
        ]
        self.penalties = columns.keys(self.penalties, "penalties")
        self.reference_levels = columns.keys(self.reference_levels, "reference_levels")
        state = None if columns.state is None else columns.key_at(columns.state)
        if state is not None:
            self.penalties = {state: "lasso", **(self.penalties or {})}
            others = [columns.key_at(j) for j in columns.kept if j != columns.state]
            pairs += [(state, other) for other in others if columns.cross]
        self.interactions = [pair for pair in dict.fromkeys(pairs) if None not in pair]

    def _for_classes(self, classes: list[Any], absent: list[Any]) -> None:
        if self.reference_class in absent:
            self.reference_class = classes[0]

    def _for_two_sides(self) -> None:
        self.reference_class = None

    def _factor_columns(self, table: Table) -> list[int]:
        effects = choose_effects(table, self.penalties).items()
        return [j for j, effect in effects if not effect.is_linear and not effect.chain]

    def _upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        if "_layout" in state:  # stored by 0.1.0
            matrix, places = state.pop("_covariance"), state.pop("_estimated", None)
            covariance = None if matrix is None else Covariance(matrix, *places)
            state["_model"] = LinearModel(
                state.pop("_layout"), state.pop("_coef"), covariance
            )
        return state

    def _read(self, table: Table, y: Any, *given: Any) -> Training:
        check_option(self.refit, "refit", (True, False))
        check_option(self.handle_unknown, "handle_unknown", ("error", "reference"))
        check_option(self.solver, "solver", ("auto", "newton", "glum"))
        check_number(self.class_fusion, "class_fusion", 0)
        check_number(self.tol, "tol", 0, closed=False)
        check_number(self.max_iter, "max_iter", 1, integer=True)
        return read_training(
            table,
            y,
            RowArguments(*given),
            reference_class=self.reference_class,
            penalties=self.penalties,
            interactions=self.interactions,
            reference_levels=self.reference_levels,
        )

    def _problem(self, training: Training) -> LassoProblem:
        fusion = self.class_fusion if len(training.classes) > 2 else 0.0
        if fusion and self.reference_class is None:
            raise ValueError(
                "class_fusion needs a reference_class, against which the other classes "
                f"share effects. Choose one of {examples(training.classes, 20)}."
            )
        solver = choose_solver(
            self.solver, training.loss, training.is_sparse, fusion > 0
        )
        loss = training.loss.collapse()
        return LassoProblem(
            loss, training.layout, fusion, solver, self.tol, self.max_iter
        )

    def _store(
        self, training: Training, problem: LassoProblem, fit: Fit, alpha: float
    ) -> None:
        """Refit if asked to, and set the fitted attributes."""
        layout, converged = training.layout, fit.converged
        self.n_iter_, self.solver_ = max(fit.n_iter, 1), problem.solver
        covariance = None
        if self.refit or alpha == 0:
            model = problem.unpenalised(fit.coef if alpha > 0 else None)
            if alpha > 0:
                fit = model.fit(self.tol, self.max_iter)
            rows, columns = np.nonzero(model.support)
            matrix = model.covariance(fit.coef, training.loss_by_squares)
            covariance = Covariance(matrix, training.modelled[rows], columns)
        self._warn_unless(converged and fit.converged)
        if problem.loss.reaches_ceiling(fit.coef):
            _warn_of_ceiling(training)
        self._has_exposure, self._no_event = training.has_exposure, training.no_event
        self._model = LinearModel(layout, training.by_class(fit.coef), covariance)
        self._modelled = np.sort(training.modelled)
        self._has_offset = training.loss.offset is not None
        self.classes_ = training.classes
        self.intercept_, self.coef_ = public_coefficients(training, fit.coef)
        self.contrast_names_ = np.array(layout.contrast_names[1:], dtype=object)
        self.n_parameters_ = int(np.count_nonzero(self.coef_))

    def _warn_unless(self, converged: bool) -> None:
        if not converged:
            warn(
                f"The solver did not reach tol={self.tol} within "
                f"max_iter={self.max_iter} steps. Raise max_iter, tol or alpha.",
                ConvergenceWarning,
            )

    def _scores(self, X: Any, offset: Any) -> FloatArray:
        scores = self._linear_predictors(X)
        reference = self.classes_[1] if self._modelled.tolist() == [0] else None
        offsets = read_class_offsets(offset, len(scores), self.classes_, reference)
        if offsets is not None:
            scores += offsets
        elif self._has_offset:
            warn_of_missing_offset()
        return scores

    def decision_function(self, X: Any, offset: ArrayLike | None = None) -> FloatArray:
        """Return the log-odds of `classes_[1]`, or with more classes a score for each.

        `offset` has the shape that it has in `fit`.
        """
        scores = self._scores(X, offset)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_proba(self, X: Any, offset: ArrayLike | None = None) -> FloatArray:
        """Return the probability of each class, in the order of `classes_`."""
        return softmax(self._scores(X, offset), axis=1)

    def predict_log_proba(self, X: Any, offset: ArrayLike | None = None) -> FloatArray:
        """Return the logarithm of `predict_proba`."""
        return log_softmax(self._scores(X, offset), axis=1)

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
        as `amount`. After a refit, the tests take the merged levels as given, and so
        overstate significance.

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
        check_is_fitted(self, "coef_")
        check_number(level, "level", 0, 1, closed=False)
        if self._model.covariance is None:
            raise ValueError(
                "A penalised fit has no standard errors. Fit with refit=True or "
                "alpha=0, or use coef_table()."
            )
        tables = self._model.wald_tables(self._modelled, level, contrasts)
        return stack_tables(tables, "class", self.classes_[self._modelled])


def _warn_of_ceiling(training: Training) -> None:
    levels = examples(training.levels_past_exposure()) or "some rows"
    warn(
        f"The events exceed the exposure in {levels}, so the rate there is held just "
        "below 1. Merge such thin levels with others, or raise alpha.",
    )


def public_coefficients(
    training: Training, coef: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return `intercept_` and `coef_`, in the units and shapes of scikit-learn."""
    public = (training.layout.to_public @ training.by_class(coef).T).T
    if len(public) == 2:
        public = public[1:] - public[0]
    return public[:, 0], public[:, 1:]


def read_alphas(alphas: Any, eps: float, problem: LassoProblem) -> FloatArray:
    """Return falling alphas, from a count or from the values themselves."""
    check_number(eps, "eps", 0, 1, closed=False)
    if isinstance(alphas, Number):
        check_number(alphas, "alphas", 1, integer=True)
        return problem.alpha_grid(cast(int, alphas), eps)
    values = read_numbers(alphas, "alphas", non_negative=True)
    if not len(values):
        raise ValueError("alphas is empty. Pass a count, or at least one value.")
    return np.sort(values)[::-1]
