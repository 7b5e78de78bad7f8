"""A simulated savings book, as the files that its administration would export."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._inputs import FloatArray, check_number, read_random_state
from .._typing import RandomStateLike
from ._census import END, draw_accounts

_MONTH = 365.25 / 12  # days
_TRUTH = {
    "lapse": 0.05,
    "paid_up": 0.04,
    "lapse_when_paid_up": 0.12,
    "death": 0.004,
    "frequency": 0.15,
    "share": 0.25,
}
_FIRST_YEAR, _BROKER = 2.0, 1.4  # multiples of an active policy's force of lapse
_MOVEMENTS = np.array(["Lapse", "PaidUp", "Death"])


def make_savings_book(
    n_policies: int = 30_000,
    *,
    n_years: int = 15,
    slope: float = 25.0,
    random_state: RandomStateLike = None,
) -> Bunch:
    """Simulate policies that go paid-up, make withdrawals and follow the market.

    The independent rates a year are 5% for a lapse, 4% for going paid-up and 0.4% for
    death. A paid-up policy lapses at 12%. An active one has twice the force of lapse in
    its first year, and 1.4 times through a broker. Each calendar year moves all lapses
    by about 5% of its own.

    Of the policies that stay through a policy year, 15% withdraw, and twice as many if
    they were issued at 55 or more. They take a Beta(2, 6) share of its opening value.

    Parameters
    ----------
    n_policies : int, default=30_000
    n_years : int, default=15
        Policies are issued evenly over this many years, up to the end of 2024.
    slope : float, default=25.0
        Every force of lapse is multiplied by exp(slope * spread), where the spread is
        the market's yield less the credited rate.
    random_state : int, RandomState or Generator, default=None

    Returns
    -------
    Bunch
        - `policies`: `policy`, `issue_date`, `issue_age`, `channel` and `credited`;
        - `movements`: `policy`, `date` and `movement` ("Lapse", "PaidUp" or "Death");
        - `withdrawals`, `account_values`: as `experience.add_withdrawals` takes them;
        - `market`: each month's first `date`, and its `yield`;
        - `end`: the date of the files;
        - `truth`: the rates above, by name.

    Examples
    --------
    >>> from sklearn_lapse.datasets import make_savings_book
    >>> book = make_savings_book(1000, random_state=0)
    >>> sorted(book.movements["movement"].unique())
    ['Death', 'Lapse', 'PaidUp']
    """
    check_number(n_policies, "n_policies", 1, integer=True)
    check_number(n_years, "n_years", 1, 100, integer=True)
    check_number(slope, "slope", -100, 100)
    rng = read_random_state(random_state)
    policies = pd.DataFrame(
        {
            "policy": np.arange(1, n_policies + 1),
            "issue_date": END - rng.randint(1, 365 * n_years, n_policies),
            "issue_age": rng.randint(25, 66, n_policies),
            "channel": rng.choice(["Agent", "Bank", "Broker"], n_policies),
            "credited": rng.choice([0.025, 0.03, 0.035], n_policies),
        }
    )
    months = pd.date_range(end=END, periods=12 * n_years, freq="MS")
    cycle = np.sin(np.arange(len(months)) / 11 + rng.uniform(0, 2 * np.pi))
    yields = (0.03 + 0.02 * cycle + rng.normal(0, 0.001, len(months))).round(4)
    noise = np.repeat(rng.normal(0, 0.05, n_years), 12)
    movements = _draw_movements(policies, slope * yields + noise, slope, rng)
    withdrawals, values = _draw_accounts(policies, movements, rng)
    return Bunch(
        policies=policies,
        movements=movements,
        withdrawals=withdrawals,
        account_values=values,
        market=pd.DataFrame({"date": months, "yield": yields}),
        end=pd.Timestamp(END),
        truth=dict(_TRUTH),
    )


def _draw_movements(
    policies: pd.DataFrame,
    by_month: FloatArray,
    slope: float,
    rng: np.random.RandomState,
) -> pd.DataFrame:
    """Follow the policies month by month. `by_month` adds to the log force of lapse."""
    force = {name: -np.log1p(-rate) / 12 for name, rate in _TRUTH.items()}
    issued, n = policies["issue_date"].to_numpy("M8[D]"), len(policies)
    of_active = force["lapse"] * np.where(policies["channel"] == "Broker", _BROKER, 1)
    own = -slope * policies["credited"].to_numpy()
    is_paid_up, has_left, found = np.zeros(n, bool), np.zeros(n, bool), []
    for month in range(len(by_month)):
        days = issued + np.ceil(_MONTH * (month + rng.random_sample(n))).astype(int)
        months_left = (END.astype("M8[M]") - days.astype("M8[M]")).astype(int)
        market = np.exp(by_month[::-1].take(months_left, mode="clip") + own)
        active = of_active * (_FIRST_YEAR if month < 12 else 1)
        forces = np.array(
            [
                market * np.where(is_paid_up, force["lapse_when_paid_up"], active),
                force["paid_up"] * ~is_paid_up,
                np.full(n, force["death"]),
            ]
        )
        waits = rng.exponential(size=forces.shape) / forces.clip(min=1e-300)
        rows = np.flatnonzero((waits.min(axis=0) < 1) & ~has_left & (days <= END))
        kinds = _MOVEMENTS[waits.argmin(axis=0)[rows]]
        is_paid_up[rows] |= kinds == "PaidUp"
        has_left[rows] = kinds != "PaidUp"
        columns = {"policy": rows + 1, "date": days[rows], "movement": kinds}
        found.append(pd.DataFrame(columns))
    return pd.concat(found).sort_values(["date", "policy"], ignore_index=True)


def _draw_accounts(
    policies: pd.DataFrame, movements: pd.DataFrame, rng: np.random.RandomState
) -> tuple[pd.DataFrame, pd.DataFrame]:
    exits = movements[movements["movement"] != "PaidUp"].set_index("policy")["date"]
    census = policies.assign(exit_date=exits.reindex(policies["policy"]).to_numpy())
    frequency = _TRUTH["frequency"] * np.where(policies["issue_age"] >= 55, 2, 1)
    premium = rng.lognormal(10, 0.6, len(policies)).round(-1) + 1000
    return draw_accounts(census.assign(premium=premium), frequency, (2.0, 6.0), rng)
