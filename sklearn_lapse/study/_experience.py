"""The rows of a study, with what happened to each and what a model says of it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from .._conventions import is_duration
from .._inputs import FloatArray, IntArray, Mask
from .._labels import MISSING_LABEL, has_many_numbers, is_numeric, natural_order
from .._meta import predict_base
from .._time import months
from ..assumptions import RateTable
from ..auto import AutoLapseClassifier, TimeAxis
from ..exceptions import InputError
from ..experience import actual_vs_expected
from ..preprocessing import Binner
from ..preprocessing._regular_bands import cut_into_bands
from ._factors import MAX_LEVELS

_N_BANDS = 10
_MOST_DURATIONS = 2_000
_MOST_KEY_LEVELS = 100  # of a given table's key, which are shown one by one

Model: TypeAlias = BaseEstimator | RateTable
Offset: TypeAlias = RateTable | Callable[[pd.DataFrame], FloatArray]


class Rates(BaseEstimator):
    """The event's rate by a classifier or a table, as a regressor on the frame.

    Without an event, the model is a regressor itself.
    """

    def __init__(
        self,
        model: Model,
        event: Hashable,
        offset: Offset | None,
        names: list[Hashable],
    ) -> None:
        self.model = model
        self.event = event
        self.offset = offset
        self.names = names

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def fit(self, X: pd.DataFrame, y: None = None) -> Self:
        """Do nothing, since the model is fitted."""
        return self

    @property
    def features(self) -> list[Hashable]:
        """The columns that the model itself takes."""
        if isinstance(self.model, RateTable):
            return self.model.keys
        return list(getattr(self.model, "feature_names_in_", self.names))

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """The columns that the model and its offset read."""
        others = [] if self.offset is None else getattr(self.offset, "keys", self.names)
        return np.array(list(dict.fromkeys([*self.features, *others])), dtype=object)

    def inputs(self, frame: pd.DataFrame) -> pd.DataFrame | NDArray[Any]:
        """Return the model's X for some rows."""
        if absent := [name for name in self.features if name not in frame]:
            raise InputError(
                f"X lacks the column {absent[0]!r}, which the model needs."
            )
        is_table = isinstance(self.model, RateTable)
        is_named = is_table or hasattr(self.model, "feature_names_in_")
        return frame[self.features] if is_named else frame[self.features].to_numpy()

    def offsets(self, frame: pd.DataFrame) -> FloatArray | None:
        """Return the model's offset for some rows, if it has one."""
        if isinstance(self.offset, RateTable):
            return self.offset.offset(frame)
        return None if self.offset is None else self.offset(frame)

    def predict(self, X: pd.DataFrame) -> FloatArray:
        """Return each row's rate."""
        if isinstance(self.model, RateTable) or self.event is None:
            return self.model.predict(self.inputs(X))
        found = predict_base(
            self.model, "predict_proba", self.inputs(X), self.offsets(X)
        )
        return found[:, self.model.classes_.tolist().index(self.event)]


class Sums(NamedTuple):
    """Each row's exits and exposure, by count or by amount."""

    actual: FloatArray
    exposure: FloatArray
    squared: FloatArray | None = None  # by amount: exposure times the squared amount

    def take(self, rows: IntArray) -> "Sums":
        """Return the sums of some rows."""
        squared = None if self.squared is None else self.squared[rows]
        return Sums(self.actual[rows], self.exposure[rows], squared)


class TrainingRows(NamedTuple):
    """The arguments with which a model is fitted again, for the back-test."""

    X: pd.DataFrame | NDArray[Any]
    y: NDArray[Any] | pd.Categorical
    sample_weight: FloatArray
    others: dict[str, Any]  # such as exposure and no_event
    origins: IntArray  # each one's row of the experience


class Levels(NamedTuple):
    """A column's levels or bands, by row, and a value that stands for each."""

    labels: pd.Series
    values: pd.Series  # indexed by label


@dataclass(frozen=True)
class Experience:
    """Rows or cells, with their sums and the model that is judged on them."""

    frame: pd.DataFrame
    period: pd.Series | None
    by_count: Sums
    by_amount: Sums | None
    rates: Rates
    duration: Hashable | None
    per: str
    edges: Mapping[Any, Sequence[float]]  # of the columns whose bands are given
    is_by_amount: bool = False  # whether the model was fitted so
    # Each row's rate under the market that it had, over the model's at a spread of 0.
    market: FloatArray | float = 1.0
    parts: Sequence[AutoLapseClassifier] = ()  # of which the model is made, if any

    def take(self, rows: Mask) -> Self:
        """Return some of the rows."""
        places = np.flatnonzero(rows)
        frame, period = (
            None if each is None else each.take(places).reset_index(drop=True)
            for each in (self.frame, self.period)
        )
        return replace(
            self,
            frame=frame,
            period=period,
            by_count=self.by_count.take(places),
            by_amount=self.by_amount and self.by_amount.take(places),
            market=np.broadcast_to(self.market, len(rows))[places],
        )

    @property
    def years_in_period(self) -> float:
        return months(self.per) / 12

    @property
    def basis(self) -> Sums:
        """The sums that the model was fitted to."""
        return self.by_amount if self.is_by_amount and self.by_amount else self.by_count

    @property
    def auto(self) -> AutoLapseClassifier | None:
        """The model, if it is of the kind that tells of its time axes and its level."""
        model = self.rates.model
        return model if isinstance(model, AutoLapseClassifier) else None

    @property
    def autos(self) -> Sequence[AutoLapseClassifier]:
        """The model or its parts, as far as they are of that kind."""
        return self.parts if self.auto is None else [self.auto]

    @property
    def time_axes(self) -> list[TimeAxis]:
        """Those that the model has found, if any."""
        return list(dict.fromkeys(x for each in self.autos for x in each.time_axes_))

    @cached_property
    def predicted(self) -> FloatArray:
        """Each row's rate by the model, under the market that it had."""
        return self.rates.predict(self.frame) * self.market

    @cached_property
    def levels(self) -> dict[Hashable, Levels]:
        """The levels of each column that has few enough to show."""
        found = {name: self._read_levels(column) for name, column in self.frame.items()}
        return {name: each for name, each in found.items() if each is not None}

    @cached_property
    def is_latest(self) -> NDArray[np.bool_]:
        """The rows of the last period, or all if there are no periods."""
        if self.period is None:
            return np.ones(len(self.frame), dtype=bool)
        return (self.period == self.period.sort_values().iloc[-1]).to_numpy()

    @property
    def has_whole_durations(self) -> bool:
        """Whether the durations are numbers that can be counted on."""
        if self.duration is None or not is_numeric(column := self.frame[self.duration]):
            return False
        return not (column.hasnans or (column % 1).any())

    def on_time_axis(
        self, axis: TimeAxis, values: ArrayLike, durations: ArrayLike
    ) -> FloatArray:
        """Return the model's place for some terms or ages, at some durations."""
        pairs = pd.DataFrame({axis.column: values, self.duration: durations})
        rows = self.frame.iloc[np.zeros(len(pairs), dtype=np.intp)].reset_index(
            drop=True
        )
        rows[list(pairs)] = pairs
        model = next(each for each in self.autos if axis in each.time_axes_)
        places = model.time_axes(Rates(model, 1, None, self.rates.names).inputs(rows))
        return places[axis.name].to_numpy(np.float64)

    def against(
        self,
        by: pd.Series | None = None,
        *,
        sums: Sums | None = None,
        predicted: FloatArray | None = None,
    ) -> pd.DataFrame:
        """Return actual against expected, by default the model's and by count."""
        predicted = self.predicted if predicted is None else predicted
        given = (sums or self.by_count)._asdict()
        return actual_vs_expected(predicted=predicted, by=by, counts=True, **given)

    def _read_levels(self, column: pd.Series) -> Levels | None:
        """Group a column's rows. Numbers are cut into bands if they are many."""
        name, n_values, model = column.name, column.nunique(), self.rates.model
        is_count = is_duration(name) and is_numeric(column) and not (column % 1).any()
        is_key = isinstance(model, RateTable) and name in model.keys
        is_shown_whole = n_values <= (
            _MOST_DURATIONS if is_count else _MOST_KEY_LEVELS if is_key else 0
        )
        edges = self.edges.get(name)
        if edges is None and has_many_numbers(column) and not is_shown_whole:
            binner = Binner(bins=_N_BANDS)
            edges = (
                binner.fit(column.to_frame("x"), None, self.by_count.exposure)
                .bin_edges_["x"]
                .tolist()
            )
        if edges is not None and is_numeric(column):
            labels = cut_into_bands(column, list(edges))
        elif n_values > MAX_LEVELS and not is_count:
            return None
        else:
            labels = _as_categorical(column)
        labels = labels.cat.remove_unused_categories()
        if labels.hasnans:
            if MISSING_LABEL not in labels.cat.categories:
                labels = labels.cat.add_categories([MISSING_LABEL])
            labels = labels.fillna(MISSING_LABEL)
        # The middle value of each band occurs, so the model knows it.
        ordered = column.sort_values(kind="stable") if is_numeric(column) else column
        groups = ordered.groupby(labels, observed=True)
        middles = ordered[groups.cumcount() == groups.transform("size") // 2]
        return Levels(
            labels, middles.set_axis(labels[middles.index].array).sort_index()
        )


def _as_categorical(column: pd.Series) -> pd.Series:
    """Return a categorical, which is ordered if its labels are bands such as "6-9"."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    labels = column.astype("category")
    order = (
        None if is_numeric(column) else natural_order(labels.cat.categories.tolist())
    )
    return (
        labels if order is None else labels.cat.reorder_categories(order, ordered=True)
    )
