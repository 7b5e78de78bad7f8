"""Maximum likelihood on chosen contrasts."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from .._glm import (
    MAX_COEFFICIENTS,
    Fit,
    ProximalNewton,
    Subspace,
    equalise,
    independent_columns,
    span_of_ties,
)
from .._inputs import FloatArray, Mask
from ..exceptions import InputError
from ._loss import LogitLoss

# Standard errors and the largest alpha rest on these fits, which are cheap.
_TOL = 1e-11


class UnpenalisedModel:
    """The loss with every coefficient outside `support` held at zero.

    `ties` holds rows whose products with the flat coefficients must be zero too.
    `loss` and `subspace` have only the contrasts that are `used` by some class.
    """

    def __init__(self, loss: LogitLoss, wanted: Mask, ties: Any = None) -> None:
        self.used = wanted.max(axis=0)
        if (size := len(wanted) * int(self.used.sum())) > MAX_COEFFICIENTS:
            raise InputError(
                f"An unpenalised fit of {size:,} coefficients is past the limit of "
                f"{MAX_COEFFICIENTS:,}. Raise alpha, set refit=False, or group levels."
            )
        self.loss = self.narrow(loss).collapse()
        self.support = wanted.copy()
        chosen = wanted[:, self.used].ravel()
        between_classes = np.eye(len(wanted)) - 1 / len(loss.counts)
        gram = np.kron(between_classes, self.loss.design.sandwich(self.loss.weights))
        self._has_ties = ties is not None and ties.shape[0] > 0
        if self._has_ties:
            span = span_of_ties(ties[:, np.tile(self.used, len(wanted))], chosen)
            self.subspace = Subspace(span @ _estimable_directions(span.T @ gram @ span))
            return
        # The base class comes last, so a symmetric model holds that class at zero.
        gram = gram[np.ix_(chosen, chosen)]
        self.support[wanted] = independent_columns(gram, gram.diagonal())
        chosen = self.support[:, self.used].ravel()
        self.subspace = Subspace(sparse.eye_array(size, format="csc")[:, chosen])

    def narrow(self, loss: LogitLoss) -> LogitLoss:
        """Return a loss as a function of the used contrasts, on the same rows."""
        return replace(loss, design=loss.design.select(self.used))

    def fit(self, tol: float, max_iter: int) -> Fit:
        start = self.loss.intercept_only()
        fit = ProximalNewton(self.loss, start).minimise(
            self.subspace, min(tol, _TOL), max_iter
        )
        coef = np.zeros(self.support.shape)
        coef[:, self.used] = equalise(fit.coef) if self._has_ties else fit.coef
        return fit._replace(coef=coef)


def _estimable_directions(gram: FloatArray) -> FloatArray:
    if independent_columns(gram, gram.diagonal()).all():
        return np.eye(len(gram))
    sizes, directions = eigh(gram)
    return directions[:, sizes > 1e-13 * sizes[-1]]
