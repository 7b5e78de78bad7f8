"""One binary model per class."""

import numpy as np
from sklearn.base import BaseEstimator

from .._inputs import FloatArray, IntArray
from .._meta import Sample
from ._base import BaseDecomposition


class OneVsAllRescaled(BaseDecomposition):
    """Model each class against the rest, and rescale the probabilities to sum to 1.

    Parameters
    ----------
    estimator : estimator, default=None
        A probabilistic classifier, a pipeline that ends in one, or a glum binomial
        model. By default `FusedTrendLassoLogit()`.
    n_jobs : int, default=None
        How many binary models to fit at once.
    verbose : int, default=0
        If positive, show a progress bar.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    estimators_ : list
        The binary models. Two classes need only one.
    coding_matrix_ : ndarray of shape (n_classes, n_models)
        Whether a model has a class as its event (1), as its opposite (-1), or not at
        all (0).

    Examples
    --------
    >>> from sklearn_lapse import OneVsAllRescaled
    >>> from sklearn_lapse.datasets import make_multistate_panel
    >>> panel = make_multistate_panel(500, random_state=0)
    >>> OneVsAllRescaled().fit(panel.data, panel.target).coding_matrix_
    array([[ 1, -1, -1],
           [-1,  1, -1],
           [-1, -1,  1]])
    """

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        *,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _coding_matrix(self, sample: Sample, base: BaseEstimator) -> IntArray:
        coding = 2 * np.eye(len(self.classes_), dtype=int) - 1
        return coding[:, 1:] if len(coding) == 2 else coding

    def _combine(self, binary: list[FloatArray]) -> FloatArray:
        """Rescale each class's own probability, so that they add up to 1."""
        if len(binary) == 1:
            return binary[0]
        rates = np.column_stack([each[:, 1] for each in binary])
        rates[~rates.any(axis=1)] = 1.0  # no model claims the row, so none is favoured
        return rates / rates.sum(axis=1, keepdims=True)
