"""What all of this package's estimators share."""

import re
from collections.abc import Callable
from functools import wraps
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.metrics import accuracy_score, r2_score

from .._inputs import FloatArray
from .._messages import warn
from .._typing import MatrixLike
from .._version import __version__
from ..exceptions import LapseWarning

FitMethod = TypeVar("FitMethod", bound=Callable[..., Any])


def requests(*names: str) -> dict[str, Any]:
    """Return the value of a `__metadata_request__` attribute."""
    return dict.fromkeys(names, True)


def offset_argument(offset: Any) -> dict[str, Any]:
    """Return `offset` as a keyword argument, or nothing if it is None.

    A subclass's method may not take an offset.
    """
    return {} if offset is None else {"offset": offset}


def all_or_nothing(fit: FitMethod) -> FitMethod:
    """Make `fit` forget an earlier fit, or change nothing if it fails."""

    @wraps(fit)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        state = vars(self)
        before = state.copy()
        if not getattr(self, "warm_start", False):
            for name in [name for name in state if name.endswith("_")]:
                del state[name]
        try:
            return fit(self, *args, **kwargs)
        except BaseException:
            state.clear()
            state.update(before)
            raise

    return cast(FitMethod, guarded)


class OwnEstimatorMixin:
    """The mark of our estimators, which stamps their pickles with the version.

    Metadata routing brings them their weights unasked.
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = requests("sample_weight")
    __metadata_request__score: ClassVar[dict[str, Any]] = requests("sample_weight")

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        return {**state, "_sklearn_lapse_version": __version__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        stored = state.pop("_sklearn_lapse_version", "0.1.0")
        if _release(stored) > _release(__version__):
            warn(
                f"This {type(self).__name__} was stored by sklearn-lapse {stored}, and "
                f"may not work in {__version__}. Upgrade the library.",
                LapseWarning,
            )
        super().__setstate__(self._upgrade(state))  # type: ignore[misc]

    def _upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        """Return the stored attributes of any release as this one keeps them."""
        return state


def _release(version: str) -> list[int]:
    """Return the numbers of a version, for comparing it with another."""
    return [int(part) for part in re.findall(r"\d+", version)[:3]]


class ProbabilitiesMixin:
    """A classifier's other methods, from `predict_proba(X, offset)`."""

    __metadata_request__predict: ClassVar = requests("offset")
    __metadata_request__predict_proba: ClassVar = requests("offset")
    __metadata_request__predict_log_proba: ClassVar = requests("offset")
    __metadata_request__score: ClassVar[dict[str, Any]] = requests("offset")

    classes_: NDArray[Any]
    predict_proba: Callable[..., FloatArray]
    # If the fit had exposure, the class without an event, or else the rows have one.
    _has_exposure = False
    _no_event: Any = None

    def _no_event_labels(self, X: MatrixLike) -> Any:
        """Return the class that means no event: one label, or one for each row."""
        return self._no_event

    def predict(self, X: MatrixLike, offset: ArrayLike | None = None) -> NDArray[Any]:
        """Return the most probable class. For rates, use `predict_proba`.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        most_probable = self.predict_proba(X, **offset_argument(offset)).argmax(axis=1)
        return self.classes_[most_probable]

    def predict_log_proba(
        self, X: MatrixLike, offset: ArrayLike | None = None
    ) -> FloatArray:
        """Return the logarithm of `predict_proba`.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X, **offset_argument(offset)))

    def score(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return the accuracy. To judge rates, use `lasso.log_likelihood_scorer`.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), default=None
            Weight 2 equals the row twice.
        offset : array-like, default=None
            As in `fit`.
        """
        predicted = self.predict(X, **offset_argument(offset))
        return float(accuracy_score(y, predicted, sample_weight=sample_weight))


class OffsetScoreMixin:
    """A regressor's `score`, from `predict(X, offset)`."""

    __metadata_request__predict: ClassVar = requests("offset")
    __metadata_request__score: ClassVar[dict[str, Any]] = requests("offset")

    predict: Callable[..., FloatArray]

    def score(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return R². `beta.log_likelihood_scorer` judges a whole distribution.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), default=None
            Weight 2 equals the row twice.
        offset : array-like, default=None
            As in `fit`.
        """
        predicted = self.predict(X, **offset_argument(offset))
        return float(r2_score(y, predicted, sample_weight=sample_weight))


class DefaultPartsMixin:
    """Lets a search tune a part that was left at None, as in `estimator__alpha`."""

    def _default_parts(self) -> dict[str, BaseEstimator]:
        """Return a new default for each parameter that is an estimator."""
        raise NotImplementedError

    def _part(self, name: str) -> BaseEstimator:
        """Return the estimator that a parameter holds, or its default for None."""
        given = getattr(self, name)
        return self._default_parts()[name] if given is None else given

    def _spell_out_defaults(self) -> None:
        """Replace each None by its default, so that a walk reaches it."""
        for name in self._default_parts():
            setattr(self, name, self._part(name))

    def set_params(self, **params: Any) -> Self:
        """Set parameters, also those of a default part.

        Parameters
        ----------
        **params
            Such as `regressor__link`, for a part's parameter.
        """
        tuned = {key.partition("__")[0] for key in params if "__" in key}
        for name, default in self._default_parts().items():
            if name in tuned and params.get(name, getattr(self, name)) is None:
                params[name] = default
        return super().set_params(**params)  # type: ignore[misc]
