"""Nested dichotomies as nested pairs of classes, and the search for the best."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cache
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator

from .._inputs import FloatArray, IntArray, hint_at_recoding
from .._messages import examples
from .._meta import Sample, log_likelihood, peeling_tree
from .._parallel import run_tasks
from .._typing import Folds, RandomStateLike
from ..exceptions import InputError
from ._base import BaseDecomposition, binary_probabilities, fit_binary

MAX_LISTED_CLASSES = 9  # 2,027,025 trees

Group = tuple[Any, ...]
Split = tuple[Group, Group]
Tree: TypeAlias = Any  # a class's label, or a pair of trees


MAX_SEARCHED_CLASSES = 7  # 966 binary problems in each fold


def nested_trees(classes: Iterable[Hashable]) -> list[Tree]:
    """List the (2m - 3)!! ways to split m classes in two, again and again.

    Parameters
    ----------
    classes : list
        The labels.

    Examples
    --------
    >>> from sklearn_lapse.multiclass import nested_trees
    >>> nested_trees("ABC")
    [('A', ('B', 'C')), (('A', 'B'), 'C'), (('A', 'C'), 'B')]
    """
    labels = tuple(classes.tolist() if isinstance(classes, np.ndarray) else classes)
    if len(set(labels)) != len(labels) or not 2 <= len(labels) <= MAX_LISTED_CLASSES:
        raise InputError(
            f"classes must be 2 to {MAX_LISTED_CLASSES} different labels; got "
            f"{len(labels)}: {examples(labels, 12)}."
        )

    @cache
    def trees(group: Group) -> list[Any]:
        if len(group) == 1:
            return list(group)
        return [
            (left, right)
            for first, second in splits_of(group)
            for left in trees(first)
            for right in trees(second)
        ]

    return trees(labels)


def splits_of(group: Group) -> Iterator[Split]:
    """Yield each way to cut a group in two, with its first member on the left."""
    for size in range(len(group) - 1):
        for others in combinations(group[1:], size):
            yield (group[0], *others), tuple(c for c in group[1:] if c not in others)


def all_splits(group: Group) -> list[Split]:
    """List the splits of every subgroup: each node that some tree has."""
    sizes = range(2, len(group) + 1)
    return [
        s
        for size in sizes
        for part in combinations(group, size)
        for s in splits_of(part)
    ]


def best_tree(group: Group, losses: Mapping[Split, float]) -> tuple[float, Tree]:
    """Return the least sum of its nodes' losses that a tree has, and that tree."""

    @cache
    def best(part: Group) -> tuple[float, Tree]:
        if len(part) == 1:
            return 0.0, part[0]
        candidates = []
        for split in splits_of(part):
            (left_loss, left), (right_loss, right) = map(best, split)
            candidates.append((losses[split] + left_loss + right_loss, (left, right)))
        return min(candidates, key=lambda candidate: candidate[0])

    return best(group)


def _is_node(tree: Tree) -> bool:
    return isinstance(tree, tuple | list)


def leaves(tree: Tree) -> Group:
    """Return the classes under a tree, from left to right."""
    return (
        tuple(c for part in tree for c in leaves(part)) if _is_node(tree) else (tree,)
    )


def nodes(tree: Tree) -> Iterator[Split]:
    """Yield the two sides of each node, from the root down."""
    if _is_node(tree):
        if len(tree) != 2:
            raise InputError(
                f"tree must be made of pairs, such as ('a', ('b', 'c')), but has the "
                f"node {tree!r} with {len(tree)} parts."
            )
        yield leaves(tree[0]), leaves(tree[1])
        for part in tree:
            yield from nodes(part)


def map_leaves(tree: Tree, function: Callable[[Any], Any]) -> Any:
    """Replace each leaf. A leaf that becomes None is cut off, with its node."""
    if not _is_node(tree):
        return function(tree)
    parts = [map_leaves(part, function) for part in tree]
    kept = tuple(part for part in parts if part is not None)
    return kept if len(kept) > 1 else next(iter(kept), None)


def check_tree(tree: Tree, classes: list[Any], hint: str) -> None:
    """Raise unless `tree` is nested pairs that name each class once."""
    if not list(nodes(tree)):
        raise InputError(
            "tree must be None, 'search' or nested pairs of classes, such as "
            f"{peeling_tree(classes[:3])!r}; got {tree!r}."
        )
    named = leaves(tree)
    faults = {
        "names unknown": [label for label in named if label not in classes],
        "lacks": [label for label in classes if label not in named],
    }
    if not any(faults.values()):
        faults["repeats"] = [label for label, n in Counter(named).items() if n > 1]
    for fault, labels in faults.items():
        if labels:
            raise InputError(
                f"tree {fault} {examples(labels)}. It must name each class of y "
                f"exactly once: {examples(classes, 20)}.{hint}"
            )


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
        estimator: BaseEstimator | None = None,
        *,
        tree: Tree | None = None,
        cv: Folds = 5,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomStateLike = None,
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

    def _coding_matrix(self, sample: Sample, base: BaseEstimator) -> IntArray:
        """Choose the tree, and return a column for each of its nodes."""
        labels = self.classes_.tolist()
        if self.tree is None:
            tree = peeling_tree(sample.ranking.tolist())
        elif isinstance(self.tree, str) and self.tree == "search":
            self.cv_log_loss_, tree = self._search(sample, base)
        else:
            check_tree(self.tree, labels, hint_at_recoding(self.classes_))
            tree = map_leaves(self.tree, labels.index)
        self.tree_ = map_leaves(tree, lambda code: labels[code])
        return np.column_stack([_coding(node, len(labels)) for node in nodes(tree)])

    def _search(self, sample: Sample, base: BaseEstimator) -> tuple[float, Tree]:
        """Return the least mean held-out log loss that a tree has, and that tree.

        Log loss adds over a tree's nodes, so each split is scored only once.
        """
        classes = tuple(range(len(self.classes_)))
        if len(classes) > MAX_SEARCHED_CLASSES:
            raise InputError(
                f"y has {len(classes)} classes, past the limit of "
                f"{MAX_SEARCHED_CLASSES} for tree='search'. Give a tree, or join rare "
                "classes."
            )
        folds = sample.folds(self.cv, self.random_state)
        sample = sample.counted()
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
        """Multiply the probabilities along each class's path."""
        result = np.ones((len(binary[0]), len(self.classes_)))
        for node, coding in zip(binary, self.coding_matrix_.T, strict=True):
            result[:, coding < 0] *= node[:, :1]
            result[:, coding > 0] *= node[:, 1:]
        return result


def _coding(split: Split, n_classes: int) -> IntArray:
    """Return 1 for the classes on the left of a split, -1 on its right, else 0."""
    coding = np.zeros(n_classes, dtype=int)
    left, right = split
    coding[list(left)] = 1
    coding[list(right)] = -1
    return coding


def _held_out_loss(
    estimator: BaseEstimator,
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
