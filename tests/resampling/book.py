"""Simulated rows and small tools that the tests share."""

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from sklearn_lapse.datasets import make_rare_lapses

BOOK = make_rare_lapses(6000, lapse_rate=0.1, random_state=0)
X, X_FRESH = np.split(((BOOK.data - BOOK.data.mean()) / BOOK.data.std()).to_numpy(), 2)
y = (BOOK.target[: len(X)] == "lapse").to_numpy(dtype=int)
WEIGHTS = np.random.default_rng(0).uniform(0.2, 1, len(y)) * (1 + y)


class Recorder(ClassifierMixin, BaseEstimator):
    """Keeps what it is fitted on, and predicts the weighted class shares."""

    def fit(self, X, y, sample_weight=None, groups=None):
        self.X_, self.weights_, self.groups_ = X, sample_weight, groups
        self.classes_, outcomes = np.unique(y, return_inverse=True)
        totals = np.bincount(outcomes, sample_weight)
        self.shares_ = totals / totals.sum()
        return self

    def predict_proba(self, X):
        return np.tile(self.shares_, (len(X), 1))
