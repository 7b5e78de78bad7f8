"""A simulated book of savings policies with surrenders and withdrawals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax
from sklearn.utils import Bunch

from .._inputs import FloatArray, check_number, read_random_state
from .._typing import RandomStateLike

# The figures are those of Baione, Biancalana and De Angelis, "A two-part Beta
# regression approach for modelling surrenders and withdrawals in a life insurance
# portfolio". Policies by band come from its Table 4.2, the ranges from Table 4.1.
# fmt: off
_DURATIONS = [18953, 17170, 15604, 15619, 11821, 7573, 7593, 8340, 7503, 6818, 6198,
              5407, 3866, 3418, 3118, 1164, 197, 163, 54]  # years 3 to 21
_RESERVES = [28115, 35122, 28139, 14058, 7029, 7027, 3938, 3093, 1616, 1326, 11116]
# fmt: on
_AGES = [13990, 21796, 25950, 25419, 26428, 26996]
_AGE_EDGES = [18, 30, 40, 50, 60, 70, 95]
_RESERVE_EDGES = [0.01, *range(1, 11), 277.18]
_MALE_SHARE = 68912 / 140579
_TAIL_INDEX = 2.1  # of reserves above 10, to match their mean of 18.6
# Ours: how age and duration go with the reserve, to follow its means by band.
_AGE_LOADING = 0.4
_DURATION_LOADING = -0.3

# term -> log-odds of surrender and of withdrawal (Table 4.3), cloglog of the mean
# fraction (Table 4.6)
_COEFFICIENTS = {
    "(intercept)": (-6.93e-01, -2.09e00, -6.83e-01),
    "gender=Male": (1.35e-01, -5.28e-02, 8.37e-02),
    "duration": (2.80e-02, -1.24e-01, -1.30e-01),
    "duration^2": (-2.95e-02, 9.86e-03, 2.22e-02),
    "duration^3": (1.37e-03, -3.21e-04, -7.66e-04),
    "age": (-4.92e-02, -2.21e-03, 1.51e-02),
    "age^2": (1.28e-03, -1.93e-04, -4.34e-04),
    "age^3": (-9.26e-06, 1.18e-06, 2.52e-06),
    "reserve": (-8.89e-02, 5.65e-02, -1.59e-02),
    "reserve^2": (2.98e-03, -7.05e-04, 1.61e-04),
    "reserve^3": (-2.53e-05, 1.95e-06, -4.52e-07),
}


def make_withdrawals(
    n_policies: int = 140_579,
    *,
    precision: float = 3.0,
    random_state: RandomStateLike = None,
) -> Bunch:
    """Simulate a year of surrenders and withdrawals, one row per policy.

    The mix of policies and the coefficients follow the tables of Baione,
    Biancalana and De Angelis, whose own data are private. Duration, underwriting
    age and reserve act through cubics, and the mean fraction has a cloglog link.

    Parameters
    ----------
    n_policies : int, default=140_579
    precision : float, default=3.0
        The precision of the fraction withdrawn. The paper prints 0.0288, which
        would put nearly every withdrawal next to 0 or 1.
    random_state : int, RandomState or Generator, default=None

    Returns
    -------
    Bunch
        - `data`: the features `gender`, `duration`, `age` and `reserve`;
        - `target`: the fraction paid: 0, 1 for a surrender, or a withdrawal's share;
        - `amount`: the reserve, in thousands;
        - `components`: the truth, as `ZeroOneInflatedBeta.predict_components`;
        - `coefficients`: the true coefficients, a row for each term;
        - `frame`: the features and `fraction` in one table.

    Examples
    --------
    >>> from sklearn_lapse.datasets import make_withdrawals
    >>> book = make_withdrawals(1000, random_state=0)
    >>> list(book.data)
    ['gender', 'duration', 'age', 'reserve']
    """
    check_number(n_policies, "n_policies", 1, integer=True)
    check_number(precision, "precision", 0, closed=False)
    rng = read_random_state(random_state)
    data = _draw_policies(n_policies, rng)
    coefficients = pd.DataFrame.from_dict(
        _COEFFICIENTS, orient="index", columns=["surrender", "withdrawal", "mean"]
    )
    truth = _components(data, coefficients.to_numpy()).assign(precision=precision)
    frame = data.assign(fraction=_draw_fractions(truth, rng))
    return Bunch(
        data=data,
        target=frame["fraction"],
        amount=frame["reserve"],
        components=truth,
        coefficients=coefficients,
        frame=frame,
    )


def _draw_policies(n_policies: int, rng: np.random.RandomState) -> pd.DataFrame:
    """Draw the features, with age and duration tied to the reserve."""
    wealth = rng.normal(size=n_policies)

    def rank(loading: float) -> FloatArray:
        own = np.sqrt(1 - loading**2) * rng.normal(size=n_policies)
        return ndtr(loading * wealth + own)

    is_male = rng.random_sample(n_policies) < _MALE_SHARE
    duration = _from_bands(rank(_DURATION_LOADING), _DURATIONS, range(3, 23))
    age = _from_bands(rank(_AGE_LOADING), _AGES, _AGE_EDGES)
    columns = {
        "gender": pd.Categorical.from_codes(is_male.astype(int), ["Female", "Male"]),
        "duration": duration.astype(np.int64),
        "age": age.astype(np.int64),
        "reserve": _reserves(ndtr(wealth)).round(3),
    }
    return pd.DataFrame(columns)


def _from_bands(
    rank: FloatArray, counts: list[int], edges: Sequence[float]
) -> FloatArray:
    """Invert a distribution that is uniform within each band."""
    return np.interp(rank, np.cumsum([0, *counts]) / sum(counts), edges)


def _reserves(rank: FloatArray) -> FloatArray:
    """Return the reserve at each rank. The last band is a truncated Pareto."""
    reserve = _from_bands(rank, _RESERVES, _RESERVE_EDGES)
    low, high = _RESERVE_EDGES[-2:]
    within = np.maximum(reserve - low, 0) / (high - low)
    tail = low * (1 - within * (1 - (low / high) ** _TAIL_INDEX)) ** (-1 / _TAIL_INDEX)
    return np.where(reserve > low, tail, reserve)


def _components(data: pd.DataFrame, coefficients: FloatArray) -> pd.DataFrame:
    """Return each policy's true chances and mean fraction withdrawn."""
    powers = [data[name] ** k for name in data.columns[1:] for k in (1, 2, 3)]
    design = np.column_stack([np.ones(len(data)), data["gender"] == "Male", *powers])
    surrender, withdrawal, eta = (design @ coefficients).T
    shares = softmax([surrender, withdrawal, np.zeros(len(data))], axis=0)
    mean = -np.expm1(-np.exp(eta))
    return pd.DataFrame(
        {"surrender": shares[0], "withdrawal": shares[1], "mean_fraction": mean}
    )


def _draw_fractions(truth: pd.DataFrame, rng: np.random.RandomState) -> FloatArray:
    """Draw the fraction paid: 0, 1, or a withdrawal's share."""
    surrender, withdrawal, mean, precision = truth.to_numpy().T
    # Rounding to 0 or 1 would turn a withdrawal into another outcome.
    part = rng.beta(mean * precision, (1 - mean) * precision).clip(1e-300, 1 - 1e-16)
    draw = rng.random_sample(len(truth))
    return np.select(
        [draw < withdrawal, draw < withdrawal + surrender], [part, 1.0], 0.0
    )
