"""The plan of a study: every choice, in one object."""

import copy
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any, Self

from .._conventions import alike
from .._files import replace_file
from .._labels import typed_label
from .._messages import argument
from .._time import as_dates, read_date
from ..assumptions import RateTable
from ..exceptions import InputError, InputTypeError, PlanError
from ._entries import ENTRIES, INPUTS, Label, Unfit
from ._plan_file import Stored, read_plan_file, write_plan_text

ISSUE_AGE = "issue_age"  # the factor that a date of birth gives
# The entries that no longer hold once another is replaced.
_GUESSED_FROM = {
    "target": ["moves"],
    "market": ["market_unit"],
    "market_rate": ["market_unit"],
    "credited": ["credited_unit"],
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class StudyPlan:
    """Every choice of a study, as study.toml holds it.

    `plan_study` makes a plan in which all that can be guessed is filled in. A plan that
    is made here, or read from a file written by hand, is filled in when it is run.

    Parameters
    ----------
    source : path, pandas or polars frame, or a list of those
        A census with a row per policy, snapshots of the policies in force, or cells
        with their exposure and exits. A folder stands for the files in it.
    target : label or list of labels
        The statuses under study, which count as one exit. For cells, the columns with
        the numbers of exits.
    title : str, default=None
    kind : {"census", "snapshots", "movements", "cells"}, default=None
    start, end : date, default=None
        The study's first and last day. A census needs `end`. Cells go by whole years.
    leave_out_years : list of int, default=None
        Calendar years that the report shows, but that have no part in the rates.
    per : {"year", "quarter", "month"}, default=None
        The period of the rates: a year, unless the names of cells' columns say another.
    amount : column name, default=None
        Each policy's size, or the cells' exposure by amount.
    basis : {"count", "amount"}, default=None
        What the rates are fitted by; by default the count.
    half_life : float, default=None
        The age, in calendar periods, at which a year counts half in the level of the
        rates. With `inf`, all count alike. By default the model chooses.
    expected : RateTable or its file, default=None
        The old table, which the study reviews.
    update : bool, default=None
        Make the table from the old one, in its keys and bands, and change it only
        where the review finds a gap.
    factors : list of column names, default=None
        The columns that the model may use. A census always has the duration too.
    keep : list of column names, default=None
        Factors that are keys of the table, whatever the model finds.
    codes : list of column names, default=None
        Factors whose numbers are only labels.
    tolerance : float, default=None
        The gap from the signed table that `run_monitor` lets pass; by default 0.1.
    graduation : {"whittaker", "evans"}, default=None
        Make the table by graduating the crude rates, by duration and by `keep`.
    graduation_terms : int, default=None
        The terms of Evans's curve; by default 2.
    issue_date, exit_date, status, policy : column names, default=None
    in_force, other_exits : lists of statuses, default=None
        A policy with a status of `in_force` has not left, whatever its date of exit.
        `other_exits` end the exposure, and do not count as the target.
    birth_date, entry_date, reported_date : column names, default=None
        The first gives the factor "issue_age". The second is the day from which a
        policy is observed. The third is the day on which an exit was booked: the study
        then ends where the exits are complete.
    free_look : int, default=None
        A target exit within so many days of issue voids the policy.
    anniversary_exit, whole_periods, cut_periods
        As in `experience.expose_cells`, but `cut_periods` is "exits" by default.
    as_of : column name, default=None
        The date, month, quarter or year of each row's snapshot. Where several files
        lack that column, it is read from their names.
    exits, movements : as `source`, default=None
        The policies that left between snapshots, and dated changes of status.
    movement_date, movement : column names, default=None
        In those files, unless they are named as `exit_date` and `status`.
    reinstated, changing, states, state_dates
        As in `experience.make_spells`. The state becomes a key of the table.
    observed_from : {"issue", "snapshot"}, default=None
        From when a new policy counts. "issue" needs the exits of those that left before
        their first snapshot, with their dates of issue.
    scheduler : str, default=None
        The address of a Dask cluster, which then makes the spells and the cells. Its
        workers must see the files under the same paths.
    moves : list of statuses, default=None
        The exits that get a rate each, beside the moves between `states`. By default
        all exits if there are states, and else the targets if there are several.
    architecture : {"one-vs-all", "one-vs-one", "nested", "multinomial"}, default=None
        The model of the moves; by default one-vs-all.
    history : str, default=None
        As in `MultiStateModel`; by default "split".
    compare : bool, default=None
        Score every architecture and history, as `multistate.compare` does.
    withdrawals, values : as `source`, default=None
        Partial withdrawals and account values, as in `experience.add_withdrawals`.
    withdrawal_date, withdrawal_amount, value_date, value : column names, default=None
        In those files.
    market : as `source`, default=None
        Dates, each with a market rate. The table is then for a spread of 0.
    market_date, market_rate : column names, default=None
        In that file.
    credited : column name or float, default=None
        Each policy's credited rate, or one for all. The spread is the market less it.
    market_unit, credited_unit : {"fraction", "percent", "basis points"}, default=None
    curve : {"sigmoid", "copula", "corridor"}, default=None
        The form of the multiplier; by default a double sigmoid.
    lag : int, default=None
        The months by which exits follow the market; by default 0.
    exposure, period, duration : column names, default=None
        Of cells: the exposure by count, the calendar year, and the time since issue.
    exit_amounts : list of column names, default=None
        Of cells: the target's exits by amount.
    sheet, header, encoding, delimiter, decimal, date_format, text, max_bytes
        As in `io.read_table`.
    missing, zero
        Likewise.
    columns : list of column names, default=None
        Those that the source had when the plan was made. A plan that has them guesses
        only an entry that it needs and lacks, and warns when it does.
    where : dict, default=None
        Only the rows in which each column has the value, or one of the values, given.
        For numbers, a value may be a band such as "30-39".
    bands : dict, default=None
        The inner edges of a factor's bands. An edge belongs to the band above it.
    order : dict, default=None
        A factor's labels in their order, so that neighbours may share a rate.
    date_order : dict, default=None
        For a column of dates in text, whether the "day" or the "month" comes first.
    renamed : dict, default=None
        For a column that some files name otherwise, its name in the study.
    left_out : dict, default=None
        Why each other column is no factor.
    checksums : dict, default=None
        The SHA-256 of each input, such as "source", when the plan was last run.
    adjustments : list of dicts, default=None
        Judgement, which is applied to the table in order. Each has a `reason` and an
        `author`, may have `where` as above and the day on which it `expires`, and has a
        `kind` with its `value`:

        - "scale" multiplies the rates by it, and "set" replaces them by it;
        - "ultimate" holds that duration's rate for all later ones;
        - "blend" gives the old table that weight, or goes by "credibility";
        - "margin" multiplies like "scale", but only in the prudent table.

    Attributes
    ----------
    reasons : dict
        Why each entry was guessed, by its key, such as "status" or "bands.age". A plan
        that was read keeps them as the comments of its file.
    """

    source: Any = None
    target: list[Label] = field(default_factory=list)
    title: str | None = None
    kind: str | None = None
    start: date | None = None
    end: date | None = None
    leave_out_years: list[int] | None = None
    per: str | None = None
    amount: str | None = None
    basis: str | None = None
    half_life: float | None = None
    expected: RateTable | Path | None = None
    update: bool | None = None

    factors: list[str] | None = None
    keep: list[str] | None = None
    codes: list[str] | None = None
    tolerance: float | None = None
    graduation: str | None = None
    graduation_terms: int | None = None

    issue_date: str | None = None
    exit_date: str | None = None
    status: str | None = None
    in_force: list[Label] | None = None
    other_exits: list[Label] | None = None
    policy: str | None = None
    birth_date: str | None = None
    entry_date: str | None = None
    reported_date: str | None = None
    free_look: int | None = None
    anniversary_exit: str | None = None
    whole_periods: bool | None = None
    cut_periods: str | None = None

    as_of: str | None = None
    exits: Any = None
    movements: Any = None
    movement_date: str | None = None
    movement: str | None = None
    reinstated: list[Label] | None = None
    states: list[Label] | None = None
    changing: list[str] | None = None
    observed_from: str | None = None
    scheduler: str | None = None

    moves: list[Label] | None = None
    architecture: str | None = None
    history: str | None = None
    compare: bool | None = None

    withdrawals: Any = None
    withdrawal_date: str | None = None
    withdrawal_amount: str | None = None
    values: Any = None
    value_date: str | None = None
    value: str | None = None

    market: Any = None
    market_date: str | None = None
    market_rate: str | None = None
    market_unit: str | None = None
    credited: str | float | None = None
    credited_unit: str | None = None
    curve: str | None = None
    lag: int | None = None

    exposure: str | None = None
    period: str | None = None
    duration: str | None = None
    exit_amounts: list[str] | None = None

    sheet: str | int | None = None
    header: int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | list[str] | None = None
    text: list[str] | None = None
    missing: list[str] | None = None
    zero: list[str] | None = None
    max_bytes: int | None = None
    columns: list[str] | None = None

    where: dict[str, list[Label]] | None = None
    bands: dict[str, list[float]] | None = None
    order: dict[str, list[Label]] | None = None
    date_order: dict[str, str] | None = None
    state_dates: dict[str, str] | None = None
    renamed: dict[str, str] | None = None
    left_out: dict[str, str] | None = None
    checksums: dict[str, str] | None = None
    adjustments: list[dict[str, Any]] | None = None

    reasons: dict[str, str] = field(init=False, default_factory=dict)
    _stored: Stored | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        for name in ENTRIES:
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _read_value(name, value))
        for name in ("start", "end"):
            if (value := getattr(self, name)) is not None:
                try:
                    day = read_date(value, name, self.date_format)
                except InputError as error:
                    raise PlanError(error.message, name) from None
                object.__setattr__(self, name, as_dates(day).item())
        if not self.target:
            raise PlanError(
                argument("target") + " must name the exit under study.", "target"
            )
        for name in self.checksums or ():
            if name not in INPUTS:
                raise PlanError(
                    _unknown(f"checksums.{name}", name), f"checksums.{name}"
                )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, StudyPlan):
            return NotImplemented
        return all(_same(getattr(self, key), getattr(other, key)) for key in ENTRIES)

    def __repr__(self) -> str:
        shown = {
            name: value.name if isinstance(value, Path) else value
            for name, value in self._values().items()
            if name in ("target", "kind", "factors") or isinstance(value, Path)
        }
        return f"<StudyPlan {', '.join(f'{k}={v!r}' for k, v in shown.items())}>"

    @classmethod
    def read(cls, path: str | PathLike[str]) -> Self:
        """Read a study.toml.

        Parameters
        ----------
        path : str or path
            The paths in the file are relative to its folder.
        """
        path = Path(path)
        values, text = read_plan_file(path)
        try:
            for name in values:
                if name not in ENTRIES:
                    raise PlanError(_unknown(name, name), name)
            plan = cls(**values)
        except InputError as error:
            # In the file, an entry has its Python name, also for the command.
            raise PlanError(
                f"{path.name}: {error}", getattr(error, "key", None)
            ) from None
        object.__setattr__(
            plan, "_stored", Stored(text, path.absolute().parent, plan._values())
        )
        return plan

    def to_toml(self, folder: str | PathLike[str] = ".") -> str:
        """Return the text of study.toml. A plan that was read keeps its comments.

        Parameters
        ----------
        folder : str or path, default="."
            Where the file is to lie, since its paths are relative to that.
        """
        return write_plan_text(self._values(), self.reasons, self._stored, Path(folder))

    def write(self, path: str | PathLike[str]) -> None:
        """Write the plan as study.toml.

        A frame or a table that is not in a file is left out. Give it to `replace`
        after reading.

        Parameters
        ----------
        path : str or path
        """
        replace_file(Path(path), self.to_toml(Path(path).parent).encode())

    def replace(self, **options: Any) -> Self:
        """Return the plan with other entries. None clears one.

        Parameters
        ----------
        **options
            As in the class. `bands` and `order` change only the columns that they name.
            A column that gets bands, and the age that a new `birth_date` gives, join
            the factors. A status that loses its role becomes another exit. A
            new rate loses the old one's unit, and a new target the old `moves`.
        """
        check_names(options)
        plan = self._with(options)
        changes: dict[str, Any] = {
            guess: None
            for key, guesses in _GUESSED_FROM.items()
            if getattr(self, key) is not None
            and not _same(getattr(self, key), getattr(plan, key))
            for guess in guesses
            if guess not in options
        }
        for name in ("bands", "order"):
            if given := options.get(name) and getattr(plan, name):
                before = getattr(self, name) or {}
                kept = {k: v for k, v in before.items() if not alike(k, list(given))}
                changes[name] = kept | given
        if plan.factors is not None:
            implied = list(plan.bands or ()) if options.get("bands") else []
            if options.get("birth_date") not in (None, self.birth_date):
                implied.append(ISSUE_AGE)
            changes["factors"] = with_names(plan.factors, implied)
        if plan.other_exits is not None and "other_exits" not in options:
            statuses = [*self._named_statuses(), *plan.other_exits]
            changes["other_exits"] = without_labels(statuses, plan._named_statuses())
        plan = plan._with(changes)
        for key in self.reasons:
            entry, _, column = key.partition(".")
            if entry in options and (not column or column in (options[entry] or ())):
                del plan.reasons[key]
        return plan

    def _without_inputs(self) -> Self:
        """Return a copy that is small enough to send to a worker."""
        return self._with(dict.fromkeys([*INPUTS, "_stored"]))

    def _named_statuses(self) -> list[Label]:
        """Return the statuses that have a role other than that of another exit."""
        others = (self.in_force, self.reinstated, self.states)
        return [*self.target, *(label for each in others for label in each or ())]

    def _with(self, values: Mapping[str, Any]) -> Self:
        """Return a checked copy with exactly these entries changed."""
        plan = copy.copy(self)
        vars(plan).update(values, reasons=dict(self.reasons))
        plan.__post_init__()
        return plan

    def _values(self) -> dict[str, Any]:
        """Return the entries that are set."""
        values = {name: getattr(self, name) for name in ENTRIES}
        return {name: value for name, value in values.items() if value is not None}


def _same(first: Any, second: Any) -> bool:
    """Compare two values of an entry, which may be frames or tables."""
    if first is second or type(first) is not type(second):
        return first is second
    if isinstance(first, list):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, RateTable):
        return first.to_sheet().equals(second.to_sheet())
    return bool(first.equals(second) if hasattr(first, "equals") else first == second)


def _read_value(name: str, value: Any) -> Any:
    """Return an entry's value in its plain form, or say what it must be."""
    kind = ENTRIES[name].kind
    try:
        return kind.read(value)
    except Unfit as unfit:
        at_fault = unfit.args[0] if unfit.args else value
        message: str = argument(name)
        message += f" must be {kind.wanted}; got {at_fault!r:.200}."
        if name == "checksums" and unfit.args:  # the file's last table
            (key,) = at_fault
            message = _unknown(f"{name}.{key}", str(key))
        elif unfit.args and (stray := set(at_fault) & set(ENTRIES) - {"duration"}):
            message += f" The entry {stray.pop()!r} belongs above the first [table]."
        raise PlanError(message, name) from None


def _nearest(name: str) -> str:
    spelt = name.lower().replace("-", "_")
    return get_close_matches(spelt, [*ENTRIES, "format"], 1, cutoff=0)[0]


def _unknown(key: str, name: str) -> str:
    place = "" if key == name else ", which belongs above the first [table]"
    return (
        f"{key!r} is not an entry of a plan. The nearest is {_nearest(name)!r}{place}."
    )


def check_tables(plan: StudyPlan, columns: Collection[str]) -> None:
    """Refuse a plain entry that stands in a [table], where it passes for a column."""
    known = [*columns, *(plan.columns or ()), "duration"]
    for table in ("where", "bands", "order", "date_order", "left_out"):
        for name in getattr(plan, table) or ():
            if name in ENTRIES and not alike(name, known):
                raise PlanError(
                    f"{name!r} in [{table}] is not a column. The entry {name!r} "
                    "belongs above the first [table].",
                    f"{table}.{name}",
                )


def check_names(options: Iterable[str]) -> None:
    """Refuse a keyword argument that is no entry of a plan."""
    for name in options:
        if name not in ENTRIES:
            raise InputTypeError(_unknown(name, name))


def with_names(names: list[str], more: Iterable[str]) -> list[str]:
    """Return a list of columns with those of `more` that it lacks in any spelling."""
    return [*names, *(name for name in dict.fromkeys(more) if not alike(name, names))]


def without_labels(labels: Iterable[Label], others: Collection[Label]) -> list[Label]:
    """Return the labels that are none of `others` in any spelling."""
    taken = set(map(typed_label, others))
    return [label for label in labels if typed_label(label) not in taken]
