"""A census, rewritten in the other shapes in which insurers hold it."""

import numpy as np
import pandas as pd

DAY = pd.Timedelta(days=1)


def fixed(census):
    return census.drop(columns=["exit_date", "status"])


def as_snapshots(census, days):
    """Return the policies in force at the end of each day, and later exits."""
    parts = [
        fixed(census)[(census["issue_date"] <= day) & ~(census["exit_date"] <= day)]
        for day in days
    ]
    stacked = [part.assign(as_of=day) for part, day in zip(parts, days, strict=True)]
    return pd.concat(stacked, ignore_index=True), census[census["exit_date"] > days[0]]


def as_years(census, years):
    """Return a row for each policy and year, with its status at that year's end."""
    parts = []
    for year in years:
        issued, left = census["issue_date"].dt.year, census["exit_date"].dt.year
        rows = census[(issued <= year) & ~(left < year)]
        is_over = rows["exit_date"].dt.year == year
        parts.append(
            rows.assign(
                observation_year=year,
                exit_date=rows["exit_date"].where(is_over),
                status=rows["status"].where(is_over, "Active"),
            )
        )
    return pd.concat(parts, ignore_index=True)


def as_movements(census, end):
    """Return policies and their movements. One in ten lapses, and is reinstated."""
    exits = census.dropna(subset="exit_date")
    slipped = census.assign(exit_date=census["issue_date"] + 50 * DAY, status="Lapse")
    lasts = slipped["exit_date"] + 30 * DAY < census["exit_date"].fillna(end)
    slipped = slipped[lasts & (np.arange(len(census)) % 10 == 0)]
    back = slipped.assign(
        exit_date=slipped["exit_date"] + 30 * DAY, status="Reinstated"
    )
    moves = pd.concat([back, exits, slipped])[["policy_no", "exit_date", "status"]]
    return fixed(census), moves.set_axis(["policy_no", "date", "movement"], axis=1)
