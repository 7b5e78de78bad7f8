"""Simulated censuses whose rates are known."""

import numpy as np
import pandas as pd

WINDOW = {"start": "2024-01-01", "end": "2024-12-31"}


def census_of(issued, years, status="lapse"):
    """Return the census at the end of 2024, of policies that last so many years."""
    exited = issued + (365.25 * years).astype("m8[D]")
    has_left = exited <= np.datetime64("2024-12-31")
    return pd.DataFrame(
        {
            "issue_date": issued,
            "exit_date": np.where(has_left, exited, np.datetime64("NaT", "D")),
            "status": pd.Categorical(np.where(has_left, status, "active")),
        }
    )


def issue_dates(rng, n, first="2019-01-01", days=2192):
    return np.datetime64(first) + rng.integers(0, days, n).astype("m8[D]")


def lifetimes(rng, n, rate):
    return rng.exponential(-1 / np.log1p(-rate), n)


def level_book(rate, n=200_000, seed=0):
    rng = np.random.default_rng(seed)
    return census_of(issue_dates(rng, n), lifetimes(rng, n, rate))


SHOCK = 1 - 0.5 * np.exp(-1 / 20)  # 52.4%


def shock_book(n=200_000, first="2012-01-01", days=2190):
    """A force of 5%, and half of the survivors lapse as the tenth year ends."""
    rng = np.random.default_rng(0)
    years = rng.exponential(20, n)
    years = np.where((years > 10) & (rng.random(n) < 0.5), 9.99, years)
    return census_of(issue_dates(rng, n, first, days), years)


def competing_book(n=100_000, surrender=0.1, death=0.05):
    """The two rates are independent ones."""
    rng = np.random.default_rng(0)
    times = [lifetimes(rng, n, rate) for rate in (surrender, death)]
    status = np.where(times[0] < times[1], "surrender", "death")
    census = census_of(issue_dates(rng, n), np.minimum(*times), status)
    return census.assign(channel=rng.choice(["agent", "bank"], n))


def dependent_rates(surrender=0.1, death=0.05, years=1):
    """Return the shares that have died and surrendered."""
    forces = -np.log1p(-np.array([death, surrender]))
    return forces / forces.sum() * -np.expm1(-forces.sum() * years)


def add_months(dates, months):
    """Move dates by whole months. A day that the month lacks becomes its last."""
    first = dates.astype("M8[M]")
    month = first + months.astype("m8[M]")
    last = (month + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    return np.minimum(month.astype("M8[D]") + (dates - first.astype("M8[D]")), last)


def with_lapses(census, dates):
    """Let policies lapse on these dates, if those are not after the end of 2024."""
    has_left = dates <= np.datetime64("2024-12-31")
    return census.assign(
        exit_date=np.where(has_left, dates, census["exit_date"]),
        status=np.where(has_left, "lapse", census["status"]),
    )
