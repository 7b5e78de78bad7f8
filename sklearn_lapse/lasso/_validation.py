"""Held-out deviance along a path, and the choice of alpha from it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import NamedTuple, Self

import numpy as np
from scipy import stats

from .._glm import Fit
from .._inputs import FloatArray, IntArray, Mask, check_number
from .._labels import levels_or_bands
from .._messages import warn
from .._parallel import run_tasks
from .._time import Periods
from ..exceptions import FitWarning, InputError
from ._loss import LogitLoss
from ._path import LassoProblem, RecordedPath
from ._training import Training

_IMMATERIAL = 1e-3  # of the deviance that the model explains
_CONVINCING = np.log(20)  # a held-out likelihood ratio that noise reaches once in 20
_FEW_ROWS = 500
_LARGE_CELL = 20  # observations in a row
_MATERIAL = 0.25  # a change in the logarithm of a cell's rate
# A level that no fold could judge counts if its rate is missed by this many standard
# errors and this share. It is then followed until it is within either of _MET.
_MISSED = (4.5, 0.25)
_MET = (2.0, 0.05)

Fold = tuple[IntArray, IntArray]


class Scores(NamedTuple):
    """The held-out deviances of a path."""

    deviances: FloatArray  # by falling alpha and fold
    converged: bool

    @property
    def best(self) -> int:
        """The place of the least mean deviance."""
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
    def forward(
        cls, training: Training, cv: Integral | None, n_jobs: int | None
    ) -> Self:
        """Return folds that each predict some periods from all before them."""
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
        recorded: RecordedPath | None = None,
        verbose: int = 0,
        refit_unit: float | None = None,
    ) -> Scores:
        """Fit each fold of `trained`, and score it on the rest of `held_out`.

        Given the weight of one observation as `refit_unit`, it scores the refits.
        """
        by_row = replace(problem, loss=trained)
        tasks = [
            (by_row, held_out, alphas, recorded, refit_unit, *fold)
            for fold in self.folds
        ]
        prefer = "processes" if problem.solver == "glum" else "threads"
        scored = run_tasks(
            _score_fold, tasks, self.n_jobs, verbose, "Paths", prefer, n_done=1
        )
        deviances, converged = zip(*scored, strict=True)
        return Scores(np.column_stack(deviances), all(converged))

    def errors(self, scores: Scores, selection: str) -> FloatArray:
        """Return the standard error by which each alpha is judged.

        Under "paired" it is that of the folds' gaps to the best alpha. So it is for
        forward folds too, which differ in level.
        """
        if self.is_forward or selection == "paired":
            return standard_error(scores.deviances - scores.deviances[scores.best])
        return standard_error(scores.deviances)

    def is_convincing(self, gains: FloatArray) -> bool:
        """Judge forward folds by their likelihood, since a few can agree by chance."""
        return self.sizes is None or bool(self.sizes @ gains / 2 >= _CONVINCING)

    def select(self, scores: Scores, selection: str) -> int:
        """Return the place on the path that a rule of selection chooses."""
        if selection == "min":
            return scores.best
        if len(self.folds) < 2 and not self.is_forward:
            raise InputError("One fold has no standard error. Use selection='min'.")
        mean, errors = scores.deviances.mean(axis=1), self.errors(scores, selection)
        if selection == "paired" and not self.is_forward:
            return int(np.argmax(mean <= mean[scores.best] + errors))
        if not self.is_forward:
            chosen = int(np.argmax(mean <= mean[scores.best] + errors[scores.best]))
            _warn_of_uneven_folds(scores, chosen)
            return chosen
        if not self.is_convincing(scores.deviances[0] - scores.deviances[scores.best]):
            return 0
        return int(
            np.argmax(mean <= mean[scores.best] + errors.clip(min=scores.immaterial))
        )


def standard_error(by_fold: FloatArray) -> FloatArray:
    """Return that of the mean over the folds, which are the last axis."""
    return by_fold.std(axis=-1) / np.sqrt(max(by_fold.shape[-1] - 1, 1))


def _forward_folds(periods: Periods, cv: Integral | None) -> list[Fold]:
    """Hold out the later half of the periods, in turn, from all that came before."""
    n_folds, n_periods = 5 if cv is None else int(cv), len(periods.labels)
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
    recorded: RecordedPath | None,
    refit_unit: float | None,
    train: IntArray,
    test: IntArray,
) -> tuple[FloatArray, bool]:
    """Return the held-out deviance at each alpha, and whether every fit converged."""
    fold = replace(problem, loss=problem.loss.take(train).collapse())
    fits = list(fold.path(alphas, recorded=recorded))
    if refit_unit is not None:
        fits = list(_refits(fold, fits, refit_unit))
    held_out = held_out.take(test).collapse()
    deviances = np.array([2 * held_out.value(fit.coef) for fit in fits])
    return deviances, all(fit.converged for fit in fits)


def _refits(problem: LassoProblem, fits: list[Fit], unit: float) -> Iterator[Fit]:
    """Yield the unpenalised refit of each fit."""
    pattern = np.empty(0)
    for fit in fits:
        # Without ties, equal zeros give an equal refit.
        if problem.options.generalised_by or not np.array_equal(pattern, fit.coef != 0):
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
            "the folds' event rates differ. Use selection='paired' or 'min'.",
            FitWarning,
        )


def allow_for_few_cells(
    training: Training, fits: list[Fit], n_parameters: IntArray, chosen: int
) -> int:
    """Return a later place on the path, if a few large cells hid a sure effect.

    A fold of such cells holds out all that is known of a level, such as the first
    duration. BIC on all rows has no such trouble, once it allows for their scatter.
    """
    loss = training.loss
    n_rows, size = len(loss.weights), loss.weights.sum() / training.unit
    if n_rows > _FEW_ROWS or size < _LARGE_CELL * n_rows:
        return chosen
    deviances = np.array([2 * size * loss.value(fit.coef) for fit in fits])
    deviances /= _dispersion(training, fits[-1].coef, int(n_parameters[-1]))
    criteria = deviances + np.log(size) * n_parameters
    best = chosen + int(criteria[chosen:].argmin())
    is_sure = criteria[chosen] - criteria[best] > stats.chi2.isf(1e-6, 1)
    before, after = (loss.log_shares(fits[place].coef) for place in (chosen, best))
    if not is_sure or np.abs(after - before).max() < _MATERIAL:
        return chosen
    warn(
        f"Cross-validation left out effects that these {n_rows} rows show beyond "
        "doubt, because a few large cells cannot predict each other. So alpha is "
        "chosen by BIC, which takes the weights as counts. Pass smaller cells, such as "
        "by calendar year, or set alpha in FusedTrendLassoLogit.",
        FitWarning,
    )
    return best


def _dispersion(training: Training, coef: FloatArray, n_parameters: int) -> float:
    """Return Pearson's chi-squared per degree of freedom over the cells, at least 1."""
    rows = training.source.table.to_pandas()
    cells = rows.groupby(list(rows), dropna=False, observed=True).ngroup().to_numpy()
    excess, variances = (_sum_by(cells, each) for each in training.residuals(coef))
    n_free = len(excess) - 1
    statistic = np.sum(excess**2 / (variances + 1)) * n_free / len(excess)
    df = n_free * (cells.max() + 1) - n_parameters - n_free
    return max(float(statistic / df), 1.0) if df > 0 else 1.0


def _sum_by(codes: IntArray, by_class: FloatArray) -> FloatArray:
    return np.array([np.bincount(codes, row) for row in by_class])


def allow_for_new_levels(
    training: Training,
    folds: list[Fold],
    coef_at: Callable[[int], FloatArray],
    places: range,
) -> int:
    """Return the first of some places on the path that fits the levels that are new.

    Forward folds cannot judge a level that most of them never train on, such as a new
    plan or a first shock. If the first place misses its rate by far, go on down.
    """
    table, periods, weights = (
        training.source.table,
        training.periods,
        training.loss.weights,
    )
    assert periods is not None
    middle_train, _ = folds[len(folds) // 2]
    members = []
    for j in range(0 if table.is_sparse else len(table.names)):
        codes = levels_or_bands(table.column(j), n_bands=10)
        totals = np.bincount(codes, weights)
        trained = np.bincount(codes[middle_train], weights[middle_train], len(totals))
        # By shares, since a growing book or a half-life makes all early weights small.
        is_new = trained / trained.sum() < totals / totals.sum() / 20
        members += [np.flatnonzero(codes == k) for k in np.flatnonzero(is_new)]
    if not members:
        return places[0]

    def misses(place: int, n_errors: float, share: float) -> Mask:
        """Mark the levels whose rate is off, once each period has its own level."""
        excess, variances = training.residuals(coef_at(place))
        shifts = _sum_by(periods.codes, excess) / (
            _sum_by(periods.codes, variances) + 1
        )
        excess = excess - variances * shifts[:, periods.codes]
        gaps, sizes = (
            np.array([each[:, rows].sum(axis=1) for rows in members])
            for each in (excess, variances)
        )
        limits = np.maximum(n_errors * np.sqrt(sizes + 1), share * sizes)
        return (np.abs(gaps) > limits).any(axis=1)

    is_missed = misses(places[0], *_MISSED)
    if is_missed.any():
        is_missed &= ~misses(places[-1], *_MISSED)  # what no alpha mends is no reason
    if not is_missed.any():
        return places[0]
    return next(
        (k for k in places if not misses(k, *_MET)[is_missed].any()), places[-1]
    )
