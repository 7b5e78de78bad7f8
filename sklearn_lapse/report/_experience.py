"""The rows of a study, with what happened to each and what a model says of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from .._conventions import is_duration, means_in_force
from .._inputs import FloatArray, as_table, look_up_columns, read_weights
from .._labels import MISSING_LABEL, is_numeric, read_band
from .._meta import Sample, predict_base, read_event
from ..assumptions import RateTable
from ..exceptions import InputError
from ..experience import actual_vs_expected
from ..preprocessing import Binner

MAX_LEVELS = 200
MOST_NUMBERS = 25  # distinct ones, past which a column is binned
_N_BANDS = 10


class Rates(BaseEstimator):
    """The event's rate by a classifier or a table, as a regressor on the frame."""

    def __init__(self, model: Any, event: Any, offset: Any, names: list[Any]) -> None:
        self.model, self.event, self.offset, self.names = model, event, offset, names

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def fit(self, X: Any, y: Any = None) -> Self:
        return self

    @property
    def features(self) -> list[Any]:
        """The columns that the model itself takes."""
        if isinstance(self.model, RateTable):
            return self.model.keys
        return list(getattr(self.model, "feature_names_in_", self.names))

    @property
    def feature_names_in_(self) -> Any:
        """Those, and the ones that its offset reads."""
        others = [] if self.offset is None else getattr(self.offset, "keys", self.names)
        return np.array(list(dict.fromkeys([*self.features, *others])), dtype=object)

    def inputs(self, frame: pd.DataFrame) -> Any:
        if absent := [name for name in self.features if name not in frame]:
            raise InputError(
                f"X lacks the column {absent[0]!r}, which the model needs."
            )
        is_named = isinstance(self.model, RateTable) or hasattr(
            self.model, "feature_names_in_"
        )
        return frame[self.features] if is_named else frame.to_numpy()

    def scores(self, frame: pd.DataFrame) -> FloatArray | None:
        return (
            None
            if self.offset is None
            else getattr(self.offset, "offset", self.offset)(frame)
        )

    def predict(self, X: pd.DataFrame) -> FloatArray:
        if isinstance(self.model, RateTable):
            return self.model.predict(self.inputs(X))
        found = predict_base(
            self.model, "predict_proba", self.inputs(X), self.scores(X)
        )
        return found[:, self.model.classes_.tolist().index(self.event)]


class Column(NamedTuple):
    """A factor's levels or bands, by row, and a value that stands for each."""

    labels: pd.Series
    values: pd.Series  # indexed by label


@dataclass(frozen=True)
class Experience:
    """`by_count` and `by_amount` are arguments of `actual_vs_expected`."""

    frame: pd.DataFrame
    sample: Sample
    rates: Rates
    predicted: FloatArray
    by_count: dict[str, FloatArray]
    by_amount: dict[str, FloatArray] | None
    columns: dict[Any, Column]
    unshown: list[Any]  # columns with too many levels

    @classmethod
    def read(
        cls, model: Any, X: Any, y: Any, given: Mapping[str, Any], pos_label: Any
    ) -> Self:
        frame = as_table(X).to_pandas().reset_index(drop=True)
        sample = Sample.read(frame, y, given["sample_weight"], given["groups"])
        sample = sample.at_risk(given["exposure"], given["no_event"])
        sample = sample.with_period(given["period"])
        exits = [c for c in sample.classes.tolist() if not means_in_force(c)]
        is_obvious = pos_label is None and len(exits) == 1
        event = read_event(exits[0] if is_obvious else pos_label, sample.classes)
        by_count = {
            "actual": sample.mass * (sample.y == event),
            "exposure": sample.time_at_risk,
        }
        by_amount = _read_amounts(given["amount"], frame, by_count)
        rows = np.flatnonzero(sample.y >= 0)
        sample = sample.take(rows)
        frame = sample.X.reset_index(drop=True)
        by_count = {name: each[rows] for name, each in by_count.items()}
        by_amount = by_amount and {name: each[rows] for name, each in by_amount.items()}

        rates = Rates(
            model, sample.classes.tolist()[event], given["offset"], list(frame)
        )
        edges, found = _edges(model), {}
        for name, column in frame.items():
            found[name] = _read_column(
                column, by_count["exposure"], edges.get(name), model
            )
        columns = {name: each for name, each in found.items() if each is not None}
        unshown = [name for name in found if name not in columns]
        return cls(
            frame,
            sample,
            rates,
            rates.predict(frame),
            by_count,
            by_amount,
            columns,
            unshown,
        )

    @property
    def exposure(self) -> FloatArray:
        return self.by_count["exposure"]

    @property
    def period(self) -> pd.Series | None:
        period = self.sample.period
        return (
            None
            if period is None
            else period.reset_index(drop=True).rename(period.name or "period")
        )

    @property
    def duration(self) -> Any:
        if isinstance(model := self.rates.model, RateTable):
            return model.duration
        found = [name for name in self.columns if is_duration(name)]
        return "duration" if "duration" in found else next(iter(found), None)

    def against(
        self, by: Any = None, *, amounts: bool = False, predicted: Any = None
    ) -> pd.DataFrame:
        """Return actual against expected, by default the model's and by count."""
        given: Any = self.by_amount if amounts else self.by_count
        predicted = self.predicted if predicted is None else predicted
        return actual_vs_expected(predicted=predicted, by=by, counts=True, **given)


def _read_amounts(
    amount: Any, frame: pd.DataFrame, by_count: dict[str, FloatArray]
) -> dict[str, FloatArray] | None:
    if amount is None:
        return None
    if isinstance(amount, Mapping):
        if set(amount) != {"actual", "exposure", "squared"}:
            raise InputError(
                "A dict as amount needs 'actual', 'exposure' and 'squared'; got "
                f"{list(amount)}."
            )
        return {
            k: read_weights(v, len(frame), f"amount[{k!r}]") for k, v in amount.items()
        }
    size = read_weights(look_up_columns(frame, amount, None)[0], len(frame), "amount")
    sums = {name: size * each for name, each in by_count.items()}
    return sums | {"squared": size * sums["exposure"]}


def _edges(model: Any) -> dict[Any, Any]:
    """Return the edges of the model's own bins."""
    steps = [step for _, step in model.steps] if isinstance(model, Pipeline) else []
    return {k: v for step in steps for k, v in getattr(step, "bin_edges_", {}).items()}


def _read_column(
    column: pd.Series, weights: FloatArray, edges: Any, model: Any
) -> Column | None:
    """Numbers are cut into bands if they are many, unless they count durations."""
    n_values, name = column.nunique(), column.name
    is_count = is_duration(name) and is_numeric(column) and not (column % 1).any()
    is_key = isinstance(model, RateTable) and name in model.keys
    is_many = n_values > (
        10 * MAX_LEVELS if is_count else 100 if is_key else MOST_NUMBERS
    )
    if is_numeric(column) and (edges is not None or is_many):
        binner = Binner(bins=_N_BANDS if edges is None else edges)
        bands = binner.fit(alone := column.to_frame("x"), sample_weight=weights)
        labels = bands.set_output(transform="pandas").transform(alone)["x"]
    elif n_values > MAX_LEVELS and not is_count:
        return None
    else:
        labels = in_order(column)
    labels = labels.cat.remove_unused_categories().rename(name)
    if labels.isna().any():
        is_new = MISSING_LABEL not in labels.cat.categories
        labels = labels.cat.add_categories([MISSING_LABEL] * is_new).fillna(
            MISSING_LABEL
        )
    # A value that occurs, from the middle of each band, is one that the model knows.
    ordered = column.sort_values(kind="stable") if is_numeric(column) else column
    groups = ordered.groupby(labels, observed=True)
    middles = ordered[groups.cumcount() == groups.transform("size") // 2]
    values = middles.set_axis(labels[middles.index].array).sort_index()
    return Column(labels, values)


def in_order(column: pd.Series) -> pd.Series:
    """Return a categorical, which is ordered if its labels are bands such as "6-9"."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    labels = column.astype("category")
    bands = {label: read_band(label) for label in labels.cat.categories}
    if is_numeric(column) or None in bands.values():
        return labels
    return labels.cat.reorder_categories(
        sorted(bands, key=lambda label: bands[label] or ()), ordered=True
    )
