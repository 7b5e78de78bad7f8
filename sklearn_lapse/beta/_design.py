"""The class in which a Beta regression stored by 0.1.0 keeps its columns."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._glm import Covariance, Layout, LinearModel, Numeric, Term
from .._inputs import Factor, IntArray


@dataclass(frozen=True, eq=False)
class Columns:
    """The intercept, then each number, and each level but the reference."""

    source: IntArray  # the position in the table; -1 for the intercept
    factors: list[Factor]
    labels: list[tuple[Hashable, Hashable]]  # feature and level

    def as_layout(self, positions: list[int]) -> Layout:
        """Return the terms of some columns of X. Their exposure was not stored."""
        factors = {factor.position: factor for factor in self.factors}
        terms = []
        bases = [np.ones((1, 1))]
        for position in positions:
            if (factor := factors.get(position)) is None:
                name = self.labels[self.source.tolist().index(position)][0]
                numeric = Numeric(name, position, mean=0.0, inverse_scale=1.0)
                terms.append(Term(numeric, None, np.full((1, 1), np.nan)))
                bases.append(np.ones((1, 1)))
            else:
                terms.append(Term(factor, None, np.full((1, factor.n_codes), np.nan)))
                bases.append(
                    np.delete(np.eye(factor.n_codes), factor.reference, axis=1)
                )
        names = [f"{feature}={level}" for feature, level in self.labels]
        return Layout(
            terms=terms,
            basis=sparse.csr_array(sparse.block_diag(bases)),
            contrast_names=names,
            penalised=np.arange(len(names)) > 0,
            to_public=sparse.eye_array(len(names), format="csr"),
            total_exposure=np.nan,
        )


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a regression stored by 0.1.0 as they are now kept."""
    columns, wanted = state.pop("_columns"), state.pop("_wanted")
    positions = sorted(
        {*columns.source[1:].tolist(), *(f.position for f in columns.factors)}
    )
    covariance = None
    if (matrix := state["covariance_"]) is not None:
        free = matrix.diagonal() > 0
        scores = np.repeat([0, 1], [len(own) for own in wanted])
        covariance = Covariance(
            matrix[np.ix_(free, free)], scores[free], np.concatenate(wanted)[free]
        )
    model = LinearModel(columns.as_layout(positions), state.pop("_coef"), covariance)
    return state | {
        "_model": model,
        "_features": [np.unique(columns.source[own[1:]]).tolist() for own in wanted],
    }
