"""Finding the interactions and the half-life, by their gain on held-out rows."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from .._inputs import FloatArray, Position
from .._messages import examples, warn
from ..exceptions import FitWarning
from ._path import LassoProblem
from ._penalties import PenaltyOptions
from ._screening import MAX_PAIR_CELLS, Candidate, Screen
from ._training import Training
from ._validation import Validation, standard_error

_N_ALPHAS = 13  # coarse, since only the best deviance matters here
_BEYOND = 3  # alphas to try below the best one so far
_SIGNIFICANCE = 0.02  # of the screen, over all pairs together
_PATIENCE = 3  # pairs that may fail in a row
_MOST_PAIRS = 12
_MOST_COEFFICIENTS = 1_500
_HALF_LIVES = np.array([8.0, 4.0, 2.0, 1.0, 0.5])  # in held-out stretches of time


class Trial(NamedTuple):
    """A model's held-out deviance in each fold, at its best alpha."""

    training: Training
    pairs: list[tuple[Position, Position]]
    half_life: float | None
    best: int
    deviances: FloatArray
    immaterial: float


class PairResult(NamedTuple):
    """A row of `interaction_gains_`."""

    first: Hashable
    second: Hashable
    p_value: float
    gain: float
    std_error: float
    added: bool


@dataclass
class Search:
    """The search for pairs and a half-life, by cross-validating one model at a time.

    It compares plain lassos, which are far quicker than those with more options.
    """

    validation: Validation
    make_problem: Callable[[Training, PenaltyOptions], LassoProblem]
    training: Training
    eps: float
    verbose: int

    def __post_init__(self) -> None:
        self._alphas = self.make_problem(self.training, PenaltyOptions()).alpha_grid(
            _N_ALPHAS, self.eps
        )
        self.pair_results: list[PairResult] = []
        self.converged = True

    def start(self, half_life: float | None) -> Trial:
        """Score the model without the pairs that are yet to be found."""
        blank = Trial(self.training, [], half_life, _N_ALPHAS, np.empty(0), 0.0)
        return self._run(blank)

    def _run(self, trial: Trial) -> Trial:
        """Score a model on the folds, a few alphas past the best one so far."""
        faded = trial.training.faded(trial.half_life)
        problem = self.make_problem(faded, PenaltyOptions())
        alphas = self._alphas[: trial.best + _BEYOND + 1]
        scores = self.validation.score(problem, faded.loss, trial.training.loss, alphas)
        self.converged &= scores.converged
        return trial._replace(
            best=scores.best,
            deviances=scores.deviances[scores.best],
            immaterial=scores.immaterial,
        )

    def choose_half_life(self, current: Trial) -> Trial:
        """Take the half-life of least deviance, if it beats a full memory clearly."""
        periods = self.training.periods
        _, last = self.validation.folds[-1]
        assert periods is not None
        stretch = np.median(np.diff(periods.times)) * len(
            np.unique(periods.codes[last])
        )
        lives = [each for each in stretch * _HALF_LIVES if each < np.ptp(periods.times)]
        full, *others = (
            current
            if life == current.half_life
            else self._run(current._replace(half_life=life))
            for life in tqdm(
                [np.inf, *map(float, lives)], "Half-lives", disable=not self.verbose
            )
        )
        best = min([full, *others], key=lambda trial: trial.deviances.mean())
        is_clear = self.validation.is_convincing(full.deviances - best.deviances)
        return best if is_clear and _gain(full, best).counts else full

    def add_pairs(self, current: Trial) -> Trial:
        """Try the pair with the most net gain, until several in a row have failed."""
        screen, names = Screen(self.training), self.training.source.table.names
        if screen.too_wide:
            warn(
                f"interactions='auto' leaves out {examples(screen.too_wide)}, which "
                f"have more than {MAX_PAIR_CELLS:,} pairs of levels. Bin those columns "
                "first.",
                FitWarning,
            )
        tried: set[tuple[int, int]] = set()
        queue = self._screen(screen, current)
        n_failed = 0
        with tqdm(desc="Pairs", disable=not self.verbose) as bar:
            while n_failed < _PATIENCE and len(current.pairs) < _MOST_PAIRS:
                if not (queue := [each for each in queue if each.pair not in tried]):
                    break
                by, other = queue[0].pair
                p_value = queue[0].p_value
                tried.add((by, other))
                pairs = [*current.pairs, (Position(by), Position(other))]
                crossed = self.training.crossed(pairs)
                if np.prod(crossed.loss.coef_shape) > _MOST_COEFFICIENTS:
                    self.pair_results.append(
                        PairResult(
                            names[by], names[other], p_value, np.nan, np.nan, False
                        )
                    )
                    continue
                trial = self._run(current._replace(training=crossed, pairs=pairs))
                result = PairResult(
                    names[by], names[other], p_value, *_gain(current, trial)
                )
                self.pair_results.append(result)
                n_failed = 0 if result.added else n_failed + 1
                if result.added:
                    current, queue = trial, self._screen(screen, trial)
                bar.update()
        return current

    def _screen(self, screen: Screen, trial: Trial) -> list[Candidate]:
        """Return the pairs that are significant on the residuals of a trial."""
        faded = trial.training.faded(trial.half_life)
        *_, fit = self.make_problem(faded, PenaltyOptions()).path(
            self._alphas[: trial.best + 1]
        )
        found = screen.candidates(faded, fit.coef)
        return [each for each in found if each.p_value * len(found) < _SIGNIFICANCE]


class _Gain(NamedTuple):
    """A fall in the mean held-out deviance."""

    mean: float
    std_error: float
    counts: bool  # whether it is both sure and material


def _gain(before: Trial, after: Trial) -> _Gain:
    gains = before.deviances - after.deviances
    mean, error = float(gains.mean()), float(standard_error(gains))
    return _Gain(mean, error, mean > max(error, after.immaterial, 1e-9))
