"""The models of a study's moves: each architecture and history, and their rows."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline

from .._conventions import unused_name
from .._inputs import FloatArray
from .._labels import is_numeric
from .._messages import argument
from ..auto import AutoLapseClassifier
from ..exceptions import InputError, PlanError
from ..experience import cells_to_rows
from ..experience._spells import STATE
from ..experience._states import ACTIVE
from ..lasso import FusedTrendLassoLogitCV
from ..multiclass import NestedBinary, OneVsAllRescaled, OneVsOneCoupling
from ..multistate import MultiStateModel, compare
from ..preprocessing import Binner
from ..preprocessing._regular_bands import band_medians, in_bands
from ._cells import TIME_IN_STATE, MoveCells, duration_column, model_columns, own_states
from ._grouped import calendar_years
from ._models import make_auto
from ._plan import StudyPlan

LONGEST_TIME = 10  # periods in a state, from which all count alike
_STAYS = "(stays)"
_N_PARTS, _N_HELD_OUT = 8, 2  # into which the policies of a cell are dealt
_ARCHITECTURES = {
    "one-vs-all": OneVsAllRescaled,
    "one-vs-one": OneVsOneCoupling,
    "nested": NestedBinary,
    "multinomial": lambda base: base,
}


@dataclass(frozen=True)
class MoveProblem:
    """The cells from which the moves are fitted, in the years that count."""

    plan: StudyPlan
    keys: pd.DataFrame  # the factors, the state, and any time in it
    period: pd.Series | None
    exposure: FloatArray
    counts: pd.DataFrame
    state: str  # the names of those two keys
    time: str
    timed: list[Hashable]  # the factors that decide at which duration a shock falls

    @classmethod
    def of(cls, cells: MoveCells, plan: StudyPlan, timed: list[Hashable]) -> Self:
        """Take the cells that count. Without states, all policies are active."""
        keys, period, exposure, counts = cells
        time = unused_name(TIME_IN_STATE, model_columns(plan))
        state = STATE if own_states(plan) else unused_name(STATE, list(keys))
        if state not in keys:
            keys = keys.assign(**{state: pd.Categorical([ACTIVE] * len(keys))})
        if time in keys:
            keys = keys.assign(**{time: keys[time].clip(upper=LONGEST_TIME)})
        elif plan.history == "full":
            raise PlanError(
                argument("history", "full")
                + " is the time in a state, so it needs "
                + argument("states")
                + ".",
                "history",
            )
        rows = (exposure > 0) | counts.any(axis=1).to_numpy()
        if plan.leave_out_years and period is not None:
            rows &= ~np.isin(np.asarray(calendar_years(period)), plan.leave_out_years)
        keys, counts = (each[rows].reset_index(drop=True) for each in (keys, counts))
        if period is not None:
            period = period[rows].reset_index(drop=True).rename("calendar_year")
        counts = counts.loc[:, counts.any()]
        if counts.empty:
            raise InputError("No policy makes any of " + argument("moves") + ".")
        keys.attrs = {}
        return cls(plan, keys, period, exposure[rows], counts, state, time, timed)

    @property
    def architecture(self) -> str:
        return self.plan.architecture or "one-vs-all"

    @property
    def history(self) -> str:
        return self.plan.history or "split"

    @property
    def keys_in_use(self) -> pd.DataFrame:
        """The keys that the plan's own model reads."""
        idle = [] if self.history == "full" else [self.time]
        return self.keys.drop(columns=idle, errors="ignore")

    @property
    def bands(self) -> dict[Any, list[float]]:
        return {x: own for x, own in (self.plan.bands or {}).items() if x in self.keys}

    def fit(self) -> tuple[MultiStateModel, list[AutoLapseClassifier]]:
        """Return the plan's model, and any parts of it that are the study's own kind.

        That kind is binary, and counts events against one way of staying. So it serves
        where each state has its own models, each against all who stay. Any other choice
        is built from the lasso.
        """
        keys = self.keys_in_use
        is_auto = self.history == "split" and self.architecture in (
            "one-vs-all",
            "nested",
        )
        settings: dict[str, Any] = {
            "state": self.state,
            "history": self.history,
            "terminal": [],
        }
        if self.time in keys:
            settings["time_in_state"] = self.time
        if not is_auto:
            X, y, weights, parts = self._as_dealt_rows(keys)
            model = MultiStateModel(self._on_lasso(self.architecture, keys), **settings)
            return model.fit(X, y, weights, parts), []
        columns = [name for name in keys if name != self.state]
        base = make_auto(self.plan, columns, self.period is not None)
        base.set_params(handle_unknown="reference")
        model = MultiStateModel(_ARCHITECTURES[self.architecture](base), **settings)
        cells = keys[[self.state]]
        _, y, params, origins = cells_to_rows(
            cells,
            {to: own.to_numpy() for to, own in self.counts.items()},
            self.exposure,
            no_event=_STAYS,
            return_params=True,
            return_groups=True,
        )
        rows = np.flatnonzero(params["sample_weight"])
        X = keys.take(origins[rows]).reset_index(drop=True)
        model.fit(
            X,
            np.where(y[rows] == _STAYS, X[self.state], y[rows]),
            params["sample_weight"][rows],
            exposure=params["exposure"][rows],
            period=None if self.period is None else self.period.take(origins[rows]),
        )
        return model, [x for own in model.estimators_.values() for x in own.estimators_]

    def compare(self, verbose: int) -> pd.DataFrame:
        """Score each architecture and history on a quarter of the experience."""
        X, y, weights, parts = self._as_dealt_rows(self.keys)
        has_states = X[self.state].nunique() > 1
        table = compare(
            X,
            y,
            architectures={x: self._on_lasso(x, X, cv=3) for x in _ARCHITECTURES},
            histories=None if has_states else ["split"],
            state=self.state,
            time_in_state=self.time if self.time in X else None,
            sample_weight=weights,
            groups=parts,
            held_out=parts < _N_HELD_OUT,
            verbose=verbose,
        )
        return table.drop(columns="seconds")  # so that a rerun gives the same files

    def _on_lasso(
        self, architecture: str, X: pd.DataFrame, cv: int = 4
    ) -> BaseEstimator:
        """Return an architecture on the lasso, with a fused effect for each number."""
        numbers: dict[Hashable, str] = {
            name: "fused" for name, column in X.items() if is_numeric(column)
        }
        lasso = FusedTrendLassoLogitCV(
            numbers,
            interactions=[(x, duration_column(self.plan)) for x in self.timed] or None,
            alphas=20,
            cv=cv,
            selection="paired",
            adaptive=True,  # or the state's large effect would let noise in
            refit=True,
            handle_unknown="reference",
        )
        model = _ARCHITECTURES[architecture](lasso)
        if not self.bands:
            return model
        binner = Binner(list(self.bands), bins=self.bands).set_output(
            transform="pandas"
        )
        return make_pipeline(binner, model)

    def _as_dealt_rows(
        self, keys: pd.DataFrame
    ) -> tuple[pd.DataFrame, np.ndarray, FloatArray, np.ndarray]:
        """Return weighted rows for all years together, each in one of some parts.

        One-vs-one cannot take exposure apart from weights. So where a thin cell has
        more moves than exposure, the others of its state and duration make up for it.
        The parts divide each cell, as whole cells are too few and too large for folds.
        """
        banded = {
            name: in_bands(keys[name], edges, band_medians(keys[name], edges))
            for name, edges in self.bands.items()
        }
        groups = keys.assign(**banded).groupby(list(keys), observed=True, dropna=False)
        codes = groups.ngroup().to_numpy()
        cells = keys.assign(**banded).take(np.unique(codes, return_index=True)[1])
        counts = self.counts.groupby(codes).sum()
        rest = np.bincount(codes, self.exposure) - counts.sum(axis=1)
        by = [self.state, *cells.filter([duration_column(self.plan)])]
        sums = pd.DataFrame({"all": rest, "kept": rest.clip(lower=0)})
        sums = sums.groupby([cells[x].to_numpy() for x in by]).transform("sum")
        rest = rest.clip(lower=0) * (sums["all"] / sums["kept"]).fillna(0).clip(lower=0)

        weights = np.column_stack([counts, rest])
        n_policies = np.ceil(weights).astype(np.int64)
        rng = np.random.default_rng(0)
        dealt = rng.multinomial(n_policies, np.full(_N_PARTS, 1 / _N_PARTS))
        dealt = dealt * (weights / n_policies.clip(min=1))[..., None]
        cell, kind, part = np.nonzero(dealt)
        X = cells.take(cell).reset_index(drop=True)
        labels = np.array([*counts, _STAYS], dtype=object)[kind]
        y = np.where(labels == _STAYS, X[self.state], labels)
        return X, y, dealt[cell, kind, part], part
