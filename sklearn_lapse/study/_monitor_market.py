"""The market's multiplier in a monitor, as the signed workbook's sheet gives it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._files import Dialect, Notes, read_sheet, sheet_names
from .._inputs import FloatArray, read_numbers
from .._messages import argument, warn
from ..exceptions import DataWarning, InputError
from ._census import Book
from ._draft import Draft
from ._market_rates import credited_rates, read_market
from ._plan import StudyPlan
from ._source import list_inputs

_SHEET = "Dynamic"


class Dynamic(NamedTuple):
    """A signed multiplier, and the market that the window had."""

    curve: pd.Series  # by spread
    market: pd.Series  # by month, from January 1970
    plan: StudyPlan  # with the market's entries filled in

    def multipliers(self, keys: pd.DataFrame, periods: pd.Series) -> FloatArray:
        """Return each cell's mean multiplier over the months of its period."""
        credited = credited_rates(
            keys.get(str(self.plan.credited)), self.plan, len(keys)
        )
        credited = np.where(np.isnan(credited), np.nanmean(credited), credited)
        result = np.ones(len(keys))
        for name, rows in periods.groupby(periods, observed=True).indices.items():
            first, last = (pd.Period(name).asfreq("M", x).ordinal for x in "SE")
            spreads = self.market.loc[first:last].to_numpy() - credited[rows, None]
            result[rows] = np.interp(spreads, self.curve.index, self.curve).mean(axis=1)
        return result


def read_dynamic(plan: StudyPlan, book: Book | None) -> Dynamic | None:
    """Return the multiplier if the table has one, or warn that it cannot be applied."""
    try:
        curve = _read_curve(plan)
        if curve is None and plan.market is not None:
            raise InputError(f"The table has no sheet {_SHEET}.")
        if curve is None or (curve == 1).all():
            return None
        if book is None or plan.market is None or plan.credited is None:
            raise InputError(
                "It needs policies, with "
                + argument("market")
                + " and "
                + argument("credited")
                + " as in the study."
            )
        draft = Draft(
            plan._with({"checksums": None}), list(book.frame), book.extract.notes
        )
        inputs = list_inputs(StudyPlan(source=plan.market, target=plan.target))
        files = [each._replace(key="market") for each in inputs["source"]]
        market = read_market(draft, {"market": files}, book)
    except InputError as refusal:
        warn(
            "The market's multiplier is not applied, so a breach may be a move of the "
            "market. " + refusal.message,
            DataWarning,
        )
        return None
    return Dynamic(curve, market, draft.plan._with({"checksums": plan.checksums}))


def _read_curve(plan: StudyPlan) -> pd.Series | None:
    if not isinstance(path := plan.expected, Path):
        return None
    if _SHEET not in sheet_names(content := path.read_bytes()):
        return None
    sheet = read_sheet(content, Dialect(sheet=_SHEET), Notes(path.name))
    if not {"spread", "multiplier"} <= set(sheet):
        raise InputError(f"The sheet {_SHEET} needs the columns spread and multiplier.")
    spreads = read_numbers(sheet["spread"], f"The spread in the sheet {_SHEET}")
    name = f"The multiplier in the sheet {_SHEET}"
    multipliers = read_numbers(sheet["multiplier"], name, non_negative=True)
    return pd.Series(multipliers, spreads).sort_index()
