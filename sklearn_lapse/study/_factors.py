"""The factors of a study: choosing them and their form, and applying that form."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping

import numpy as np
import pandas as pd

from .._conventions import (
    is_age,
    is_code,
    is_cohort,
    is_duration,
    is_identifier_name,
)
from .._inputs import FloatArray
from .._labels import (
    MISSING_LABEL,
    choose_spellings,
    has_many_numbers,
    is_numeric,
    natural_order,
    read_band,
    typed_label,
)
from .._messages import argument, examples, warn
from ..assumptions import RateTable
from ..assumptions._alignment import match_keys
from ..exceptions import ExtractWarning, GuessWarning, InputError, PlanError
from ..preprocessing._regular_bands import regular_edges
from ._draft import Draft
from ._entries import Label
from ._leaks import Objection
from ._plan import StudyPlan, with_names

MAX_LEVELS = 200
MOST_FACTORS = 20

FindObjection = Callable[[pd.Series], Objection | None]


def choose_factors(
    draft: Draft,
    frame: pd.DataFrame,
    used: Collection[str],
    find_objection: FindObjection,
) -> None:
    """Fill in the plan's factors, and why each other column is left out.

    `used` are the columns that have another role. A factor that the plan names stays
    whatever speaks against it, with a warning.
    """
    plan = draft.plan
    named = with_names(plan.factors or [], plan.keep or [])
    if draft.is_new:
        named = with_names(named, plan.bands or ())
    named = [name for name in named if name in frame]
    for name in named:
        _check_named(frame[name], name in used, find_objection)
    others = [name for name in frame if name not in [*used, *named]]
    if plan.factors is not None:
        reasons = dict.fromkeys(others, "it is not among the factors that were named")
        draft.record(factors=named, left_out=reasons if draft.is_new else plan.left_out)
        return
    chosen = {name: frame[name] for name in named}
    left_out = {}
    for name in others:
        if reason := _reason_to_leave_out(frame[name], chosen, find_objection):
            left_out[name] = reason
        else:
            chosen[name] = frame[name]
    if len(chosen) > MOST_FACTORS:
        raise InputError(
            f"{len(chosen)} columns could be factors, past the limit of {MOST_FACTORS} "
            "for an automatic choice. Set "
            + argument("factors", ...)
            + f" to some of {examples(chosen, 60)}."
        )
    draft.record(left_out=left_out)
    factors = [name for name in frame if name in chosen]
    draft.guess("factors", factors, "every column that [left_out] does not list")


def _check_named(
    column: pd.Series, is_used: bool, find_objection: FindObjection
) -> None:
    reason = "it has another role in the plan" if is_used else _unusable(column)
    if reason:
        raise InputError(
            f"Column {column.name!r} cannot be a factor: {reason}. Leave it out."
        )
    if objection := find_objection(column):
        message = (
            f"Column {column.name!r} is a factor as asked, but {objection.reason}. The "
            "model may mean nothing: leave it out of " + argument("factors") + "."
        )
        warn(ExtractWarning(message, column.name))


def _reason_to_leave_out(
    column: pd.Series, chosen: Mapping[str, pd.Series], find_objection: FindObjection
) -> str | None:
    if column.dtype.kind not in "Mm":
        if column.nunique(dropna=False) < 2:
            return "it is constant"
        if is_identifier(column):
            return "it is an identifier"
    if reason := _unusable(column):
        return reason
    if is_cohort(column.name):
        return "it follows from the calendar year and the duration"
    if objection := find_objection(column):
        if objection.is_doubtful:
            message = (
                f"Column {column.name!r} is left out: {objection.reason}. If it is "
                "fixed at issue, add it to " + argument("factors") + "."
            )
            warn(GuessWarning(message, column.name))
        return objection.reason
    return _repeats(column, chosen)


def _unusable(column: pd.Series) -> str | None:
    """Return why a column cannot be a factor even on request."""
    if column.dtype.kind in "Mm":
        return "it holds dates"
    n_values = column.nunique(dropna=False)
    if not is_numeric(column) and n_values > MAX_LEVELS:
        return f"it has {n_values:,} levels, past the limit of {MAX_LEVELS}"
    return None


def is_identifier(column: pd.Series) -> bool:
    """Tell a column that numbers the rows, or their owners."""
    # In cells, an age or a duration may well have one row for each value.
    if is_duration(column.name) or is_age(column.name):
        return False
    n_values = column.nunique()
    if is_identifier_name(column.name) and n_values > min(50, 0.9 * len(column)):
        return True
    if column.dtype.kind in "fM" or n_values < 0.95 * len(column) or n_values < 20:
        return False
    # Amounts can all differ too, but they neither run in order nor fill their range.
    return (
        not is_numeric(column)
        or column.is_monotonic_increasing
        or np.ptp(column) < 3 * n_values
    )


def _repeats(column: pd.Series, chosen: Mapping[str, pd.Series]) -> str | None:
    """Return which factor divides the rows just as this column does.

    Numbers say more than labels do: a term, unlike a product, places a shock.
    """
    codes = pd.factorize(column)[0]
    for name, other in chosen.items():
        if is_numeric(column) and not is_numeric(other) and not is_code(column.name):
            continue
        is_as_fine = other.nunique() == codes.max() + 1 <= MAX_LEVELS
        if is_as_fine and np.array_equal(codes, pd.factorize(other)[0]):
            return f"it says the same as {name!r}"
    return None


def choose_forms(
    draft: Draft,
    frame: pd.DataFrame,
    old: RateTable | None,
    weights: FloatArray | None = None,
    amounts: FloatArray | None = None,
) -> None:
    """Fill in the codes, the order of labels, and the bands of numbers."""
    columns = [frame[name] for name in draft.plan.factors or ()]
    if draft.is_new and draft.plan.codes is None:
        banded = draft.plan.bands or {}
        if codes := [x.name for x in columns if _is_coded(x) and x.name not in banded]:
            draft.guess(
                "codes", codes, "whole numbers under a name such as plan or code"
            )
    for column in columns:
        name, plan = str(column.name), draft.plan
        is_number = is_numeric(column) and name not in [
            *(plan.codes or ()),
            *(plan.order or ()),
        ]
        if name in (plan.bands or ()):
            if is_numeric(column) and not is_number:
                raise PlanError(
                    f"The plan has bands for {name!r}, but also treats its numbers as "
                    "labels. Remove it from [bands], or else from codes and [order].",
                    f"bands.{name}",
                )
            if not is_number:
                raise InputError(
                    argument("bands")
                    + f" names {name!r}, whose values are labels, such "
                    f"as {examples(column.dropna().unique(), 3)}. Only numbers have "
                    "bands."
                )
        elif is_number and has_many_numbers(column) and not is_duration(name):
            _choose_bands(draft, column, old, weights, amounts)
        elif not is_numeric(column) and draft.is_new and name not in (plan.order or ()):
            _choose_order(draft, column)
        if "factors" in draft.plan.reasons:
            kind = "numbers" if is_number else "labels"
            draft.plan.reasons[f"factors.{name}"] = (
                f"{column.nunique():,} different {kind}"
            )


def _is_coded(column: pd.Series) -> bool:
    is_whole = is_numeric(column) and not (column % 1).any()
    return is_whole and is_code(column.name) and column.nunique() <= MAX_LEVELS


def _choose_order(draft: Draft, column: pd.Series) -> None:
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        order, reason = column.cat.categories.tolist(), "as the source declares it"
    else:
        labels = list(
            dict.fromkeys(choose_spellings(column.value_counts().to_dict()).values())
        )
        order, reason = natural_order(labels), "by the numbers in the labels"
    if order and len(order) > 1:
        plain = [x if isinstance(x, Label) else str(x) for x in order]
        draft.guess("order", plain, reason, str(column.name))


def _choose_bands(
    draft: Draft,
    column: pd.Series,
    old: RateTable | None,
    weights: FloatArray | None,
    amounts: FloatArray | None,
) -> None:
    name = str(column.name)
    if edges := _old_edges(old, column):
        draft.guess("bands", edges, "those of the old table", name)
    else:
        reason = f"round bands for {column.nunique():,} different numbers"
        draft.guess("bands", regular_edges(column, weights, amounts), reason, name)


def _old_edges(old: RateTable | None, column: pd.Series) -> list[float]:
    """Return where the old table's bands of a column start, if it has such bands."""
    if old is None or not (keys := list(match_keys(old, [column.name]))):
        return []
    bands = sorted(filter(None, map(read_band, old.to_frame()[keys[0]].unique())))
    if not any(band.is_range for band in bands) or len(bands) > 25:
        return []
    starts = [band.limits()[0] for band in bands[1:]]
    if not (column % 1).any():
        return sorted({float(math.ceil(start)) for start in starts})
    return starts if all(not band.low[1] for band in bands[1:]) else []


def old_table_cuts(old: RateTable, key: Hashable) -> list[float]:
    """Return the numbers at which the level of an old table's key changes."""
    bands = filter(None, map(read_band, old.to_frame()[key].unique()))
    limits = [band.limits() for band in bands]
    return [
        end for low, high in limits for end in (low, math.nextafter(high, math.inf))
    ]


def form_factor(
    column: pd.Series, plan: StudyPlan, notes: list[str], rows: pd.Series | None = None
) -> pd.Series:
    """Return a factor as the plan has it: numbers, or labels with or without order.

    `rows` is the column in the source, if `column` is that of its sums.
    """
    name, rows = str(column.name), column if rows is None else rows
    if (n_blank := rows.isna().sum()) and name not in (plan.changing or ()):
        notes.append(
            f"Column {name!r} is blank in {n_blank:,} rows, which form the level "
            f"{MISSING_LABEL!r}."
        )
    order = (plan.order or {}).get(name)
    if is_numeric(column) and order is None and name not in (plan.codes or ()):
        return column
    labels = _join_lookalikes(column.astype(object), rows).astype("category")
    if order is None:
        return labels
    places = {typed_label(label): place for place, label in enumerate(order)}
    found = labels.cat.categories.tolist()
    if new := [label for label in found if typed_label(label) not in places]:
        raise InputError(
            f"Column {name!r} holds {examples(new)}, which its order in the plan "
            f"lacks. Put it in its place among {examples(order, 30)}."
        )
    found.sort(key=lambda label: places[typed_label(label)])
    return labels.cat.reorder_categories(found, ordered=True)


def _join_lookalikes(column: pd.Series, rows: pd.Series) -> pd.Series:
    counts = rows.value_counts().reindex(column.dropna().unique(), fill_value=0)
    spellings = choose_spellings(counts.to_dict())
    if changed := {old: new for old, new in spellings.items() if old != new}:
        message = (
            f"In column {column.name!r}, {examples(changed)} are taken as "
            f"{examples(changed.values())}, from which they differ only in case or "
            "outer spaces."
        )
        warn(GuessWarning(message, column.name))
        column = column.map(spellings)
    return column.infer_objects()
