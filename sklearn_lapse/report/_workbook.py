"""The sheets of assumptions.xlsx."""

from typing import Any

import pandas as pd

from .._labels import spell
from ._analysis import Analysis, name_stress


def sheets(analysis: Analysis) -> dict[str, pd.DataFrame]:
    table = analysis.table
    found = {"Rates": table.to_sheet()}
    for stress in analysis.stresses:
        if not stress.at_once:
            name = f"Rates {name_stress(stress)}"[:28]
            found[f"{name} {len(found)}" if name in found else name] = table.stress(
                stress
            ).to_sheet()
    optional: dict[str, Any] = {
        "Graduated": analysis.graduation and analysis.graduation[0],
        "Back-test": analysis.backtest,
        "Run-off": analysis.run_offs,
    }
    found |= {
        name: each.reset_index(allow_duplicates=True)
        for name, each in optional.items()
        if each is not None
    }
    if analysis.change is not None:
        found["Change"] = analysis.change
    parts = [
        each.rename(index=spell)
        .reset_index(names="level")
        .assign(factor=str(name), basis=basis)
        for name, tables in analysis.by_factor.items()
        for basis, each in tables.items()
    ]
    if parts:
        joined = pd.concat(parts, ignore_index=True).set_index(["factor", "basis"])
        found["Actual vs expected"] = joined.reset_index()
    return found
