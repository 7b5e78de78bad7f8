"""The two-part model of surrenders and withdrawals."""

from collections.abc import Hashable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    FloatArray,
    check_number,
    check_option,
    read_features,
    read_groups,
    read_paid,
    read_quantile_levels,
    read_weights,
    warn_of_part_events,
)
from .._messages import examples
from .._meta import (
    DefaultPartsMixin,
    OffsetScoreMixin,
    OwnEstimatorMixin,
    Sample,
    adapt,
    all_or_nothing,
    check_frozen_classes,
    final_step,
    is_frozen,
    predict_classes,
    requests,
    unwrap,
)
from .._typing import Grouping, MatrixLike, RandomStateLike
from ..exceptions import InputError, InputTypeError
from ..lasso import FusedTrendLassoLogit
from ._distribution import (
    OUTCOMES,
    InflatedBeta,
    make_generator,
    read_offsets,
    sample_shape,
)
from ._regressor import BetaRegressor
from ._result import CashFlowSimulation, exact_moments, read_book
from ._simulation import FittedRates, Rates, check_size, draw_rates, simulate_book


class ZeroOneInflatedBeta(
    OwnEstimatorMixin,
    DefaultPartsMixin,
    OffsetScoreMixin,
    RegressorMixin,
    BaseEstimator,
):
    """A model of the fraction of a policy that is paid out in a period.

    y is 1 with probability s (a surrender), Beta with mean mu with probability w
    (a withdrawal), and otherwise 0. A classifier gives s and w, and a Beta
    regression on the withdrawals gives mu and the precision.

    Parameters
    ----------
    classifier : estimator with `predict_proba`, default=None
        Learns the labels "no event", "surrender" and "withdrawal". By default an
        unpenalised multinomial logit with "no event" as reference.
    regressor : BetaRegressor, default=None
        By default `BetaRegressor()`. Like the classifier, it may be the last step
        of a Pipeline, or the model of a parameter search. A level without
        withdrawals gets the mean fraction of the reference level, so it is the
        classifier that refuses unknown labels.

    Attributes
    ----------
    classifier_ : estimator or None
        None if y has only one kind of outcome.
    regressor_ : estimator or None
        None if y has no withdrawals.
    outcomes_ : ndarray of str
        The outcomes that occur in y. The others have probability 0.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

    Examples
    --------
    >>> from sklearn_lapse import ZeroOneInflatedBeta
    >>> X, y = [["agent"]] * 10, [0, 0, 0, 0, 0, 0, 0.4, 0.6, 1, 1]
    >>> model = ZeroOneInflatedBeta().fit(X, y)
    >>> model.predict_components([["agent"]]).round(1)
       surrender  withdrawal  mean_fraction  precision
    0        0.2         0.2            0.5       25.0
    >>> model.predict([["agent"]]).round(2)
    array([0.3])
    """

    __metadata_request__fit: ClassVar = requests(
        "groups", "exposure", "offset", "period"
    )
    _has_exposure = False

    def __init__(
        self,
        classifier: BaseEstimator | None = None,
        regressor: BaseEstimator | None = None,
    ) -> None:
        self.classifier = classifier
        self.regressor = regressor

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        parts = [part for part in (self.classifier, self.regressor) if part is not None]
        tags.input_tags.sparse = all(get_tags(p).input_tags.sparse for p in parts)
        return tags

    @all_or_nothing
    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        offset: MatrixLike | None = None,
        period: ArrayLike | None = None,
    ) -> Self:
        """Fit both parts.

        Parameters
        ----------
        X : frame, array or sparse matrix of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
            The fraction paid, from 0 to 1.
        sample_weight : array-like of shape (n_rows,), default=None
            Weight 2 equals the row twice, and weight 0 equals no row.
        groups : array-like of shape (n_rows,), default=None
            The contract of each row, for a part that cross-validates.
        exposure : array-like of shape (n_rows,), default=None
            The row's time at risk, in periods. A surrender or withdrawal counts in
            full whatever that is, so part periods give the frequencies of whole ones.
        offset : frame, or array of shape (n_rows, 3), default=None
            Known parts of the scores. A frame has any of the columns `surrender` and
            `withdrawal`, for their log-odds against no event, and `mean_fraction`, on
            the regressor's link scale. An array scores the three outcomes in sorted
            order. Pass it again to each method that predicts.
        period : array-like of shape (n_rows,), default=None
            Each row's calendar year or month, for a classifier that takes `period`.
        """
        n_rows = read_features(self, X, reset=True).n_rows
        weights = read_weights(sample_weight, n_rows)
        paid = read_paid(y, n_rows, weights > 0)
        codes = np.select([paid == 0, paid == 1], [0, 1], 2)
        labels = np.array(OUTCOMES, dtype=object)
        counted = weights > 0
        self._has_exposure = exposure is not None
        if exposure is None:
            warn_of_part_events(labels, codes[counted], weights[counted], 0)
        else:
            exposure = read_weights(exposure, n_rows, "exposure")
            counted &= (exposure > 0) | (codes > 0)
        scores, shift = read_offsets(offset, n_rows)
        groups = None if groups is None else read_groups(groups, n_rows)
        given_weights = None if sample_weight is None else weights
        self.outcomes_ = labels[np.unique(codes[counted])]
        self.classifier_ = self.regressor_ = None
        if len(self.outcomes_) > 1:
            stays = None if exposure is None else np.zeros_like(codes)
            rows = Sample(
                X,
                codes,
                given_weights,
                groups,
                offset=scores,
                exposure=exposure,
                stays=stays,
                classes=labels,
            )
            rows = rows.with_period(period).take(np.flatnonzero(counted))
            self.classifier_ = rows.fit(self._new_classifier())
        if "withdrawal" in self.outcomes_:
            rows = Sample(X, paid, given_weights, groups, offset=shift)
            is_withdrawal = codes == OUTCOMES.index("withdrawal")
            rows = rows.take(np.flatnonzero(counted & is_withdrawal))
            self.regressor_ = rows.fit(self._new_regressor())
        return self

    def _default_parts(self) -> dict[str, Any]:
        logit = FusedTrendLassoLogit(alpha=0, reference_class=OUTCOMES[0])
        return {"classifier": logit, "regressor": BetaRegressor()}

    def _new_classifier(self) -> BaseEstimator:
        """Check the classifier, and return a copy for the outcomes that occur."""
        classifier = self._part("classifier")
        if not hasattr(classifier, "predict_proba"):
            raise InputTypeError(
                f"classifier must have predict_proba, and {classifier!r} has "
                "none. Choose another, or wrap it in CalibratedClassifierCV."
            )
        remedy = f"If it is frozen, train it on the labels {examples(OUTCOMES)}"
        check_frozen_classes(classifier, np.array(OUTCOMES), remedy)
        present = self.outcomes_.tolist()
        absent = [label for label in OUTCOMES if label not in present]
        return adapt(classifier, "_for_classes", present, absent)

    def _new_regressor(self) -> BaseEstimator:
        """Check the regressor, and return it adapted to seeing withdrawals only."""
        regressor = self._part("regressor")
        if not isinstance(model := final_step(regressor), BetaRegressor):
            raise InputTypeError(
                "regressor must be a BetaRegressor, or a Pipeline or refitted search "
                f"that ends in one; got {type(model).__name__}."
            )
        if is_frozen(regressor) and model.exceedance_:
            raise InputError(
                "The frozen regressor has mass at 0 and 1, which are the classifier's. "
                "Fit it on the withdrawals alone."
            )
        # It sees only the withdrawals, so it is the classifier that refuses new labels.
        return (
            regressor
            if self.classifier_ is None
            else adapt(regressor, "_for_some_rows")
        )

    def _distribution_of(
        self, X: MatrixLike, offset: MatrixLike | None
    ) -> InflatedBeta:
        """Return the fitted distribution of each row of X."""
        check_is_fitted(self, "outcomes_")
        n_rows = read_features(self, X, reset=False).n_rows
        scores, shift = read_offsets(offset, n_rows)
        shares = np.zeros((len(OUTCOMES), n_rows))
        if self.classifier_ is None:
            shares[OUTCOMES.index(self.outcomes_[0])] = 1.0
        else:
            shares[:] = predict_classes(
                self.classifier_, X, np.array(OUTCOMES), scores
            ).T
        a = b = np.ones(n_rows)  # never used, where no policy can withdraw
        if self.regressor_ is not None:
            beta, features = unwrap(self.regressor_, X)
            a, b = beta._shapes(features, shift)
        no_event, surrender, withdrawal = shares
        return InflatedBeta(no_event, surrender, withdrawal, a, b)

    def predict(self, X: MatrixLike, offset: MatrixLike | None = None) -> FloatArray:
        """Return the expected fraction paid, s + w mu.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        distribution = self._distribution_of(X, offset)
        return (
            distribution.surrender
            + distribution.withdrawal * distribution.mean_fraction
        )

    def predict_components(
        self, X: MatrixLike, offset: MatrixLike | None = None
    ) -> pd.DataFrame:
        """Return the columns `surrender`, `withdrawal`, `mean_fraction`, `precision`.

        The last two describe a withdrawal, and are 0 if `fit` saw none. A pandas X
        lends its index.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        distribution = self._distribution_of(X, offset)
        has_beta = self.regressor_ is not None
        columns = {
            "surrender": distribution.surrender,
            "withdrawal": distribution.withdrawal,
            "mean_fraction": distribution.mean_fraction if has_beta else 0.0,
            "precision": distribution.a + distribution.b if has_beta else 0.0,
        }
        return pd.DataFrame(columns, X.index if isinstance(X, pd.DataFrame) else None)

    def predict_quantile(
        self, X: MatrixLike, q: ArrayLike, offset: MatrixLike | None = None
    ) -> FloatArray:
        """Return y's quantiles: shape (n_rows,) for one q, else (n_rows, len(q)).

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        q : float or array-like
            The levels, strictly between 0 and 1.
        offset : array-like, default=None
            As in `fit`.
        """
        quantiles = self._distribution_of(X, offset).quantiles(read_quantile_levels(q))
        return quantiles[0] if np.ndim(q) == 0 else quantiles.T

    def sample(
        self,
        X: MatrixLike,
        n_draws: int | None = None,
        random_state: RandomStateLike = None,
        *,
        offset: MatrixLike | None = None,
    ) -> FloatArray:
        """Draw y: shape (n_rows,) by default, else (n_rows, n_draws).

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        n_draws : int, default=None
        random_state : int, RandomState or Generator, default=None
        offset : array-like, default=None
            As in `fit`.
        """
        distribution = self._distribution_of(X, offset)
        rng = make_generator(random_state)
        return distribution.sample(sample_shape(len(distribution.a), n_draws), rng).T

    def log_density(
        self, X: MatrixLike, y: ArrayLike, offset: MatrixLike | None = None
    ) -> FloatArray:
        """Return each row's log-likelihood, of both parts together.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        offset : array-like, default=None
            As in `fit`.
        """
        distribution = self._distribution_of(X, offset)
        return distribution.log_density(read_paid(y, len(distribution.a)))

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return both parts' coefficients, with Wald tests and intervals.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            As `BetaRegressor.summary`, after the parts "surrender" and
            "withdrawal", which hold log-odds. Only a fused and trend lasso
            classifier adds those rows.
        """
        check_is_fitted(self, "outcomes_")
        parts = [unwrap(part)[0] for part in (self.classifier_, self.regressor_)]
        tables = [
            part.summary(level=level).rename(columns={"class": "part"})
            for part in parts
            if hasattr(part, "summary")
        ]
        if not tables:
            raise InputError(
                "The model has no coefficients: y had no withdrawals, and no "
                "classifier with a summary was fitted."
            )
        return pd.concat(tables, ignore_index=True).fillna({"by_level": ""})

    def moments(
        self,
        X: MatrixLike,
        amount: Hashable | ArrayLike | None = None,
        by: Grouping | None = None,
        *,
        offset: MatrixLike | None = None,
    ) -> pd.DataFrame:
        """Return the exact mean, variance and std of what `simulate` draws.

        The arguments and the layout are those of `simulate` and its `summary`. The
        coefficients are taken as known.

        Parameters
        ----------
        X, amount, by, offset
            As in `simulate`.
        """
        distribution = self._distribution_of(X, offset)
        return exact_moments(
            distribution, read_book(amount, by, len(distribution.a), X)
        )

    def simulate(
        self,
        X: MatrixLike,
        amount: Hashable | ArrayLike | None = None,
        by: Grouping | None = None,
        n_draws: int = 5000,
        parameter_uncertainty: bool = False,
        random_state: RandomStateLike = None,
        *,
        n_jobs: int | None = None,
        verbose: int = 0,
        offset: MatrixLike | None = None,
    ) -> CashFlowSimulation:
        """Simulate one period's surrenders, withdrawals and cash flow.

        Parameters
        ----------
        X : frame, array or sparse matrix of shape (n_policies, n_features)
            One row for each policy. Given the coefficients, they are independent.
        amount : array-like or the name of a column of X, default=None
            What a surrender of each policy would pay, by default 1.
        by : array-like, frame, a column of X or a list of names, default=None
            What to group the policies by. Missing values form a group.
        n_draws : int, default=5000
        parameter_uncertainty : bool, default=False
            Give each draw its own coefficients, from their asymptotic normal
            distribution. Both parts must have standard errors.
        random_state : int, RandomState or Generator, default=None
        n_jobs : int, default=None
            The number of joblib workers, on which the result does not depend.
        verbose : int, default=0
            If positive, show a progress bar.
        offset : frame or array, default=None
            As in `fit`.

        Returns
        -------
        CashFlowSimulation
            With the draws in `total` and `by_group`, and their `summary()`.
        """
        check_number(n_draws, "n_draws", 1, integer=True)
        check_option(parameter_uncertainty, "parameter_uncertainty", (True, False))
        distribution = self._distribution_of(X, offset)
        rng = make_generator(random_state)
        book = read_book(amount, by, len(distribution.a), X)
        check_size(book.n_groups, n_draws)
        rates: Rates = FittedRates(distribution)
        if parameter_uncertainty:
            offsets = read_offsets(offset, len(distribution.a))
            rates = draw_rates(
                self.classifier_,
                self.regressor_,
                offsets,
                X,
                distribution,
                n_draws,
                rng,
            )
        draws = simulate_book(rates, book, n_draws, rng, n_jobs, verbose)
        return CashFlowSimulation(draws, book.labels)
