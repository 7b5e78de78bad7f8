"""Multiclass probabilities from binary models."""

from ._coupling import couple_pairwise
from ._nested import NestedBinary, nested_trees
from ._one_vs_all import OneVsAllRescaled
from ._one_vs_one import OneVsOneCoupling

__all__ = [
    "NestedBinary",
    "OneVsAllRescaled",
    "OneVsOneCoupling",
    "couple_pairwise",
    "nested_trees",
]
