"""The sums beside a study's cells: those for its moves, withdrawals and market."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .._messages import argument, warn
from ..exceptions import ExtractWarning, InputError
from ..experience._spells import STATE
from ..experience._states import ACTIVE
from ._accounts import AccountYears
from ._cells import MoveCells, SumColumns, own_states
from ._market import add_spreads
from ._plan import StudyPlan
from ._planning import Settled
from ._spell_cells import StudySpells

_MISSED = 10  # exits that a state without any should have had


@dataclass(frozen=True, eq=False)
class Details:
    """What the cells carry along to the fit. A part that is not asked for is None."""

    moves: MoveCells | None = None
    years: AccountYears | None = None
    months: pd.DataFrame | None = None
    totals: tuple[float, ...] = ()  # of the cells, by which to tell that they changed

    @classmethod
    def of(
        cls,
        cells: pd.DataFrame,
        plan: StudyPlan,
        moves: MoveCells | None,
        years: AccountYears | None,
        months: pd.DataFrame | None,
    ) -> Self | None:
        """Return the details of some cells, if there are any."""
        if moves is None and years is None and months is None:
            return None
        return cls(moves, years, months, _totals(cells, plan))

    def __deepcopy__(self, memo: object) -> Self:
        return self  # pandas would copy it at each step


def _totals(cells: pd.DataFrame, plan: StudyPlan) -> tuple[float, ...]:
    names = SumColumns.of(plan)
    return tuple(cells[[names.exposure, names.actual]].sum())


def sum_details(
    spells: StudySpells, cells: pd.DataFrame, read: Settled
) -> Details | None:
    """Take from a study's spells what its plan asks for besides the cells."""
    plan, market = read.plan, read.market
    if own_states(plan):
        _check_states(cells, plan)
    return Details.of(
        cells,
        plan,
        spells.move_cells() if plan.moves else None,
        read.accounts and spells.account_years(read.accounts),
        None if market is None else add_spreads(spells.month_cells(), market),
    )


def find_details(cells: pd.DataFrame, plan: StudyPlan) -> Details:
    """Return the details that a plan needs, which must be those of these very cells."""
    of_policies = [] if plan.kind == "cells" else [plan.withdrawals, plan.market]
    if not plan.moves and all(each is None for each in of_policies):
        return Details()
    details = cells.attrs.get("details")
    if details is None or not np.allclose(details.totals, _totals(cells, plan), 1e-9):
        raise InputError(
            "Moves, withdrawals and the market need the cells just as make_cells gave "
            "them. To study a part of the book, set " + argument("where") + "."
        )
    return details


def _check_states(cells: pd.DataFrame, plan: StudyPlan) -> None:
    """Warn of a state without any exposure, or one that no policy is seen to leave."""
    names = SumColumns.of(plan)
    sums = cells.groupby(STATE, observed=True)[[names.exposure, names.actual]].sum()
    sums = sums.reindex([ACTIVE, *own_states(plan)], fill_value=0)
    usual = sums[names.actual].sum() / sums[names.exposure].sum()
    for state, (exposure, exits) in sums.iloc[1:].iterrows():
        if not exposure and not plan.where:
            warn(
                f"No policy is in the state {state!r} within the study, so it has no "
                "rates. Check its dates, or remove it from " + argument("states") + ".",
                ExtractWarning,
            )
        elif not exits and usual * exposure > _MISSED:
            warn(
                f"No policy leaves the state {state!r} by the target, in "
                f"{exposure:,.0f} periods. If an exit overwrites that status, the "
                "moves into it are too few, and its exits count as those of active "
                "policies. Add the moves of the policies that left to "
                + argument("movements")
                + ".",
                ExtractWarning,
            )
