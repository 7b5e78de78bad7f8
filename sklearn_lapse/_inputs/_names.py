"""What a column's name says, and when two names or labels are the same."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from ._vectors import examples

_DURATION = re.compile(
    r"dur(ation)?([\W_]|$)|pol(icy)?[\W_]?(year|yr|month|quarter|dur)|t$", re.I
)
_IDENTIFIER = re.compile(
    r"(^|[^a-z])(id|no|nr|num|number|key|ref|zip)$"
    r"|^(policy|contract|customer|client)(id|no|nr|num|number)?$",
    re.I,
)
_UNITS = {"year": "year|yr", "quarter": "quarter|qtr", "month": "month|mth"}


def is_duration(name: Any) -> bool:
    return bool(_DURATION.match(str(name)))


def named_unit(name: Any) -> str | None:
    """Return the period that a name such as "policy_month" counts."""
    found = [
        unit for unit, words in _UNITS.items() if re.search(words, str(name), re.I)
    ]
    return found[0] if len(found) == 1 else None


def fold(name: Any) -> str:
    """Return what "Issue Date", "ISSUE_DATE" and "issue.date" have in common."""
    return re.sub(r"[\W_]", "", str(name)).casefold()


def alike(key: Any, names: Sequence[Any]) -> list[Any]:
    """Return the name itself if it is there, or else those that are spelt alike."""
    if key in names or not isinstance(key, str) or not fold(key):
        return [key] * (key in names)
    return [name for name in names if isinstance(name, str) and fold(name) == fold(key)]


def find_loosely(key: Any, names: Sequence[Any], parameter: str) -> Any:
    if len(found := alike(key, names)) != 1:
        fault = f"fits {examples(found)}" if found else "is not a column"
        raise ValueError(
            f"{key!r} {fault}. Set {parameter}= to one of {examples(names, 30)}."
        )
    return found[0]


def is_identifier_name(name: Any) -> bool:
    return bool(_IDENTIFIER.search(str(name)))


def plain_label(label: Any) -> Any:
    """Return what labels that differ only in case or outer spaces have in common."""
    if not isinstance(label, str):
        return label
    # An accented letter may be stored as one character or as two.
    return unicodedata.normalize("NFC", label.strip().casefold())
