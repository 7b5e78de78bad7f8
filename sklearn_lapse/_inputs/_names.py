"""What a column's name says."""

import re
from typing import Any

_DURATION = re.compile(
    r"dur(ation)?([\W_]|$)|pol(icy)?[\W_]?(year|yr|month|quarter|dur)|t$", re.I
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
