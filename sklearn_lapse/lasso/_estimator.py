"""The fused and trend lasso at one alpha."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch
from tqdm import tqdm

from .._inputs import FloatArray, as_table, check_number, read_features
from .._meta import all_or_nothing
from .._threads import row_threads
from ._base import BaseFusedTrendLasso, public_coefficients, read_alphas
from ._training import RowArguments, Training


class FusedTrendLassoLogit(BaseFusedTrendLasso):
    """Logistic regression whose neighbouring levels merge by themselves.

    Minimises the weighted mean negative log-likelihood plus `alpha` times the sum
    of one penalty per column. Two classes give a logit, more a multinomial logit.

    Parameters
    ----------
    penalties : dict, default=None
        Maps a column, by name or position, to the absolute values that it adds
        to the penalty:

        - "lasso": each level's effect against the reference level;
        - "fused": each difference between neighbouring levels;
        - "trend": the first slope, and each change of slope;
        - "merged": each difference between two levels, which need no order. It is the
          slowest: 50 levels and three classes cross-validate in about 15 s;
        - "linear": one slope, per weighted standard deviation;
        - "none": nothing. Numbers get a slope, anything else an effect per level.

        Other columns get "linear" if numeric, "fused" if ordered categorical, and
        "lasso" otherwise.
    alpha : float, default=1e-4
        Strength of the penalty. 0 gives the maximum-likelihood fit.
    interactions : list of (a, b), default=None
        Gives each non-reference level of `a` its own penalised curve over `b`.
    reference_levels : dict, default=None
        Maps a column to the level whose effect is 0, by default its first level
        that has weight.
    reference_class : label, default=None
        The class whose coefficients are 0. By default that is the first of two
        classes; with more, every class has penalised coefficients.
    class_fusion : float, default=0.0
        Adds `alpha * class_fusion` times the absolute difference between each two
        classes' effects of each penalised level or slope, so that classes can share an
        effect. Needs `reference_class`; with two classes it does nothing.
    monotone : dict, default=None
        Maps a fused, trend or linear column to "increasing" or "decreasing". The
        log-odds against the reference class then keep that direction, also through
        interactions and the refit. That class is then by default the one without an
        event, such as "active" or "stay", or else the first that is no exit.
    adaptive : bool, default=False
        Divide each term of the penalty by its size in a lightly penalised first fit.
        Large effects then shrink less, and fewer small ones are kept.
    l1_ratio : float, default=1.0
        The share of the penalty on absolute values. The rest is on half their squares.
    refit : bool, default=False
        Refit the non-zero contrasts without penalty, which keeps the merged
        levels and undoes the shrinkage.
    handle_unknown : {"error", "reference"}, default="error"
        What to do with a label that `fit` did not see.
    solver : {"auto", "newton", "glum"}, default="auto"
        "newton" works on level codes. "glum" fits two classes only, and "auto"
        takes it for very wide models.
    tol : float, default=1e-7
        The largest violation of the optimality (KKT) conditions to accept.
    max_iter : int, default=200
        The most Newton steps for one alpha.
    warm_start : bool, default=False
        Start from the previous fit, if that had the same classes and contrasts.
    verbose : int, default=0
        If positive, `path` shows a progress bar.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    coef_ : ndarray of shape (1, n_contrasts) or (n_classes, n_contrasts)
        The contrasts: indicators, steps, changes of slope, and slopes per unit.
        `coef_table` gives the effects by level.
    intercept_ : ndarray of shape (1,) or (n_classes,)
    contrast_names_ : ndarray of shape (n_contrasts,)
    n_parameters_ : int
        The number of non-zero contrasts, without intercepts. Levels that the penalty
        "merged" has joined count once.
    solver_ : str
        The solver that was used.
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

    See Also
    --------
    FusedTrendLassoLogitCV : Chooses `alpha` by cross-validation.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse import FusedTrendLassoLogit
    >>> from sklearn_lapse.experience import cells_to_rows
    >>> cells = pd.DataFrame(
    ...     {"duration": [1, 2, 3, 4], "lapses": [150, 48, 52, 50], "policies": 1000}
    ... )
    >>> X, y, weights = cells_to_rows(cells, "lapses", "policies")
    >>> model = FusedTrendLassoLogit({"duration": "fused"}, alpha=1e-3, refit=True)
    >>> model.fit(X, y, weights).predict_proba(cells[["duration"]])[:, 1].round(4)
    array([0.15, 0.05, 0.05, 0.05])
    """

    def __init__(
        self,
        penalties: Mapping[Any, str] | None = None,
        *,
        alpha: float = 1e-4,
        interactions: Sequence[tuple[Any, Any]] | None = None,
        reference_levels: Mapping[Any, Any] | None = None,
        reference_class: Any = None,
        class_fusion: float = 0.0,
        monotone: Mapping[Any, str] | None = None,
        adaptive: bool = False,
        l1_ratio: float = 1.0,
        refit: bool = False,
        handle_unknown: str = "error",
        solver: str = "auto",
        tol: float = 1e-7,
        max_iter: int = 200,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.penalties = penalties
        self.alpha = alpha
        self.interactions = interactions
        self.reference_levels = reference_levels
        self.reference_class = reference_class
        self.class_fusion = class_fusion
        self.monotone = monotone
        self.adaptive = adaptive
        self.l1_ratio = l1_ratio
        self.refit = refit
        self.handle_unknown = handle_unknown
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose

    @all_or_nothing
    @row_threads()
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        no_event: Any = None,
        amount: ArrayLike | None = None,
        period: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : frame, array or sparse matrix of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
            The outcome of each row.
        sample_weight : array-like of shape (n_rows,), default=None
            Weight 2 equals the row twice, and weight 0 equals no row. It multiplies
            both the row's event and its exposure.
        offset : array-like of shape (n_rows,) or (n_rows, n_classes), default=None
            Known scores. A single column, for two classes, adds to the log-odds of
            the class that is not the reference. Pass it again to predict.
        exposure : array-like of shape (n_rows,), default=None
            The row's time at risk, in periods, by default 1. Its event counts in full
            whatever that is, so each rate comes out as events over exposure.
        no_event : label or array-like of shape (n_rows,), default=None
            With `exposure`, the class that means no event. By default it is one named
            like "active" or "in force", else `reference_class`, else False or 0, else
            a class that has two thirds of the exposure.
        amount : array-like of shape (n_rows,), default=None
            The size of each of the row's policies, for rates by amount. It weights
            the rows, but the standard errors still go by the number of policies.
        period : array-like of shape (n_rows,), default=None
            Each row's calendar year or month. Standard errors and intervals then
            allow for whatever moves all the rows of a period together.
        """
        check_number(self.alpha, "alpha", 0)
        table = read_features(self, X, reset=True)
        given = RowArguments(sample_weight, offset, exposure, no_event, amount, period)
        training = self._read(table, y, given)
        problem = self._problem(training)
        (fit,) = problem.path(np.array([self.alpha]), self._start(training))
        self._store(training, problem, fit, self.alpha)
        return self

    def _start(self, training: Training) -> FloatArray | None:
        """Return the last fit's coefficients, if a warm start can use them."""
        if not (
            self.warm_start
            and hasattr(self, "coef_")
            and self._model.layout.contrast_names == training.layout.contrast_names
            and self.classes_.tolist() == training.classes.tolist()
        ):
            return None
        return self._model.coef[training.modelled]

    @row_threads()
    def path(
        self,
        X: Any,
        y: ArrayLike,
        alphas: int | ArrayLike = 50,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        eps: float = 1e-4,
        exposure: ArrayLike | None = None,
        no_event: Any = None,
        amount: ArrayLike | None = None,
    ) -> Bunch:
        """Compute the penalised fit at many alphas. The estimator is left as it is.

        Parameters
        ----------
        X, y, sample_weight, offset, exposure, no_event, amount
            As in `fit`.
        alphas : int or array-like, default=50
            The values, or how many to space geometrically downward from the
            smallest alpha that gives the null model.
        eps : float, default=1e-4
            The smallest alpha over the largest, where `alphas` is a count. With
            `adaptive`, the path goes 100 times further.

        Returns
        -------
        Bunch
            `alphas`, falling, and along its first axis `coefs`, `intercepts`,
            `n_parameters` and `deviances` (twice the weighted mean negative
            log-likelihood). Also `classes` and `contrast_names`.
        """
        given = RowArguments(sample_weight, offset, exposure, no_event, amount)
        training = self._read(as_table(X), y, given)
        problem = self._problem(training)
        grid = read_alphas(alphas, eps, problem)
        fits = list(
            tqdm(problem.path(grid), "Path", len(grid), disable=not self.verbose)
        )
        self._warn_unless_converged(all(fit.converged for fit in fits))
        public = [public_coefficients(training, fit.coef) for fit in fits]
        intercepts, coefs = map(np.array, zip(*public, strict=True))
        return Bunch(
            alphas=grid,
            coefs=coefs,
            intercepts=intercepts,
            n_parameters=problem.count_parameters(fits),
            deviances=np.array([2 * fit.loss for fit in fits]),
            classes=training.classes,
            contrast_names=np.array(training.layout.contrast_names[1:], dtype=object),
        )
