"""A classifier that trains on resampled rows and predicts for the real ones."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    FloatArray,
    IntArray,
    check_option,
    hint_at_recoding,
    read_features,
    read_random_state,
)
from .._messages import examples, warn
from .._meta import (
    BaseMetaClassifier,
    Sample,
    all_or_nothing,
    declare_levels,
    is_frozen,
    predict_classes,
    requests,
)
from .._parallel import run_tasks
from .._typing import Folds, MatrixLike, RandomStateLike
from ..exceptions import FitWarning, InputError, InputTypeError
from ..lasso import FusedTrendLassoLogit
from ._corrections import Prior, calibrate, fit_calibration, read_prior, shift_prior
from ._training import (
    MAX_SEED,
    Sampler,
    find_hidden_shift,
    read_samplers,
    train,
    train_fold,
    uses_features,
)

_LISTED_PARAMETER = re.compile(r"sampler__(?P<position>\d+)__(?P<name>.+)")


_NOTABLE_BIAS = 0.1  # as the logarithm of predicted over actual
_STANDARD_ERRORS = 4


class ResamplingDebiaser(BaseMetaClassifier):
    """Train a classifier on resampled rows, and predict true probabilities.

    Parameters
    ----------
    estimator : classifier with `predict_proba`, default=None
        By default `FusedTrendLassoLogit()`. It may
        resample or reweight by itself, as an imbalanced-learn `Pipeline` does. A
        `FrozenEstimator` is corrected without refitting.
    sampler : object with `fit_resample`, or a list of them, default=None
        Applied in order, to training rows only. The parameters of a list are named
        by position, as in `sampler__0__sampling_strategy`.
    method : {"calibrate", "prior"}, default="calibrate"
        - "calibrate" trains a model in each fold, learns a correction from the
          held-out rows, which are not resampled, and averages the corrected models.
        - "prior" trains one model and applies Bayes' rule to the weighted class
          shares before and after resampling. That is exact for random sampling and
          a well-specified model, but not for SMOTE or trees.
    cv : int, splitter or list of splits, default=5
        The folds of "calibrate". An integer gives shuffled, stratified folds that
        keep `groups` whole.
    training_prior : array-like, dict or float, default=None
        For "prior": the class shares that the model was in effect trained on, after
        all samplers and class weights. It replaces the measured shares, and is
        required if the estimator is frozen, or resamples or reweights by itself.
        Shares go in the order of `classes_`, or by class; one number is the share
        of `classes_[1]`.
    target_prior : array-like, dict or float, default=None
        The class shares of the population to predict for, in the same forms. By
        default those of the rows passed to `fit`.
    n_jobs : int, default=None
        How many folds to fit at once.
    random_state : int, RandomState or Generator, default=None
        Seeds the folds, and each sampler or estimator that has no seed of its own.
    verbose : int, default=0
        If positive, show a progress bar over the folds.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    estimators_ : list of classifiers
        The uncorrected models: one per fold, or one for "prior" and when frozen.
    class_prior_ : ndarray of shape (n_classes,)
        The weighted class shares without resampling; for "calibrate", those of the
        held-out rows.
    target_prior_ : ndarray of shape (n_classes,)
        The class shares that the predictions are for.
    training_prior_ : ndarray of shape (n_classes,) or None
        For "prior", the class shares that were corrected for.
    calibration_ : dict or None
        For "calibrate", the `slope`, `intercepts` and `smoothing` of the correction
        softmax(slope * log(p + smoothing) + intercepts).
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

    See Also
    --------
    sklearn_lapse.resampling.correct_prior_shift : Bayes' rule as a function.

    Examples
    --------
    >>> from imblearn.under_sampling import RandomUnderSampler
    >>> from sklearn_lapse import ResamplingDebiaser
    >>> from sklearn_lapse.datasets import make_rare_lapses
    >>> book = make_rare_lapses(20_000, lapse_rate=0.03, random_state=0)
    >>> model = ResamplingDebiaser(sampler=RandomUnderSampler(), random_state=0)
    >>> model.fit(book.data, book.target).predict_proba(book.data).mean(0).round(2)
    array([0.97, 0.03])
    """

    __metadata_request__fit: ClassVar = requests("no_event")

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        sampler: Sampler | Sequence[Sampler] | None = None,
        *,
        method: str = "calibrate",
        cv: Folds = 5,
        training_prior: Prior | None = None,
        target_prior: Prior | None = None,
        n_jobs: int | None = None,
        random_state: RandomStateLike = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.sampler = sampler
        self.method = method
        self.cv = cv
        self.training_prior = training_prior
        self.target_prior = target_prior
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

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
    ) -> Self:
        """Resample, train and find the correction.

        Parameters
        ----------
        X : frame, array or sparse matrix of shape (n_rows, n_features)
            Rows that have not been resampled. To calibrate a `FrozenEstimator`, they
            must also be rows that it was not trained on.
        y : array-like of shape (n_rows,)
            The outcome of each row.
        sample_weight : array-like of shape (n_rows,), default=None
            It follows the rows through samplers that have
            `sample_indices_`; with others, unequal weights are an error.
        groups : array-like of shape (n_rows,), default=None
            Rows of one group, such as a contract, stay in one fold.
        exposure, no_event
            As in `FusedTrendLassoLogit.fit`. Samplers draw rows, so each event must
            have a whole period.
        offset, amount
            As in `FusedTrendLassoLogit.fit`. Pass the offset again to predict.
        """
        self._check_parameters()
        read_features(self, X, reset=True)
        base = self._part("estimator")
        sample = Sample.read(declare_levels(X, base), y, sample_weight, groups)
        sample = self._describe(sample.at_risk(exposure, no_event), offset, amount)
        sample = sample.as_weights(self)
        if self._is_frozen():
            _check_frozen(base, self.classes_)
        rows = sample.counted()
        target_prior = self._read_prior("target_prior")
        self.training_prior_: FloatArray | None = None
        self.calibration_: dict[str, Any] | None = None
        if self.method == "prior":
            self._fit_prior(rows)
        elif self._is_frozen():
            self.estimators_ = [self.estimator]
            self._calibrate(
                predict_classes(base, rows.X, self.classes_, rows.offset), rows
            )
        else:
            folds = sample.folds(self.cv, self.random_state)
            held_out = np.concatenate([test for _, test in folds])
            self._calibrate(
                self._fit_folds(rows, folds), replace(rows, X=None).take(held_out)
            )
        self.target_prior_ = self.class_prior_ if target_prior is None else target_prior
        return self

    def predict_proba(
        self, X: MatrixLike, offset: ArrayLike | None = None
    ) -> FloatArray:
        """Return the corrected probabilities, with a column per class.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        check_is_fitted(self, "target_prior_")
        offsets = self._read_offsets(offset, read_features(self, X, reset=False).n_rows)
        total = sum(self._corrected(model, X, offsets) for model in self.estimators_)
        mean = np.divide(total, len(self.estimators_))
        return shift_prior(mean, self.class_prior_, self.target_prior_)

    def set_params(self, **params: Any) -> Self:
        """Set parameters, among them `sampler__0__name` for a list of samplers.

        Parameters
        ----------
        **params
            Such as `estimator__alpha`, for a part's parameter.
        """
        listed = list(filter(None, map(_LISTED_PARAMETER.fullmatch, params)))
        values = [params.pop(match[0]) for match in listed]
        super().set_params(**params)
        for match, value in zip(listed, values, strict=True):
            samplers = read_samplers(self.sampler)
            position = int(match["position"])
            if position >= len(samplers):
                raise InputError(
                    f"Invalid parameter {match[0]!r}: there are {len(samplers)} "
                    "samplers, numbered from 0."
                )
            samplers[position].set_params(**{match["name"]: value})
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        base = get_tags(self._part("estimator")).input_tags
        tags.input_tags.positive_only = base.positive_only
        return tags

    def _default_parts(self) -> dict[str, BaseEstimator]:
        return {"estimator": FusedTrendLassoLogit()}

    def _is_frozen(self) -> bool:
        return is_frozen(self.estimator)

    def _seeds(self, count: int) -> IntArray:
        """Return a seed for each of some models."""
        return read_random_state(self.random_state).randint(MAX_SEED, size=count)

    def _read_prior(self, name: str) -> FloatArray | None:
        given = getattr(self, name)
        return (
            None if given is None else read_prior(given, name, self.classes_.tolist())
        )

    def _check_parameters(self) -> None:
        """Refuse parameters that do not go together, and warn of one that is unused."""
        check_option(self.method, "method", ("calibrate", "prior"))
        if not hasattr(self._part("estimator"), "predict_proba"):
            raise InputTypeError(
                f"estimator must be a classifier with predict_proba; got "
                f"{self.estimator!r}. A sampler is the second argument."
            )
        if read_samplers(self.sampler) and self._is_frozen():
            raise InputError(
                "A FrozenEstimator is not refitted, so sampler would have no effect. "
                "Leave it out, or pass the estimator unfrozen."
            )
        if self.method == "calibrate" and self.training_prior is not None:
            warn(
                "training_prior is not used by method='calibrate', which learns the "
                "shift from the rows. Set method='prior' to use it.",
                FitWarning,
            )
        needs_shift = self.method == "prior" and self.training_prior is None
        if needs_shift and (reason := find_hidden_shift(self._part("estimator"))):
            raise InputError(
                f"method='prior' cannot know the class shares in training: {reason}. "
                "Give them as training_prior, or use method='calibrate'."
            )

    def _fit_prior(self, rows: Sample) -> None:
        """Train one model, and record the class shares before and after resampling."""
        stated = self._read_prior("training_prior")
        model = self.estimator
        resampled = rows
        if not self._is_frozen():
            samplers = read_samplers(self.sampler)
            model, resampled = train(
                self._part("estimator"), samplers, rows, self._seeds(1)[0]
            )
            _warn_unless_random(samplers)
        measured = _shares_of(resampled)
        _require_classes(self.classes_, measured, "the resampled rows", "sampler")
        self.estimators_ = [model]
        self.class_prior_ = _shares_of(rows)
        self.training_prior_ = measured if stated is None else stated
        _warn_if_biased(self._corrected(model, rows.X, rows.offset), rows)

    def _fit_folds(
        self, rows: Sample, folds: list[tuple[IntArray, IntArray]]
    ) -> FloatArray:
        """Store a model per fold, and return all their held-out predictions."""
        estimator = self._part("estimator")
        samplers = read_samplers(self.sampler)
        tasks = [
            (estimator, samplers, rows, fold, seed)
            for fold, seed in zip(folds, self._seeds(len(folds)), strict=True)
        ]
        results = run_tasks(train_fold, tasks, self.n_jobs, self.verbose, "Folds")
        models, predictions = zip(*results, strict=True)
        self.estimators_ = list(models)
        return np.concatenate(predictions)

    def _calibrate(self, predicted: FloatArray, rows: Sample) -> None:
        """Learn the correction from the predictions for held-out rows."""
        self.class_prior_ = _shares_of(rows)
        _require_classes(self.classes_, self.class_prior_, "the held-out rows", "cv")
        self.calibration_ = fit_calibration(predicted, rows.y, rows.mass)._asdict()

    def _corrected(
        self, model: BaseEstimator, X: MatrixLike, offsets: FloatArray | None
    ) -> FloatArray:
        """Return one model's probabilities at the shares `class_prior_`."""
        predicted = predict_classes(model, X, self.classes_, offsets)
        if self.calibration_ is not None:
            return calibrate(predicted, **self.calibration_)
        assert self.training_prior_ is not None
        return shift_prior(predicted, self.training_prior_, self.class_prior_)


def _check_frozen(frozen: BaseEstimator, classes: NDArray[Any]) -> None:
    """Raise unless a frozen model is fitted, and has just the classes of y."""
    check_is_fitted(frozen)
    if set(frozen.classes_) != set(classes):
        raise InputError(
            f"y has the classes {examples(classes)}, but the frozen estimator has "
            f"{examples(frozen.classes_)}. Pass rows of each of its classes, with the "
            f"same labels.{hint_at_recoding(classes)}"
        )


def _shares_of(rows: Sample) -> FloatArray:
    """Return each class's share of the rows' weight."""
    return rows.class_weights / rows.class_weights.sum()


def _require_classes(
    classes: NDArray[Any], shares: FloatArray, where: str, parameter: str
) -> None:
    """Raise if a class has no share `where`, and name the parameter to change."""
    if not shares.all():
        raise InputError(
            f"Class {examples(classes[shares == 0])} is missing from {where}, so its "
            f"probability cannot be corrected. Change {parameter}."
        )


def _warn_unless_random(samplers: list[Sampler]) -> None:
    """Warn of a sampler for which Bayes' rule does not hold."""
    if names := [type(each).__name__ for each in samplers if uses_features(each)]:
        warn(
            f"{names[0]} changes the features within a class, but method='prior' "
            "corrects the class shares only. Use method='calibrate'.",
            FitWarning,
        )


def _warn_if_biased(corrected: FloatArray, rows: Sample) -> None:
    """Warn if the corrected probabilities miss the class shares of the rows.

    Bayes' rule rests on assumptions, so its result is tried on the rows at hand.
    """
    weights = rows.mass / rows.mass.sum()
    shares = _shares_of(rows)
    means = weights @ corrected
    bias = np.abs(np.log(np.maximum(means, np.finfo(float).tiny) / shares))
    # Chance is set by the rarest class, down to which a sampler may cut the others.
    chance = (np.sqrt(np.bincount(rows.y, weights**2)) / shares).max()
    if bias.max() > max(_NOTABLE_BIAS, _STANDARD_ERRORS * chance):
        worst = bias.argmax()
        warn(
            f"After method='prior', class {rows.classes.tolist()[worst]!r} has a mean "
            f"probability of {means[worst]:.3g} on rows where its share is "
            f"{shares[worst]:.3g}. Use method='calibrate', which learns the bias.",
            FitWarning,
        )
