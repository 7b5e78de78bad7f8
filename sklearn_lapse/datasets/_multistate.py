"""A simulated book of policies that go paid-up or lapse."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.utils import Bunch

from .._inputs import FloatArray, IntArray, check_number, read_random_state
from .._typing import RandomStateLike

_STATES = ("active", "paid_up", "lapse")
_ACTIVE, _PAID_UP, _LAPSE = range(3)

# factor -> level -> (share of contracts, log-odds of paid-up, log-odds of lapse)
_FACTORS = {
    "product": {"Traditional": (0.6, 0.0, 0.0), "Unit-linked": (0.4, 0.3, 0.4)},
    "channel": {
        "Agent": (0.4, 0.0, 0.0),
        "Bank": (0.25, 0.0, 0.0),
        "Broker": (0.25, 0.2, 0.35),
        "Direct": (0.1, -0.3, -0.3),
    },
    "gender": {"Female": (0.48, 0.0, 0.0), "Male": (0.52, 0.0, 0.0)},
    "payment_frequency": {
        "Annual": (0.3, 0.0, 0.0),
        "Half-yearly": (0.1, 0.0, 0.0),
        "Quarterly": (0.15, 0.25, 0.3),
        "Monthly": (0.45, 0.25, 0.3),
    },
    "entry_age": {
        "18-24": (0.1, 0.0, 0.0),
        "25-29": (0.16, 0.0, 0.0),
        "30-34": (0.2, 0.0, -0.35),
        "35-39": (0.18, -0.2, -0.35),
        "40-44": (0.14, -0.2, -0.35),
        "45-49": (0.1, -0.2, -0.7),
        "50-54": (0.07, -0.2, -0.7),
        "55+": (0.05, -0.2, -0.7),
    },
    "sum_insured": {
        "under 25k": (0.2, 0.0, 0.0),
        "25k-50k": (0.27, 0.0, -0.15),
        "50k-100k": (0.25, 0.0, -0.3),
        "100k-250k": (0.18, 0.0, -0.45),
        "250k-500k": (0.07, 0.0, -0.45),
        "500k+": (0.03, 0.0, -0.45),
    },
}
_AMOUNT_EDGES = np.array([10, 25, 50, 100, 250, 500, 1000]) * 1000.0
_PENALTIES = {
    "duration": "trend",
    "payment_frequency": "fused",
    "entry_age": "fused",
    "sum_insured": "trend",
}


class _Years(NamedTuple):
    """Simulated policy years, with an entry of each array for each."""

    contract: IntArray
    duration: IntArray
    previous_state: IntArray
    state: IntArray
    probabilities: FloatArray


def make_multistate_panel(
    n_contracts: int = 20_000,
    *,
    n_years: int = 20,
    random_state: RandomStateLike = None,
) -> Bunch:
    """Simulate one row per contract and policy year in force.

    Each year ends in the state "active", "paid_up" or "lapse", drawn from a
    multinomial logit. A paid-up contract is never reinstated. Duration and sum
    insured act along broken lines, entry age and payment frequency in steps, and
    gender not at all.

    Parameters
    ----------
    n_contracts : int, default=20_000
    n_years : int, default=20
        Each contract is observed for between half this many years and all of them.
    random_state : int, RandomState or Generator, default=None

    Returns
    -------
    Bunch
        - `data`: the features, among them `duration` (from 1) and `previous_state`;
        - `target`: the state at the year's end;
        - `groups`: the contract;
        - `amount`: the sum insured;
        - `probabilities`: the true probabilities, a column per state, sorted as a
          classifier's `classes_`;
        - `frame`: `contract`, the features, `amount` and `state` in one table;
        - `penalties`: the penalties that suit the ordered features.

    Examples
    --------
    >>> from sklearn_lapse.datasets import make_multistate_panel
    >>> panel = make_multistate_panel(1000, random_state=0)
    >>> list(panel.probabilities)
    ['active', 'lapse', 'paid_up']
    """
    check_number(n_contracts, "n_contracts", 1, integer=True)
    check_number(n_years, "n_years", 1, integer=True)
    rng = read_random_state(random_state)
    book, log_odds = _draw_contracts(n_contracts, rng)
    band = book["sum_insured"].cat.codes.to_numpy()
    amount = rng.uniform(_AMOUNT_EDGES[band], _AMOUNT_EDGES[band + 1]) // 100 * 100
    contract, duration, previous, state, truth = _draw_years(log_odds, n_years, rng)

    data = book.iloc[contract].reset_index(drop=True)
    data.insert(0, "duration", duration)
    data["previous_state"] = pd.Categorical.from_codes(previous, _STATES[:2])
    frame = data.assign(amount=amount[contract], state=np.take(_STATES, state))
    frame.insert(0, "contract", contract + 1)
    return Bunch(
        data=data,
        target=frame["state"],
        groups=frame["contract"],
        amount=frame["amount"],
        probabilities=pd.DataFrame(truth, columns=_STATES).sort_index(axis=1),
        frame=frame,
        penalties=dict(_PENALTIES),
    )


def _draw_contracts(
    n_contracts: int, rng: np.random.RandomState
) -> tuple[pd.DataFrame, FloatArray]:
    """Draw the contracts' features, and return them with their log-odds by state."""
    book = {}
    log_odds = np.zeros((n_contracts, len(_STATES)))
    for name, levels in _FACTORS.items():
        values = np.array(list(levels.values()))
        codes = rng.choice(len(levels), n_contracts, p=values[:, 0])
        book[name] = pd.Categorical.from_codes(
            codes, list(levels), ordered=name in _PENALTIES
        )
        log_odds[:, 1:] += values[codes, 1:]
    return pd.DataFrame(book), log_odds


def _draw_years(
    log_odds: FloatArray, n_years: int, rng: np.random.RandomState
) -> _Years:
    """Follow each contract until it lapses or is no longer observed."""
    observed_years = rng.randint((n_years + 1) // 2, n_years + 1, len(log_odds))
    current = np.full(len(log_odds), _ACTIVE)
    years = []
    for year in range(1, n_years + 1):
        alive = np.flatnonzero((current != _LAPSE) & (observed_years >= year))
        previous = current[alive]
        scores = log_odds[alive]
        scores[:, _PAID_UP] += np.interp(year, [1, 4, 20], [-4.2, -3.0, -3.2])
        scores[:, _LAPSE] += np.interp(year, [1, 3, 12, 20], [-1.6, -2.6, -2.4, -3.2])
        scores[previous == _PAID_UP] += [-np.inf, 2.8, 0.0]
        truth = softmax(scores, axis=1)
        draw = rng.random_sample((len(alive), 1))
        current[alive] = (draw >= truth.cumsum(axis=1)[:, :-1]).sum(axis=1)
        years.append(
            _Years(alive, np.full(len(alive), year), previous, current[alive], truth)
        )
    by_year = _Years(*(np.concatenate(column) for column in zip(*years, strict=True)))
    order = np.argsort(by_year.contract, kind="stable")
    return _Years._make(column[order] for column in by_year)
