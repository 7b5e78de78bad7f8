"""A monitor's result as sentences, a page and a JSON file."""

import json
from collections.abc import Iterator
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import plot
from .._files import replace_files
from .._labels import spell
from .._messages import collect_warnings, listed
from .._version import __version__
from ..exceptions import ExtractWarning, InputTypeError, describe
from ..study import Monitoring
from ._blocks import Section
from ._verdicts import SUMS, Finding
from ._write_up import _render, _title

_FORMAT = 1
_MOST_NAMED = 4  # breaches besides that of the total
_MOST_DRAWN, _MOST_LISTED = 40, 120  # looks of one kind


def save_monitor(
    monitoring: Monitoring, folder: str | PathLike[str], *, command_line: bool = False
) -> list[str]:
    """Write monitor.html and monitor.json: both, or none.

    Parameters
    ----------
    monitoring : Monitoring
        From `study.run_monitor`.
    folder : str or path
        It is created if need be. Other files in it, such as a study's, stay.
    command_line : bool, default=False
        As in `write_up`.

    Returns
    -------
    list of str
        The sentences of the page's first screen, with the verdict first.
    """
    if not isinstance(monitoring, Monitoring):
        raise InputTypeError(
            "monitoring must be the result of run_monitor; got "
            f"{type(monitoring).__name__}."
        )
    cautions = [describe(x, command_line=command_line) for x in monitoring.cautions]
    findings = list(_find(monitoring))
    texts = [each.text for each in findings]
    with collect_warnings([]):  # of letters that matplotlib lacks, and a browser has
        sections = list(_make_sections(monitoring))
    if cautions:
        sections.insert(0, Section("Cautions", cautions=cautions))
    sections += [Section("The data", points=monitoring.notes), _audit(monitoring)]
    page = _render(_title(monitoring.plan, "Monitoring"), findings, sections, [])
    record = _as_record(monitoring) | {"findings": texts, "cautions": cautions}
    text = json.dumps(record, indent=1, allow_nan=False, default=str) + "\n"
    contents = {"monitor.html": page, "monitor.json": text}
    replace_files(
        Path(folder), {name: x.encode(errors="replace") for name, x in contents.items()}
    )
    return texts


# The first screen


def _find(monitoring: Monitoring) -> Iterator[Finding]:
    looks, breaches = monitoring.looks, monitoring.breaches
    totals = looks[looks["look"] == "total"]
    count = totals.iloc[0]
    ratios = listed(f"{_percent(x.ratio)} by {x.basis}" for x in totals.itertuples())
    verdict = "No breach."
    if len(breaches):
        verdict = "Breach." if totals["breach"].any() else "Breach, in a part."
    yield Finding(
        f"{verdict} In all, actual against expected is {ratios}: "
        f"{count['actual']:,.0f} exits, where the table expects "
        f"{count['expected']:,.0f}.",
        bool(len(breaches)),
    )
    if any(isinstance(each, ExtractWarning) for each in monitoring.cautions):
        yield Finding(
            "The data have a defect that may make these numbers wrong. Read the "
            "cautions before you act.",
            True,
        )
    if len(parts := breaches[breaches["look"] != "total"]):
        yield Finding(_name_breaches(parts), True)
    if not len(breaches):
        judged = totals[totals["basis"].isin(monitoring.judged)].iloc[0]
        yield Finding(
            f"By {judged['basis']}, the total would be a breach below "
            f"{judged['lower']:.0%} or above {judged['upper']:.0%}."
        )
    yield Finding(_name_table_and_window(monitoring))
    yield from _name_selection(monitoring)
    if left_out := monitoring.incomplete:
        yield Finding(
            f"The days from {left_out.start} to {left_out.end} are left out, as their "
            f"months are not complete. {left_out.reason}"
        )


def _name_selection(monitoring: Monitoring) -> Iterator[Finding]:
    """Say which policies and years of the window the plan keeps from the monitor."""
    plan, start, end = monitoring.plan, monitoring.start, monitoring.end
    if plan.where:
        cases = [
            f"{x} is {' or '.join(map(spell, own))}" for x, own in plan.where.items()
        ]
        yield Finding(f"Only policies whose {listed(cases)} are monitored.")
    years = plan.leave_out_years or []
    if start is not None and end is not None:
        years = [year for year in years if start.year <= year <= end.year]
    if years:
        yield Finding(
            f"The plan leaves out {listed(years)}, so no breach can be found there.",
            True,
        )


def _percent(ratio: float) -> str:
    return f"{ratio:.0%}" if np.isfinite(ratio) else "undefined"


def _name_breaches(parts: pd.DataFrame) -> str:
    """Name the breaches that lie furthest beyond their limits, each place once."""
    gaps = parts["ratio"] - 1
    beyond = gaps / np.where(gaps > 0, parts["upper"] - 1, parts["lower"] - 1)
    parts = parts.assign(beyond=beyond, is_amount=parts["basis"] == "amount")
    parts = parts.sort_values(["is_amount", "beyond"], ascending=[True, False])
    parts = parts.drop_duplicates(["key", "level"])
    names = [
        (f"{x.key} {x.level}" if x.look == "key" else x.level)
        + f" ({_percent(x.ratio)}{' by amount' if x.is_amount else ''})"
        for x in parts.head(_MOST_NAMED).itertuples()
    ]
    if len(parts) > _MOST_NAMED:
        names.append(f"{len(parts) - _MOST_NAMED:,} more")
    return f"Beyond the limits: {listed(names)}."


def _name_table_and_window(monitoring: Monitoring) -> str:
    name, keys = monitoring.table_name, listed(monitoring.table.keys)
    periods = _periods(monitoring)
    if monitoring.start is not None:
        window = f"The window is {monitoring.start} to {monitoring.end}."
    elif periods:
        span = periods[0] + (f" to {periods[-1]}" if len(periods) > 1 else "")
        window = f"The window is the cells of {span}."
    else:
        window = "The cells have no calendar period, so all count."
    table = f"The table is {name}, by {keys}." if name else f"The table is by {keys}."
    if monitoring.is_dynamic:
        table += " Its rates follow the market, by the sheet Dynamic."
    return f"{table} {window}"


def _periods(monitoring: Monitoring) -> list[str]:
    looks = monitoring.looks
    return looks["level"][looks["look"] == "period"].unique().tolist()


# The sections


def _make_sections(monitoring: Monitoring) -> Iterator[Section]:
    looks, judged = monitoring.looks, monitoring.judged
    unit = "period" if monitoring.start is None else "quarter"
    if len(periods := looks[looks["look"] == "period"]):
        yield _show(Section(f"By {unit}"), periods, unit, judged, is_time=True)
    section = Section("In all, and lately")
    for basis, own in looks[looks["look"].isin(["total", "recent"])].groupby(
        "basis", sort=False
    ):
        section.tabulate(_caption(basis, judged), _as_table(own, f"{unit}s"))
    yield section
    for key, own in looks[looks["look"] == "key"].groupby("key", sort=False):
        yield _show(Section(f"By {key}"), own, str(key), judged, is_time=False)
    n_looks = looks["basis"].isin(judged).sum()
    yield Section(
        "What a breach is",
        [
            "A breach is a ratio of actual to expected exits that is more than "
            f"{100 * monitoring.tolerance:g}% from 100%, and further than chance would "
            "put it. Each limit is the wider of those two. Above the limits, a breach "
            "also needs 5 exits.",
            f"This page takes {n_looks:,} looks, by {listed(judged)}. They share a "
            f"chance of {monitoring.chance:.0%} that a sound table is breached "
            "anywhere, and the total has more than half of it. So a small group has "
            "wide limits, and lying inside them does not show that its rate is right.",
            "Chance is that of policies which leave independently. A cause that moves "
            "the whole book for a time is no chance, and shows as a breach once it "
            "passes the tolerance. Nothing is fitted.",
        ],
    )


def _show(
    section: Section, looks: pd.DataFrame, name: str, judged: list[str], is_time: bool
) -> Section:
    """Add a table for each basis, and figures. Of many looks, only some are shown."""
    for basis, own in looks.groupby("basis", sort=False):
        order = (
            own.sort_values(["breach", "expected"]).index if not is_time else own.index
        )
        which = "last" if is_time else "breaches and the largest,"
        parts = [(_MOST_LISTED, _list)]
        if is_time or basis == judged[0] or own["breach"].any():
            parts.insert(0, (_MOST_DRAWN, _draw))
        for most, add in parts:
            caption = _caption(basis, judged)
            if len(own) > most:
                caption += f" (the {which} {most} of {len(own)}; monitor.json has all)"
            add(section, caption, own[own.index.isin(order[-most:])], name)
    return section


def _caption(basis: object, judged: list[str]) -> str:
    return f"By {basis}" + ("" if basis in judged else ", which is not judged")


def _draw(section: Section, caption: str, looks: pd.DataFrame, name: str) -> None:
    table = looks.set_index("level").rename_axis(name)
    by_amount = looks["basis"].iloc[0] == "amount"
    display = plot.ActualVsExpectedDisplay(table, by_amount=by_amount)
    section.draw(caption, partial(_plot_limits, display))


def _plot_limits(display: plot.ActualVsExpectedDisplay, ax: Any) -> None:
    display.plot(ax)
    ax.get_legend().get_texts()[0].set_text("Limits")


def _list(section: Section, caption: str, looks: pd.DataFrame, name: str) -> None:
    section.tabulate(caption, _as_table(looks, name), folded=len(looks) > 12)


def _as_table(looks: pd.DataFrame, name: str) -> pd.DataFrame:
    labels = looks["level"].mask(looks["breach"], looks["level"] + ": BREACH")
    return looks[SUMS].set_axis(pd.Index(labels, name=name))


def _audit(monitoring: Monitoring) -> Section:
    record = monitoring.settings | {"sklearn-lapse": __version__}
    section = Section("Audit record")
    section.tabulate("", pd.Series(record, name="value").rename_axis("item").to_frame())
    return section


# monitor.json


def _as_record(monitoring: Monitoring) -> dict[str, Any]:
    plan, looks = monitoring.plan, monitoring.looks
    looks = looks.replace([np.inf], np.nan).astype(object)
    parts = {"incomplete": monitoring.incomplete, "unrated": monitoring.unrated}
    return {
        "format": _FORMAT,
        "version": __version__,
        "breach": bool(len(monitoring.breaches)),
        "target": list(map(spell, plan.target)),
        "table": {
            "file": monitoring.table_name,
            "sha256": (plan.checksums or {}).get("expected"),
            "keys": list(map(str, monitoring.table.keys)),
            "per": monitoring.table.period,
            "dynamic": monitoring.is_dynamic,
        },
        "start": monitoring.start,
        "end": monitoring.end,
        "tolerance": monitoring.tolerance,
        "chance": monitoring.chance,
        "judged": monitoring.judged,
        **{name: None if x is None else x._asdict() for name, x in parts.items()},
        "looks": looks.where(looks.notna(), None).to_dict("records"),
        "notes": monitoring.notes,
    }
