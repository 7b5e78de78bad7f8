"""Spells from a census, from snapshots or from movements."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from .._conventions import IN_FORCE, alike
from .._inputs import read_frame
from .._labels import spell
from .._messages import examples
from .._time import NEVER, as_dates, read_date
from ..exceptions import InputError
from ._census import CensusColumns
from ._findings import warn_of_findings
from ._history import History, limit_end
from ._partitions import InMemory
from ._records import Origin, RecordColumns, Records, read_records
from ._roll_forward import count_flows, roll_forward
from ._rules import ExposureRules
from ._spells import (
    AMOUNT,
    AS_CENSUS,
    ENDED_BY,
    OWN_COLUMNS,
    STATE,
    STATE_SINCE,
    close_anniversaries,
)
from ._statuses import Labels, as_labels, find_statuses
from ._survey import (
    Survey,
    check_snapshot_dates,
    require_statuses,
    settle_statuses,
    warn_of_blank_columns,
)


@dataclass(frozen=True, eq=False)
class Spells:
    """The result of `make_spells`. Pass it to `expose` or `expose_cells` as the census.

    Parameters
    ----------
    frame : DataFrame
        A row for each spell, with the policy's own columns as they stood then, and:

        - `policy`, `issue_date`, and `observed_from`, its first spell's first day;
        - `first_day` and `last_day`, which is missing while the spell lasts;
        - `ended_by`: the status of an exit, "continued" if another spell takes over,
          "vanished" for an exit that has no record, or else "in_force";
        - `spell_amount`: the amount, which is estimated where its column is unknown;
        - `state` and `state_since`, if there are states.
    unreconciled : DataFrame
        The `policy`, `finding` and `date` of each case in which the records disagree.
    exits : list of str
        The statuses that end a policy.
    first_day, last_day : numpy.datetime64 or None
        The time that snapshots cover.
    amount : column name or None
    changing : list of column names
        As given or found.
    """

    frame: pd.DataFrame = field(repr=False)
    unreconciled: pd.DataFrame = field(repr=False)
    exits: list[str]
    first_day: Any
    last_day: Any
    amount: Hashable | None
    changing: list[Hashable]

    def roll_forward(
        self, *, end: object, start: object = None, amount: Hashable | None = None
    ) -> pd.DataFrame:
        """Count the policies at each year's start and end, and what came between.

        Parameters
        ----------
        end, start, amount
            As in `expose_cells`.

        Returns
        -------
        DataFrame
            By `calendar_year`: `opening`, `entries`, a column for each exit, `closing`,
            and those that vanished as `unexplained`. With `amount`, the same by amount,
            and `changes_amount` for the policies that stayed.
        """
        first = max(self._day(start, "start"), self._day(self.first_day, "first_day"))
        last = self._limit(read_date(end, "end"))
        if amount is not None:
            table = read_frame(self.frame, "spells")
            amount = table.find(self._summed(amount), "amount").name
        flows = count_flows(self.frame, first, last, amount, self.last_day is not None)
        return roll_forward(flows, first, last, self.exits, amount is not None)

    def _summed(self, amount: Hashable | None) -> Hashable | None:
        """Return the column to sum for an amount."""
        return AMOUNT if amount is not None and alike(amount, [self.amount]) else amount

    @staticmethod
    def _day(value: object, name: str) -> int:
        return -NEVER if value is None else read_date(value, name)

    def _limit(self, end: int) -> int:
        last = None if self.last_day is None else read_date(self.last_day, "last_day")
        return limit_end(end, last)

    def _as_census(
        self, columns: CensusColumns, rules: ExposureRules, target: Labels
    ) -> tuple[pd.DataFrame, CensusColumns, ExposureRules, list[Hashable], str]:
        """Return the census, columns, rules, target and status in force of a study."""
        if columns.entry_date is not None:
            raise InputError("Spells know their own entry. Leave out entry_date.")
        rules = replace(rules, end=self._limit(rules.end))
        labels = self.frame[ENDED_BY].unique().tolist()
        wanted: list[Hashable] = [spell(label) for label in as_labels(target)]
        targets = find_statuses(wanted, labels, "target", ENDED_BY)
        frame = close_anniversaries(self.frame, targets, rules)
        named = AS_CENSUS._replace(birth_date=columns.birth_date)
        return frame, named, rules, wanted, IN_FORCE


def make_spells(
    policies: Any,
    *,
    policy: Hashable,
    as_of: Hashable | None = None,
    exits: Any = None,
    movements: Any = None,
    start: object = None,
    issue_date: Hashable = "issue_date",
    exit_date: Hashable = "exit_date",
    status: Hashable = "status",
    movement_date: Hashable = "date",
    movement: Hashable = "movement",
    in_force: Labels | None = None,
    reinstated: Labels | None = None,
    amount: Hashable | None = None,
    changing: Sequence[Hashable] | None = None,
    date_format: str | None = None,
    states: Labels | None = None,
    state_dates: Mapping[Any, Hashable] | None = None,
) -> Spells:
    """Cut each policy's history into spells, in which none of its columns changes.

    A spell has the values of the snapshot before it, and never those at the exit. Each
    kind of record that does not reconcile gets a warning. This needs pyarrow.

    Parameters
    ----------
    policies : pandas or polars frame, or a list of them
        A census, or snapshots of the policies in force. They may have statuses too.
    policy : column name
        The policy's number. Case and leading zeros do not count, and rows that share
        it within a snapshot are the coverages of one policy.
    as_of : column name, default=None
        The day of each row's snapshot. A year, quarter or month means its last day.
    exits : frame, default=None
        The policies that left, with `policy`, `exit_date` and `status`. With the other
        columns too, it shows those that came and went between two snapshots.
    movements : frame, default=None
        Changes of status, with `policy`, `movement_date` and `movement`.
    start : date, default=None
        The day from which `exits` are complete, if that is before the first snapshot.
    issue_date, exit_date, status, movement_date, movement : column names
    in_force : label or list of labels, default=None
        The statuses and movements that are no exit. By default they are told by their
        names, their dates and what follows them.
    reinstated : label or list of labels, default=None
        The movements that undo an exit. By default those that are named so.
    amount : column name, default=None
        The size of each policy, which is summed over its coverages.
    changing : list of column names, default=None
        Columns that are missing until a policy's first snapshot, since a later value
        would favour survivors. By default those that change between snapshots, and
        those that `exits` lacks or has overwritten.
    date_format : str, default=None
        As in `expose`.
    states : label or list of labels, default=None
        Statuses in force, such as paid-up, by which to cut the spells too. A policy
        starts in the state "active", and a move holds from the next day. A move that
        only a snapshot shows counts on that snapshot's day.
    state_dates : dict, default=None
        For some of `states`, the column with the day on which a policy entered it.

    Returns
    -------
    Spells

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse.experience import make_spells
    >>> snapshots = pd.DataFrame(
    ...     {"no": 7, "year": [2020, 2021], "issue_date": "2015-05-01", "loan": [0, 1]}
    ... )
    >>> exits = pd.DataFrame({"no": [7], "exit_date": "2022-03-09", "status": "lapse"})
    >>> spells = make_spells(snapshots, policy="no", as_of="year", exits=exits)
    >>> spells.frame.iloc[:, 3:]
       first_day   last_day   ended_by  loan
    0 2021-01-01 2021-12-31  continued     0
    1 2022-01-01 2022-03-09      lapse     1
    """
    listed = RecordColumns(policy, issue_date, exit_date, status, as_of)
    frames = policies if isinstance(policies, list | tuple) else [policies]
    files = [(each, listed, Origin.POLICIES) for each in frames]
    if exits is not None:
        files.append((exits, listed._replace(as_of=None), Origin.EXITS))
    if movements is not None:
        moved = RecordColumns(policy, issue_date, movement_date, movement)
        files.append((movements, moved, Origin.MOVEMENTS))
    records = [_read_frame(*each, date_format) for each in files]
    survey = Survey.merge([Survey.of(each) for each in records])
    values = list(survey.filled)
    dated = dict.fromkeys([] if states is None else as_labels(states))
    dated |= state_dates or {}
    require_free_names(values, bool(dated))
    for name in filter(None, [amount, *(changing or ()), *dated.values()]):
        if name not in values:
            raise InputError(
                f"policies has no column {name!r}. Choose among {examples(values, 30)}."
            )
    stays, returns = (x if x is None else as_labels(x) for x in (in_force, reinstated))
    undated = [state for state, column in dated.items() if column is None]
    require_statuses(survey, in_force=stays, reinstated=returns, states=undated)
    roles = settle_statuses(survey, [], stays, returns, dated)
    history = History.follow(
        InMemory(records), survey, roles, as_of is not None, amount
    )
    if as_of is not None:
        check_snapshot_dates(survey)
        warn_of_blank_columns(survey, "If it was renamed, give it one name.")
    if changing is None:
        changing = [*history.changing_columns(), *history.overwritten_columns()]
    observation = history.observe(
        None if start is None else read_date(start, "start", date_format),
        history.sees_new_policies(),
        list(dict.fromkeys(changing if as_of is not None else ())),
    )
    findings = history.facts.findings
    warn_of_findings(
        findings, history.facts.totals["exits"], "the spells' unreconciled"
    )
    (frame,) = history.spells(observation).reduce(list)
    first = last = None
    if as_of is not None:
        first, last = as_dates([observation.first_day, history.snapshots.days[-1]])
    changing = [*observation.changing, *([STATE] if roles.states else [])]
    return Spells(frame, findings, roles.exits, first, last, amount, changing)


def require_free_names(names: Sequence[Hashable], has_states: bool) -> None:
    """Refuse a policy's own column that is named as one of the spells' is."""
    own = [*OWN_COLUMNS, AMOUNT, *([STATE, STATE_SINCE] if has_states else [])]
    if taken := [name for name in names if name in own]:
        raise InputError(
            f"Spells have their own column {examples(taken)}. Rename that in the data."
        )


def _read_frame(
    data: Any, columns: RecordColumns, origin: Origin, date_format: str | None
) -> Records:
    """Read a frame, which may lack the columns that its kind of file can do without."""
    table = read_frame(data, origin.name.lower())
    if origin is Origin.POLICIES and not table.n_rows:
        raise InputError("policies has no rows.")
    optional = ("date", "status") if origin is Origin.POLICIES else ("issue_date",)
    roles = {"date": "exit_date"}
    if origin is Origin.MOVEMENTS:
        roles = {"date": "movement_date", "status": "movement"}
    names = {
        role: None
        if key is None or (role in optional and not alike(key, table.names))
        else table.names[table.position(key, roles.get(role, role))]
        for role, key in columns._asdict().items()
    }
    frame = table.to_pandas().reset_index(drop=True)
    return read_records(frame, RecordColumns(**names), origin, date_format)
