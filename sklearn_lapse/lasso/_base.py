"""What the two lasso estimators share: checks and predictions."""

from collections.abc import Mapping
from numbers import Number
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags

from .._glm import Covariance, Fit, LinearModel, is_auto, read_pairs
from .._inputs import (
    FloatArray,
    Table,
    check_number,
    check_option,
    read_class_offsets,
    read_features,
    read_numbers,
    warn_of_missing_offset,
)
from .._messages import examples, warn
from .._meta import Columns, OwnEstimatorMixin, ProbabilitiesMixin, requests
from ..exceptions import FitWarning, InputError
from ._final_model import keep_penalised, maximum_likelihood, refit
from ._path import LassoProblem, choose_solver
from ._penalties import PenaltyOptions, choose_effects, read_merged, read_monotone
from ._reports import ReportsMixin, rate_limits
from ._training import RowArguments, Training, read_training


class BaseFusedTrendLasso(
    OwnEstimatorMixin,
    ProbabilitiesMixin,
    ReportsMixin,
    ClassifierMixin,
    BaseEstimator,
):
    """A logit on level effects. Subclasses choose alpha and call `_store`."""

    __metadata_request__fit: ClassVar = requests(*RowArguments._fields)
    __metadata_request__decision_function: ClassVar = requests("offset")

    penalties: Mapping[Any, str] | None
    interactions: Any
    reference_levels: Mapping[Any, Any] | None
    reference_class: Any
    class_fusion: float
    monotone: Mapping[Any, str] | None
    adaptive: bool
    l1_ratio: float
    refit: bool
    solver: str
    tol: float
    max_iter: int

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _for_columns(self, columns: Columns) -> None:
        """Refer to the columns as a meta-estimator will hand them over."""
        for name in ("penalties", "reference_levels", "monotone"):
            setattr(self, name, columns.keys(getattr(self, name), name))
        state = None if columns.state is None else columns.key_at(columns.state)
        if state is not None:
            self.penalties = {state: "lasso", **(self.penalties or {})}
        is_crossed = state is not None and columns.cross
        if is_auto(self.interactions) and is_crossed:
            raise InputError(
                "history='interactions' names the pairs, so interactions='auto' cannot "
                "search for them. Use history='markov', whose search includes the "
                "state."
            )
        if not is_auto(self.interactions):
            pairs = [
                tuple(columns.key(key, "interactions") for key in pair)
                for pair in read_pairs(self.interactions)
            ]
            others = [columns.key_at(j) for j in columns.kept if j != columns.state]
            if is_crossed:
                pairs += [(state, other) for other in others]
            self.interactions = [p for p in dict.fromkeys(pairs) if None not in p]

    def _for_classes(self, classes: list[Any], absent: list[Any]) -> None:
        """Replace a reference class that these rows lack."""
        if self.reference_class in absent:
            self.reference_class = None if self.monotone else classes[0]

    def _for_two_sides(self) -> None:
        """Prepare for a target of 0 and 1, in place of the caller's classes."""
        self.reference_class = None
        if self.monotone:
            warn(
                "monotone binds each binary model toward its own side in "
                "coding_matrix_, which may be the class without an event. To bind each "
                "exit against that class, fit the lasso to all classes by itself.",
                FitWarning,
            )

    def _factor_columns(self, table: Table) -> list[int]:
        """Return the positions of the columns that have unordered levels."""
        effects = choose_effects(table, self.penalties).items()
        return [j for j, effect in effects if not effect.is_linear and not effect.chain]

    def _upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        if "_layout" in state:  # stored by 0.1.0
            matrix, places = state.pop("_covariance"), state.pop("_estimated", None)
            covariance = None if matrix is None else Covariance(matrix, *places)
            state["_model"] = LinearModel(
                state.pop("_layout"), state.pop("_coef"), covariance
            )
        return {"monotone": None, "adaptive": False, "l1_ratio": 1.0} | state

    @property
    def _named_pairs(self) -> Any:
        """The interactions that are given, and not to be searched for."""
        return self.interactions

    def _read(self, table: Table, y: ArrayLike, given: RowArguments) -> Training:
        """Check the parameters and the data, and encode the rows."""
        check_option(self.adaptive, "adaptive", (True, False))
        check_number(self.l1_ratio, "l1_ratio", 0, 1)
        check_option(self.refit, "refit", (True, False))
        check_option(self.handle_unknown, "handle_unknown", ("error", "reference"))
        check_option(self.solver, "solver", ("auto", "newton", "glum"))
        check_number(self.class_fusion, "class_fusion", 0)
        check_number(self.tol, "tol", 0, closed=False)
        check_number(self.max_iter, "max_iter", 1, integer=True)
        return read_training(
            table,
            y,
            given,
            reference_class=self.reference_class,
            needs_reference=bool(self.monotone),
            penalties=self.penalties,
            interactions=self._named_pairs,
            reference_levels=self.reference_levels,
        )

    def _penalty_options(self, training: Training) -> PenaltyOptions:
        """Read the parameters that shape the penalty."""
        fusion = self.class_fusion if len(training.classes) > 2 else 0.0
        if fusion and self.reference_class is None:
            raise InputError(
                "class_fusion needs a reference_class, against which the other classes "
                f"share effects. Choose one of {examples(training.classes, 20)}."
            )
        table, effects = training.source.table, training.source.effects
        monotone = read_monotone(table, self.monotone, effects)
        ranges = {}
        for term in training.layout.terms:
            if term.by and term.by.position in monotone and len(term.factors) == 1:
                values = table.number_column(term.feature.position)
                ranges[term.feature.position] = (values.min(), values.max())
        merged = read_merged(training.layout, effects)
        return PenaltyOptions(
            fusion, self.l1_ratio, self.adaptive, merged, monotone, ranges
        )

    def _problem(
        self, training: Training, options: PenaltyOptions | None = None
    ) -> LassoProblem:
        """Return the objective on these rows, with its solver."""
        options = options or self._penalty_options(training)
        is_sparse = training.source.table.is_sparse
        solver = choose_solver(self.solver, training.loss, is_sparse, options)
        loss = training.loss.collapse()
        return LassoProblem(
            loss, training.layout, options, solver, self.tol, self.max_iter
        )

    def _store(
        self, training: Training, problem: LassoProblem, fit: Fit, alpha: float
    ) -> None:
        """Refit if asked to, and set the fitted attributes."""
        if alpha == 0:
            kept = maximum_likelihood(training, problem)
        elif self.refit:
            kept = refit(training, problem, fit.coef)
        else:
            kept = keep_penalised(training, problem, fit)
        self._model, self._separation = kept.model, kept.separation
        final = kept.fit
        self._warn_unless_converged(fit.converged and final.converged)
        self.n_iter_ = max(fit.n_iter, 1)
        self.solver_ = problem.solver
        self._is_selected = bool(alpha > 0)
        self._has_exposure, self._no_event = training.has_exposure, training.no_event
        self._modelled = np.sort(training.modelled)
        self._has_offset = training.loss.offset is not None
        self.classes_ = training.classes
        self.intercept_, self.coef_ = public_coefficients(training, final.coef)
        self.contrast_names_ = np.array(
            training.layout.contrast_names[1:], dtype=object
        )
        self.n_parameters_ = int(problem.count_parameters([final])[0])

    def _warn_unless_converged(self, converged: bool) -> None:
        if not converged:
            warn(
                f"The solver did not reach tol={self.tol} within "
                f"max_iter={self.max_iter} steps. Raise max_iter, tol or alpha.",
                ConvergenceWarning,
            )

    def _scores(self, X: Any, offset: ArrayLike | None) -> FloatArray:
        """Return each row's score for each class, with any offset."""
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

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        scores = self._scores(X, offset)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_proba(self, X: Any, offset: ArrayLike | None = None) -> FloatArray:
        """Return the probability of each class, in the order of `classes_`.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        return softmax(self._scores(X, offset), axis=1)

    def predict_log_proba(self, X: Any, offset: ArrayLike | None = None) -> FloatArray:
        """Return the logarithm of `predict_proba`.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        return log_softmax(self._scores(X, offset), axis=1)

    def predict_interval(
        self, X: Any, level: float = 0.95, *, offset: ArrayLike | None = None
    ) -> FloatArray:
        """Return a confidence interval for each row's rate. Needs `refit` or `alpha=0`.

        It is for the underlying rate, not for the events of one year. It allows for
        the lasso's choice of contrasts and, after a fit with `period`, for periods
        that differ. For an unordered level that had no rows, it runs from 0 to 1.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        level : float, default=0.95
            The confidence level.
        offset : array-like, default=None
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_rows, 2), or (n_rows, n_classes, 2) for more classes
            The lower and upper limit. With two classes, the rate is that of the class
            that is not the reference: by default, `classes_[1]`.
        """
        self._require_errors(level)
        scores = self._scores(X, offset)
        table = read_features(self, X, reset=False)
        is_binary = len(self.classes_) == 2
        wanted = self._modelled if is_binary else np.arange(len(self.classes_))
        limits = rate_limits(
            self._model, table, scores, wanted, self.handle_unknown, level
        )
        return limits[:, 0] if is_binary else limits


def public_coefficients(
    training: Training, coef: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return `intercept_` and `coef_`, in the units and shapes of scikit-learn."""
    public = (training.layout.to_public @ training.by_class(coef).T).T
    if len(public) == 2:
        public = public[1:] - public[0]
    return public[:, 0], public[:, 1:]


def read_alphas(
    alphas: int | ArrayLike, eps: float, problem: LassoProblem
) -> FloatArray:
    """Return falling alphas, from a count or from the values themselves."""
    check_number(eps, "eps", 0, 1, closed=False)
    if isinstance(alphas, Number):
        check_number(alphas, "alphas", 1, integer=True)
        return problem.alpha_grid(cast(int, alphas), eps)
    values = read_numbers(alphas, "alphas", non_negative=True)
    if not len(values):
        raise InputError("alphas is empty. Pass a count, or at least one value.")
    return np.sort(values)[::-1]
