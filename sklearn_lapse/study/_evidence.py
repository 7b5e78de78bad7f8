"""The experience behind each cell of a table."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

from .._conventions import is_attained_age, unused_name
from .._inputs import FloatArray, IntArray, Mask
from .._labels import MISSING_LABEL, is_numeric
from .._time import months
from ..assumptions._lookup import find_cells, key_columns
from ._cells import ATTAINED_AGE
from ._experience import Experience
from ._table import StudyTable

FEWEST_EXITS = 10  # actual or expected, below which a cell is thin


class Outlook(NamedTuple):
    """The shares of next year's expected exits that lie in cells with no experience.

    Attributes
    ----------
    unobserved : float
        In all such cells.
    borrowed : float
        In those among them whose rate comes from like cells that have experience.
    """

    unobserved: float
    borrowed: float


def locate_rows(
    experience: Experience, found: StudyTable, frame: pd.DataFrame
) -> IntArray:
    """Return each row's cell of the table, or -1 where it has none."""
    rows = found.keyed(frame, experience.duration, experience.per)
    return find_cells(found.table, key_columns(found.table.keys, rows)).cells


def gather_evidence(experience: Experience, found: StudyTable) -> pd.DataFrame:
    """Return the table's cells, each with its experience, limits and source."""
    cells = found.table.to_frame()
    fitted = cells.pop(found.table.rate).to_numpy()
    places = locate_rows(experience, found, experience.frame)

    def add_up(values: FloatArray) -> FloatArray:
        return np.bincount(places, values, len(cells)).astype(np.float64)

    sums, counts = experience.basis, experience.by_count
    exposure, actual = add_up(sums.exposure), add_up(sums.actual)
    is_exposed = exposure > 0
    crude = np.divide(
        actual, exposure, out=np.full(len(cells), np.nan), where=is_exposed
    )
    # What an exit weighs: its amount, and more if the rates scatter beyond chance.
    unit = np.full(
        len(cells), 1.0 if experience.auto is None else experience.auto.dispersion_
    )
    if sums.squared is not None:
        unit[is_exposed] *= add_up(sums.squared)[is_exposed] / exposure[is_exposed]
    at_level = add_up(sums.exposure * _relative_levels(experience) * experience.market)
    lower, upper = _wilson_limits(actual / unit, at_level / unit)

    n_exits = np.maximum(add_up(counts.actual), add_up(counts.exposure) * fitted)
    sources = np.select(
        [
            is_exposed & (n_exits >= FEWEST_EXITS),
            is_exposed,
            _is_borrowed(experience, found, cells, is_exposed),
        ],
        ["observed", "thin", "borrowed"],
        "extrapolated",
    )
    columns = {
        "exposure": exposure,
        "actual": actual,
        "crude": crude,
        "fitted": fitted,
        "lower": np.fmin.reduce([lower, fitted, crude]),
        "upper": np.fmax.reduce([upper, fitted, crude]),
        "source": sources,
    }
    own = {unused_name(name, list(cells)): values for name, values in columns.items()}
    return cells.assign(**own)


def _relative_levels(experience: Experience) -> FloatArray:
    """Return each row's rate in its own period, over its rate at the table's level."""
    level = None if experience.auto is None else experience.auto.level_
    if level is None or experience.period is None:
        return np.ones(len(experience.frame))
    odds_ratios = level["odds_ratio"].reindex(experience.period.tolist()).fillna(1.0)
    rates = experience.predicted.clip(1e-12, 1 - 1e-12)
    return expit(logit(rates) + np.log(odds_ratios.to_numpy().clip(min=1e-12))) / rates


def _wilson_limits(
    exits: FloatArray, exposure: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the 95% score limits of a rate, which are 0 and 1 without exposure."""
    z, exposure = stats.norm.isf(0.025), np.maximum(exposure, exits)
    variance = exits * (1 - exits / exposure.clip(min=1e-12))
    middle, margin = exits + z**2 / 2, z * np.sqrt(variance + z**2 / 4)
    lower, upper = (
        (middle - margin) / (exposure + z**2),
        (middle + margin) / (exposure + z**2),
    )
    return lower.clip(0, 1), upper.clip(0, 1)


def _is_borrowed(
    experience: Experience, found: StudyTable, cells: pd.DataFrame, is_exposed: Mask
) -> Mask:
    """Tell the cells whose rate rests on the experience of like cells.

    Either each of its levels has been seen at its duration, or it lies as far past the
    end of its term as other products have come.
    """
    duration = found.table.duration

    def is_seen(*columns: pd.Series) -> Mask:
        groups = pd.Series(is_exposed).groupby(
            list(columns), observed=True, dropna=False
        )
        return groups.transform("any").to_numpy(bool)

    times = [] if duration is None else [cells[duration]]
    is_alike = np.ones(len(cells), dtype=bool)
    for key in cells:
        is_age = key == ATTAINED_AGE and found.age is not None
        is_alike &= (
            is_seen(cells[key])
            if is_age or key == duration
            else is_seen(cells[key], *times)
        )
    for axis in experience.time_axes:
        if axis.column not in cells or not times or not is_numeric(times[0]):
            continue
        values = cells[axis.column].astype(object)
        if is_numeric(experience.frame[axis.column]):
            values = pd.to_numeric(values, errors="coerce")
        values = values.where(values != MISSING_LABEL)
        if values.isna().all():  # it is kept in bands
            continue
        known = values.fillna(values.dropna().iloc[0])
        places, year_before = (
            experience.on_time_axis(axis, known, times[0] - back)
            for back in (0, 12 // months(experience.per))
        )
        # The axis stands still beyond the last place that any policy has reached.
        is_reached = is_seen(pd.Series(places)) & (places > year_before)
        is_near = places >= 0 if axis.kind == "term" else is_seen(times[0])
        is_alike |= is_reached & is_near & values.notna().to_numpy()
    return is_alike


def next_year(
    experience: Experience, found: StudyTable
) -> tuple[pd.DataFrame, FloatArray]:
    """Return the latest period's book a year on, and the exposure that is left of it.

    Cells whose durations cannot be counted on stay as they are.
    """
    frame, duration, table = experience.frame, experience.duration, found.table
    if experience.period is None or not experience.has_whole_durations:
        rows = experience.is_latest
        return frame[rows], experience.basis.exposure[rows]
    durations, step = frame[duration], 12 // months(table.duration_period)
    # Policies that mature never reach another year, though they have long had the time.
    groups = [
        frame[key]
        for key in table.keys
        if key in frame and key != duration and key not in experience.edges
    ]
    groups = groups or [np.zeros(len(frame))]
    is_last = durations == durations.groupby(
        groups, observed=True, dropna=False
    ).transform("max")
    order = pd.factorize(experience.period, sort=True)[0]
    is_old = pd.Series(order < order.max() - 1) & is_last
    has_matured = is_last & is_old.groupby(
        groups, observed=True, dropna=False
    ).transform("any")

    rows = experience.is_latest & ~has_matured.to_numpy()
    now = locate_rows(experience, found, frame[rows])
    later = frame[rows].copy()
    later[duration] += step
    for name in filter(is_attained_age, frame):
        if is_numeric(later[name]):
            later[name] += 1
    staying = (1 - table._rates[now]) ** (12 / months(table.period))
    return later, experience.basis.exposure[rows] * staying * (now >= 0)


def look_ahead(
    experience: Experience, found: StudyTable, evidence: pd.DataFrame
) -> Outlook | None:
    """Move the latest period's book on by a year, and see on which cells it draws."""
    if experience.period is None or not experience.has_whole_durations:
        return None
    (later, survivors), duration = next_year(experience, found), experience.duration
    places = locate_rows(experience, found, later)
    exits = survivors * found.table._rates[places] * (places >= 0)
    if not exits.any():
        return None
    sources = evidence.iloc[:, -1].to_numpy()[places]
    is_borrowed = sources == "borrowed"
    is_unobserved = (
        is_borrowed
        | (sources == "extrapolated")
        | (later[duration] > experience.frame[duration].max()).to_numpy()
    )
    return Outlook(
        float(exits @ is_unobserved / exits.sum()),
        float(exits @ is_borrowed / exits.sum()),
    )
