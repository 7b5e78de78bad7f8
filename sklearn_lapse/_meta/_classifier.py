"""What the classifiers that wrap another one share."""

from abc import ABC
from collections.abc import Hashable
from typing import ClassVar

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin
from sklearn.utils import Tags, get_tags

from .._inputs import FloatArray, read_class_offsets
from ._estimators import (
    DefaultPartsMixin,
    OwnEstimatorMixin,
    ProbabilitiesMixin,
    requests,
)
from ._sample import Sample
from ._walk import final_step


class BaseMetaClassifier(
    OwnEstimatorMixin,
    ProbabilitiesMixin,
    DefaultPartsMixin,
    MetaEstimatorMixin,
    ClassifierMixin,
    BaseEstimator,
    ABC,
):
    """A classifier made of fits of `estimator`."""

    __metadata_request__fit: ClassVar = requests(
        "groups", "exposure", "offset", "amount"
    )

    estimator: BaseEstimator | None
    # The class against which a single offset is the log-odds.
    _reference: Hashable | None = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        base = get_tags(self._part("estimator")).input_tags
        tags.input_tags.sparse = base.sparse
        tags.input_tags.allow_nan = base.allow_nan
        return tags

    def _describe(
        self, sample: Sample, offset: ArrayLike | None, amount: ArrayLike | None
    ) -> Sample:
        """Record what predictions must know of the sample, and complete it."""
        self.classes_ = sample.classes
        self._no_event = sample.no_event
        self._has_exposure = sample.exposure is not None
        model = final_step(self._part("estimator"))
        self._reference = getattr(model, "reference_class", None)
        return sample.with_offset(offset, self._reference).by_amount(amount)

    def _read_offsets(self, offset: ArrayLike | None, n_rows: int) -> FloatArray | None:
        """Return the offset of a prediction as a score for each class."""
        return read_class_offsets(offset, n_rows, self.classes_, self._reference)
