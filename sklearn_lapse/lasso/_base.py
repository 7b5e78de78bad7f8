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

from .._inputs import (
    FloatArray,
    Table,
    check_number,
    check_option,
    examples,
    read_class_offsets,
    read_features,
    read_numbers,
    warn,
    warn_of_missing_offset,
)
from .._linalg import damped_cholesky
from .._meta import Columns, OwnEstimatorMixin, ProbabilitiesMixin, requests
from .._wald import wald_table
from ._encoding import choose_penalties, read_pairs
from ._newton import Fit
from ._path import LassoProblem, choose_solver
from ._tables import (
    coefficient_table,
    effect_labels,
    stack_classes,
    warn_of_empty_references,
)
from ._training import RowArguments, Training, read_training


class BaseFusedTrendLasso(
    OwnEstimatorMixin, ProbabilitiesMixin, ClassifierMixin, BaseEstimator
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
    handle_unknown: str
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
        chosen = choose_penalties(table, self.penalties)
        return [
            j
            for j, penalty in enumerate(chosen)
            if penalty == "lasso" or (penalty == "none" and table.is_factor(j))
        ]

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
        self._covariance = None
        if self.refit or alpha == 0:
            model = problem.unpenalised(fit.coef if alpha > 0 else None)
            if alpha > 0:
                fit = model.fit(self.tol, self.max_iter)
            rows, columns = np.nonzero(model.support)
            # The class and the contrast of each row of the covariance.
            self._estimated = (training.modelled[rows], columns)
            self._covariance = model.covariance(fit.coef, training.loss_by_squares)
        self._warn_unless(converged and fit.converged)
        if problem.loss.reaches_ceiling(fit.coef):
            _warn_of_ceiling(training)
        self._has_exposure, self._no_event = training.has_exposure, training.no_event
        self._layout, self._coef = layout, training.by_class(fit.coef)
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
        check_is_fitted(self, "coef_")
        table = read_features(self, X, reset=False)
        scores = self._layout.linear_predictor(table, self._coef, self.handle_unknown)
        reference = self.classes_[1] if self._modelled.tolist() == [0] else None
        offsets = read_class_offsets(offset, len(scores), self.classes_, reference)
        if offsets is not None:
            scores += offsets
        elif self._has_offset:
            warn_of_missing_offset()
        return scores

    def _design_rows(self, X: Any) -> FloatArray:
        """Return the matrix that turns a class's row of `_coef` into its scores."""
        table = read_features(self, X, reset=False)
        identity = np.eye(self._coef.shape[1])
        return self._layout.linear_predictor(table, identity, self.handle_unknown)

    def _draw_coef(self, n_draws: int, rng: np.random.Generator) -> FloatArray:
        """Draw `_coef` from its asymptotic normal law. Needs `_covariance`."""
        assert self._covariance is not None
        lower = damped_cholesky(self._covariance)
        draws = np.tile(self._coef, (n_draws, 1, 1))
        rows, columns = self._estimated
        draws[:, rows, columns] += rng.standard_normal((n_draws, len(lower))) @ lower.T
        return draws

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
        warn_of_empty_references(self._layout)
        rows, effects = self._modelled, self._layout.effects(self._coef)
        return coefficient_table(self._layout, self.classes_[rows], effects[rows])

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
        if self._covariance is None:
            raise ValueError(
                "A penalised fit has no standard errors. Fit with refit=True or "
                "alpha=0, or use coef_table()."
            )
        warn_of_empty_references(layout := self._layout)
        if contrasts:
            labels = pd.DataFrame({"contrast": layout.contrast_names})
            basis, estimates = layout.to_public, self._coef @ layout.to_public.T
        else:
            labels = effect_labels(layout).drop(columns="exposure")
            basis, estimates = layout.basis, layout.effects(self._coef)
        tables = []
        for row in self._modelled:
            is_own = self._estimated[0] == row
            own = basis[:, self._estimated[1][is_own]]
            block = self._covariance[np.ix_(is_own, is_own)]
            errors = np.sqrt((own * (own @ block)).sum(axis=1).clip(0))
            tables.append(wald_table(labels, estimates[row], errors, level))
        return stack_classes(tables, self.classes_[self._modelled])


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
