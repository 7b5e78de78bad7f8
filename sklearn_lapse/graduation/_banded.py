"""Difference penalties on a grid, and the banded matrices that they give.

A symmetric matrix is held as LAPACK's lower bands: entry (i + k, i) is `bands[k, i]`.
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Literal

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import eigvals_banded

from .._inputs import FloatArray


@dataclass(frozen=True)
class Roughness:
    """The squared differences along each axis of a table, which is (age, duration).

    The cells are numbered along the axis that keeps the bands narrowest.
    """

    shape: tuple[int, int]
    orders: tuple[int, int]

    @property
    def axes(self) -> list[int]:
        """The axes that are long enough to have differences."""
        return [axis for axis in (0, 1) if self.shape[axis] > self.orders[axis]]

    @cached_property
    def _numbering(self) -> Literal["C", "F"]:
        (n_ages, n_durations), (by_age, by_duration) = self.shape, self.orders
        return "C" if by_age * n_durations <= by_duration * n_ages else "F"

    def flatten(self, tables: FloatArray) -> FloatArray:
        """Put the two leading axes into the order of the bands."""
        shape = (self.shape[0] * self.shape[1], *tables.shape[2:])
        return tables.reshape(shape, order=self._numbering)

    def unflatten(self, cells: FloatArray) -> FloatArray:
        return cells.reshape(*self.shape, *cells.shape[1:], order=self._numbering)

    def bands(self, smoothing: FloatArray) -> FloatArray:
        strides = (self.shape[1], 1) if self._numbering == "C" else (1, self.shape[0])
        width = max((strides[a] * self.orders[a] for a in self.axes), default=0)
        result = np.zeros((width + 1, self.shape[0] * self.shape[1]), order="F")
        for axis in self.axes:
            for k, band in enumerate(_bands(self.shape[axis], self.orders[axis])):
                table = np.broadcast_to(np.expand_dims(band, 1 - axis), self.shape)
                result[k * strides[axis]] += smoothing[axis] * self.flatten(table)
        return result

    def measure(
        self, cells: FloatArray, smoothing: FloatArray
    ) -> tuple[float, FloatArray]:
        """Return x'Px and Px. Differences keep the digits that the bands would lose."""
        table, value, product = self.unflatten(cells), 0.0, np.zeros(self.shape)
        for axis in self.axes:
            order = self.orders[axis]
            differences = np.diff(table, order, axis)
            value += smoothing[axis] * (differences**2).sum()
            for _ in range(order):
                differences = -np.diff(differences, axis=axis, prepend=0, append=0)
            product += smoothing[axis] * differences
        return value, self.flatten(product)

    def log_determinant(self, smoothing: FloatArray) -> float:
        """Return the log of the product of the eigenvalues that are not zero."""
        by_age, by_duration = self._eigenvalues
        values = np.add.outer(smoothing[0] * by_age, smoothing[1] * by_duration)
        return float(np.log(values[values > 0]).sum())

    @cached_property
    def _eigenvalues(self) -> list[FloatArray]:
        result: list[FloatArray] = [np.zeros(size) for size in self.shape]
        for axis in self.axes:
            order = self.orders[axis]
            values = eigvals_banded(_bands(self.shape[axis], order), lower=True)
            result[axis][order:] = values[order:].clip(min=1e-15)
        return result

    def free_surfaces(self) -> FloatArray:
        """Return a column for each polynomial surface that has no roughness."""
        by_age, by_duration = map(polynomials, self.shape, self.orders)
        surfaces = np.einsum("ai,dj->adij", by_age, by_duration)
        return self.flatten(surfaces.reshape(*self.shape, -1))


def polynomials(size: int, n_terms: int) -> FloatArray:
    """Return a level, a slope, a bend and so on, between -1 and 1."""
    return legvander(np.linspace(-1, 1, size), min(n_terms, size) - 1)


def _bands(size: int, order: int) -> FloatArray:
    """Return D'D, for the differences D of a sequence."""
    stencil = np.array([(-1) ** k * comb(order, k) for k in range(order + 1)])
    result = np.zeros((order + 1, size))
    for k in range(order + 1):
        products = stencil[k:] * stencil[: order + 1 - k]
        result[k, : size - k] = np.convolve(np.ones(size - order), products)
    return result


def inverse_diagonal(factor: FloatArray) -> FloatArray:
    """Return the diagonal of a matrix's inverse, from its banded Cholesky factor.

    Takahashi's recursion needs the inverse only within the band, a window at a time.
    """
    width, size = factor.shape[0] - 1, factor.shape[1]
    result, window = np.empty(size), np.zeros((width + 1, width + 1))
    for i in reversed(range(size)):
        window[1:, 1:] = window[:-1, :-1]
        below = factor[1:, i] / factor[0, i]
        window[0, 1:] = window[1:, 0] = -window[1:, 1:] @ below
        result[i] = window[0, 0] = factor[0, i] ** -2 - window[0, 1:] @ below
    return result
