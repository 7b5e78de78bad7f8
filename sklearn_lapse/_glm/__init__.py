"""What the regressions share: terms, design, penalties, solver and fitted model."""

from ._blocks import joint_code
from ._design import Design
from ._encoding import Effect, encode, is_auto, read_pairs
from ._fusion import (
    MAX_FUSED_COEFFICIENTS,
    Cone,
    Constrained,
    GeneralisedLasso,
    span_of_ties,
)
from ._linalg import damped_cholesky, independent_columns
from ._model import Covariance, LinearModel, LinearModelMixin, linear_model
from ._newton import MAX_COEFFICIENTS, Fit, ProximalNewton, Quadratic, backtrack
from ._penalties import Penalty, Subspace, WeightedLasso, WithRidge
from ._sums import RowTerms, Sums, logit_rows, row_slices, sum_logit, sum_rows
from ._tables import (
    Curve,
    effect_labels,
    factor_curves,
    stack_tables,
    term_spreads,
    wald_table,
)
from ._terms import Layout, Numeric, Term, equalise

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
