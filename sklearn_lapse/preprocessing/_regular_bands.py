"""The bands of a table: round, regular, and with room for the tails."""

import math

import numpy as np
import pandas as pd

from .._inputs import FloatArray, restore_digits
from ._binner import Binner

_MOST_BANDS = 12
_TAIL = 0.005  # of the weight, which an outer band holds at least
_SKEWED = 10  # the ratio of a large to a small value, from which bands grow in width


def regular_edges(
    column: pd.Series,
    weights: FloatArray | None = None,
    amounts: FloatArray | None = None,
) -> list[float]:
    """Return the inner edges of round bands for a column of numbers.

    Numbers such as ages get bands of one width. Sums of money get 100, 250, 500, 1000
    and so on. With `amounts`, the bands also reach as far as the money does.

    >>> regular_edges(pd.Series(range(25, 61)))
    [30.0, 35.0, 40.0, 45.0, 50.0, 55.0, 60.0]
    >>> regular_edges(pd.Series(np.geomspace(800, 30_000, 1000)))
    [1000.0, 2500.0, 5000.0, 10000.0, 25000.0]
    """
    values = _values(column)
    weights = np.ones(len(values)) if weights is None else weights
    counted = np.isfinite(values) & (weights > 0)
    if not counted.any():
        return []
    values, weights = values[counted], weights[counted]
    low, middle, high = _quantiles(values, weights, [_TAIL, 0.5, 1 - _TAIL])
    if amounts is not None and (money := weights * amounts[counted]).any():
        # A top band of a handful of policies would have no rate of its own.
        furthest = _quantiles(values, weights, [1 - _TAIL / 5])[0]
        high = max(high, min(_quantiles(values, money, [0.9])[0], furthest))
    if low == high:  # nearly all rows have one value
        low, high = values.min(), values.max()
    if low == high:
        return []
    if low >= 0 and high - middle > 2 * (middle - low):
        positive = values > 0
        small = _quantiles(values[positive], weights[positive], [4 * _TAIL])[0]
        if high > _SKEWED * small:
            return _growing_edges(small, high)
    return _even_edges(low, high)


def _values(column: pd.Series) -> FloatArray:
    return restore_digits(column.to_numpy(np.float64, na_value=np.nan), column.dtype)


def _quantiles(
    values: FloatArray, weights: FloatArray, levels: list[float]
) -> list[float]:
    return np.quantile(values, levels, weights=weights, method="inverted_cdf").tolist()


def _growing_edges(low: float, high: float) -> list[float]:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for leads in [(1, 2.5, 5), (1, 5), (1,)]:
        series = [float(f"{lead}e{power}") for power in powers for lead in leads]
        edges = [edge for edge in series if low < edge <= high]
        if len(edges) < _MOST_BANDS:
            break
    return edges[-_MOST_BANDS:]


def _even_edges(low: float, high: float) -> list[float]:
    power = math.floor(math.log10((high - low) / _MOST_BANDS))
    lead = next(
        x for x in (1, 2, 5, 10, 20) if x * 10.0**power * _MOST_BANDS > high - low
    )
    width = float(f"{lead}e{power}")
    steps = range(math.floor(low / width) + 1, math.floor(high / width + 1e-9) + 1)
    return [float(f"{step * lead}e{power}") for step in steps]


def cut_into_bands(column: pd.Series, edges: list[float]) -> pd.Series:
    """Return each row's band as an ordered categorical, labelled as by `Binner`."""
    alone = column.to_frame("x")
    binner = Binner(["x"], bins=edges).set_output(transform="pandas").fit(alone)
    return binner.transform(alone)["x"].rename(column.name)


def band_medians(column: pd.Series, edges: list[float]) -> FloatArray:
    """Return the median of each band, which is one of its values, or else NaN."""
    values = _values(column)
    known = pd.Series(values[~np.isnan(values)])
    bands = known.groupby(np.searchsorted(edges, known, "right"))
    medians = bands.quantile(0.5, interpolation="lower")
    return medians.reindex(range(len(edges) + 1)).to_numpy()


def in_bands(column: pd.Series, edges: list[float], medians: FloatArray) -> pd.Series:
    """Give all the values of a band its median, so that their rows form one cell."""
    values = _values(column)
    found = medians[np.searchsorted(edges, values, "right")]
    is_kept = np.isnan(values) | np.isnan(found)
    result = pd.Series(np.where(is_kept, values, found), column.index, name=column.name)
    return result.astype(column.dtype) if column.dtype.kind in "iu" else result
