"""Simulated censuses whose true rates are known."""

import numpy as np
import pandas as pd

from sklearn_lapse.study import StudyPlan

END = pd.Timestamp("2024-12-31")


def sell(n, first="2015-01-01", last=END, seed=0):
    """Return policies with a date of issue, an age, and two factors."""
    rng, first = np.random.default_rng(seed), pd.Timestamp(first)
    days = rng.integers(0, (pd.Timestamp(last) - first).days + 1, n)
    return pd.DataFrame(
        {
            "policy_no": [f"P{seed}-{i}" for i in range(n)],
            "issue_date": first + pd.to_timedelta(days, "D"),
            "issue_age": rng.integers(30, 62, n),
            "sex": rng.choice(["F", "M"], n),
            "channel": rng.choice(["Agent", "Broker"], n),
        }
    )


def usual_rate(rows):
    """12% in year 1 and 6% later, with half as much again for brokers."""
    return np.where(rows["duration"] == 1, 0.12, 0.06) * np.where(
        rows["channel"] == "Broker", 1.5, 1
    )


def run(policies, rate=usual_rate, seed=1):
    """Let policies lapse at a constant force within each year, and 1% a year die."""
    rng, n = np.random.default_rng(seed), len(policies)
    lapse = np.full(n, np.inf)
    for duration in range(26, 0, -1):
        wait = rng.exponential(size=n) / -np.log1p(
            -rate(policies.assign(duration=duration))
        )
        lapse = np.where(wait < 1, duration - 1 + wait, lapse)
    death = rng.exponential(100, n).clip(max=50)
    days = np.ceil(365.25 * np.minimum(lapse, death))
    left = policies["issue_date"] + pd.to_timedelta(days, "D")
    status = np.select([left > END, lapse < death], ["Active", "Lapse"], "Death")
    return policies.assign(exit_date=left.where(left <= END), status=status)


def plan_for(census, **options):
    return StudyPlan(source=census, **{"target": "Lapse", "end": END} | options)


def crude_rates(cells, by):
    sums = cells.groupby(by, observed=True)[["actual", "exposure"]].sum()
    return sums["actual"] / sums["exposure"]


CENSUS = run(sell(6000, "2020-01-01"))
