"""A simulated census of policies that surrender, die and make withdrawals."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._inputs import FloatArray, IntArray, check_number, read_random_state
from .._typing import RandomStateLike
from ..experience import expose

END = np.datetime64("2024-12-31")
_AGES = np.arange(20, 71)
# channel -> (share of policies, multiple of the force of surrender)
_CHANNELS = {"Agent": (0.5, 1.0), "Bank": (0.2, 1.0), "Broker": (0.3, 1.4)}
# log l(t) = -multiple * (_EARLY sqrt(t) + _LATE t)
_EARLY = 0.11
_LATE = 0.02
_WITHDRAWAL_RATE = 0.08
_WITHDRAWAL_SHAPE = (2.0, 8.0)
_INTEREST = 0.03


def make_census(
    n_policies: int = 20_000,
    *,
    n_years: int = 15,
    withdrawals: bool = False,
    random_state: RandomStateLike = None,
) -> Bunch:
    """Simulate one row per policy, as an administration system would list them.

    Persistency follows an exponential decay curve of two terms with power 0.5.
    Surrenders are fewer at higher issue ages and more through brokers; gender has no
    effect. Deaths compete with them.

    Parameters
    ----------
    n_policies : int, default=20_000
    n_years : int, default=15
        Policies are issued evenly over this many years, up to the end of 2024.
    withdrawals : bool, default=False
        Also simulate account values and partial withdrawals. A whole policy year has
        one with probability 0.08, of a Beta(2, 8) share of the account.
    random_state : int, RandomState or Generator, default=None

    Returns
    -------
    Bunch
        - `census`: `policy`, `issue_date`, `exit_date`, `status` ("active", "death"
          or "surrender"), `issue_age`, `channel`, `gender` and `premium`;
        - `end`: the date of the census;
        - `rates`: the true surrender rates, with a row per channel and issue age
          and a column per policy year;
        - `withdrawals`, `account_values`: if asked for, as
          `experience.add_withdrawals` takes them.

    Examples
    --------
    >>> from sklearn_lapse.datasets import make_census
    >>> book = make_census(1000, random_state=0)
    >>> book.rates.loc[("Agent", 40), :3].round(3).tolist()
    [0.122, 0.063, 0.053]
    """
    check_number(n_policies, "n_policies", 1, integer=True)
    check_number(n_years, "n_years", 1, 100, integer=True)
    rng = read_random_state(random_state)
    census = _draw_policies(n_policies, n_years, rng)
    book = Bunch(census=census, end=pd.Timestamp(END), rates=_true_rates(n_years))
    if withdrawals:
        book.withdrawals, book.account_values = draw_accounts(
            census, _WITHDRAWAL_RATE, _WITHDRAWAL_SHAPE, rng
        )
    return book


def _force_multiple(channel: IntArray, age: IntArray) -> FloatArray:
    """Return the multiple of the force of surrender, by channel code and issue age."""
    by_channel = np.array([multiple for _, multiple in _CHANNELS.values()])
    return by_channel[channel] * np.exp(-0.02 * (age - 40))


def _true_rates(n_years: int) -> pd.DataFrame:
    """Return the true surrender rates, by channel, issue age and policy year."""
    index = pd.MultiIndex.from_product(
        [list(_CHANNELS), _AGES], names=["channel", "issue_age"]
    )
    years = np.arange(n_years + 1)
    force = np.diff(_EARLY * np.sqrt(years) + _LATE * years)
    multiple = _force_multiple(index.codes[0], _AGES[index.codes[1]])
    columns = pd.Index(years[1:], name="duration")
    return pd.DataFrame(-np.expm1(-np.outer(multiple, force)), index, columns)


def _draw_policies(n: int, n_years: int, rng: np.random.RandomState) -> pd.DataFrame:
    """Draw the census: each policy's features, issue date and exit."""
    issued = END - rng.randint(1, 365 * n_years, n)
    age = np.round(rng.triangular(_AGES[0] - 0.5, 40, _AGES[-1] + 0.5, n)).astype(int)
    channel = rng.choice(len(_CHANNELS), n, p=[p for p, _ in _CHANNELS.values()])

    # Each time inverts a cumulative force: a quadratic in sqrt(t), and Gompertz's.
    force = rng.exponential(size=n) / _force_multiple(channel, age)
    to_surrender = ((np.sqrt(_EARLY**2 + 4 * _LATE * force) - _EARLY) / _LATE / 2) ** 2
    mortality = 3e-5 * np.exp(0.09 * age)
    to_death = np.log1p(0.09 * rng.exponential(size=n) / mortality) / 0.09
    exited = issued + (365.25 * np.minimum(to_surrender, to_death)).astype(int)
    status = np.select([exited > END, to_death < to_surrender], [0, 1], 2)
    exited[status == 0] = np.datetime64("NaT", "D")
    return pd.DataFrame(
        {
            "policy": np.arange(1, n + 1),
            "issue_date": issued,
            "exit_date": exited,
            "status": pd.Categorical.from_codes(
                status, ["active", "death", "surrender"]
            ),
            "issue_age": age,
            "channel": pd.Categorical.from_codes(channel, list(_CHANNELS)),
            "gender": pd.Categorical.from_codes(rng.choice(2, n), ["Female", "Male"]),
            "premium": rng.lognormal(10, 0.8, n).round(-1) + 1000,
        }
    )


def draw_accounts(
    census: pd.DataFrame,
    frequency: FloatArray | float,
    shape: tuple[float, float],
    rng: np.random.RandomState,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Draw withdrawals, each a Beta's share, and return them with the values."""
    # Only the periods are wanted, and a small census may hold no surrender.
    dated = census.assign(status="exit", exit_date=census["exit_date"].fillna(END))
    dated["frequency"] = frequency
    years = expose(
        dated, end=END, target="exit", method="central", anniversary_exit="next"
    )
    n = len(years)
    policy = years["policy"]
    start = years["period_start"]
    date = start + pd.to_timedelta(rng.randint(365, size=n), unit="D")
    happens = (rng.random_sample(n) < years["frequency"]) & (
        date <= years["period_end"]
    )
    share = happens * rng.beta(*shape, n)
    growth = (1 - share) * (1 + _INTEREST)
    value = (years["premium"] * growth.groupby(policy).cumprod() / growth).round(2)
    taken = {"policy": policy, "date": date, "amount": (share * value).round(2)}
    return (
        pd.DataFrame(taken)[happens].reset_index(drop=True),
        pd.DataFrame({"policy": policy, "date": start, "account_value": value}),
    )
