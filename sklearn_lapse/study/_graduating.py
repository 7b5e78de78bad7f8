"""A study's table by graduation, in place of a model."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Bunch

from .._conventions import is_age
from .._inputs import FloatArray
from .._labels import MISSING_LABEL, is_numeric, spell
from .._messages import argument, collect_warnings, examples, warn, warnings_within
from .._meta import OwnEstimatorMixin, requests
from .._time import read_periods
from ..auto._periods import fading
from ..exceptions import FitWarning, InputError
from ..graduation import ExponentialDecayGraduator, graduate_table
from ..preprocessing._regular_bands import cut_into_bands

ALL = "all"  # the name of the graduation of all policies together
_FEWEST_EXITS = 30  # of a group that is graduated by itself


class GraduatedRates(OwnEstimatorMixin, ClassifierMixin, BaseEstimator):
    """Crude rates, graduated by `graduate_table`, as a model that a study can check.

    X's last column is the duration. The rates are smoothed across an age among the
    others too, and each combination of the rest is graduated by itself.
    """

    __metadata_request__fit: ClassVar = requests(
        "exposure", "no_event", "period", "amount"
    )

    def __init__(
        self,
        *,
        method: str,
        n_terms: int,
        bands: Mapping[Any, Sequence[float]] | None,
        half_life: float,
        handle_unknown: str = "reference",
    ) -> None:
        self.method = method
        self.n_terms = n_terms
        self.bands = bands
        self.half_life = half_life
        self.handle_unknown = handle_unknown

    def fit(
        self,
        X: pd.DataFrame,
        y: ArrayLike,
        sample_weight: ArrayLike,
        *,
        exposure: ArrayLike,
        no_event: Any,
        period: ArrayLike | None = None,
        amount: ArrayLike | None = None,
    ) -> Self:
        """Graduate the rows of `cells_to_rows`."""
        self.feature_names_in_ = np.array(X.columns, dtype=object)
        *keys, duration = X.columns
        if not is_numeric(X[duration]) or (X[duration] % 1).any():
            raise InputError(
                argument("graduation")
                + f" needs whole durations, but {duration!r} holds "
                f"{examples(X[duration].unique())}. Leave it out."
            )
        labels = np.asarray(y)
        is_event = labels != np.asarray(no_event)
        self.classes_ = np.unique(labels)
        self._event = self.classes_.tolist().index(labels[is_event][0])
        weights, time = np.asarray(sample_weight), np.asarray(exposure)
        if amount is not None:  # as the policies of one size that vary as much
            sizes = np.asarray(amount)
            weights = (
                weights * sizes / np.average(sizes, weights=weights * sizes * time)
            )
        self.half_life_ = self.half_life
        if period is not None:
            periods = read_periods(period, len(X))
            weights = weights * fading(periods.times, self.half_life)[periods.codes]

        ages = [
            x for x in keys if is_age(x) and _is_ordered(X[x]) and X[x].notna().all()
        ]
        self.age_ = ages[0] if ages else None
        self._first = min(int(X[duration].min()), 1)
        self.last_duration_ = int(X[duration].max()) + 1
        cells = self._place(X).assign(
            events=weights * is_event, exposure=weights * time
        )
        self._graduate_groups(cells)
        return self

    def _place(self, X: pd.DataFrame) -> pd.DataFrame:
        """Return each row's `group` by name, its `age`, and its `duration` from 1."""
        *keys, duration = self.feature_names_in_
        X, groups = X.reset_index(drop=True), pd.Series("", range(len(X)), object)
        ages = pd.Series(0, groups.index)
        for name in keys:
            column = X[name]
            if name in (self.bands or ()):
                column = cut_into_bands(column, list((self.bands or {})[name]))
            if name == self.age_:
                ages = column
            else:
                codes, found = pd.factorize(column)
                names = [f"{name} {spell(x)}, " for x in [*found, MISSING_LABEL]]
                groups += np.array(names, dtype=object)[codes]
        return pd.DataFrame(
            {
                "group": groups.str[:-2].replace("", ALL),
                "age": ages,
                "duration": X[duration].astype(int) + 1 - self._first,
            }
        )

    def _graduate_groups(self, cells: pd.DataFrame) -> None:
        exits = cells["events"].groupby(cells["group"]).sum()
        thin = exits.index[(exits < _FEWEST_EXITS) & (exits.index != ALL)]
        self.results_ = {
            name: self._graduate(own, name)
            for name, own in cells[~cells["group"].isin(thin)].groupby("group")
        }
        with collect_warnings([]):  # as a rule it serves no policy
            self._overall = self.results_.get(ALL) or self._graduate(cells, None)
        if len(thin):
            self.results_[ALL] = self._overall
            warn(
                f"{examples(thin, 10)}: fewer than {_FEWEST_EXITS} exits, and so the "
                "rates of all policies together. To avoid that, name fewer keys in "
                + argument("keep")
                + ".",
                FitWarning,
            )

    def _graduate(self, cells: pd.DataFrame, name: str | None) -> Bunch:
        options: dict[str, Any] = {"method": self.method}
        if self.method == "evans":
            options["n_terms"] = self.n_terms
        ages = cells["age"]
        if not is_numeric(ages):
            cells = cells.assign(age=ages.cat.remove_unused_categories())
        where = "" if name == ALL else f" of {name}"
        with warnings_within(f"In the graduation{where}", FitWarning):
            result = graduate_table(cells, age="age", **options)
        if name is not None and (result.rates < 0).any(axis=None):
            raise InputError(
                f"Evans's curve{where} gives negative rates, as it may with a shock "
                "or a thin tail. Lower "
                + argument("graduation_terms")
                + ", or pass "
                + argument("graduation", "whittaker")
                + "."
            )
        return result

    def predict_proba(self, X: pd.DataFrame) -> FloatArray:
        """Return each row's probabilities. An age beyond the data gets the nearest."""
        places, rates = self._place(X), np.empty(len(X))
        for name, rows in places.groupby("group"):
            result = self.results_.get(name, self._overall)
            last = result.get("ultimate", result.rates.iloc[:, -1])
            grid = np.column_stack([result.rates, last]).clip(min=0)
            seen, ages = result.rates.index, rows["age"]
            if not is_numeric(ages):
                seen, ages = ages.cat.categories.get_indexer(seen), ages.cat.codes
            nearest = pd.Index(seen).get_indexer(ages, method="nearest")
            rates[rows.index] = grid[
                nearest, rows["duration"].clip(1, grid.shape[1]) - 1
            ]
        return np.column_stack([1 - rates, rates])[:, :: 2 * self._event - 1]

    def graduators(self) -> dict[str, BaseEstimator]:
        """Return the public estimator behind each group, and for Evans each age."""
        if self.method == "whittaker":
            return {name: each.graduator for name, each in self.results_.items()}
        found = {}
        for name, result in self.results_.items():
            years = result.rates.columns.to_frame(index=False)
            for age, rates in result.rates.iterrows():
                curve = ExponentialDecayGraduator(
                    n_terms=self.n_terms, power=result.curves.loc[age, "power"]
                )
                own = name if self.age_ is None else f"{name}, {self.age_} {spell(age)}"
                with collect_warnings([]):  # it is the curve that gave these rates
                    found[own] = curve.fit(years, np.cumprod(1 - rates))
        return found

    def shocks(self) -> list[int]:
        """Return the durations that stand apart in any group."""
        found = [
            x.graduator.shocks_ for x in self.results_.values() if "graduator" in x
        ]
        return sorted({each - 1 + self._first for own in found for each in own})

    def tests(self) -> pd.DataFrame:
        """Return the tests of `goodness_of_fit`, by group if there are several."""
        tables: dict[Hashable, pd.DataFrame] = {
            name: each.tests for name, each in self.results_.items()
        }
        return (
            tables[ALL] if list(tables) == [ALL] else pd.concat(tables, names=["group"])
        )


def _is_ordered(column: pd.Series) -> bool:
    is_labels = isinstance(column.dtype, pd.CategoricalDtype)
    return column.cat.ordered if is_labels else is_numeric(column)
