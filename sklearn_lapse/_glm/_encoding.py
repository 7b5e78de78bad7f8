"""From a table and each column's kind of effect to terms and a design.

Numeric columns are standardised, so that no penalty or solver sees their units.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils.sparsefuncs import mean_variance_axis

from .._inputs import Factor, FloatArray, IntArray, Table, learn_factor
from .._threads import thread_map, thread_sum
from ..exceptions import InputError
from ._blocks import Lookup, MatrixBlock
from ._design import COMPILED_FROM, Design
from ._sums import is_unweighted, row_slices
from ._terms import Basis, Layout, Numeric, Term, curve_basis, fill_empty_levels

MAX_INTERACTION_CELLS = 20_000


_STANDARDISED_ROWS = (
    16_000  # enough to hide Python's overhead, few enough for the cache
)


class Effect(NamedTuple):
    """How a column enters a model."""

    is_linear: bool
    chain: Literal["steps", "line"] | None = None
    is_penalised: bool = True
    needs_reference: bool = False  # whether its reference level must have rows
    merges: bool = False  # whether any two of its levels may join


def encode(
    table: Table,
    weights: FloatArray,
    effects: Mapping[int, Effect],
    references: Mapping[int, Hashable],
    interactions: Sequence[tuple[Hashable, Hashable]] | None = None,
) -> tuple[Layout, Design]:
    """Learn the terms of some columns from the training rows, and encode those rows."""
    linear = [j for j, effect in effects.items() if effect.is_linear]
    numerics, scaled = standardise_numbers(table, linear, weights)
    features: dict[int, Factor | Numeric] = {each.position: each for each in numerics}
    codes = {}
    for j, effect in effects.items():
        if j not in features:
            features[j], codes[j] = learn_factor(
                table.column(j),
                table.names[j],
                j,
                chain=effect.chain,
                reference=references.get(j),
                needs_rows=effect.needs_reference,
            )

    builder = _TermBuilder(table, weights, codes)
    for j, effect in effects.items():
        builder.add(features[j], None, effect.is_penalised)
    for by, feature in _read_interactions(table, interactions, features):
        builder.add(feature, by, penalised=True)
    return builder.finish(scaled)


def is_auto(value: object) -> bool:
    """Tell whether a parameter is "auto", also if it may be an array."""
    return isinstance(value, str) and value == "auto"


def read_pairs(interactions: Any) -> list[Any]:
    """Return the parameter `interactions` as a list of pairs of columns."""
    pairs = [] if interactions is None else list(interactions)
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        message = (
            "interactions must be a list of pairs of columns, such as "
            f"[('duration', 'gender')]; got {interactions!r}."
        )
        if is_auto(interactions):
            message += " Only FusedTrendLassoLogitCV can search for them."
        raise InputError(message)
    return pairs


def _read_interactions(
    table: Table,
    interactions: Sequence[tuple[Hashable, Hashable]] | None,
    features: dict[int, Factor | Numeric],
) -> list[tuple[Factor, Factor | Numeric]]:
    """Return the features of each pair, and refuse those that cannot be crossed."""
    pairs: list[tuple[Factor, Factor | Numeric]] = []
    for pair in read_pairs(interactions):
        by, feature = (features[table.position(key, "interactions")] for key in pair)
        if not isinstance(by, Factor):
            raise InputError(
                f"Column {by.name!r} comes first in the interaction {pair!r}, so it "
                "must have levels, but its effect is linear. Swap the pair, or give "
                "the column the penalty 'lasso', 'fused' or 'trend'."
            )
        if by is feature or (by, feature) in pairs:
            raise InputError(f"The interaction {pair!r} repeats a term. Remove it.")
        cells = by.n_codes * (feature.n_codes if isinstance(feature, Factor) else 1)
        if cells > MAX_INTERACTION_CELLS:
            raise InputError(
                f"The interaction {pair!r} has {cells:,} pairs of levels, past the "
                f"limit of {MAX_INTERACTION_CELLS:,}. Group the levels first."
            )
        pairs.append((by, feature))
    return pairs


class _TermBuilder:
    """Collect terms, each with its contrasts and its part of the design."""

    def __init__(
        self, table: Table, weights: FloatArray, codes: dict[int, IntArray]
    ) -> None:
        self.table = table
        self.weights = weights
        self.codes = codes
        self.total_exposure = np.full((1, 1), weights.sum())
        self.terms: list[Term] = []
        self.bases: list[Basis] = [sparse.csr_array([[1.0]])]
        # An entry for each contrast, starting with the intercept.
        self.names = ["(intercept)"]
        self.penalised = [False]
        self.units = [1.0]
        self.lookups = [Lookup({}, sparse.csr_array([[1.0]]), np.array([0]))]
        self.matrices: list[MatrixBlock] = []
        self.slopes: dict[int, Numeric] = {}

    def add(
        self, feature: Factor | Numeric, by: Factor | None, penalised: bool
    ) -> None:
        """Add a main effect or, with `by`, an interaction."""
        term = Term(feature, by, self._exposure(feature, by))
        basis, names = _term_basis(term)
        columns = len(self.names) + np.arange(len(names))
        if isinstance(feature, Factor):
            sizes = {factor.position: factor.n_codes for factor in term.factors}
            self.lookups.append(Lookup(sizes, basis, columns))
        elif by is None:
            self.slopes[columns[0]] = feature
        elif names:
            centred = self.table.number_column(feature.position) - feature.mean
            matrix = sparse.csr_array(basis[self.codes[by.position]] * centred[:, None])
            self.matrices.append(MatrixBlock(matrix, columns))
        unit = feature.inverse_scale if isinstance(feature, Numeric) else 1.0
        self.terms.append(term)
        self.bases.append(basis)
        self.names += names
        self.penalised += [penalised] * len(names)
        self.units += [unit] * len(names)

    def _exposure(self, feature: Factor | Numeric, by: Factor | None) -> FloatArray:
        """Return the weight of each level, with a row per level of `by`."""
        n_levels = feature.n_codes if isinstance(feature, Factor) else 1
        cells = self.codes.get(feature.position)
        if by is not None:
            start = self.codes[by.position].astype(np.intp) * n_levels
            cells = start if cells is None else start + cells
        if cells is None:
            return self.total_exposure
        n_cells = n_levels * (by.n_codes if by else 1)
        exposure = np.bincount(
            cells, None if is_unweighted(self.weights) else self.weights, n_cells
        )
        return exposure.astype(np.float64).reshape(-1, n_levels)

    def finish(self, scaled: Basis | None) -> tuple[Layout, Design]:
        """Return the layout and the design. `scaled` holds the numeric columns."""
        basis = sparse.csr_array(sparse.block_diag(self.bases))
        to_public = sparse.diags_array(self.units, format="csr")
        if self.slopes:
            self.matrices.append(MatrixBlock(scaled, np.array(list(self.slopes))))
        if self.slopes and not self.table.is_sparse:
            # The columns were centred, and the intercept that people read is not.
            shifts = [-each.mean * each.inverse_scale for each in self.slopes.values()]
            place = ([0] * len(shifts), list(self.slopes))
            basis += sparse.csr_array((shifts, place), shape=basis.shape)
            to_public += sparse.csr_array((shifts, place), shape=to_public.shape)
        penalised = np.array(self.penalised)
        layout = Layout(
            self.terms,
            basis,
            self.names,
            penalised,
            to_public,
            float(self.total_exposure[0, 0]),
        )
        shape = (self.table.n_rows, len(self.names))
        is_compiled = self.table.n_rows >= COMPILED_FROM
        return layout, Design(
            shape, self.codes, self.lookups, self.matrices, is_compiled
        )


def _term_basis(term: Term) -> tuple[Basis, list[str]]:
    """Return the effect-by-contrast matrix of a term, and the contrasts' names."""
    feature, by = term.feature, term.by
    bases, names = [], []
    for level, exposure in enumerate(term.exposure):
        occupied = (exposure > 0) & (by is None or level != by.reference)
        if isinstance(feature, Factor):
            basis, own_names = curve_basis(feature, occupied)
        else:
            own_names = [str(feature.name)] if occupied[0] else []
            basis = np.full((1, len(own_names)), feature.inverse_scale)
        prefix = f"{by.name}={by.labels[level]}: " if by else ""
        bases.append(sparse.csr_array(basis) if by else basis)
        names += [prefix + name for name in own_names]
    if by is None:
        return bases[0], names
    mix = fill_empty_levels(by, term.exposure.sum(axis=1) > 0)
    curves = sparse.kron(mix, sparse.eye_array(term.exposure.shape[1]))
    return sparse.csr_array(curves @ sparse.block_diag(bases)), names


def standardise_numbers(
    table: Table, positions: list[int], weights: FloatArray
) -> tuple[list[Numeric], Basis | None]:
    """Return the linear features, and their columns in standard deviations.

    A dense matrix is centred too. A sparse one is not, which would fill it.
    """
    if not positions:
        return [], None
    inverse: FloatArray
    if table.is_sparse:
        matrix = table.numbers(positions)
        mean, variance = mean_variance_axis(matrix, axis=0, weights=weights.copy())
        varies = (matrix.max(axis=0) - matrix.min(axis=0)).toarray().ravel() > 0
        inverse = 1 / np.sqrt(np.where(varies, variance, np.inf))
        matrix = (matrix * inverse).tocsr()
    else:
        matrix, mean, inverse = _standardise_dense(table, positions, weights)
    numerics = [
        Numeric(table.names[j], j, float(mean[i]), float(inverse[i]))
        for i, j in enumerate(positions)
    ]
    return numerics, matrix


def _standardise_dense(
    table: Table, positions: list[int], weights: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the standardised columns, their means and their inverse deviations."""
    chunks = row_slices(table.n_rows, _STANDARDISED_ROWS)
    columns = _copy_numbers(table, positions, chunks)
    total = weights.sum()

    def subtract_then_average(shift: FloatArray, power: int) -> FloatArray:
        def add_up(rows: slice) -> FloatArray:
            own = columns[:, rows]
            own -= shift[:, None]
            return np.einsum(
                "ji,i->j", own if power == 1 else own**power, weights[rows].copy()
            )

        return thread_sum(add_up, chunks) / total

    first = columns[:, 0].copy()  # less this, a constant column is exactly zero
    mean = subtract_then_average(first, power=1)
    variance = subtract_then_average(mean, power=2)
    inverse = 1 / np.sqrt(np.where(variance > 0, variance, np.inf))
    thread_map(
        lambda rows: np.multiply(
            columns[:, rows], inverse[:, None], out=columns[:, rows]
        ),
        chunks,
    )
    return columns.T, first + mean, inverse


def _copy_numbers(
    table: Table, positions: list[int], chunks: list[slice]
) -> FloatArray:
    """Return a row of finite floats for each position."""
    if not table.is_all_numbers:
        return table.numbers(positions).T
    columns = np.empty((len(positions), table.n_rows))

    def copy_finite(rows: slice) -> bool:
        columns[:, rows] = table.data[rows].T[positions]
        return bool(np.isfinite(columns[:, rows]).all())

    if not all(thread_map(copy_finite, chunks)):
        table.numbers(positions)  # names what is wrong
    return columns
