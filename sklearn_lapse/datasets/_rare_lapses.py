"""A simulated book in which lapses are rare."""

import numpy as np
import pandas as pd
from scipy.optimize import root
from scipy.special import softmax
from sklearn.utils import Bunch

from .._inputs import FloatArray, check_number, read_random_state
from .._typing import RandomStateLike

_STATES = ("active", "lapse", "paid_up")

# The market rate less the credited rate in each period, in percentage points.
_SPREADS = np.array([-0.6, -0.8, -0.5, -0.1, 0.3, 1.1, 1.8, 1.4, 0.7, 0.2, 0.0, -0.3])


def make_rare_lapses(
    n_rows: int = 100_000,
    *,
    lapse_rate: float = 0.03,
    paid_up_rate: float = 0.0,
    random_state: RandomStateLike = None,
) -> Bunch:
    """Simulate independent policy-years with numeric features and rare exits.

    The truth is a multinomial logit with a curve in duration and an interaction of
    spread and size, so a plain logistic regression is close to it but not exact.

    Parameters
    ----------
    n_rows : int, default=100_000
    lapse_rate : float, default=0.03
        The mean of the rows' true probabilities of "lapse".
    paid_up_rate : float, default=0.0
        The same for "paid_up". At 0, there are two classes.
    random_state : int, RandomState or Generator, default=None

    Returns
    -------
    Bunch
        - `data`: `duration`, `age`, `log_size`, `spread` and `monthly` (0 or 1);
        - `target`: "active", "lapse" or "paid_up";
        - `period`: the calendar period, 1 to 12, which sets the spread;
        - `probabilities`: the true probabilities, a column per class, sorted as a
          classifier's `classes_`.

    Examples
    --------
    >>> from sklearn_lapse.datasets import make_rare_lapses
    >>> book = make_rare_lapses(1000, random_state=0)
    >>> book.probabilities.mean().round(3).to_dict()
    {'active': 0.97, 'lapse': 0.03}
    """
    check_number(n_rows, "n_rows", 1, integer=True)
    check_number(lapse_rate, "lapse_rate", 0, 1, closed=False)
    check_number(paid_up_rate, "paid_up_rate", 0)
    check_number(lapse_rate + paid_up_rate, "The sum of the rates", 0, 1, closed=False)
    rng = read_random_state(random_state)
    period = rng.randint(len(_SPREADS), size=n_rows)
    data = pd.DataFrame(
        {
            "duration": rng.uniform(0, 20, n_rows),
            "age": rng.uniform(20, 70, n_rows),
            "log_size": rng.normal(size=n_rows),
            "spread": _SPREADS[period],
            "monthly": rng.binomial(1, 0.4, n_rows).astype(float),
        }
    )
    rates = np.array([lapse_rate, paid_up_rate] if paid_up_rate else [lapse_rate])
    truth = _at_rates(_log_odds(data)[:, : len(rates)], rates)
    draw = rng.random_sample((n_rows, 1))
    state = (draw >= truth.cumsum(axis=1)[:, :-1]).sum(axis=1)
    return Bunch(
        data=data,
        target=pd.Series(np.take(_STATES, state), name="state"),
        period=pd.Series(period + 1, name="period"),
        probabilities=pd.DataFrame(truth, columns=_STATES[: len(rates) + 1]),
    )


def _log_odds(data: pd.DataFrame) -> FloatArray:
    """Return the true log-odds of lapse and of paid-up, but for their intercepts."""
    duration, age, size, spread, monthly = data.to_numpy().T
    lapse = 1.6 * np.exp(-duration / 5) - 0.025 * age - 0.4 * size + 0.5 * monthly
    lapse += spread * (0.45 + 0.15 * size)
    paid_up = 0.06 * duration + 0.015 * age + 0.3 * size + 0.7 * monthly
    return np.column_stack([lapse, paid_up])


def _at_rates(log_odds: FloatArray, rates: FloatArray) -> FloatArray:
    """Return the probabilities, with the intercepts that give these mean rates."""
    centred = log_odds - log_odds.mean(axis=0)
    wanted = np.log(rates / (1 - rates.sum()))

    def probabilities(intercepts: FloatArray) -> FloatArray:
        return softmax(np.pad(centred + intercepts, [(0, 0), (1, 0)]), axis=1)

    def gap(intercepts: FloatArray) -> FloatArray:
        means = probabilities(intercepts).mean(axis=0)
        return np.log(means[1:] / means[0]) - wanted

    return probabilities(root(gap, wanted).x)
