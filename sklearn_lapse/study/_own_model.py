"""The study of a model or a table that the user made."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._conventions import is_duration, means_in_force
from .._inputs import as_table, look_up_columns, read_weights
from .._messages import collect_warnings, warn
from .._meta import Sample, read_event
from .._time import months
from ..assumptions import RateTable, Stress
from ..exceptions import InputError, InputTypeError
from ._assessment import assess
from ._cells import DURATION
from ._experience import Experience, Model, Offset, Rates, Sums, TrainingRows
from ._old_table import align_old_table
from ._result import Study
from ._source import checksum


def assess_model(
    model: Model,
    X: Any,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    exposure: ArrayLike | None = None,
    no_event: Hashable | None = None,
    amount: Any = None,
    period: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    offset: Offset | None = None,
    pos_label: Hashable | None = None,
    expected: RateTable | None = None,
    keys: Sequence[Hashable] | None = None,
    stresses: Sequence[Stress | str] = ("up", "down", "mass"),
    per: str | None = None,
    source: str | PathLike[str] | None = None,
) -> Study:
    """Tabulate any fitted classifier or table, and check it against a study's rows.

    Parameters
    ----------
    model : fitted classifier, Pipeline or RateTable
    X : frame or array of shape (n_rows, n_features)
        A frame may have more columns than the model, which are checked too.
    y, sample_weight, exposure, no_event, groups
        As in `FusedTrendLassoLogitCV.fit`. For cells, see `experience.cells_to_rows`.
    amount : column name, array-like or dict, default=None
        The size of one policy in each row, to compare by amount too. For cells, a dict
        of each row's sums by amount: "actual", "exposure" and "squared".
    period : array-like of shape (n_rows,), default=None
        Each row's calendar year. The back-test needs it, and refits the model.
    offset : RateTable or callable, default=None
        The table that the model had as its offset, or a function of the rows.
    pos_label : label, default=None
        The class that is the exit, where that is not obvious.
    expected : RateTable, default=None
        The old table, with which the experience and the new table are compared.
    keys : list of column names, default=None
        Those of the table. By default the duration and the factors that matter most,
        up to 5,000 cells. The others are averaged over X.
    stresses : list of Stress or of their kinds, default=("up", "down", "mass")
    per : {"year", "quarter", "month"}, default=None
        The length of a row's period: by default a table's own, or a year.
    source : str or path, default=None
        The file of the data, whose checksum goes into the study's `settings`.

    Returns
    -------
    Study
        Each of its cautions is also given as a warning.
    """
    per = per or (model.period if isinstance(model, RateTable) else "year")
    months(per, "per")
    _check_arguments(model, offset, expected)
    heard: list[Warning] = []
    with collect_warnings(heard):
        frame = as_table(X).to_pandas().reset_index(drop=True)
        sample = Sample.read(frame, y, sample_weight, groups)
        sample = sample.at_risk(exposure, no_event).with_period(period)
        event = _find_event(sample, pos_label)
        by_count = Sums(sample.mass * (sample.y == event), sample.time_at_risk)
        by_amount = _read_amounts(amount, frame, by_count)
        rows = np.flatnonzero(sample.y >= 0)
        sample, frame = sample.take(rows), frame.iloc[rows].reset_index(drop=True)
        periods = sample.period
        experience = Experience(
            frame=frame,
            period=None
            if periods is None
            else periods.reset_index(drop=True).rename(periods.name or "period"),
            by_count=by_count.take(rows),
            by_amount=by_amount and by_amount.take(rows),
            rates=Rates(
                model.per(per) if isinstance(model, RateTable) else model,
                sample.classes.tolist()[event],
                offset,
                list(frame),
            ),
            duration=_find_duration(model, frame),
            per=per,
            edges=_find_edges(model),
        )
        old = align_old_table(expected, frame, experience.duration, per)
        training = _training_rows(sample, experience)
        study = assess(experience, training, old=old, keys=keys, stresses=stresses)
    for each in heard:
        warn(each)
    settings = {}
    if source is not None:
        settings = {"File": Path(source).name, "Its SHA-256": checksum(Path(source))}
    return replace(study, model=model, cautions=heard, settings=settings)


def _check_arguments(model: object, offset: object, expected: object) -> None:
    if not isinstance(model, RateTable):
        check_is_fitted(model)
        if not hasattr(model, "predict_proba"):
            raise InputTypeError(
                "model must be a RateTable, or a classifier with predict_proba; got "
                f"{type(model).__name__}. RateTable.from_estimator tabulates other "
                "models."
            )
    if not (offset is None or isinstance(offset, RateTable) or callable(offset)):
        raise InputTypeError(
            "offset must be a RateTable or a function of the rows, since the table "
            "needs it for other rows than X."
        )
    if not isinstance(expected, RateTable | None):
        raise InputTypeError(
            "expected must be a RateTable. RateTable.read opens its file."
        )


def _find_event(sample: Sample, pos_label: Hashable | None) -> int:
    exits = [label for label in sample.classes.tolist() if not means_in_force(label)]
    is_obvious = pos_label is None and len(exits) == 1
    return read_event(exits[0] if is_obvious else pos_label, sample.classes)


def _read_amounts(amount: Any, frame: pd.DataFrame, by_count: Sums) -> Sums | None:
    if amount is None:
        return None
    if isinstance(amount, Mapping):
        if set(amount) != set(Sums._fields):
            raise InputError(
                "A dict as amount needs 'actual', 'exposure' and 'squared'; got "
                f"{list(amount)}."
            )
        return Sums(
            **{
                k: read_weights(v, len(frame), f"amount[{k!r}]")
                for k, v in amount.items()
            }
        )
    size = read_weights(look_up_columns(frame, amount, None)[0], len(frame), "amount")
    return Sums(
        size * by_count.actual, size * by_count.exposure, size**2 * by_count.exposure
    )


def _find_duration(model: Model, frame: pd.DataFrame) -> Hashable | None:
    if isinstance(model, RateTable):
        return model.duration
    found = [name for name in frame if is_duration(name)]
    return DURATION if DURATION in found else next(iter(found), None)


def _find_edges(model: Model) -> dict[Hashable, Sequence[float]]:
    """Return the edges of the model's own bins."""
    steps = (
        [step for _, step in model.steps] if isinstance(model, Pipeline) else [model]
    )
    return {k: v for step in steps for k, v in getattr(step, "bin_edges_", {}).items()}


def _training_rows(sample: Sample, experience: Experience) -> TrainingRows:
    frame, rates = experience.frame, experience.rates
    others = {
        "exposure": sample.exposure,
        "no_event": None if sample.stays is None else sample.classes[sample.stays],
        "offset": rates.offsets(frame),
        "groups": sample.groups,
    }
    y, origins = sample.classes[sample.y], np.arange(len(frame))
    return TrainingRows(rates.inputs(frame), y, sample.mass, others, origins)
