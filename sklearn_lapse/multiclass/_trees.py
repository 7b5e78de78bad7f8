"""Nested dichotomies as nested pairs of class labels."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from .._messages import examples
from .._meta import peeling_tree
from ..exceptions import InputError

MAX_LISTED_CLASSES = 9  # 2,027,025 trees

Group = tuple[Any, ...]
Split = tuple[Group, Group]


def nested_trees(classes: Iterable[Any]) -> list[Any]:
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
            for first, second in splits(group)
            for left in trees(first)
            for right in trees(second)
        ]

    return trees(labels)


def splits(group: Group) -> Iterator[Split]:
    """Yield each way to cut a group in two, with its first member on the left."""
    for size in range(len(group) - 1):
        for others in combinations(group[1:], size):
            yield (group[0], *others), tuple(c for c in group[1:] if c not in others)


def all_splits(group: Group) -> list[Split]:
    """List the splits of every subgroup: each node that some tree has."""
    sizes = range(2, len(group) + 1)
    return [
        s for size in sizes for part in combinations(group, size) for s in splits(part)
    ]


def best_tree(group: Group, losses: Mapping[Split, float]) -> tuple[float, Any]:
    """Return the least sum of its nodes' losses that a tree has, and that tree."""

    @cache
    def best(part: Group) -> tuple[float, Any]:
        if len(part) == 1:
            return 0.0, part[0]
        candidates = []
        for split in splits(part):
            (left_loss, left), (right_loss, right) = map(best, split)
            candidates.append((losses[split] + left_loss + right_loss, (left, right)))
        return min(candidates, key=lambda candidate: candidate[0])

    return best(group)


def _is_node(tree: Any) -> bool:
    return isinstance(tree, tuple | list)


def leaves(tree: Any) -> Group:
    return (
        tuple(c for part in tree for c in leaves(part)) if _is_node(tree) else (tree,)
    )


def nodes(tree: Any) -> Iterator[Split]:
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


def map_leaves(tree: Any, function: Callable[[Any], Any]) -> Any:
    """Replace each leaf. A leaf that becomes None is cut off, with its node."""
    if not _is_node(tree):
        return function(tree)
    parts = [map_leaves(part, function) for part in tree]
    kept = tuple(part for part in parts if part is not None)
    return kept if len(kept) > 1 else next(iter(kept), None)


def check_tree(tree: Any, classes: list[Any], hint: str) -> None:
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
