"""Beta regression."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse, special, stats
from scipy.linalg import cho_solve
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._glm import (
    Covariance,
    Layout,
    LinearModel,
    LinearModelMixin,
    damped_cholesky,
    stack_tables,
    wald_table,
)
from .._inputs import (
    Factor,
    FloatArray,
    Mask,
    Table,
    check_fractions,
    check_number,
    check_option,
    read_features,
    read_offset,
    read_quantile_levels,
    read_response,
    warn_of_missing_offset,
)
from .._meta import Columns, OffsetScoreMixin, OwnEstimatorMixin, all_or_nothing
from .._threads import row_threads
from .._typing import MatrixLike, RandomStateLike
from ..exceptions import InputError
from ._balance import fit_balanced
from ._design import upgrade
from ._distribution import (
    RESIDUALS,
    beta_residuals,
    log_density,
    make_generator,
    sample_shape,
    strictly_inside,
    to_open_interval,
)
from ._extended import ExtendedBeta
from ._links import LINKS, beta_shapes
from ._solver import Solution, adjust_for_bias
from ._training import (
    TrainingData,
    feature_positions,
    read_training,
    warn_of_bias,
    warn_of_boundary,
    warn_unless_converged,
)

_PARTS = ["mean", "log precision"]


class BetaRegressor(
    OwnEstimatorMixin, OffsetScoreMixin, LinearModelMixin, RegressorMixin, BaseEstimator
):
    """Regression for a fraction between 0 and 1.

    y follows a Beta with mean mu and variance mu (1 - mu) / (1 + phi). Both
    link(mu) and log(phi) are linear in the features. Numbers get a slope and need
    no scaling. Text, booleans and categoricals get an effect for each level.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog", "loglog", "cauchit", "auto"}, default="logit"
        The link of the mean. "auto" fits all five and takes the highest likelihood.
    precision_features : list of columns or "all", default=None
        The columns, by name or position, on which the precision phi depends. By
        default it is constant.
    mean_features : list of columns, "all" or None, default="all"
        The columns on which the mean depends.
    alpha : float, default=0.0
        Adds alpha / 2 times the squares of `coef_` and `precision_coef_` to the
        weighted mean negative log-likelihood. As in scikit-learn's linear models,
        this ridge penalty depends on the units of the features.
    boundary : {"raise", "extend", "squeeze"}, default="raise"
        "raise" refuses a y of exactly 0 or 1. With "extend", y is a Beta that is
        stretched past both ends by an exponential amount, and cut off there. "squeeze"
        replaces every y by (y (n - 1) + 1/2) / n, where n is the sum of the weights.
    bias : {None, "correct", "reduce"}, default=None
        Removes the first-order bias of maximum likelihood, which overstates the
        precision where parameters are many. "correct" takes one step from the maximum,
        and "reduce" solves the adjusted score equations.
    balance : bool, default=False
        Fit the mean by quasi-likelihood, and the precision by the variance. The means
        then add up to y within each level, also where y is far from a Beta, as when
        most withdrawals take the free 10%. It needs the logit link, one precision, and
        no `alpha`, `bias` or other `boundary`.
    reference_levels : dict, default=None
        Maps a column to the level whose effect is 0, by default its first level
        that has weight.
    handle_unknown : {"error", "reference"}, default="error"
        What to do with a label that `fit` did not see.
    tol : float, default=1e-8
        The largest distance from the maximum to accept, measured by the
        information of one observation.
    max_iter : int, default=200
        The most steps for one link.

    Attributes
    ----------
    intercept_ : float
    coef_ : ndarray of shape (n_coefficients,)
        The mean's coefficients: one for each numeric column, and one for each
        level but the reference. What earlier columns make redundant gets 0.
    coef_names_ : ndarray of shape (n_coefficients,)
    precision_ : float
        The precision or, if it is modelled, its geometric mean in the training rows.
    precision_intercept_, precision_coef_, precision_coef_names_
        As for the mean, on the scale of the log of the precision.
    exceedance_ : float
        nu, the mean stretch past each end. It is 0 unless `boundary="extend"` met a y
        of 0 or 1. Then mu and phi describe the Beta before the stretch.
    covariance_ : ndarray or None
        The inverse expected information of `intercept_`, `coef_`,
        `precision_intercept_` and `precision_coef_`. None if `alpha` is positive. With
        an exceedance, the information is the observed one.
    link_ : str
    selection_table_ : DataFrame
        The `loglik` of each link that was tried, the best first, and whether its
        fit `converged`.
    loglik_, aic_, bic_ : float
        Weights count as numbers of observations.
    n_parameters_ : float
        The number of estimated parameters; under a penalty, the effective number.
    pseudo_r2_ : float
        The squared correlation of link(y) and the linear predictor.
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

    See Also
    --------
    ZeroOneInflatedBeta : For a y that can also be exactly 0 or 1.

    Examples
    --------
    >>> from sklearn_lapse import BetaRegressor
    >>> X = [[1], [2], [3], [4], [5], [6]]
    >>> model = BetaRegressor().fit(X, [0.12, 0.25, 0.22, 0.48, 0.51, 0.74])
    >>> model.predict([[4]]).round(2)
    array([0.43])
    >>> model.predict_quantile([[4]], [0.05, 0.95]).round(2)
    array([[0.34, 0.53]])
    """

    __metadata_request__fit: ClassVar = {"sample_weight": True, "offset": True}

    def __init__(
        self,
        *,
        link: str = "logit",
        precision_features: Sequence[Hashable] | str | None = None,
        mean_features: Sequence[Hashable] | str | None = "all",
        alpha: float = 0.0,
        boundary: str = "raise",
        reference_levels: Mapping[Any, Hashable] | None = None,
        handle_unknown: str = "error",
        tol: float = 1e-8,
        max_iter: int = 200,
        bias: str | None = None,
        balance: bool = False,
    ) -> None:
        self.link = link
        self.precision_features = precision_features
        self.mean_features = mean_features
        self.alpha = alpha
        self.boundary = boundary
        self.reference_levels = reference_levels
        self.handle_unknown = handle_unknown
        self.tol = tol
        self.max_iter = max_iter
        self.bias = bias
        self.balance = balance

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @all_or_nothing
    @row_threads()
    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model by maximum likelihood.

        Parameters
        ----------
        X : frame, array or sparse matrix of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), default=None
            Weight 2 equals the row twice, and weight 0 equals no row.
        offset : array-like of shape (n_rows,), default=None
            A known part of link(mu). Pass it again to predict.
        """
        self._check_parameters()
        training = read_training(
            read_features(self, X, reset=True),
            y,
            sample_weight,
            offset,
            mean_features=self.mean_features,
            precision_features=self.precision_features,
            reference_levels=self.reference_levels,
            boundary=self.boundary,
            alpha=self.alpha,
        )
        links = list(LINKS) if self.link == "auto" else [self.link]
        fits = {link: training.solve(link, self.tol, self.max_iter) for link in links}
        self._links = _rank_links(fits, training.layout.total_exposure)
        self.link_, _, _ = self._links[0]
        self._has_offset = offset is not None
        fit = fits[self.link_]
        if self.bias and fit.status == "converged":
            fit = fits[self.link_] = adjust_for_bias(
                training.likelihood(self.link_),
                fit,
                training.layout.total_exposure,
                self.bias,
                self.tol,
                self.max_iter,
            )
        if self.balance:
            fit = fits["logit"] = fit_balanced(training, fit, self.tol, self.max_iter)
        self._store(training, fit)
        warn_unless_converged(fits, self.link_, self.tol, self.max_iter)
        if not (self.bias or self.alpha) and fit.status == "converged":
            warn_of_bias(training)
        if self.boundary != "raise":
            warn_of_boundary(training, self.link_, self._model.coef, self.exceedance_)
        return self

    @property
    def selection_table_(self) -> pd.DataFrame:
        """The log-likelihood of each link that was tried, the best first."""
        check_is_fitted(self, "link_")
        table = pd.DataFrame(self._links, columns=["link", "loglik", "converged"])
        return table.set_index("link")

    def _for_columns(self, columns: Columns) -> None:
        for name in ("mean_features", "precision_features", "reference_levels"):
            setattr(self, name, columns.keys(getattr(self, name), name))

    def _for_some_rows(self) -> None:
        self.handle_unknown = "reference"

    def _factor_columns(self, table: Table) -> list[int]:
        """Return the columns of X that get an effect for each level."""
        names = ("mean_features", "precision_features")
        used = (feature_positions(table, getattr(self, name), name) for name in names)
        return [j for own in used for j in own if table.is_factor(j)]

    def _check_parameters(self) -> None:
        check_option(self.link, "link", (*LINKS, "auto"))
        check_option(self.boundary, "boundary", ("raise", "extend", "squeeze"))
        check_option(self.bias, "bias", (None, "correct", "reduce"))
        check_option(self.handle_unknown, "handle_unknown", ("error", "reference"))
        check_number(self.alpha, "alpha", 0)
        check_number(self.tol, "tol", 0, closed=False)
        check_number(self.max_iter, "max_iter", 1, integer=True)
        check_option(self.balance, "balance", (True, False))
        is_plain = (self.link, self.boundary) == ("logit", "raise")
        if self.balance and (
            not is_plain
            or self.alpha
            or self.bias
            or self.precision_features is not None
        ):
            raise InputError(
                "balance=True is for the logit link with one precision. Leave out "
                "link, boundary, alpha, bias and precision_features."
            )
        if self.bias and (self.alpha or self.boundary == "extend"):
            raise InputError(
                f"bias={self.bias!r} is for the plain Beta likelihood. Leave it out, "
                "or use alpha=0 and another boundary than 'extend'."
            )

    def _store(self, training: TrainingData, fit: Solution) -> None:
        """Set the fitted attributes from a solution."""
        layout = training.layout
        n = layout.total_exposure
        coef = np.zeros(training.estimated.shape)
        coef[training.estimated] = fit.parameters
        lower = damped_cholesky(fit.evaluation.information + np.diag(training.penalty))
        inverse = cho_solve((lower, True), np.eye(len(lower)))
        scores, contrasts = np.nonzero(training.estimated)
        own = np.flatnonzero(scores < len(_PARTS))  # all but the exceedance
        covariance = Covariance(
            inverse[np.ix_(own, own)] / n, scores[own], contrasts[own]
        )
        self._model = LinearModel(layout, coef[:2], None if self.alpha else covariance)
        self.exceedance_ = self._exceedance_error = 0.0
        if training.is_extended:
            self.exceedance_ = float(np.exp(coef[2, 0]))
            self._exceedance_error = float(np.sqrt(inverse[-1, -1] / n))
        self._allows_ends = self.boundary == "extend"
        self._features = training.features
        self._squeeze = training.squeeze
        self._store_coefficients()

        # The first row of the Gram matrix holds the means of the columns.
        self.precision_ = float(np.exp(training.gram[0] @ coef[1]))
        self.pseudo_r2_ = training.pseudo_r2(self.link_, coef[0])
        self.n_iter_ = fit.n_iter
        self.n_parameters_ = float(len(lower) - inverse.diagonal() @ training.penalty)
        self.loglik_ = float(n * fit.evaluation.value)
        self.aic_ = 2 * self.n_parameters_ - 2 * self.loglik_
        self.bic_ = float(np.log(n)) * self.n_parameters_ - 2 * self.loglik_

    def _store_coefficients(self) -> None:
        """Set the public coefficients: every effect but those of reference levels."""
        model = self._model
        layout = model.layout
        names, is_shown = _name_effects(layout)
        shown = [layout.effects_of(own) & is_shown for own in self._features]
        mean, precision = shown
        effects = layout.effects(model.coef)
        self.intercept_, self.precision_intercept_ = effects[:, 0].tolist()
        self.coef_ = effects[0, mean][1:]
        self.coef_names_ = names[mean][1:]
        self.precision_coef_ = effects[1, precision][1:]
        self.precision_coef_names_ = names[precision][1:]
        self.covariance_ = None
        if model.covariance is not None:
            units = [
                model.covariance.of(k, layout.basis[own])[0]
                for k, own in enumerate(shown)
            ]
            basis = sparse.block_diag(units, format="csr")
            self.covariance_ = basis @ (basis @ model.covariance.matrix).T

    def _upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        state = upgrade(state) if "_columns" in state else state
        if "bias" not in state:
            state["bias"] = None
            if "link_" in state:
                state |= {"exceedance_": 0.0, "_allows_ends": False}
        return {"balance": False} | state

    def _shapes(
        self, X: MatrixLike, offset: ArrayLike | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the Beta's shapes a and b for each row of X."""
        eta, log_precision = self._linear_predictors(X).T
        if offset is None and self._has_offset:
            warn_of_missing_offset()
        eta = eta if offset is None else eta + read_offset(offset, len(eta))
        return beta_shapes(self.link_, eta, log_precision)

    def predict(self, X: MatrixLike, offset: ArrayLike | None = None) -> FloatArray:
        """Return the mean of y.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        a, b = self._shapes(X, offset)
        return (
            ExtendedBeta(a, b, self.exceedance_).mean()
            if self.exceedance_
            else a / (a + b)
        )

    def predict_precision(self, X: MatrixLike) -> FloatArray:
        """Return the precision phi of each row.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        """
        return np.add(*beta_shapes("logit", *self._linear_predictors(X).T))

    def predict_quantile(
        self, X: MatrixLike, q: ArrayLike, offset: ArrayLike | None = None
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
        a, b = self._shapes(X, offset)
        levels = read_quantile_levels(q)[:, None]
        if self.exceedance_:
            quantiles = ExtendedBeta(a, b, self.exceedance_).ppf(levels)
        else:
            quantiles = special.betaincinv(a, b, levels)
        return quantiles[0] if np.ndim(q) == 0 else quantiles.T

    def predict_distribution(
        self, X: MatrixLike, offset: ArrayLike | None = None
    ) -> Any:
        """Return a frozen `scipy.stats.beta` with one pair of shapes for each row.

        With an exceedance, it is an object with the same main methods, whose `pdf` at 0
        and at 1 is the probability of that value.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        a, b = self._shapes(X, offset)
        return (
            ExtendedBeta(a, b, self.exceedance_)
            if self.exceedance_
            else stats.beta(a, b)
        )

    def sample(
        self,
        X: MatrixLike,
        n_draws: int | None = None,
        random_state: RandomStateLike = None,
        *,
        offset: ArrayLike | None = None,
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
        a, b = self._shapes(X, offset)
        shape = sample_shape(len(a), n_draws)
        if self.exceedance_:
            return ExtendedBeta(a, b, self.exceedance_).rvs(shape, random_state).T
        return strictly_inside(make_generator(random_state).beta(a, b, shape)).T

    def residuals(
        self,
        X: MatrixLike,
        y: ArrayLike,
        kind: str = "quantile",
        *,
        offset: ArrayLike | None = None,
    ) -> FloatArray:
        """Return each row's residual.

        Parameters
        ----------
        X, y, offset
            As in `fit`.
        kind : {"quantile", "deviance", "pearson", "response"}, default="quantile"
            - "quantile": the normal score of y's place in its distribution;
            - "deviance": the signed root of twice the log-density's distance from
              that of a Beta with mean y;
            - "pearson": y - mu, in standard deviations;
            - "response": y - mu.
        """
        check_option(kind, "kind", RESIDUALS)
        a, b = self._shapes(X, offset)
        if self.exceedance_:
            return ExtendedBeta(a, b, self.exceedance_).residuals(
                self._read_response(y, len(a)), kind
            )
        return beta_residuals(self._read_response(y, len(a)), a, b, kind)

    def log_density(
        self, X: MatrixLike, y: ArrayLike, offset: ArrayLike | None = None
    ) -> FloatArray:
        """Return each row's log-likelihood.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        offset : array-like, default=None
            As in `fit`.
        """
        a, b = self._shapes(X, offset)
        if self.exceedance_:
            return ExtendedBeta(a, b, self.exceedance_).logpdf(
                self._read_response(y, len(a))
            )
        return log_density(self._read_response(y, len(a)), a, b)

    def _read_response(self, y: ArrayLike, n_rows: int) -> FloatArray:
        """Return y as the fitted distribution takes it, squeezed if it was in `fit`."""
        response = check_fractions(read_response(y, n_rows))
        if self.exceedance_:
            return response
        if self._allows_ends and (response.min() == 0 or response.max() == 1):
            raise InputError(
                "y holds 0 or 1, but the rows of fit had neither, so the model gives "
                "them no probability. Fit it on rows that include some."
            )
        return to_open_interval(response, self._squeeze)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return standard errors, Wald tests and intervals of confidence `level`.

        They rest on the expected information, with weights as numbers of
        independent observations.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            Columns `part`, `feature`, `level`, `coefficient`, `std_error`, `z`,
            `p_value`, `lower` and `upper`. The parts are "mean" and "log precision".
            A constant precision also has a row "precision" on its own scale, and an
            exceedance has a row "log exceedance".
            Whatever the model holds at zero has no row.
        """
        check_is_fitted(self, "coef_")
        check_number(level, "level", 0, 1, closed=False)
        if self.covariance_ is None:
            raise InputError(
                "A penalised fit has no standard errors. Fit with alpha=0, or use "
                "coef_table()."
            )
        table = stack_tables(self._model.wald_tables([0, 1], level), "part", _PARTS)
        if not len(self.precision_coef_):
            table = pd.concat([table, _undo_log(table.tail(1), level)])
        if self.exceedance_:
            labels = table.head(1)[["part", "feature", "level"]].assign(
                part="log exceedance"
            )
            estimate = np.log([self.exceedance_])
            error = np.array([self._exceedance_error])
            table = pd.concat([table, wald_table(labels, estimate, error, level)])
        return table.reset_index(drop=True)

    def coef_table(self) -> pd.DataFrame:
        """Return the effect of every level and slope, also under a penalty.

        Returns
        -------
        DataFrame
            Columns `part`, `feature`, `level`, `coefficient` and `exposure`. The parts
            are "mean", on the scale of the link, and "log precision".
        """
        check_is_fitted(self, "coef_")
        layout = self._model.layout
        tables = self._model.effect_tables([0, 1])
        pairs = zip(tables, self._features, strict=True)
        tables = [table[layout.effects_of(own)] for table, own in pairs]
        return stack_tables(tables, "part", _PARTS).drop(columns="merged_group")


def _name_effects(layout: Layout) -> tuple[NDArray[np.object_], Mask]:
    """Return the name of each effect, and mark all but the reference levels."""
    names = ["(intercept)"]
    is_shown = [True]
    for term in layout.terms:
        if isinstance(feature := term.feature, Factor):
            names += [f"{feature.name}={label}" for label in feature.labels]
            is_shown += [code != feature.reference for code in range(feature.n_codes)]
        else:
            names.append(str(feature.name))
            is_shown.append(True)
    return np.array(names, dtype=object), np.array(is_shown)


def _rank_links(
    fits: dict[str, Solution], total_weight: float
) -> list[tuple[str, float, bool]]:
    """Return each link with its log-likelihood and convergence, the best first."""
    # Links tie where the model is saturated, and rounding must not pick among them.
    ranked = sorted(fits.items(), key=lambda item: -round(item[1].evaluation.value, 10))
    return [
        (link, total_weight * fit.evaluation.value, fit.status == "converged")
        for link, fit in ranked
    ]


def _undo_log(row: pd.DataFrame, level: float) -> pd.DataFrame:
    """Restate the log precision by the delta method, with an interval above zero."""
    precision = np.exp(row["coefficient"].to_numpy())
    labels = row[["part", "feature", "level"]].assign(part="precision")
    table = wald_table(
        labels, precision, precision * row["std_error"].to_numpy(), level
    )
    with np.errstate(over="ignore"):
        return table.assign(lower=np.exp(row["lower"]), upper=np.exp(row["upper"]))
