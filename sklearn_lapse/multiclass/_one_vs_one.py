"""One binary model per pair of classes."""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import gen_batches

from .._inputs import FloatArray, IntArray, check_option
from .._meta import Sample
from ._base import BaseDecomposition
from ._coupling import METHODS, couple_pairwise

_BATCH_VALUES = 1 << 20


class OneVsOneCoupling(BaseDecomposition):
    """Model each pair of classes, and couple the pairs into one distribution.

    Parameters
    ----------
    estimator : estimator, default=None
        As in `OneVsAllRescaled`.
    method : {"hastie-tibshirani", "wu-lin-weng", "rescale"}, \
default="hastie-tibshirani"
        See `multiclass.couple_pairwise`. Only the first weights the pairs.
    n_jobs : int, default=None
        How many binary models to fit at once.
    verbose : int, default=0
        If positive, show a progress bar.

    Attributes
    ----------
    classes_, estimators_, coding_matrix_
        As in `OneVsAllRescaled`. Each pair's later class is its model's event.
    pair_weights_ : ndarray of shape (n_classes, n_classes)
        The weight of the training rows of each pair.

    Examples
    --------
    >>> from sklearn_lapse import OneVsOneCoupling
    >>> from sklearn_lapse.datasets import make_multistate_panel
    >>> panel = make_multistate_panel(500, random_state=0)
    >>> OneVsOneCoupling().fit(panel.data, panel.target).coding_matrix_
    array([[-1, -1,  0],
           [ 1,  0, -1],
           [ 0,  1,  1]])
    """

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        *,
        method: str = "hastie-tibshirani",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.method = method
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _coding_matrix(self, sample: Sample, base: BaseEstimator) -> IntArray:
        """Return a column for each pair of classes, and record the pairs' weights."""
        check_option(self.method, "method", list(METHODS))
        identity = np.eye(len(self.classes_), dtype=int)
        totals = sample.class_weights
        self.pair_weights_ = (totals + totals[:, None]) * (1.0 - identity)
        first, second = np.triu_indices(len(identity), 1)
        return identity[:, second] - identity[:, first]

    def _combine(self, binary: list[FloatArray]) -> FloatArray:
        """Couple the pairs' probabilities, a batch of rows at a time."""
        if len(binary) == 1:
            return binary[0]
        n_classes = len(self.classes_)
        first, second = np.triu_indices(n_classes, 1)
        weights = self.pair_weights_ if self.method == "hastie-tibshirani" else None
        result = np.empty((len(binary[0]), n_classes))
        for rows in gen_batches(len(result), _BATCH_VALUES // n_classes**2):
            r = np.empty((rows.stop - rows.start, n_classes, n_classes))
            for i, j, pair in zip(first, second, binary, strict=True):
                r[:, i, j], r[:, j, i] = pair[rows].T
            result[rows] = couple_pairwise(r, weights, self.method)
        return result
