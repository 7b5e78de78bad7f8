"""Simulated books with their true table, for the monitor's tests and benchmark."""

import numpy as np
import pandas as pd

from sklearn_lapse.assumptions import RateTable

END = np.datetime64("2024-12-31")
_YEARS = 15
_BY_DURATION = np.array([0.12, 0.09, 0.075, 0.065, 0.055, *[0.05] * (_YEARS - 5)])
_CHANNELS = {"Agent": 1.0, "Bank": 0.8, "Broker": 1.4}


def true_rates(shock=False):
    """Return the rates by channel and policy year. A term ends with year 10."""
    rates = np.outer(list(_CHANNELS.values()), _BY_DURATION)
    if shock:
        rates[:, 9:11] = [0.6, 0.3]
    index = pd.Index(list(_CHANNELS), name="channel")
    return pd.DataFrame(rates, index, pd.RangeIndex(1, _YEARS + 1, name="duration"))


def true_table(shock=False):
    return RateTable.from_grid(true_rates(shock))


def simulate(
    n,
    seed,
    *,
    shock=False,
    on_anniversary=0.0,
    in_december=0.0,
    spread=0.8,
    rise_from=None,
    rise_in=None,
    late=0,
):
    """Return a census at the end of 2024, of policies sold over 15 years.

    `on_anniversary` is the share of lapses dated on the anniversary that closes their
    year, as nine in ten of the shock's are. `in_december` is the share of sales in a
    drive at the year's end, and `spread` the deviation of the log amounts. From the day
    `rise_from`, the force of lapse is 30% higher: in the channel `rise_in`, or in all.
    Lapses are booked up to `late` days after their date.
    """
    rng = np.random.default_rng(seed)
    issued = END - rng.integers(0, 365 * _YEARS, n)
    year_end = (issued.astype("M8[Y]") + 1).astype("M8[D]") - rng.integers(1, 32, n)
    issued = np.where(rng.random(n) < in_december, year_end, issued)
    month = issued.astype("M8[M]")
    day = np.minimum(issued - month.astype("M8[D]"), 27)  # which every month has
    issued = month.astype("M8[D]") + day
    channel = rng.choice(3, n, p=[0.5, 0.2, 0.3])
    names = np.array(list(_CHANNELS))[channel]
    never = END + 10_000

    def draw(multiple, first):
        lapsed = np.full(n, never)
        for year, rates in enumerate(true_rates(shock).to_numpy().T):
            opens, closes = (
                (month + 12 * k).astype("M8[D]") + day for k in (year, year + 1)
            )
            wait = rng.exponential(size=n) / (-multiple * np.log1p(-rates[channel]))
            date = opens + (wait.clip(max=1) * (closes - opens).astype(int)).astype(int)
            crowd = 0.9 if shock and year == 9 else on_anniversary
            date = np.where(rng.random(n) < crowd, closes, date)
            counts = (wait < 1) & (date >= first)
            lapsed = np.minimum(lapsed, np.where(counts, date, never))
        return lapsed

    lapsed = draw(1.0, issued)
    if rise_from is not None:
        more = np.minimum(lapsed, draw(0.3, np.datetime64(rise_from)))
        lapsed = more if rise_in is None else np.where(names == rise_in, more, lapsed)
    booked = lapsed + rng.integers(0, late + 1, n)
    died = issued + rng.exponential(200 * 365, n).clip(max=10_000).astype(int)
    is_lapse = (lapsed <= died) & (booked <= END)
    is_death = (died < lapsed) & (died <= END)
    nat = np.datetime64("NaT", "D")
    return pd.DataFrame(
        {
            "policy": np.arange(1, n + 1),
            "issue_date": issued,
            "exit_date": np.select([is_lapse, is_death], [lapsed, died], nat),
            "status": np.select([is_lapse, is_death], ["Lapse", "Death"], "Active"),
            "channel": names,
            "sum_assured": rng.lognormal(11, spread, n).round(),
            "booked": np.where(is_lapse, booked, nat),
        }
    )
