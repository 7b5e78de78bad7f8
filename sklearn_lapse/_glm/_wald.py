"""The columns that every `summary` shares."""

import numpy as np
import pandas as pd
from scipy import stats

from .._inputs import FloatArray


def wald_table(
    labels: pd.DataFrame, estimates: FloatArray, errors: FloatArray, level: float
) -> pd.DataFrame:
    """Add tests and intervals to the rows that were estimated."""
    estimated = errors > 0
    estimates, errors = estimates[estimated], errors[estimated]
    margin = stats.norm.isf((1 - level) / 2) * errors
    return labels[estimated].assign(
        coefficient=estimates,
        std_error=errors,
        z=estimates / errors,
        p_value=2 * stats.norm.sf(np.abs(estimates / errors)),
        lower=estimates - margin,
        upper=estimates + margin,
    )
