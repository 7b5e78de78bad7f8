"""The fused and trend lasso with alpha chosen by cross-validation."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._glm import is_auto
from .._inputs import FloatArray, check_number, check_option, read_features
from .._messages import warn
from .._meta import all_or_nothing, make_folds, requests
from .._threads import row_threads
from ..exceptions import FitWarning, InputError
from ._base import BaseFusedTrendLasso, read_alphas
from ._path import RecordedPath
from ._search import PairResult, Search
from ._training import RowArguments, Training
from ._validation import (
    Validation,
    allow_for_few_cells,
    allow_for_new_levels,
    standard_error,
)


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
        The smallest alpha over the largest, where `alphas` is a count. With `adaptive`,
        the path goes 100 times further.
    cv : int, splitter or list of (train, test), default=5
        An integer gives shuffled folds, balanced by class and weight, that keep
        `groups` whole. With `period` it gives up to that many forward folds instead:
        each holds out some of the later periods, and trains on all before them.
    selection : {"1se", "paired", "min"}, default="1se"
        "min" takes the alpha of least mean deviance. "1se" takes the largest alpha
        within one standard error of that, which gives a smaller model. "paired" does
        so with the standard error of each fold's gap to the best alpha, which leaves
        out what the folds differ by at every alpha.
        It usually lies between the two.
    interactions : list of (a, b) or "auto", default=None
        As in `FusedTrendLassoLogit`. "auto" screens all pairs of columns, and adds
        one after another for as long as they lower the held-out deviance.
    half_life : float or "auto", default=None
        A row's weight halves for each this many periods before the last. "auto"
        chooses by the forward folds. It needs `period` in `fit`.
    reference_levels, reference_class, class_fusion, monotone, adaptive, l1_ratio
        As in `FusedTrendLassoLogit`.
    refit : bool, default=False
        Refit the final model's non-zero contrasts without penalty. Forward folds
        score such refits, and all other folds the penalised fits.
    handle_unknown, solver, tol, max_iter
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
    deviance_errors_ : ndarray of shape (n_alphas,)
        The standard error of each mean deviance. With forward folds, which differ in
        level, and with "paired", it is that of the gap to the best alpha.
    interactions_ : list of (a, b)
        The pairs in the model.
    interaction_gains_ : DataFrame
        Each pair that the search tried, in turn: its `first` and `second` column, the
        `p_value` of the screen, the `gain` in mean held-out deviance with its
        `std_error`, and whether it was `added`.
    half_life_ : float or None
        Infinite if "auto" found that old periods count in full.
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
        interactions: Sequence[tuple[Any, Any]] | str | None = None,
        half_life: float | str | None = None,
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
        self.half_life = half_life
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
        period: ArrayLike | None = None,
    ) -> Self:
        """Choose alpha, and fit the model at that alpha on all rows.

        Parameters
        ----------
        X, y, sample_weight, offset, exposure, no_event, amount
            As in `FusedTrendLassoLogit.fit`.
        groups : array-like of shape (n_rows,), default=None
            Rows that must share a fold: those of one contract, or of one cell.
            Forward folds go by `period` alone.
        period : array-like of shape (n_rows,), default=None
            Each row's calendar year or month. Folds then run forward in time, and
            standard errors allow for periods that differ.
        """
        check_option(self.selection, "selection", ("1se", "min", "paired"))
        table = read_features(self, X, reset=True)
        given = RowArguments(sample_weight, offset, exposure, no_event, amount, period)
        training = self._read(table, y, given)
        self._check_half_life(training)
        self._penalty_options(training)  # refuse a bad one before the search
        validation = self._validation(X, training, groups)
        actual = self._search(training, validation)
        training = actual.faded(self.half_life_)
        problem = self._problem(training)
        alphas = read_alphas(self.alphas, self.eps, problem)

        recorded: RecordedPath = {}
        fits = list(problem.path(alphas, recorded=recorded))
        unit = training.unit if self.refit and validation.is_forward else None
        scores = validation.score(
            problem,
            training.loss,
            actual.loss,
            alphas,
            recorded or None,
            self.verbose,
            unit,
        )
        self._warn_unless_converged(scores.converged)

        self.alphas_, self.deviance_path_ = alphas, scores.deviances
        self.deviance_errors_ = validation.errors(scores, self.selection)
        self.n_parameters_path_ = problem.count_parameters(fits)
        chosen = validation.select(scores, self.selection)
        self._warn_at_an_end(chosen, problem.alpha_max)

        def final_coef(place: int) -> FloatArray:
            coef = fits[place].coef
            return problem.refit(coef, training.unit).fit.coef if self.refit else coef

        if validation.is_forward:
            places = range(chosen, len(fits))
            chosen = allow_for_new_levels(
                training, validation.folds, final_coef, places
            )
        else:
            chosen = allow_for_few_cells(
                training, fits, self.n_parameters_path_, chosen
            )
        self.alpha_ = float(alphas[chosen])
        self._store(training, problem, fits[chosen], self.alpha_)
        return self

    @property
    def interactions_(self) -> list[tuple[Hashable, Hashable]]:
        check_is_fitted(self, "coef_")
        return [(t.by.name, t.feature.name) for t in self._model.layout.terms if t.by]

    @property
    def interaction_gains_(self) -> pd.DataFrame:
        check_is_fitted(self, "coef_")
        return pd.DataFrame(self._verdicts, columns=list(PairResult._fields))

    @property
    def _named_pairs(self) -> Any:
        return None if is_auto(self.interactions) else self.interactions

    def _upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        added: dict[str, Any] = {"half_life": None}
        if "deviance_path_" in state and "half_life_" not in state:  # stored by 0.1.0
            errors = standard_error(state["deviance_path_"])
            added |= {"half_life_": None, "_verdicts": [], "deviance_errors_": errors}
        return added | super()._upgrade(state)

    def _check_half_life(self, training: Training) -> None:
        """Raise unless `half_life` is valid, and has the periods and folds it needs."""
        if self.half_life is None:
            return
        if isinstance(self.half_life, str):
            check_option(self.half_life, "half_life", ["auto"])
        elif self.half_life != np.inf:
            check_number(self.half_life, "half_life", 0, closed=False)
        if training.periods is None:
            raise InputError(
                "half_life needs each row's calendar year or month. Pass them to fit "
                "as period."
            )
        if is_auto(self.half_life) and not isinstance(self.cv, Integral | None):
            raise InputError(
                "half_life='auto' needs forward folds. Pass a number as cv."
            )

    def _validation(
        self, X: Any, training: Training, groups: ArrayLike | None
    ) -> Validation:
        """Return forward folds if there are periods, and otherwise those of `cv`."""
        if training.periods is not None and isinstance(self.cv, Integral | None):
            return Validation.forward(training, self.cv, self.n_jobs)
        rows = (X, training.outcomes, training.weights, groups)
        return Validation(make_folds(self.cv, *rows, self.random_state), self.n_jobs)

    def _search(self, training: Training, validation: Validation) -> Training:
        """Settle what is "auto", and return the rows with the interactions found."""
        wants_pairs, wants_life = is_auto(self.interactions), is_auto(self.half_life)
        self.half_life_ = np.inf if wants_life else cast(float | None, self.half_life)
        self._verdicts: list[tuple[Any, ...]] = []
        if not wants_pairs and not wants_life:
            return training
        check_number(self.eps, "eps", 0, 1, closed=False)
        search = Search(validation, self._problem, training, self.eps, self.verbose)
        best = search.start(self.half_life_)
        if wants_life:
            best = search.choose_half_life(best)
        if wants_pairs:
            best = search.add_pairs(best)
        if wants_life and best.pairs:
            best = search.choose_half_life(best)
        self.half_life_ = best.half_life
        self._verdicts = [tuple(result) for result in search.pair_results]
        self._warn_unless_converged(search.converged)
        return best.training

    def _warn_at_an_end(self, chosen: int, alpha_max: float) -> None:
        """Warn if a better alpha may lie beyond the path."""
        alpha = self.alphas_[chosen]
        if len(self.alphas_) == 1 or not 0 < alpha < alpha_max:
            return
        if chosen == 0:
            end, remedy = "largest", "Add larger alphas"
        elif chosen == len(self.alphas_) - 1:
            end, remedy = "smallest", "Lower eps, or add smaller alphas"
        else:
            return
        warn(
            f"Cross-validation chose alpha={alpha:.3g}, the {end} on the path, "
            f"so a better one may lie beyond that end. {remedy}.",
            FitWarning,
        )
