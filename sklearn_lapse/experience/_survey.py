"""What all files of a history hold together: their snapshots, and their statuses."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._conventions import (
    means_change_in_force,
    means_exit,
    means_in_force,
    means_reinstated,
)
from .._inputs import IntArray, Mask
from .._labels import choose_spellings, spell, typed_label
from .._messages import argument, examples, warn
from .._time import NEVER, as_dates
from ..exceptions import DataWarning, ExtractWarning, GuessWarning, InputError
from ._records import AS_OF, DATE, ISSUED, KEY, STATUS, WORKING, Origin, Records

_SUMS = {
    "rows": "sum",
    "dated": "sum",
    "first": "min",
    "last": "max",
    "followed": "sum",  # by a later movement of the policy that is no reinstatement
}
_FOLLOWED = 0.1  # the share of a movement's cases that go on, if it is no exit
_FEWEST_ISSUES = 20  # that say anything of a snapshot's date
_YEAR_END = 45  # days without an issue, before which a year must have ended
_STAMPED = 10  # rows with one date, which is then the extract's


class Survey(NamedTuple):
    """Counts of some files. Those of several add up."""

    statuses: pd.DataFrame  # by origin and status, with the columns of _SUMS
    rows: pd.Series  # of each snapshot, by its day; a census has the day 0
    filled: pd.DataFrame  # by that day and column: whether any row has a value
    issues: pd.Series  # by that day and the days since issue, within a year
    n_ahead: int  # rows whose policy is issued after their snapshot
    months: int  # as in `Records`

    @classmethod
    def of(cls, records: Records) -> Self:
        """Count one file."""
        frame = records.frame
        is_listed = records.origin is Origin.POLICIES
        listed = frame if is_listed else frame.iloc[:0]
        values = listed.drop(columns=list(WORKING)).notna()
        by_day = values.groupby(listed[AS_OF].to_numpy())
        filled = by_day.any() if is_listed else pd.DataFrame()
        ages = listed[AS_OF] - listed[ISSUED]
        is_new = ages.between(0, 365) & (records.months == 12)
        issues = ages[is_new].groupby([listed[AS_OF][is_new], ages[is_new]]).size()
        return cls(
            statuses=_count_statuses(records),
            rows=by_day.size(),
            filled=filled,
            issues=issues,
            n_ahead=int((ages < 0).sum()),
            months=records.months,
        )

    @property
    def counts(self) -> dict[str, int]:
        """The number of rows that have each status."""
        return dict(self.statuses["rows"].groupby(level=1).sum())

    @classmethod
    def merge(cls, surveys: Sequence[Self]) -> Self:
        """Add up the counts of several files."""
        statuses = pd.concat([each.statuses for each in surveys])
        filled = pd.concat([each.filled for each in surveys if len(each.filled)])
        return cls(
            statuses.groupby(level=[0, 1]).agg(_SUMS),
            pd.concat([each.rows for each in surveys]).groupby(level=0).sum(),
            filled.eq(True).groupby(level=0).any(),
            pd.concat([each.issues for each in surveys]).groupby(level=[0, 1]).sum(),
            sum(each.n_ahead for each in surveys),
            max(each.months for each in surveys),
        )


def _count_statuses(records: Records) -> pd.DataFrame:
    frame = records.frame.loc[
        records.frame[STATUS].notna(), [KEY, STATUS, DATE, ISSUED]
    ]
    is_dated = frame[DATE] < NEVER
    if records.origin is Origin.POLICIES:  # one before issue is a placeholder
        is_dated &= frame[DATE] >= frame[ISSUED]
    dates, followed = frame[DATE].where(is_dated), np.zeros(len(frame), dtype=bool)
    if records.origin is Origin.MOVEMENTS:
        labels = frame[STATUS].cat.categories
        undoes = frame[STATUS].isin([x for x in labels if _is_return(x)])
        latest = dates.groupby(frame[KEY]).transform("max")
        is_undone = undoes.groupby(frame[KEY]).transform("any")
        followed = ((dates < latest) & ~is_undone).to_numpy()
    counts = {"rows": 1, "dated": is_dated, "first": dates, "last": dates}
    table = pd.DataFrame(counts | {"followed": followed})
    sums = table.groupby(frame[STATUS], observed=True).agg(_SUMS)
    origins = [records.origin.name] * len(sums)
    return sums.set_axis(pd.MultiIndex.from_arrays([origins, sums.index.tolist()]))


def _is_return(label: str) -> bool:
    return means_reinstated(label) or means_in_force(label)


class StatusRoles(NamedTuple):
    """What each status of a history means. Each has one spelling."""

    exits: list[str]
    in_force: list[str]
    reinstated: list[str]
    # Those in force that have rates of their own, each with any column of its dates.
    states: dict[str, Hashable | None]

    @property
    def labels(self) -> list[str]:
        """All statuses, with the exits first. A code is a place among them."""
        return [*self.exits, *self.reinstated, *self.in_force]

    def encode(self, statuses: pd.Series) -> IntArray:
        """Return each row's code. A blank one has that of no status in `labels`."""
        places = {typed_label(label): k for k, label in enumerate(self.labels)}
        codes = [
            places.get(typed_label(x), len(places)) for x in statuses.cat.categories
        ]
        return np.array([*codes, len(places)], np.int16)[statuses.cat.codes]

    def is_exit(self, codes: IntArray) -> Mask:
        return codes < len(self.exits)

    def is_return(self, codes: IntArray) -> Mask:
        return ~self.is_exit(codes) & (codes < len(self.exits) + len(self.reinstated))


def settle_statuses(
    survey: Survey,
    exits: Sequence[Hashable],
    in_force: Sequence[Hashable] | None,
    reinstated: Sequence[Hashable] | None,
    states: Mapping[Any, Hashable | None],
) -> StatusRoles:
    """Give each status its role. `exits` are those that are known to be exits.

    A list that is None is inferred. Any status that no list holds is an exit.
    """
    named = [*exits, *(in_force or ()), *(reinstated or ()), *states]
    spellings = choose_spellings(survey.counts, list(map(spell, named)))
    known, stays, returns = (
        set(map(typed_label, each or ())) for each in (exits, in_force, reinstated)
    )
    stays |= set(map(typed_label, states))
    own = {spell(x): dates for x, dates in states.items() if not means_in_force(x)}
    roles, doubtful = StatusRoles([], [], [], own), []
    for label in dict.fromkeys(spellings.values()):
        is_own = [spellings[x] == label for _, x in survey.statuses.index]
        sums, plain = survey.statuses[is_own].droplevel(1), typed_label(label)
        is_free = plain not in known | stays
        is_moved = bool((sums.index != Origin.POLICIES.name).any())
        may_infer = is_free and None in (reinstated, in_force)
        if plain in returns or (may_infer and is_moved and _is_return(label)):
            roles.reinstated.append(label)
        elif plain in stays or (in_force is None and is_free and _stays(label, sums)):
            roles.in_force.append(label)
        else:
            roles.exits.append(label)
            is_guess = in_force is None and is_free and not means_exit(label)
            if is_guess and Origin.MOVEMENTS.name in sums.index:
                doubtful.append(label)
    if doubtful:
        warn(
            f"The movement {examples(doubtful, 20)} is taken to end a policy. If the "
            "policy stays in force, pass "
            + argument("in_force", [*roles.in_force, *doubtful])
            + ".",
            GuessWarning,
        )
    return roles


def require_statuses(survey: Survey, **named: Sequence[Hashable] | None) -> None:
    """Refuse an argument that names a status which no file has."""
    known = set(map(typed_label, survey.counts))
    for name, labels in named.items():
        if absent := [x for x in labels or () if typed_label(x) not in known]:
            raise InputError(
                argument(name)
                + f" names {examples(absent)}, which no file has. Their statuses are "
                f"{examples(survey.counts, 20) or 'all missing'}."
            )


def _stays(label: str, by_origin: pd.DataFrame) -> bool:
    """Tell a status that is no exit, by its name, its dates and what follows it."""
    if _is_return(label) or means_exit(label):
        return _is_return(label)
    sums = by_origin.agg(_SUMS)
    if Origin.EXITS.name in by_origin.index:
        return False
    if Origin.MOVEMENTS.name in by_origin.index:
        is_followed = sums["followed"] >= max(_FOLLOWED * sums["rows"], 3)
        return means_change_in_force(label) or bool(is_followed)
    is_stamped = sums["first"] == sums["last"] and sums["dated"] >= _STAMPED
    return bool(sums["dated"] < sums["rows"] / 2 or is_stamped)


def check_snapshot_dates(survey: Survey) -> None:
    """Warn of missing snapshots, and of dates that the policies in them belie."""
    _refuse_other_year_ends(survey)
    _warn_of_missing_snapshots(survey)
    days = pd.DatetimeIndex(as_dates(survey.rows.index))
    if days.is_month_start.all() and survey.n_ahead >= _FEWEST_ISSUES:
        warn(
            f"{survey.n_ahead:,} rows have a date of issue after their snapshot. "
            f"If {days[-1]:%Y-%m-%d} stands for a whole month or year, each factor is "
            "taken from the future. Write it as its last day.",
            ExtractWarning,
        )


def _refuse_other_year_ends(survey: Survey) -> None:
    """Refuse snapshots by year whose new policies show that it ends before December."""
    if survey.issues.empty:
        return
    by_age = survey.issues.groupby(level=1).sum()
    youngest = int(by_age.index.min())
    n_years = survey.issues.loc[:, : youngest + _YEAR_END].index.unique(0).size
    is_abrupt = by_age.loc[: youngest + _YEAR_END].sum() >= _FEWEST_ISSUES
    if youngest > _YEAR_END and is_abrupt and n_years > 1:
        day = as_dates(survey.rows.index[-1] - youngest)
        raise InputError(
            "The snapshots are dated by year, which means 31 December, but none has a "
            f"policy issued after {day.item():%d %B} of its year. Give each its full "
            "date, in a column or in its file's name."
        )


def _warn_of_missing_snapshots(survey: Survey) -> None:
    """Warn where two snapshots lie further apart than those around them."""
    days = survey.rows.index.to_numpy()
    steps = np.diff(days)
    # A series may well turn from yearly to monthly, so each step is set beside its own.
    usual = [
        np.max(np.delete(steps[max(k - 1, 0) : k + 2], min(k, 1)), initial=0) or step
        for k, step in enumerate(steps)
    ]
    late = np.flatnonzero(steps > 1.5 * np.array(usual))
    if len(late):
        spans = [f"{as_dates(days[k])} and {as_dates(days[k + 1])}" for k in late[:5]]
        warn(
            f"A snapshot seems to be missing between {', and between '.join(spans)}. "
            "The policies are followed across the gap, with their factors as they "
            "stood before it. Add the snapshot if you have it.",
            DataWarning,
        )


def warn_of_blank_columns(survey: Survey, remedy: str) -> list[Hashable]:
    """Warn of the columns that some snapshots lack, and return them."""
    filled = survey.filled
    partial = [name for name, own in filled.items() if own.any() and not own.all()]
    said: list[Hashable] = []
    for name in partial:
        heirs = [x for x in partial if (filled[x] == ~filled[name]).all()]
        if name in said:
            continue
        days = as_dates(filled.index[~filled[name]])
        when = str(days[0]) if len(days) == 1 else f"{days[0]} to {days[-1]}"
        text = f"Column {name!r} is absent or empty in {len(days)} snapshots ({when})"
        if heirs:
            text += f", which have {examples(heirs)} in its place"
        warn((ExtractWarning if heirs else DataWarning)(f"{text}. " + remedy, name))
        said += heirs
    return partial
