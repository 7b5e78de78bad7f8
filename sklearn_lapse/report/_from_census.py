"""From a file with a row per policy to cells."""

from typing import Any

import numpy as np
import pandas as pd

from .._conventions import alike, find_loosely
from .._inputs import read_numbers
from .._labels import is_numeric, plain_label, spell
from .._messages import examples, warn
from .._time import NEVER, read_date, read_dates
from ..exceptions import DataWarning, InputError
from ..experience import expose_cells
from ._cells import Cells, Request, bin_medians, find_edges, guess_column, named_like
from ._factors import choose_factors, is_identifier
from ._leaks import Outcomes

_ISSUE = "issue|incep|commenc|start|effective|entry|begin|effet|souscr|efecto"
_EXIT = "exit|term|laps|surr|cancel|end|clos|cease|status|abgang|storno|sortie|baja"
_ADDED = ("duration", "calendar_year")
_SLIVER = 0.1  # of its neighbour's exposure, below which a year at an end joins it


def census_cells(
    frame: pd.DataFrame,
    request: Request,
    columns: dict[str, Any],
    options: dict[str, Any],
    notes: list[str],
) -> Cells:
    """`columns` and `options` are for `expose_cells`. Columns of None are found."""
    if request.end is None:
        raise InputError(
            "A census needs the study's last day. Pass end='2024-12-31', for example."
        )
    roles = _find_columns(frame, request.target, columns, notes)
    status = frame[roles["status"]]
    targets = [_as_label(each, status) for each in request.target]
    if options.get("in_force") is not None:
        options = options | {
            "in_force": [_as_label(each, status) for each in options["in_force"]]
        }
    outcomes = _outcomes(frame, roles, targets, request, options, notes)
    _check_identifiers(frame.drop(columns=list(roles.values())))

    named = request.factors and [
        name for name in request.factors if not alike(name, _ADDED[:1])
    ]
    factors = choose_factors(frame, roles.values(), named, outcomes.objection, notes)
    edges = find_edges(factors)
    keys, cuts = dict(factors), dict(edges)
    for key, own in request.kept.items():
        if key not in _ADDED:
            name = find_loosely(key, list(frame), "a key of the expected table")
            if is_numeric(frame[name]) and (name in edges or name not in factors):
                cuts[name] = sorted([*edges.get(name, ()), *own])
            keys.setdefault(name, frame[name])
    keys |= {name: bin_medians(keys[name], own) for name, own in cuts.items()}
    if taken := [name for name in keys if name in _ADDED]:
        raise InputError(
            f"The study counts {examples(taken)} itself. Rename that column, or leave "
            "it out."
        )

    # A space keeps a name apart from those of the sums.
    added = {
        "exposure",
        *targets,
        *(f"{each}_amount" for each in ["exposure", *targets]),
    }
    census = pd.DataFrame(
        {f"{name} " if name in added else name: own for name, own in keys.items()},
        frame.index,
    )
    by, amount = list(census), None
    census[list(roles.values())] = frame[list(roles.values())]
    if request.amount is not None:
        name = find_loosely(request.amount, list(frame), "amount")
        census[amount := " amount"] = read_numbers(
            frame[name], f"Column {name!r}", non_negative=True
        )
    cells = expose_cells(
        census,
        by,
        target=targets,
        start=request.start,
        end=request.end,
        amount=amount,
        basis="both",
        **roles,
        **options,
    )
    sums = cells.iloc[:, len(by) + 2 :].to_numpy(np.float64)
    n = len(targets) + 1 if amount is None else sums.shape[1] // 2
    counts = pd.DataFrame({"actual": sums[:, 1:n].sum(axis=1), "exposure": sums[:, 0]})
    amounts = None
    if amount is not None:
        amounts = pd.DataFrame(
            {
                "actual": sums[:, n + 1 : -1].sum(axis=1),
                "exposure": sums[:, n],
                "squared": sums[:, -1],
            }
        )
    found = cells[[*by, "duration"]].set_axis([*keys, "duration"], axis=1)
    years = _join_slivers(cells["calendar_year"], counts["exposure"], notes)
    return Cells(
        found,
        [*factors, "duration"],
        edges,
        counts,
        amounts,
        years,
        " or ".join(map(spell, targets)),
    )


def _plain(label: Any) -> str:
    return plain_label(spell(label))


def _as_label(text: Any, status: pd.Series) -> Any:
    """Return the status that some text names, which may be a number."""
    found = [
        label
        for label in status.dropna().unique().tolist()
        if _plain(label) == _plain(text)
    ]
    return found[0] if len(found) == 1 else text


def _find_columns(
    frame: pd.DataFrame, targets: list[Any], given: dict[str, Any], notes: list[str]
) -> dict[str, Any]:
    dates = [name for name, column in frame.items() if column.dtype.kind == "M"]
    issue = guess_column(
        frame, given["issue_date"], "issue_date", named_like(_ISSUE, dates), notes
    )
    later = [name for name in dates if name != issue]
    exit_ = guess_column(
        frame, given["exit_date"], "exit_date", named_like(_EXIT, later), notes
    )
    holders = []
    if given["status"] is None and not alike("status", list(frame)):
        for name, column in frame.drop(columns=dates).items():
            if len(labels := column.unique()) <= 100 and _plain(targets[0]) in map(
                _plain, labels
            ):
                holders.append(name)
    status = guess_column(frame, given["status"], "status", holders, notes)
    if len({issue, exit_, status}) < 3:
        raise InputError(
            "The issue date, the exit date and the status must be three columns."
        )
    return {"issue_date": issue, "exit_date": exit_, "status": status}


def _outcomes(
    frame: pd.DataFrame,
    roles: dict[str, Any],
    targets: list[Any],
    request: Request,
    options: dict[str, Any],
    notes: list[str],
) -> Outcomes:
    """Read what became of each policy, and note how many the study leaves out."""
    form, status = options.get("date_format"), frame[roles["status"]]
    issued, exited = read_dates(
        [frame[roles[name]] for name in ("issue_date", "exit_date")], form
    )
    end = read_date(request.end, "end", form)
    start = -NEVER if request.start is None else read_date(request.start, "start", form)
    counts = status.value_counts(dropna=False)
    is_target = status.isin(
        [label for label in counts.index if _plain(label) in map(_plain, targets)]
    ).to_numpy()
    # The last date in the file may be the extract's, stamped on those in force.
    last = exited[exited < NEVER].max(initial=0)
    has_left = is_target | ((exited < last) & (exited >= issued))
    listed = ", ".join(
        f"{count:,} {_name_status(label)}" for label, count in counts.head(12).items()
    )
    notes.append(
        f"The census has {len(frame):,} policies: "
        f"{listed}{', ...' * (len(counts) > 12)}."
    )
    _note_near_targets(counts.index.dropna(), targets, notes)
    for rows, text in [
        (issued > end, "policies are issued after the study's end, and are left out"),
        (
            has_left & (exited < start),
            "policies left before the study's start, and are left out",
        ),
        (
            is_target & (issued <= end) & (exited > end),
            "target exits fall after the study's end, so those policies count as in "
            "force",
        ),
    ]:
        if rows.any():
            notes.append(f"{rows.sum():,} {text}.")
    if last and not (exited[exited < NEVER] > end - 183).any():
        warn(
            "No policy leaves in the half year before the study's end, "
            f"{request.end}. If the census was taken earlier, the rates are too low: "
            "end the study on that day.",
            DataWarning,
        )
    return Outcomes(has_left & (exited < NEVER), is_target, issued, exited)


def _name_status(label: Any) -> str:
    if pd.isna(label):
        return "blank"
    return f"with code {spell(label)}" if spell(label)[:1].isdigit() else spell(label)


def _note_near_targets(labels: pd.Index, targets: list[Any], notes: list[str]) -> None:
    """Point out a status such as "Surrendered" beside the target "surrender"."""
    wanted = [_plain(each) for each in targets]
    stems = [text for text in wanted if len(text) > 3]  # a code is part of many
    near = [
        label
        for label in labels
        if _plain(label) not in wanted and any(stem in _plain(label) for stem in stems)
    ]
    if near:
        notes.append(
            f"The target does not include {examples(near)}. To count such exits too, "
            "add them to it."
        )


def _check_identifiers(frame: pd.DataFrame) -> None:
    for name in named_like("pol|contract|^id$", frame):
        column = frame[name].dropna()
        if is_identifier(column) and (repeated := column[column.duplicated()]).size:
            warn(
                f"Column {name!r} repeats an earlier row's value {len(repeated):,} "
                f"times, first {examples(repeated[:1])}. Each row counts as a policy: "
                "remove any that is there twice.",
                DataWarning,
            )


def _join_slivers(years: pd.Series, exposure: pd.Series, notes: list[str]) -> pd.Series:
    totals = exposure.groupby(years).sum()
    for end, inner in ((0, 1), (-1, -2)) if len(totals) > 2 else ():
        if totals.iloc[end] < _SLIVER * totals.iloc[inner]:
            year, neighbour = totals.index[[end, inner]]
            notes.append(f"The little exposure of {year} is counted with {neighbour}.")
            years = years.replace(year, neighbour)
    return years
