"""Held-out deviance along a path, and the choice of alpha from it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import stats

from .._glm import Fit
from .._inputs import FloatArray, IntArray, check_number
from .._messages import warn
from .._parallel import run_tasks
from .._time import Periods
from ..exceptions import FitWarning, InputError
from ._loss import LogitLoss
from ._path import LassoProblem, Trail
from ._training import Training

_IMMATERIAL = 1e-3  # of the deviance that the model explains
_CONVINCING = np.log(20)  # a held-out likelihood ratio that noise reaches once in 20
_FEW_ROWS, _LARGE_CELL = 500, 20

Fold = tuple[IntArray, IntArray]


class Scores(NamedTuple):
    deviances: FloatArray  # by falling alpha and fold
    converged: bool

    @property
    def best(self) -> int:
        return int(self.deviances.mean(axis=1).argmin())

    @property
    def immaterial(self) -> float:
        """A gain in mean deviance that is not worth a larger model, however sure."""
        mean = self.deviances.mean(axis=1)
        return _IMMATERIAL * float(mean[0] - mean.min())


@dataclass(frozen=True)
class Validation:
    """Folds, and how to run them."""

    folds: list[Fold]
    n_jobs: int | None
    sizes: FloatArray | None = None  # the observations held out by each forward fold

    @classmethod
    def forward(cls, training: Training, cv: Any, n_jobs: int | None) -> Self:
        assert training.periods is not None
        folds, weights = _forward_folds(training.periods, cv), training.loss.weights
        # A row is at least one observation, however small the weights are.
        sizes = [
            max(weights[test].sum() / training.unit, len(test)) for _, test in folds
        ]
        return cls(folds, n_jobs, np.array(sizes))

    @property
    def is_forward(self) -> bool:
        return self.sizes is not None

    def score(
        self,
        problem: LassoProblem,
        trained: LogitLoss,
        held_out: LogitLoss,
        alphas: FloatArray,
        trail: Trail | None = None,
        verbose: int = 0,
        refit_unit: float | None = None,
    ) -> Scores:
        """Fit each fold of `trained`, and score it on the rest of `held_out`.

        Given the weight of one observation as `refit_unit`, it scores the refits.
        """
        by_row = replace(problem, loss=trained)
        tasks = [
            (by_row, held_out, alphas, trail, refit_unit, *fold) for fold in self.folds
        ]
        prefer = "processes" if problem.solver == "glum" else "threads"
        scored = run_tasks(
            _score_fold, tasks, self.n_jobs, verbose, "Paths", prefer, n_done=1
        )
        deviances, converged = zip(*scored, strict=True)
        return Scores(np.column_stack(deviances), all(converged))

    def errors(self, scores: Scores) -> FloatArray:
        """Return the standard error by which each alpha is judged.

        Forward folds differ in level, so theirs are of the gaps to the best alpha.
        """
        deviances = scores.deviances
        return standard_error(deviances - self.is_forward * deviances[scores.best])

    def is_convincing(self, gains: FloatArray) -> bool:
        """Judge forward folds by their likelihood, since a few can agree by chance."""
        return self.sizes is None or bool(self.sizes @ gains / 2 >= _CONVINCING)

    def select(self, scores: Scores, selection: str) -> int:
        if selection == "min":
            return scores.best
        if len(self.folds) < 2 and not self.is_forward:
            raise InputError("One fold has no standard error. Use selection='min'.")
        mean, errors = scores.deviances.mean(axis=1), self.errors(scores)
        if not self.is_forward:
            chosen = int(np.argmax(mean <= mean[scores.best] + errors[scores.best]))
            _warn_of_uneven_folds(scores, chosen)
            return chosen
        if not self.is_convincing(scores.deviances[0] - scores.deviances[scores.best]):
            return 0
        return int(
            np.argmax(mean <= mean[scores.best] + errors.clip(min=scores.immaterial))
        )


def standard_error(by_fold: FloatArray) -> Any:
    return by_fold.std(axis=-1) / np.sqrt(max(by_fold.shape[-1] - 1, 1))


def _forward_folds(periods: Periods, cv: Any) -> list[Fold]:
    """Hold out the later half of the periods, in turn, from all that came before."""
    n_folds, n_periods = 5 if cv is None else cv, len(periods.labels)
    check_number(n_folds, "cv", 2, integer=True)
    length = max(n_periods // (2 * n_folds), 1)
    n_folds = min(n_folds, max(n_periods // 2, min(n_periods - 1, 2)))
    return [
        (
            np.flatnonzero(periods.codes < start),
            np.flatnonzero((periods.codes >= start) & (periods.codes < start + length)),
        )
        for start in range(n_periods - n_folds * length, n_periods, length)
    ]


def _score_fold(
    problem: LassoProblem,
    held_out: LogitLoss,
    alphas: FloatArray,
    trail: Trail | None,
    refit_unit: float | None,
    train: IntArray,
    test: IntArray,
) -> tuple[FloatArray, bool]:
    """Return the held-out deviance at each alpha, and whether every fit converged."""
    fold = replace(problem, loss=problem.loss.take(train).collapse())
    fits = list(fold.path(alphas, trail=trail))
    if refit_unit is not None:
        fits = list(_refits(fold, fits, refit_unit))
    held_out = held_out.take(test).collapse()
    deviances = np.array([2 * held_out.value(fit.coef) for fit in fits])
    return deviances, all(fit.converged for fit in fits)


def _refits(problem: LassoProblem, fits: list[Fit], unit: float) -> Iterator[Fit]:
    pattern = np.empty(0)
    for fit in fits:
        # Without ties, equal zeros give an equal refit.
        if problem.recipe.generalised_by or not np.array_equal(pattern, fit.coef != 0):
            pattern, found = fit.coef != 0, problem.refit(fit.coef, unit).fit
        yield found


def _warn_of_uneven_folds(scores: Scores, chosen: int) -> None:
    """Warn if the 1-SE rule gave up most of a gain on which the folds agree."""
    gaps = scores.deviances - scores.deviances[scores.best]
    forgone, possible = gaps[chosen], gaps[0]
    if chosen == scores.best or forgone.mean() <= possible.mean() / 2:
        return
    if forgone.mean() > stats.t.isf(1e-3, len(forgone) - 1) * standard_error(forgone):
        warn(
            "selection='1se' gives up most of a gain that every fold shows, because "
            "the folds' event rates differ. Use selection='min', or smaller cells.",
            FitWarning,
        )


def warn_of_few_cells(
    training: Training, fits: list[Fit], chosen: int, n_parameters: int
) -> None:
    """Warn if folds of a few large cells gave up most of an effect that is no chance.

    Such a fold holds out all that is known of a level, such as the first duration.
    """
    loss = training.loss
    n_rows, size = len(loss.weights), loss.weights.sum() / training.unit
    if n_rows > _FEW_ROWS or size < _LARGE_CELL * n_rows:
        return
    null, kept, full = (2 * size * loss.value(fits[at].coef) for at in (0, chosen, -1))
    if kept - full > max((null - full) / 2, stats.chi2.isf(1e-6, n_parameters + 1)):
        warn(
            f"Cross-validation left out most of what these {n_rows} rows show, because "
            "a few large cells cannot predict each other. If the weights are counts, "
            "pass smaller cells, such as by calendar year, or set alpha in "
            "FusedTrendLassoLogit.",
            FitWarning,
        )
