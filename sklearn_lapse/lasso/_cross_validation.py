"""The fused and trend lasso with alpha chosen by cross-validation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._inputs import FloatArray, IntArray, check_option, read_features, warn
from .._meta import all_or_nothing, make_folds, requests
from .._parallel import run_tasks
from .._threads import row_threads
from ._base import BaseFusedTrendLasso, read_alphas
from ._path import LassoProblem, Trail


class FusedTrendLassoLogitCV(BaseFusedTrendLasso):
    """`FusedTrendLassoLogit` with alpha chosen by held-out deviance.

    Parameters
    ----------
    penalties : dict, default=None
        As in `FusedTrendLassoLogit`.
    alphas : int or array-like, default=50
        The values to try, or how many to space geometrically downward from the
        smallest alpha that gives the null model.
    eps : float, default=1e-4
        The smallest alpha over the largest, where `alphas` is a count.
    cv : int, splitter or list of (train, test), default=5
        An integer gives shuffled folds, balanced by class and weight, that keep
        `groups` whole.
    selection : {"1se", "min"}, default="1se"
        "min" takes the alpha of least mean deviance. "1se" takes the largest alpha
        within one standard error of that, which gives a smaller model.
    interactions, reference_levels, reference_class, class_fusion, handle_unknown
        As in `FusedTrendLassoLogit`.
    refit : bool, default=False
        Refit the final model's non-zero contrasts without penalty. The folds
        always score the penalised fits.
    solver, tol, max_iter
        As in `FusedTrendLassoLogit`.
    n_jobs : int, default=None
        How many folds to fit at once. They start from the path on all rows.
    verbose : int, default=0
        If positive, show a progress bar.
    random_state : int, RandomState or Generator, default=None
        Shuffles the folds of an integer `cv`. None gives the same folds each time.

    Attributes
    ----------
    alpha_ : float
        The chosen alpha.
    alphas_ : ndarray of shape (n_alphas,)
        The alphas that were tried, falling.
    deviance_path_ : ndarray of shape (n_alphas, n_folds)
        Twice the weighted mean negative log-likelihood of each held-out fold.
    n_parameters_path_ : ndarray of shape (n_alphas,)
        The number of non-zero contrasts at each alpha, on all rows.

    The attributes of `FusedTrendLassoLogit` describe the fit at `alpha_`.

    Examples
    --------
    >>> from sklearn_lapse import FusedTrendLassoLogitCV
    >>> from sklearn_lapse.datasets import make_multistate_panel
    >>> panel = make_multistate_panel(2000, random_state=0)
    >>> model = FusedTrendLassoLogitCV({"duration": "trend"}, alphas=20)
    >>> model = model.fit(panel.data, panel.target == "lapse", groups=panel.groups)
    >>> model.deviance_path_.shape
    (20, 5)
    """

    __metadata_request__fit: ClassVar = requests("groups")

    def __init__(
        self,
        penalties: Mapping[Any, str] | None = None,
        *,
        alphas: int | ArrayLike = 50,
        eps: float = 1e-4,
        cv: Any = 5,
        selection: str = "1se",
        interactions: Sequence[tuple[Any, Any]] | None = None,
        reference_levels: Mapping[Any, Any] | None = None,
        reference_class: Any = None,
        class_fusion: float = 0.0,
        refit: bool = False,
        handle_unknown: str = "error",
        solver: str = "auto",
        tol: float = 1e-7,
        max_iter: int = 200,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.penalties = penalties
        self.alphas = alphas
        self.eps = eps
        self.cv = cv
        self.selection = selection
        self.interactions = interactions
        self.reference_levels = reference_levels
        self.reference_class = reference_class
        self.class_fusion = class_fusion
        self.refit = refit
        self.handle_unknown = handle_unknown
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @all_or_nothing
    @row_threads()
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        no_event: Any = None,
        amount: ArrayLike | None = None,
    ) -> Self:
        """Choose alpha, and fit the model at that alpha on all rows.

        Parameters
        ----------
        X, y, sample_weight, offset, exposure, no_event, amount
            As in `FusedTrendLassoLogit.fit`.
        groups : array-like of shape (n_rows,), default=None
            Rows that must share a fold: those of one contract, or of one cell.
        """
        check_option(self.selection, "selection", ("1se", "min"))
        table = read_features(self, X, reset=True)
        given = (sample_weight, offset, exposure, no_event, amount)
        training = self._read(table, y, *given)
        problem = self._problem(training)
        folds = make_folds(
            self.cv, X, training.outcomes, training.weights, groups, self.random_state
        )
        alphas = read_alphas(self.alphas, self.eps, problem)

        trail: Trail = {}
        fits = list(problem.path(alphas, trail=trail))
        by_row = replace(problem, loss=training.loss)
        tasks = [(by_row, alphas, trail or None, *fold) for fold in folds]
        prefer = "processes" if problem.solver == "glum" else "threads"
        scored = run_tasks(
            _score_fold, tasks, self.n_jobs, self.verbose, "Paths", prefer, n_done=1
        )
        deviances, converged = zip(*scored, strict=True)
        self._warn_unless(all(converged))

        self.alphas_, self.deviance_path_ = alphas, np.column_stack(deviances)
        self.n_parameters_path_ = np.array(
            [np.count_nonzero(fit.coef[:, 1:]) for fit in fits]
        )
        chosen = select_alpha(self.deviance_path_, self.selection)
        self.alpha_ = float(alphas[chosen])
        self._warn_at_an_end(chosen, problem.alpha_max)
        _warn_of_uneven_folds(self.deviance_path_, chosen)
        self._store(training, problem, fits[chosen], self.alpha_)
        return self

    def _warn_at_an_end(self, chosen: int, alpha_max: float) -> None:
        if len(self.alphas_) == 1 or not 0 < self.alpha_ < alpha_max:
            return
        if chosen == 0:
            end, remedy = "largest", "Add larger alphas"
        elif chosen == len(self.alphas_) - 1:
            end, remedy = "smallest", "Lower eps, or add smaller alphas"
        else:
            return
        warn(
            f"Cross-validation chose alpha={self.alpha_:.3g}, the {end} on the path, "
            f"so a better one may lie beyond that end. {remedy}.",
        )


def select_alpha(deviances: FloatArray, selection: str) -> int:
    """Return the chosen row of a table of deviances by falling alpha and fold."""
    mean = deviances.mean(axis=1)
    best, n_folds = mean.argmin(), deviances.shape[1]
    if selection == "min":
        return int(best)
    if n_folds < 2:
        raise ValueError("One fold has no standard error. Use selection='min'.")
    error = deviances[best].std(ddof=1) / np.sqrt(n_folds)
    return int(np.argmax(mean <= mean[best] + error))


def _warn_of_uneven_folds(deviances: FloatArray, chosen: int) -> None:
    """Warn if the 1-SE rule gave up most of a gain on which the folds agree."""
    best, n_folds = deviances.mean(axis=1).argmin(), deviances.shape[1]
    forgone, possible = (
        deviances[chosen] - deviances[best],
        deviances[0] - deviances[best],
    )
    if chosen == best or forgone.mean() <= possible.mean() / 2:
        return
    error = forgone.std(ddof=1) / np.sqrt(n_folds)
    if forgone.mean() > stats.t.isf(1e-3, n_folds - 1) * error:
        warn(
            "selection='1se' gives up most of a gain that every fold shows, because "
            "the folds' event rates differ. Use selection='min', or smaller cells.",
        )


def _score_fold(
    problem: LassoProblem,
    alphas: FloatArray,
    trail: Trail | None,
    train: IntArray,
    test: IntArray,
) -> tuple[FloatArray, bool]:
    """Return the held-out deviance at each alpha, and whether every fit converged."""
    fold = replace(problem, loss=problem.loss.take(train).collapse())
    fits = list(fold.path(alphas, trail=trail))
    held_out = problem.loss.take(test).collapse()
    deviances = np.array([2 * held_out.value(fit.coef) for fit in fits])
    return deviances, all(fit.converged for fit in fits)
