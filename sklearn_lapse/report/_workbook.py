"""The sheets of assumptions.xlsx."""

import pandas as pd

from .._labels import spell
from ..study import Study

_LONGEST_NAME = 28  # of a sheet's 31 characters, which leaves room for a number


def make_sheets(study: Study) -> dict[str, pd.DataFrame]:
    """Return the sheets by name, with the rates first."""
    sheets = {"Rates": study.table.to_sheet(), "Evidence": study.evidence}
    if (factors := getattr(study.final_model, "factors_", None)) is not None:
        sheets["Factors"] = factors
    if (judgement := study.judgement) is not None:
        sheets["Adjustments"] = judgement.adjustments
        sheets["Adjusted cells"] = judgement.cells
        if judgement.prudent is not None:
            sheets["Prudent"] = judgement.prudent.to_sheet()
    if study.market is not None:
        sheets["Dynamic"] = study.market.table
    for name, part in {"Moves": study.moves, "Withdrawals": study.withdrawals}.items():
        if part is not None:
            sheets |= {name: part.table, f"{name} evidence": part.evidence}
    sheets["Cells"] = study.pivot
    if study.roll_forward is not None:
        sheets["Roll-forward"] = study.roll_forward
    for name, stress in study.stresses.items():
        if not stress.at_once:
            title = f"Rates {name}"[:_LONGEST_NAME]
            title = f"{title} {len(sheets)}" if title in sheets else title
            sheets[title] = study.table.stress(stress).to_sheet()
    indexed = {
        "Graduated": study.graduation and study.graduation.table,
        "Back-test": study.backtest and study.backtest.table,
        "Run-off": study.run_offs,
        "Run-off by state": study.moves and study.moves.run_off,
    }
    for name, table in indexed.items():
        if table is not None:
            sheets[name] = table.reset_index(allow_duplicates=True)
    if (review := study.review) is not None:
        sheets["Review"] = review.windows.reset_index()
        if len(review.gaps):
            sheets["Gaps"] = review.gaps
        if review.parts is not None:
            sheets["Change by part"] = review.parts
    if study.comparison and study.comparison.change is not None:
        sheets["Change"] = study.comparison.change
    parts = [
        table.rename(index=spell)
        .reset_index(names="level")
        .assign(factor=str(name), basis=basis)
        for name, tables in study.by_factor.items()
        for basis, table in tables.items()
    ]
    if parts:
        joined = pd.concat(parts, ignore_index=True).set_index(["factor", "basis"])
        sheets["Actual vs expected"] = joined.reset_index()
    return sheets
