"""Models that were stored by 0.1.0 look for these classes here."""

from .._glm import Layout, Numeric, Term

__all__ = ["Layout", "Numeric", "Term"]
