"""scikit-learn's checks, with their targets mapped into each model's domain."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lapse import BetaRegressor, FusedTrendLassoLogit, ZeroOneInflatedBeta


def mapped(y, function):
    """Map finite real targets, and leave the others for the estimator to refuse."""
    if y is None or np.iscomplexobj(values := np.asarray(y)):
        return y
    values = values.astype(float)
    return np.where(np.isfinite(values), function(values), values)


class MapsTarget:
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, mapped(y, self.to_domain), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, mapped(y, self.to_domain), sample_weight)


class AnyTargetBeta(MapsTarget, BetaRegressor):
    def to_domain(self, y):
        return expit(y.clip(-50, 50) / 5)


class AnyTargetInflated(MapsTarget, ZeroOneInflatedBeta):
    def to_domain(self, y):
        return (y / 2).clip(0, 1)  # the checks' labels give all three outcomes


def expected_failures(estimator):
    if not isinstance(estimator, AnyTargetInflated) or estimator.classifier is not None:
        return {}
    reason = "30 features separate 15 rows, so the unpenalised logit has no optimum"
    name = "check_sample_weight_equivalence_on_{}_data"
    return {name.format(kind): reason for kind in ("dense", "sparse")}


# Many checks have more features than rows, or a target that is one of the features.
@pytest.mark.filterwarnings("ignore:The precision grew past")
@parametrize_with_checks(
    [
        AnyTargetBeta(),
        AnyTargetInflated(),
        AnyTargetInflated(FusedTrendLassoLogit(alpha=0.01, tol=1e-11)),
    ],
    expected_failed_checks=expected_failures,
    xfail_strict=True,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
