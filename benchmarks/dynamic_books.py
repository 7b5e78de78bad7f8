"""Simulated books and series of known truth, for tests and the accuracy table."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

N_MONTHS = 132
SHOCK = pd.DataFrame({"duration": 5, "spread": [-0.01, 0.03]})
TRUE_RATIO = np.e  # of the rates of SHOCK


def persistent(rng: np.random.Generator, correlation: float) -> np.ndarray:
    """Return a standard normal autoregression."""
    noise = rng.normal(size=200 + N_MONTHS)
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[200:]


def book(seed: int, n_cohorts: int | None) -> tuple[pd.DataFrame, np.ndarray]:
    """Return monthly cells of 20,000 policies. An open book always has 12 durations."""
    rng = np.random.default_rng(seed)
    spread = 0.01 + 0.012 * persistent(rng, 0.97)
    month, cell = np.divmod(np.arange(N_MONTHS * (n_cohorts or 12)), n_cohorts or 12)
    duration = 1 + cell + (month // 12 if n_cohorts else 0)
    X = pd.DataFrame({"duration": duration, "spread": spread[month]})
    rate = (0.03 + 0.15 / duration) * np.exp(25 * (spread[month] - 0.01)) / 12
    shocks = np.exp(0.1 * rng.normal(size=N_MONTHS))[month]
    return X, rng.binomial(20_000, rate * shocks) / 20_000


def series(seed: int, link: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a persistent driver, and a response with persistent noise of its own."""
    rng = np.random.default_rng(seed)
    driver, noise = persistent(rng, 0.95), persistent(rng, 0.7)
    return driver[:, None], np.exp(0.3 * (link * driver + np.sqrt(1 - link**2) * noise))
