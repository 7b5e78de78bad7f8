"""Simulated cells with known rates."""

from itertools import product

import numpy as np
import pandas as pd

from sklearn_lapse import AutoLapseClassifier
from sklearn_lapse.experience import cells_to_rows


def grid(**levels):
    return pd.DataFrame(product(*levels.values()), columns=list(levels))


def fit(cells, rates, policies, *, period=None, amount=None, seed=0, **options):
    """Draw each cell's lapses, and fit a model to them."""
    policies = np.broadcast_to(policies, len(cells)).astype(int)
    lapses = np.random.default_rng(seed).binomial(policies, rates)
    given = {"period": period, "amount": amount}
    twice = {
        name: np.repeat(each, 2) for name, each in given.items() if each is not None
    }
    return AutoLapseClassifier(**options).fit(
        *cells_to_rows(cells, lapses, policies), **twice
    )


def rate(model, rows):
    return model.predict_proba(rows)[:, 1]
