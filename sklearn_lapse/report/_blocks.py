"""The pieces of a page: sections of text, figures and tables."""

import base64
import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._labels import spell
from .._optional import import_optional

_MOST_ROWS, _MOST_COLUMNS = 120, 21
_STYLE = {"svg.hashsalt": "sklearn-lapse", "svg.fonttype": "none", "text.usetex": False}
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_FORMATS = {
    **dict.fromkeys(["exposure", "actual"], "{:,.0f}"),
    **dict.fromkeys(["rate", "crude", "graduated"], "{:.2%}"),
    **dict.fromkeys(["ratio", "lower", "upper", "credibility"], "{:.0%}"),
    "expected": "{:,.1f}",
}


class Picture(NamedTuple):
    """A figure of the page."""

    caption: str
    address: str  # which holds the picture itself


class Grid(NamedTuple):
    """A table of the page, with every cell as text."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    n_labels: int  # the columns of text, before the numbers
    is_folded: bool


class Script(NamedTuple):
    """A script of the page, and the checksum by which the page lets it run."""

    text: str
    sha256: str  # in base64


class DrillDown(NamedTuple):
    """The cells that a reader explores, and what the page needs for that."""

    cells: dict[str, Any]  # packed, as the scripts read them
    bases: list[str]
    tables: list[str]
    scripts: list[Script]
    licence: str  # of the charting library


@dataclass
class Section:
    """A titled part of the page, which the template lays out."""

    title: str
    text: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    points: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)
    parts: list["Section"] = field(default_factory=list)
    drill_down: DrillDown | None = None

    def draw(
        self, caption: str, plot: Callable[[Any], object], n_axes: int = 1
    ) -> None:
        """Add what `plot` draws on new axes. It leaves pyplot's figures alone."""
        matplotlib = import_optional("matplotlib", "report")
        with matplotlib.rc_context(_STYLE):
            figure = import_optional("matplotlib.figure", "report").Figure(
                (6.4, 3.7 + 1.7 * (n_axes - 1)), layout="constrained"
            )
            plot(figure.subplots(n_axes, height_ratios=[2, *[1] * (n_axes - 1)]))
            figure.savefig(text := io.StringIO(), format="svg", metadata={"Date": None})
        content = base64.b64encode(
            _NOT_XML.sub("", text.getvalue()).encode(errors="replace")
        )
        self.pictures.append(
            Picture(caption, f"data:image/svg+xml;base64,{content.decode()}")
        )

    def tabulate(
        self,
        caption: str,
        table: pd.DataFrame,
        form: str | Mapping[str, str] | None = None,
        *,
        folded: bool = False,
    ) -> None:
        """Add a table. `form` is the format of all numbers, or of some columns."""
        if len(table) > _MOST_ROWS or table.shape[1] > _MOST_COLUMNS:
            table = table.iloc[:_MOST_ROWS, :_MOST_COLUMNS]
            caption += " (its start; the workbook has all)"
        labels = table.index.to_frame(index=False)
        cells = [[spell(label) for label in column] for _, column in labels.items()]
        forms = _FORMATS | dict(form) if isinstance(form, Mapping) else _FORMATS
        for name, column in table.items():
            own = form if isinstance(form, str) else forms.get(name, "{:z.3f}")
            cells.append([_write(value, own) for value in column])
        header = [
            *(str(name or "") for name in table.index.names),
            *map(spell, table.columns),
        ]
        n_labels = (
            len(header) if table.select_dtypes("number").empty else labels.shape[1]
        )
        rows = [list(row) for row in zip(*cells, strict=True)]
        self.grids.append(Grid(caption, header, rows, n_labels, folded))


def _write(value: Any, form: str) -> str:
    if isinstance(value, str):
        return value
    return form.format(value) if np.isfinite(value) else ""
