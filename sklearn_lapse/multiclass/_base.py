"""What the decompositions share: a coding matrix, and a binary model per column."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._inputs import (
    DefaultPartsMixin,
    FloatArray,
    IntArray,
    RequestsWeightsMixin,
    Sample,
    count_rows,
    declare_levels,
    final_step,
    nested_estimators,
)
from .._parallel import run_tasks
from ..lasso import FusedTrendLassoLogit
from ..lasso._base import BaseFusedTrendLasso


def fit_binary(estimator: Any, sample: Sample, coding: IntArray) -> Any:
    """Fit the classes coded 1 against those coded -1."""
    estimator = clone(estimator)
    for part in nested_estimators(estimator):
        if isinstance(part, BaseFusedTrendLasso):
            part.reference_class = None  # it names one of the caller's classes
    return sample.among(coding != 0).fit(estimator, (coding > 0).astype(int))


def binary_probabilities(estimator: Any, X: Any) -> FloatArray:
    """Return the probabilities of 0 and 1, as two columns."""
    if hasattr(estimator, "predict_proba"):
        return np.asarray(estimator.predict_proba(X), dtype=np.float64)
    mean = np.asarray(estimator.predict(X), dtype=np.float64)
    return np.column_stack([1 - mean, mean])


def check_binary_base(estimator: Any) -> None:
    """Raise unless the estimator is a probabilistic classifier or a binomial GLM."""
    family = getattr(final_step(estimator), "family", None)
    is_binomial = (
        family == "binomial" or type(family).__name__ == "BinomialDistribution"
    )
    if not (hasattr(estimator, "predict_proba") or is_binomial):
        raise TypeError(
            f"{type(final_step(estimator)).__name__} gives no probabilities. Use a "
            "classifier with predict_proba, such as one wrapped in "
            "CalibratedClassifierCV, or a glum model with family='binomial'."
        )


class BaseMetaClassifier(
    RequestsWeightsMixin,
    DefaultPartsMixin,
    MetaEstimatorMixin,
    ClassifierMixin,
    BaseEstimator,
    ABC,
):
    """A classifier made of fits of `estimator`, by default `FusedTrendLassoLogit()`."""

    __metadata_request__fit: ClassVar = dict.fromkeys(
        ["sample_weight", "groups", "exposure"], True
    )

    estimator: Any
    n_jobs: int | None
    verbose: int
    classes_: NDArray[Any]

    def _default_parts(self) -> dict[str, Any]:
        return {"estimator": FusedTrendLassoLogit()}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        base = get_tags(self._part("estimator")).input_tags
        tags.input_tags.sparse, tags.input_tags.allow_nan = base.sparse, base.allow_nan
        return tags

    @abstractmethod
    def predict_proba(self, X: Any) -> FloatArray: ...

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the most probable class. For rates, use `predict_proba`."""
        most_probable = self.predict_proba(X).argmax(axis=1)
        return self.classes_[most_probable]


class BaseDecomposition(BaseMetaClassifier):
    """Subclasses choose the binary problems and combine their probabilities."""

    __metadata_request__fit: ClassVar = {"no_event": True}
    _no_event: Any = None

    @abstractmethod
    def _coding_matrix(self, sample: Sample) -> IntArray: ...

    @abstractmethod
    def _combine(self, binary: list[FloatArray]) -> FloatArray: ...

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        no_event: Any = None,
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
        exposure, no_event
            As in `FusedTrendLassoLogit.fit`.
        """
        base = self._part("estimator")
        check_binary_base(base)
        count_rows(X)
        validate_data(self, X, skip_check_array=True)
        self.classes_, sample = Sample.read(
            declare_levels(X, base), y, sample_weight, groups
        )
        sample = sample.at_risk(self.classes_, exposure, no_event)
        self._no_event = sample.no_event(self.classes_)
        self.coding_matrix_ = self._coding_matrix(sample)
        if not all(sample.can_leave_out(each == 0) for each in self.coding_matrix_.T):
            raise ValueError(
                f"{type(self).__name__} would compare the rows without an event with "
                "some exits only, and so lose the exposure of the other exits. Use "
                "OneVsAllRescaled, the lasso by itself, or a NestedBinary whose tree "
                "first splits off the class without an event."
            )
        tasks = [(base, sample, coding) for coding in self.coding_matrix_.T]
        self.estimators_ = run_tasks(
            fit_binary, tasks, self.n_jobs, self.verbose, "Models"
        )
        return self

    def _no_event_labels(self, X: Any) -> Any:
        return self._no_event

    def predict_proba(self, X: Any) -> FloatArray:
        """Return the probability of each class, in the order of `classes_`."""
        check_is_fitted(self, "estimators_")
        count_rows(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        return self._combine([binary_probabilities(e, X) for e in self.estimators_])
