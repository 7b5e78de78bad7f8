"""AutoLapseClassifier as a scikit-learn estimator."""

from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lapse import AutoLapseClassifier


@parametrize_with_checks([AutoLapseClassifier(), AutoLapseClassifier(selection="min")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)
