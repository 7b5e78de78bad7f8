"""Which durations of a graduation hold for ever, once the data run thin or end."""

from typing import NamedTuple

import numpy as np

from .._inputs import FloatArray
from .._time import find_anniversaries

_CREDIBLE = 10  # events, with fewer of which a tail says too little of its own rate
_DRIFT = 1.25  # the factor by which a trend may move the rate through such a tail


class Tail(NamedTuple):
    """The durations that repeat, as places in the grid."""

    last: int  # of them
    cycle: int  # their number
    is_thin: bool  # whether the observed durations after them say too little


def find_tail(
    events: FloatArray,
    exposure: FloatArray,
    rates: FloatArray,
    smooth_rates: FloatArray,
    unit: str | None,
) -> Tail:
    """Find the last credible year of anniversaries, or the last credible duration.

    Each array is by duration, over all ages.
    """
    end = len(events) - 1
    peaks, cycle = find_anniversaries(rates, unit)
    if len(peaks) and events[peaks[0]] >= _CREDIBLE / 2:
        # By the year before, or a peak would be credible for being high by chance.
        is_credible = exposure[peaks] * rates[peaks - cycle] >= 2 * _CREDIBLE
        peak = int(peaks[is_credible].max(initial=peaks[0]))
        if (after := peak + cycle) > end:
            return Tail(end, cycle, False)
        if exposure[after] * rates[peak] < 2 * _CREDIBLE:
            return Tail(peak, cycle, True)
        if after + cycle > end and rates[after] > rates[peak]:  # a shock of its own
            return Tail(peak, cycle, False)

    later_events, later_exposure = (x[::-1].cumsum()[::-1] for x in (events, exposure))
    # Many policies without any event do say that the rate has fallen.
    expected = later_exposure * np.append(0.0, smooth_rates[:-1])
    credible = np.flatnonzero(np.maximum(later_events, expected) >= _CREDIBLE)
    if len(credible) and later_events[0] >= 3 * _CREDIBLE:
        last = int(credible[-1])
        if not 1 / _DRIFT < smooth_rates[end] / smooth_rates[last] < _DRIFT:
            return Tail(last, 1, True)
    return Tail(end, 1, False)
