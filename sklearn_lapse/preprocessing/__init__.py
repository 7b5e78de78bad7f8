"""Binning continuous columns before a fused or trend lasso."""

from ._binner import Binner
from ._tree_binner import TreeBinner

__all__ = ["Binner", "TreeBinner"]
