"""What the regressions share: terms, design, penalties, solver and fitted model."""

from ._blocks import joint_code
from ._contrasts import equalise
from ._curves import Curve, factor_curves, term_spreads
from ._design import Design
from ._encoding import Effect, encode, is_auto, read_pairs
from ._fusion import MAX_FUSED_COEFFICIENTS, GeneralisedLasso, span_of_ties
from ._linalg import damped_cholesky, independent_columns
from ._logit import logit_rows, sum_logit
from ._model import Covariance, LinearModel, LinearModelMixin, linear_model
from ._monotone import Cone, Constrained
from ._newton import MAX_COEFFICIENTS, Fit, ProximalNewton, Quadratic, backtrack
from ._numbers import row_slices
from ._penalties import Penalty, Subspace, WeightedLasso, WithRidge
from ._sums import RowTerms, Sums, sum_rows
from ._tables import effect_labels, stack_tables
from ._terms import Layout, Numeric, Term
from ._wald import wald_table

__all__ = [
    "MAX_COEFFICIENTS",
    "MAX_FUSED_COEFFICIENTS",
    "Cone",
    "Constrained",
    "Covariance",
    "Curve",
    "Design",
    "Effect",
    "Fit",
    "GeneralisedLasso",
    "Layout",
    "LinearModel",
    "LinearModelMixin",
    "Numeric",
    "Penalty",
    "ProximalNewton",
    "Quadratic",
    "RowTerms",
    "Subspace",
    "Sums",
    "Term",
    "WeightedLasso",
    "WithRidge",
    "backtrack",
    "damped_cholesky",
    "effect_labels",
    "encode",
    "equalise",
    "factor_curves",
    "independent_columns",
    "is_auto",
    "joint_code",
    "linear_model",
    "logit_rows",
    "read_pairs",
    "row_slices",
    "span_of_ties",
    "stack_tables",
    "sum_logit",
    "sum_rows",
    "term_spreads",
    "wald_table",
]
