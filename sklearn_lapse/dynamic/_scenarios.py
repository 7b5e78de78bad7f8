"""The two-stage model's method that runs a book through scenarios."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._conventions import is_duration
from .._inputs import (
    FloatArray,
    Table,
    as_table,
    look_up_columns,
    read_random_state,
    read_weights,
)
from .._messages import warn
from ..exceptions import GuessWarning, InputError
from ._combining import COMBINATIONS, Combination
from ._projection import (
    Projection,
    check_size,
    later_books,
    read_scenarios,
    run_off,
    with_drivers,
)
from ._stages import ask_mean, rows_by_product


class ProjectionMixin:
    """`project`, for a fitted `DynamicLapseRegressor`."""

    _spread: list[int]
    _by: list[int]
    _others: list[int]
    _longest: float | None
    _combine: str
    _effects: Callable[..., FloatArray]
    predict_base: Callable[..., FloatArray]

    @property
    def _combination(self) -> Combination:
        return COMBINATIONS[self._combine]

    def project(
        self,
        X: Any,
        scenarios: Any,
        advance: Mapping[Any, float] | None = None,
        *,
        amount: Any = None,
        sample: bool = False,
        random_state: Any = None,
        offset: Any = None,
    ) -> Projection:
        """Run a book off under each scenario, with surrender as the only exit.

        Parameters
        ----------
        X : frame or array of shape (n_policies, n_features)
            The book in its first period. A frame needs no spread columns.
        scenarios : array-like of shape (n_scenarios, n_periods[, n_drivers]), or dict
            The drivers in the order of `spread`, or a dict of their paths by name. A
            period is that of the rates in `fit`.
        advance : dict, default=None
            How much each column grows in a period; `{}` for none. By default one
            with a name such as "duration" or "policy_year" grows by 1. For monthly
            rates by policy year, pass `{"duration": 1 / 12}`: a column of whole numbers
            moves by whole steps.
        amount : array-like or the name of a column of X, default=None
            Each row's number of policies, or its money. By default 1.
        sample : bool, default=False
            Draw the multiplier of each product in each period, in place of its mean.
        random_state : int, RandomState or Generator, default=None
        offset : array-like or callable, default=None
            As in `fit`, for every period. Or a function that returns it for the book
            as it stands in a period.

        Returns
        -------
        Projection
            With `in_force`, `surrenders` and `rate` by scenario and period.
        """
        check_is_fitted(self, "multipliers_")
        if sample and not hasattr(self, "sample"):
            raise InputError("sample=True needs a multiplier such as CopulaRegressor.")
        names = getattr(self, "feature_names_in_", None)
        drivers = [j if names is None else names[j] for j in self._spread]
        paths = read_scenarios(scenarios, drivers)
        amount, _ = look_up_columns(X, amount, None)
        X = with_drivers(X, names, self._spread)
        table, n_periods = as_table(X), paths.shape[1]
        weights = read_weights(amount, table.n_rows, "amount")
        check_size(table.n_rows, n_periods, "rows")
        base = self._base_paths(
            X, self._steps(table, advance, n_periods), n_periods, offset
        )

        spreads = paths.reshape(-1, len(drivers))
        spreads = spreads if names is None else pd.DataFrame(spreads, columns=drivers)
        rng = read_random_state(random_state)
        ask = (
            (lambda model, X: model.sample(X, random_state=rng)) if sample else ask_mean
        )
        totals = np.zeros((2, *paths.shape[:2]))
        for label, rows in rows_by_product(table, self._by).items():
            effects = self._effects(label, spreads, ask).reshape(paths.shape[:2])
            totals += run_off(base[rows], effects, weights[rows], self._combination)
        return Projection(float(weights.sum()), *totals)

    def _steps(self, table: Table, advance: Any, n_periods: int) -> dict[int, float]:
        durations = {j: 1.0 for j in self._others if is_duration(table.names[j])}
        if advance is not None:
            steps = table.by_position(advance, "advance")
            if steps and (
                still := [table.names[j] for j in durations if j not in steps]
            ):
                warn(
                    f"advance leaves out {still[0]!r}. Give it a step, or 0 to hold "
                    "it.",
                    GuessWarning,
                )
            return steps
        if self._others and not table.is_frame:
            warn(
                "An array has no column that is known to be the duration, so none "
                "grows. Pass advance={position: step}, or {} to hold them all.",
                GuessWarning,
            )
        if self._longest is not None and n_periods > 4 * self._longest:
            warn(
                f"The duration grows by 1 in each of {n_periods:,} periods, but "
                f"reached only {self._longest:g} in fit. If it is in years and the "
                "periods are months, pass advance={'duration': 1 / 12}, and else "
                "{'duration': 1}.",
                GuessWarning,
            )
        return durations

    def _base_paths(
        self, X: Any, steps: dict[int, float], n_periods: int, offset: Any
    ) -> FloatArray:
        """Return the base rates by policy and period."""
        paths = np.empty((n_periods, as_table(X).n_rows))
        for periods, book in later_books(X, steps, n_periods):
            paths[periods] = self.predict_base(
                book, offset(book) if callable(offset) else offset
            )
        return paths.T
