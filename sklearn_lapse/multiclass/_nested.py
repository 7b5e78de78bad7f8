"""Nested dichotomies, and the search for the best of them."""

from typing import Any

import numpy as np

from .._inputs import FloatArray, IntArray, hint_at_recoding
from .._meta import Sample, log_likelihood, peeling_tree
from .._parallel import run_tasks
from ..exceptions import InputError
from ._base import BaseDecomposition, binary_probabilities, fit_binary
from ._trees import (
    Split,
    all_splits,
    best_tree,
    check_tree,
    map_leaves,
    nodes,
)

MAX_SEARCHED_CLASSES = 7  # 966 binary problems in each fold


class NestedBinary(BaseDecomposition):
    """Split the classes in two, again and again, with a binary model at each node.

    A class's probability is the product of the probabilities along its path.

    Parameters
    ----------
    estimator : estimator, default=None
        As in `OneVsAllRescaled`.
    tree : nested pairs, "search" or None, default=None
        For example `("lapse", ("active", "paid_up"))`. None splits off one class at
        a time, the one of most weight first. "search" finds the tree of least
        cross-validated log loss, for at most 7 classes.
    cv : int, splitter or list of (train, test), default=5
        The folds of the search, as in `FusedTrendLassoLogitCV`.
    n_jobs : int, default=None
        How many binary models to fit at once.
    verbose : int, default=0
        If positive, show a progress bar.
    random_state : int, RandomState or Generator, default=None
        Shuffles the folds of an integer `cv`. None gives the same folds each time.

    Attributes
    ----------
    tree_ : nested pairs
    classes_, estimators_, coding_matrix_
        As in `OneVsAllRescaled`, from the root down. A node's event is its left side.
    cv_log_loss_ : float
        The weighted mean held-out log loss of `tree_`, after a search.

    Examples
    --------
    >>> from sklearn_lapse import NestedBinary
    >>> from sklearn_lapse.datasets import make_multistate_panel
    >>> panel = make_multistate_panel(500, random_state=0)
    >>> NestedBinary().fit(panel.data, panel.target).tree_
    ('active', ('paid_up', 'lapse'))
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        tree: Any = None,
        cv: Any = 5,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.estimator = estimator
        self.tree = tree
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _for_classes(self, classes: list[Any], absent: list[Any]) -> None:
        if isinstance(self.tree, tuple | list):
            self.tree = map_leaves(self.tree, lambda c: None if c in absent else c)

    def _coding_matrix(self, sample: Sample, base: Any) -> IntArray:
        labels = self.classes_.tolist()
        if self.tree is None:
            tree = peeling_tree(sample.ranking.tolist())
        elif isinstance(self.tree, str) and self.tree == "search":
            self.cv_log_loss_, tree = self._search(sample, base)
        else:
            check_tree(self.tree, labels, hint_at_recoding(self.classes_))
            tree = map_leaves(self.tree, labels.index)
        self.tree_ = map_leaves(tree, labels.__getitem__)
        return np.column_stack([_coding(node, len(labels)) for node in nodes(tree)])

    def _search(self, sample: Sample, base: Any) -> tuple[float, Any]:
        """Log loss adds over a tree's nodes, so each split is scored only once."""
        classes = tuple(range(len(self.classes_)))
        if len(classes) > MAX_SEARCHED_CLASSES:
            raise InputError(
                f"y has {len(classes)} classes, past the limit of "
                f"{MAX_SEARCHED_CLASSES} for tree='search'. Give a tree, or join rare "
                "classes."
            )
        folds, sample = sample.folds(self.cv, self.random_state), sample.counted()
        codings = {split: _coding(split, len(classes)) for split in all_splits(classes)}
        splits = [
            s for s, coding in codings.items() if sample.can_leave_out(coding == 0)
        ]
        tasks = [(base, sample, folds, codings[s]) for s in splits]
        losses = run_tasks(_held_out_loss, tasks, self.n_jobs, self.verbose, "Splits")
        scored = dict.fromkeys(codings, np.inf) | dict(zip(splits, losses, strict=True))
        loss, tree = best_tree(classes, scored)
        held_out = sum(float(sample.time_at_risk[test].sum()) for _, test in folds)
        return loss / held_out, tree

    def _combine(self, binary: list[FloatArray]) -> FloatArray:
        result = np.ones((len(binary[0]), len(self.classes_)))
        for node, coding in zip(binary, self.coding_matrix_.T, strict=True):
            result[:, coding < 0] *= node[:, :1]
            result[:, coding > 0] *= node[:, 1:]
        return result


def _coding(split: Split, n_classes: int) -> IntArray:
    coding = np.zeros(n_classes, dtype=int)
    coding[list(split[0])], coding[list(split[1])] = 1, -1
    return coding


def _held_out_loss(
    estimator: Any,
    sample: Sample,
    folds: list[tuple[IntArray, IntArray]],
    coding: IntArray,
) -> float:
    """Return one node's weighted log loss, summed over the held-out rows under it."""
    total = 0.0
    for train_rows, test_rows in folds:
        test_rows = test_rows[coding[sample.y[test_rows]] != 0]
        if not len(test_rows):
            continue
        train, test = sample.take(train_rows), sample.take(test_rows)
        sides = coding[train.y]
        counts = np.array([np.count_nonzero(sides == side) for side in (-1, 1)])
        if counts.all():
            model = fit_binary(estimator, train, coding)
            rates = binary_probabilities(model, test.X, coding, test.offset)
        else:
            # The fold lacks one side, so no model can be fitted: use Laplace's rule.
            rates = np.tile((counts + 1) / (counts.sum() + 2), (len(test_rows), 1))
        by_side = np.array([coding < 0, coding > 0], float) @ test.counts()
        total -= log_likelihood(by_side, rates)
    return total
