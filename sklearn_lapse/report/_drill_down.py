"""The section in which a reader filters and groups the study's cells.

This module packs the cells into the page. The files in `scripts` do the rest there.
"""

import base64
import hashlib
import re
import zlib
from collections.abc import Hashable
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._labels import MISSING_LABEL, spell
from .._messages import listed
from ..study import Study
from ._blocks import DrillDown, Script, Section

_SCRIPTS = [
    "vendor/chart.umd.min.js",
    "limits.js",
    "cells.js",
    "charts.js",
    "drill_down.js",
]
# A browser's developer tools would ask for the file that it names.
_SOURCE_MAP = re.compile(r"^//# sourceMappingURL=.*$", re.MULTILINE)
_BITS = 44  # of a number's 53, which are 13 digits; the others would not compress


def drill_down(study: Study) -> Section:
    """Return the section, with the cells and the scripts that explore them."""
    section, columns = Section("Drill-down"), study.pivot_columns
    section.text.append(
        "Actual against expected for any selection of the sheet Cells. The limits are "
        "those within which chance alone keeps the ratio 95 times in 100, if the table "
        "is right. So about one group in 20 may lie outside them for no reason."
    )
    if (dispersion := getattr(study.final_model, "dispersion_", 1)) > 1.1:
        section.text.append(
            f"Here the rates scatter with {dispersion:.1f} times the variance of "
            "chance, which these limits do not allow for. So more groups lie outside."
        )
    if study.plan is not None and study.plan.leave_out_years:
        section.text.append(
            f"It includes {listed(study.plan.leave_out_years)}, which the rates leave "
            "out."
        )
    if lacking := [name for name in study.by_factor if name not in columns.keys]:
        section.text.append(
            f"To stay small, the cells are summed over {listed(lacking)}. The section "
            "Factors has actual against expected by each factor."
        )
    revealed = "its exit and its amount" if "amount" in columns.sums else "its exit"
    section.text.append(
        f"This page holds the sums of those {len(study.pivot):,} cells, and no "
        "policy's number or dates. But a cell may have just one policy, and then shows "
        f"{revealed}. Share the page as you would the workbook."
    )
    first = columns.keys.index(columns.duration) if columns.duration is not None else 0
    cells = {
        "keys": [_pack_key(name, study.pivot[name]) for name in columns.keys],
        "bases": {basis: _pack_sums(study, basis) for basis in columns.sums},
        "firstKey": first,
    }
    section.drill_down = DrillDown(
        cells,
        bases=list(columns.sums),
        tables=["new", "old"] if columns.sums["count"].expected_old else ["new"],
        scripts=[_read_script(name) for name in _SCRIPTS],
        licence=_read("vendor/LICENSE.txt"),
    )
    return section


def _read(name: str) -> str:
    path = resources.files(__package__).joinpath("scripts", *name.split("/"))
    return path.read_text(encoding="utf-8")


def _read_script(name: str) -> Script:
    text = _SOURCE_MAP.sub("", _read(name))
    digest = base64.b64encode(hashlib.sha256(text.encode()).digest())
    return Script(text, digest.decode())


def _pack_key(name: Hashable, column: pd.Series) -> dict[str, Any]:
    """Return a key's labels in their order, and each cell's place among them."""
    codes, levels = pd.factorize(column, sort=True, use_na_sentinel=False)
    labels = [MISSING_LABEL if pd.isna(level) else spell(level) for level in levels]
    return {"name": spell(name), "labels": labels, "codes": _pack(codes.astype("<u4"))}


def _pack_sums(study: Study, basis: str) -> dict[str, dict[str, str]]:
    """Return the cells' sums, with rates for expected exits, since rates repeat."""
    names, cells = study.pivot_columns.sums[basis], study.pivot
    exposure = cells[names.exposure]
    columns = {"exposure": exposure, "actual": cells[names.actual]}
    if names.squared is not None:
        columns["squared"] = cells[names.squared]
    for table, name in {"new": names.expected, "old": names.expected_old}.items():
        if name is not None:
            columns[table] = cells[name] / exposure.where(exposure > 0, 1.0)
    return {name: _pack_numbers(column) for name, column in columns.items()}


def _pack_numbers(column: pd.Series) -> dict[str, str]:
    """Return a column's distinct values, and each cell's place among them."""
    fractions, exponents = np.frexp(column.to_numpy(np.float64))
    rounded = np.ldexp(np.round(fractions * 2.0**_BITS), exponents - _BITS)
    values, codes = np.unique(rounded, return_inverse=True)
    return {"values": _pack(values.astype("<f8")), "codes": _pack(codes.astype("<u4"))}


def _pack(numbers: NDArray[Any]) -> str:
    """Return numbers as compressed text.

    All first bytes come first, then all second bytes, since those resemble each other.
    """
    planes = numbers.view(np.uint8).reshape(len(numbers), numbers.itemsize).T
    return base64.b64encode(zlib.compress(planes.tobytes())).decode()
