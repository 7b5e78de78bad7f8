"""Bayes' rule for a change of the class shares."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.utils import check_array

from .._inputs import FloatArray, check_number, hint_at_recoding, read_numbers
from .._messages import examples
from ..exceptions import InputError

_ROUNDING = 1e-5  # leaves room for sums in single precision


def correct_prior_shift(
    probabilities: ArrayLike, training_prior: Any, target_prior: Any
) -> FloatArray:
    """Move probabilities from one set of class shares to another.

    Each probability is multiplied by `target_prior / training_prior` of its class,
    and each row is rescaled to sum to 1. This is exact if only the shares differ,
    and not the distribution of the features within a class.

    Parameters
    ----------
    probabilities : array-like of shape (n_rows, n_classes) or (n_rows,)
        What the model predicts. A vector holds the second of two classes.
    training_prior : array-like of shape (n_classes,), dict or float
        The class shares that the model was trained on: positive, with sum 1. A dict
        or Series goes by the columns of a frame, else by position. One number
        is the share of the second of two classes.
    target_prior : array-like of shape (n_classes,), dict or float
        The class shares of the population, in the same forms.

    Returns
    -------
    ndarray of the shape of `probabilities`
        Probabilities of exactly 0 and 1 stay as they are.

    Examples
    --------
    >>> from sklearn_lapse.resampling import correct_prior_shift
    >>> correct_prior_shift([0.0, 0.4, 0.5, 0.9], 0.5, 0.03).round(4)
    array([0.    , 0.0202, 0.03  , 0.2177])
    """
    given = _read_probabilities(probabilities)
    matrix = given if given.ndim == 2 else np.column_stack([1 - given, given])
    classes = list(getattr(probabilities, "columns", range(matrix.shape[1])))
    shifted = shift(
        matrix,
        read_prior(training_prior, "training_prior", classes),
        read_prior(target_prior, "target_prior", classes),
    )
    return shifted if given.ndim == 2 else shifted[:, 1]


def shift(probabilities: FloatArray, old: FloatArray, new: FloatArray) -> FloatArray:
    """Apply Bayes' rule, in logarithms so that no share is too small."""
    with np.errstate(divide="ignore"):
        return softmax(np.log(probabilities) + (np.log(new) - np.log(old)), axis=1)


def read_prior(prior: Any, name: str, classes: Sequence[Any]) -> FloatArray:
    """Return a positive share for each of `classes`, in their order."""
    if isinstance(prior, Mapping | pd.Series):
        by_class = dict(prior.items())
        if len(prior) != len(classes) or set(by_class) != set(classes):
            raise InputError(
                f"{name} names {examples(by_class, 10)}, but the classes are "
                f"{examples(classes, 10)}. Give each class one share."
                f"{hint_at_recoding(np.asarray(classes))}"
            )
        prior = [by_class[label] for label in classes]
    elif np.ndim(prior) == 0:
        check_number(prior, name)
        prior = [1 - prior, prior]
    shares = read_numbers(prior, name)
    if len(shares) != len(classes):
        raise InputError(
            f"{name} describes {len(shares)} classes, but there are {len(classes)}: "
            f"{examples(classes, 10)}. Give each class one share."
        )
    if (shares <= 0).any() or abs(shares.sum() - 1) > _ROUNDING:
        raise InputError(
            f"{name} must hold positive shares that sum to 1; got "
            f"{examples(shares, 10)}. Write 3% as 0.03, and divide counts by their sum."
        )
    return shares / shares.sum()


def _read_probabilities(values: ArrayLike) -> FloatArray:
    array = check_array(
        values, dtype=np.float64, ensure_2d=False, input_name="probabilities"
    )
    if array.min() < 0 or array.max() > 1:
        raise InputError(
            f"probabilities must lie in [0, 1], but run from {array.min():g} to "
            f"{array.max():g}. Pass predict_proba's result; divide percentages by 100."
        )
    if array.ndim == 2 and (off := abs(array.sum(axis=1) - 1) > _ROUNDING).any():
        raise InputError(
            f"probabilities do not sum to 1 in {off.sum():,} rows, first at position "
            f"{off.argmax()}. Pass a column per class, or one class as a vector."
        )
    return array
