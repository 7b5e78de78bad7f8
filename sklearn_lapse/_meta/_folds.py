"""Cross-validation folds that respect groups, weights and rare classes."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import check_cv

from .._inputs import FloatArray, IntArray, check_number, read_groups, read_random_state
from .._typing import Folds, MatrixLike, RandomStateLike
from ..exceptions import InputError


def make_folds(
    cv: Folds,
    X: MatrixLike,
    outcomes: IntArray,
    weights: FloatArray,
    groups: ArrayLike | None,
    random_state: RandomStateLike,
) -> list[tuple[IntArray, IntArray]]:
    """Return the training and test rows of each fold, numbered among those with weight.

    `outcomes` holds the class code of each such row. An integer `cv` gives
    shuffled, stratified folds, and the same ones each time unless `random_state`
    asks for others.
    """
    counted = weights > 0
    index_type = np.min_scalar_type(-len(counted))
    units = None if groups is None else read_groups(groups, len(counted))
    if cv is None or isinstance(cv, Integral):
        n_folds = 5 if cv is None else int(cv)
        check_number(n_folds, "cv", 2, integer=True)
        units = np.arange(len(outcomes)) if units is None else units[counted]
        rng = read_random_state(0 if random_state is None else random_state)
        fold = _assign_folds(units, outcomes, weights[counted], n_folds, rng)
        rows = np.arange(len(outcomes), dtype=index_type)
        return [(rows[fold != k], rows[fold == k]) for k in range(n_folds)]

    # A splitter sees every row, so that its indices are the caller's.
    all_outcomes = np.full(len(counted), np.bincount(outcomes).argmax())
    all_outcomes[counted] = outcomes
    renumbered = (counted.cumsum() - 1).astype(index_type)
    splits = list(check_cv(cv).split(X, all_outcomes, groups))
    if any(
        np.max(rows, initial=0) >= len(counted) for split in splits for rows in split
    ):
        raise InputError(
            f"cv lists rows beyond the {len(counted):,} being fitted. Inside a "
            "meta-estimator each model sees other rows, so pass a splitter or a number."
        )
    folds = [
        (renumbered[train][counted[train]], renumbered[test][counted[test]])
        for train, test in splits
    ]
    if not folds or any(len(rows) == 0 for fold in folds for rows in fold):
        raise InputError(
            "cv gives no fold, or one whose training or test rows have no weight. "
            "Use fewer folds, and a list rather than a generator that can run out."
        )
    return folds


def _assign_folds(
    units: IntArray,
    outcomes: IntArray,
    weights: FloatArray,
    n_folds: int,
    rng: np.random.RandomState,
) -> IntArray:
    """Return the fold of each row. The rows of one unit share a fold.

    The units are sorted by rarest class and null deviance, and dealt like cards, in
    rounds of one unit per fold. Each fold then gets its share of the events, also where
    weights are uneven. `StratifiedGroupKFold` ignores weights, and loops over the
    groups in Python.
    """
    frequency = np.bincount(outcomes, weights)
    rarity = np.argsort(np.argsort(frequency, kind="stable")).astype(np.uint8)
    stratum = np.full(units.max() + 1, len(frequency), dtype=np.uint8)
    np.minimum.at(stratum, units, rarity[outcomes])
    surprise = -np.log(frequency / frequency.sum())[outcomes]
    excess = np.bincount(
        units, weights * (surprise - np.average(surprise, None, weights))
    )
    present = rng.permutation(np.flatnonzero(stratum < len(frequency)))
    if len(present) < n_folds:
        raise InputError(
            f"cv={n_folds} needs at least {n_folds} rows or groups with weight; got "
            f"n_samples={len(present)}. Use fewer folds."
        )
    order = present[np.lexsort((excess[present], stratum[present]))]
    rounds = rng.random_sample((len(order) // n_folds + 1, n_folds)).argsort(axis=1)
    _even_out(rounds, excess[order])
    fold = np.zeros(len(stratum), dtype=np.min_scalar_type(n_folds))
    fold[order] = rounds.ravel()[: len(order)]
    return fold[units]


def _even_out(rounds: IntArray, excess: FloatArray) -> None:
    """Deal the most uneven rounds again, the largest unit to the fold that has least.

    Otherwise a few large cells set each fold's event rate, and with it the standard
    error of the folds' scores.
    """
    excess_by_round = np.pad(excess, (0, rounds.size - len(excess))).reshape(
        rounds.shape
    )
    spread = np.ptp(excess_by_round[:-1], axis=1)
    uneven = np.argsort(-spread, kind="stable")[: min(len(spread) // 4, 1000)]
    uneven = uneven[spread[uneven] > 0]
    is_dealt = ~np.isin(np.arange(len(rounds)), uneven)
    totals = np.bincount(rounds[is_dealt].ravel(), excess_by_round[is_dealt].ravel())
    for each in uneven:
        rounds[each, np.argsort(-excess_by_round[each])] = np.argsort(
            totals, kind="stable"
        )
        totals[rounds[each]] += excess_by_round[each]
