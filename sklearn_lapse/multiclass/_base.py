"""What the decompositions share: a coding matrix, and a binary model per column."""

from abc import abstractmethod
from collections.abc import Hashable
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._inputs import FloatArray, IntArray, count_rows
from .._meta import (
    BaseMetaClassifier,
    Sample,
    adapt,
    all_or_nothing,
    declare_levels,
    final_step,
    frozen_model,
    join_scores,
    predict_classes,
    requests,
)
from .._parallel import run_tasks
from .._typing import MatrixLike
from ..exceptions import InputError, InputTypeError
from ..lasso import FusedTrendLassoLogit

SIDES = np.arange(2)


def fit_binary(
    estimator: BaseEstimator, sample: Sample, coding: IntArray
) -> BaseEstimator:
    """Fit the classes coded 1 against those coded -1."""
    return sample.regroup(_side_of_classes(coding), SIDES).fit(estimator)


def binary_probabilities(
    estimator: BaseEstimator,
    X: MatrixLike,
    coding: IntArray,
    offsets: FloatArray | None,
) -> FloatArray:
    """Return the probabilities of the sides coded -1 and 1, as two columns."""
    own = None if offsets is None else join_scores(offsets, _side_of_classes(coding), 2)
    if frozen_model(estimator) is None:
        return predict_classes(estimator, X, SIDES, own)
    return predict_classes(estimator, X, estimator.classes_, own)


def _side_of_classes(coding: IntArray) -> IntArray:
    """Return each class's label in a binary problem: 1, 0, or -1 if it has no part."""
    return np.select([coding > 0, coding < 0], [1, 0], -1)


def check_binary_base(estimator: BaseEstimator) -> None:
    """Raise unless the estimator is a probabilistic classifier or a binomial GLM."""
    family = getattr(final_step(estimator), "family", None)
    is_binomial = (
        family == "binomial" or type(family).__name__ == "BinomialDistribution"
    )
    if not (hasattr(estimator, "predict_proba") or is_binomial):
        raise InputTypeError(
            f"{type(final_step(estimator)).__name__} gives no probabilities. Use a "
            "classifier with predict_proba, such as one wrapped in "
            "CalibratedClassifierCV, or a glum model with family='binomial'."
        )


class BaseDecomposition(BaseMetaClassifier):
    """A classifier made of binary models, one for each column of a coding matrix.

    Subclasses choose the binary problems and combine their probabilities.
    """

    __metadata_request__fit: ClassVar = requests("no_event", "period")
    n_jobs: int | None
    verbose: int

    def _default_parts(self) -> dict[str, BaseEstimator]:
        return {"estimator": FusedTrendLassoLogit()}

    @abstractmethod
    def _coding_matrix(self, sample: Sample, base: BaseEstimator) -> IntArray:
        """Return a row per class and a column per binary problem, of 1, -1 and 0."""

    @abstractmethod
    def _combine(self, binary: list[FloatArray]) -> FloatArray:
        """Return the classes' probabilities, from each binary model's two columns."""

    @all_or_nothing
    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        no_event: Hashable | ArrayLike | None = None,
        offset: ArrayLike | None = None,
        amount: ArrayLike | None = None,
        period: ArrayLike | None = None,
    ) -> Self:
        """Fit the binary models.

        Parameters
        ----------
        X : whatever the base estimator takes
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), default=None
            Weight 2 equals the row twice, in every binary model.
        groups : array-like of shape (n_rows,), default=None
            Rows that must share a fold, here and in a base that takes `groups`.
        exposure, no_event, offset, amount
            As in `FusedTrendLassoLogit.fit`. Each binary model gets the log-odds that
            the offset gives its two sides.
        period : array-like of shape (n_rows,), default=None
            Each row's calendar year or month, for a base that takes `period`.
        """
        base = self._part("estimator")
        check_binary_base(base)
        count_rows(X)
        validate_data(self, X, skip_check_array=True)
        sample = Sample.read(declare_levels(X, base), y, sample_weight, groups)
        sample = self._describe(sample.at_risk(exposure, no_event), offset, amount)
        sample = sample.with_period(period)
        base = adapt(base, "_for_two_sides")
        self.coding_matrix_ = self._coding_matrix(sample, base)
        self._check_codings(sample, base)
        tasks = [(base, sample, coding) for coding in self.coding_matrix_.T]
        self.estimators_ = run_tasks(
            fit_binary, tasks, self.n_jobs, self.verbose, "Models"
        )
        return self

    def _check_codings(self, sample: Sample, base: BaseEstimator) -> None:
        """Raise if a binary problem would lose exposure, or needs a frozen refit."""
        name = type(self).__name__
        codings = self.coding_matrix_.T
        if not all(sample.can_leave_out(coding == 0) for coding in codings):
            raise InputError(
                f"{name} would compare the rows without an event with some exits only, "
                "and so lose the exposure of the other exits. Use OneVsAllRescaled, "
                "the lasso by itself, or a NestedBinary whose tree first splits off "
                "the class without an event."
            )
        if (frozen := frozen_model(base)) is not None:
            is_same = frozen.classes_.tolist() in ([0, 1], sample.classes.tolist())
            if codings.tolist() != [[-1, 1]] or not is_same:
                raise InputError(
                    f"{name} fits its base anew to each binary problem, which a "
                    "FrozenEstimator never is. Pass the estimator unfrozen, or use the "
                    "frozen model by itself."
                )

    def predict_proba(
        self, X: MatrixLike, offset: ArrayLike | None = None
    ) -> FloatArray:
        """Return the probability of each class, in the order of `classes_`.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        check_is_fitted(self, "estimators_")
        n_rows = count_rows(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        offsets = self._read_offsets(offset, n_rows)
        pairs = zip(self.estimators_, self.coding_matrix_.T, strict=True)
        return self._combine([binary_probabilities(e, X, c, offsets) for e, c in pairs])
