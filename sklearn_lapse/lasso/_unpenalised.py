"""Maximum likelihood on chosen contrasts, and its covariance."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from .._glm import (
    MAX_COEFFICIENTS,
    Fit,
    ProximalNewton,
    Subspace,
    equalise,
    independent_columns,
)
from .._inputs import FloatArray, Mask
from ._loss import LogitLoss

# Standard errors and the largest alpha rest on these fits, which are cheap.
_TOL = 1e-11


class UnpenalisedModel:
    """The loss with every coefficient outside `support` held at zero.

    `ties` holds rows whose products with the flat coefficients must be zero too.
    """

    def __init__(self, loss: LogitLoss, wanted: Mask, ties: Any = None) -> None:
        self._used = wanted.max(axis=0)
        if (size := len(wanted) * int(self._used.sum())) > MAX_COEFFICIENTS:
            raise ValueError(
                f"An unpenalised fit of {size:,} coefficients is past the limit of "
                f"{MAX_COEFFICIENTS:,}. Raise alpha, set refit=False, or group levels."
            )
        self._loss = loss.select(self._used)
        self.support = np.zeros(wanted.shape, dtype=bool)
        self.support[wanted] = self._are_estimable(wanted[:, self._used].ravel())
        self._chosen = self.support[:, self._used].ravel()
        basis = sparse.eye_array(size, format="csc")[:, self._chosen]
        self._has_ties = ties is not None and ties.shape[0] > 0
        if self._has_ties:
            basis = basis @ null_space(ties[:, self.support.ravel()].toarray())
        self._subspace = Subspace(basis)

    def _are_estimable(self, chosen: Mask) -> Mask:
        """Mark each chosen coefficient that those before it do not make redundant.

        The base class comes last, so a symmetric model holds that class at zero.
        """
        loss = self._loss
        between_classes = np.eye(loss.coef_shape[0]) - 1 / len(loss.counts)
        gram = np.kron(between_classes, loss.design.sandwich(loss.weights))
        gram = gram[np.ix_(chosen, chosen)]
        return independent_columns(gram, gram.diagonal())

    def fit(self, tol: float, max_iter: int) -> Fit:
        newton = ProximalNewton(self._loss, self._loss.intercept_only())
        fit = newton.minimise(self._subspace, min(tol, _TOL), max_iter)
        coef = np.zeros(self.support.shape)
        coef[:, self._used] = equalise(fit.coef) if self._has_ties else fit.coef
        return fit._replace(coef=coef)

    def covariance(self, coef: FloatArray, squared: LogitLoss | None) -> FloatArray:
        """Return the covariance of `coef[support]`.

        Weights count observations, so it is the inverse information, unless they are
        amounts. It is then a sandwich around the loss `squared`, by squared amounts.
        """
        coef, total = coef[:, self._used], self._loss.total_weight
        information = self._loss.hessian(coef, with_ceiling=False)
        chosen = np.eye(len(information))[:, self._chosen]
        inverse = self._subspace.solve(information, chosen) / total
        if squared is None:
            return inverse[self._chosen]
        variance = squared.select(self._used).hessian(coef, with_ceiling=False)
        return squared.total_weight * inverse.T @ variance @ inverse
