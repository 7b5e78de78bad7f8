"""The plan's adjustments: which entries each kind needs."""

import math
from collections.abc import Callable, Mapping
from datetime import date, datetime
from difflib import get_close_matches
from numbers import Real
from typing import Any

from .._messages import examples
from ..exceptions import PlanError

CREDIBILITY = "credibility"
# For each kind, what its value is, and its least and greatest.
_VALUES = {
    "scale": ("a factor from 0, such as 1.1", 0, math.inf),
    "set": ("a rate from 0 to 1, such as 0.05", 0, 1),
    "ultimate": ("the duration whose rate holds, such as 10", 0, math.inf),
    "blend": (f"the old table's weight from 0 to 1, or {CREDIBILITY!r}", 0, 1),
    "margin": ("a factor from 0, such as 1.1", 0, math.inf),
}
_FIELDS = ("kind", "where", "value", "reason", "author", "expires")


def read_adjustments(
    given: Any, read_where: Callable[[Any], Any]
) -> list[dict[str, Any]] | None:
    """Return each adjustment as a plain dict, or say what is wrong with one."""
    if isinstance(given, Mapping) or not isinstance(given, list | tuple):
        raise PlanError(
            "adjustments must be a list. In the file, start each with the line "
            "[[adjustments]], in double brackets.",
            "adjustments",
        )
    return [_read(each, k, read_where) for k, each in enumerate(given, 1)] or None


def refuse(number: int, fault: str) -> PlanError:
    """Return the error for one of the adjustments, which count from 1."""
    return PlanError(f"Adjustment {number} " + fault, "adjustments")


def _read(given: Any, number: int, read_where: Callable[[Any], Any]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise refuse(number, f"must be a table of entries; got {given!r:.80}.")
    for name in given:
        if name not in _FIELDS:
            (nearest,) = get_close_matches(str(name), _FIELDS, 1, cutoff=0)
            raise refuse(
                number,
                f"has the unknown entry {name!r}. The nearest is {nearest!r}. An entry "
                "of the plan itself belongs above the first [table].",
            )
    kind = given.get("kind")
    if not isinstance(kind, str) or kind not in _VALUES:
        raise refuse(number, f"needs a kind, one of {examples(_VALUES)}; got {kind!r}.")
    for name in ("reason", "author"):
        if not isinstance(text := given.get(name), str) or not text.strip():
            raise refuse(number, f'needs its {name}, as in {name} = "...".')
    where = read_where(given.get("where", {}))
    if where is None:
        raise refuse(
            number,
            "must have where as labels, numbers or bands by key, as in where = "
            f'{{ channel = "Broker", duration = "3+" }}; got {given["where"]!r:.80}.',
        )
    found = {
        "kind": kind,
        "where": where or None,
        "value": _read_value(given.get("value"), kind, number),
        "reason": given["reason"],
        "author": given["author"],
        "expires": _read_day(given.get("expires"), number),
    }
    return {name: value for name, value in found.items() if value is not None}


def _read_value(value: Any, kind: str, number: int) -> float | str | None:
    if kind == "blend" and value in (None, CREDIBILITY):
        return CREDIBILITY
    if kind == "ultimate" and value is None:  # its where may name the duration
        return None
    wanted, least, most = _VALUES[kind]
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    is_fit = is_number and math.isfinite(value) and least <= float(value) <= most
    if not is_fit or (kind == "ultimate" and value % 1):
        raise refuse(number, f"needs as its value {wanted}; got {value!r:.80}.")
    return float(value)


def _read_day(value: Any, number: int) -> date | None:
    if isinstance(value, datetime):
        return value.date()
    try:
        is_read = value is None or isinstance(value, date)
        return value if is_read else date.fromisoformat(value)
    except (TypeError, ValueError):
        raise refuse(
            number, f"must have expires as a date, such as 2027-12-31; got {value!r}."
        ) from None
