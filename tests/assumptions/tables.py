import numpy as np
import pandas as pd

from sklearn_lapse.assumptions import RateTable


def table_of(rate, period="year", **levels):
    """Return the table of a function of its keys."""
    frame = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(
        index=False
    )
    rates = rate(frame) if callable(rate) else np.asarray(rate, dtype=float)
    return RateTable(frame.assign(rate=rates), list(levels), period=period)


BY_YEAR = table_of([0.12, 0.08, 0.05], duration=[1, 2, 3])
BANDED = table_of(
    np.arange(1, 13) / 100,
    age=["< 30", "[30, 50)", ">= 50"],
    channel=["web", "NA"],
    duration=["1", "2-5"],
)
