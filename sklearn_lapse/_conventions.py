"""What a name means: that of a column, or of a status.

A name is matched by whole words, so "coverage" holds no age and "discount" no count.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

from ._messages import argument, examples
from .exceptions import InputError

IN_FORCE = "in_force"  # the status, where the data have none of their own

# Every word that has a meaning here. A name such as "ISSUEDATE" is split into them.
_KNOWN_WORDS: set[str] = set()


def _vocabulary(text: str) -> frozenset[str]:
    _KNOWN_WORDS.update(text.split())
    return frozenset(text.split())


_UNITS = {
    "year": _vocabulary("year years yr yrs"),
    "quarter": _vocabulary("quarter quarters qtr qtrs"),
    "month": _vocabulary("month months mth mths"),
}
_DURATION = _vocabulary("dur duration")
_POLICY = _vocabulary("pol policy contract vertrag police polis")
_AGE = _vocabulary("age alter edad")
_DATE = _vocabulary("date dates dt dob datum fecha")
_ISSUE = _vocabulary(
    "issue issued iss incep incept inception commence commenced commencement start "
    "started effective eff entry begin beginn beginning effet souscription efecto "
    "underwriting eintritt"
)
_EXIT = _vocabulary(
    "exit exited term terminate terminated termination lapse lapsed surr surrender "
    "surrendered cancel canceled cancelled cancellation end ended close closed closing "
    "closure cease ceased status abgang storno sortie baja ende"
)
_BIRTH = _vocabulary("birth birthday dob born geburt naissance nacimiento")
_COHORT = _vocabulary("cohort vintage")
_PERIOD = _vocabulary("period")
_NUMBERING = _vocabulary("id no nr num number nummer key ref zip")
_OWNER = _vocabulary("customer client")
_CODE = _vocabulary(
    "code type plan product channel region branch agent class zip state"
)
_LATE = _vocabulary("exit termination reason cause current attained duration")
_EXPOSURE = _vocabulary("expo expos exposure exposures exposed")
_EXPECTED = _vocabulary("expected")
_COUNT = _vocabulary("count counts cnt")
_EVENTS = _vocabulary("deaths claims lapses surrenders exits")
_AMOUNT = _vocabulary("amount amounts amt")
_MONEY = _AMOUNT | _vocabulary("sum face premium premiums value")
_CRUDE = _vocabulary("crude actual observed lapse surrender exit death claim mortality")
_RATE = _vocabulary("rate rates")
_vocabulary("of by at calendar cal obs observation valuation maturity versicherung")

_MEANS_IN_FORCE = re.compile(
    "active|if|live|noevent|none|open|stay|(inforce|premiumpaying).*"
)
_MEANS_EXIT = re.compile(
    "cancel|censor|claim|clos|dead|death|died|exit|expir|laps|matur|other|storn|surr|termin"
)


def words(name: Any) -> tuple[str, ...]:
    """Split a name into its words, in lower case.

    >>> words("Issue Date"), words("issueDate"), words("ISSUEDATE")
    (('issue', 'date'), ('issue', 'date'), ('issue', 'date'))
    >>> words("coverage_term"), words("Abgangsdatum")
    (('coverage', 'term'), ('abgang', 'datum'))
    """
    return _split_name(str(name))


@lru_cache(maxsize=4096)
def _split_name(name: str) -> tuple[str, ...]:
    name = unicodedata.normalize("NFC", name)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    tokens = re.findall(r"\d+|[^\W\d_]+", spaced.casefold())
    return tuple(word for token in tokens for word in _unglue(token) or [token])


def _unglue(token: str) -> list[str] | None:
    """Split a token that consists of known words alone. Return None for any other."""
    if token in _KNOWN_WORDS:
        return [token]
    # A German compound ends in what it is, whatever comes before.
    if compound := re.fullmatch(r"(.{3,}?)s?(datum|beginn|nummer)", token):
        return list(compound.groups())
    if len(token) > 40:
        return None
    for cut in range(len(token) - 2, 1, -1):
        head = token[:cut]
        head = head if head in _KNOWN_WORDS else head.removesuffix("s")
        if head in _KNOWN_WORDS and (rest := _unglue(token[cut:])):
            return [head, *rest]
    return None


def _has(name: Any, vocabulary: Iterable[str]) -> bool:
    return not set(words(name)).isdisjoint(vocabulary)


def _ends_with(name: Any, vocabulary: Iterable[str]) -> bool:
    return not set(words(name)[-1:]).isdisjoint(vocabulary)


# When two names are one


def fold(name: Any) -> str:
    """Return what "Issue Date", "ISSUE_DATE" and "issue.date" have in common."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFC", str(name))).casefold()


def alike(key: Any, names: Sequence[Any]) -> list[Any]:
    """Return the name itself if it is there, or else those that are spelt alike."""
    if key in names:
        return [key]
    if not isinstance(key, str) or not fold(key):
        return []
    return [name for name in names if isinstance(name, str) and fold(name) == fold(key)]


def find_loosely(key: Any, names: Sequence[Any], parameter: str) -> Any:
    """Return the one name that is spelt like `key`, which `parameter` was given."""
    if len(found := alike(key, names)) != 1:
        fault = f"fits {examples(found)}" if found else "is not a column"
        raise InputError(
            f"{key!r} {fault}. Set "
            + argument(parameter, ...)
            + f" to one of {examples(names, 30)}."
        )
    return found[0]


# Time


def is_duration(name: Any) -> bool:
    """Tell a name such as "duration", "Policy Year" or "t": the time since issue."""
    first, second = (*words(name), "", "")[:2]
    counts = _DURATION.union(*_UNITS.values())
    is_alone = first == "t" and not second
    return first in _DURATION or (first in _POLICY and second in counts) or is_alone


def named_unit(name: Any) -> str | None:
    """Return the period that a name such as "policy_month" counts."""
    found = [unit for unit, spellings in _UNITS.items() if _has(name, spellings)]
    return found[0] if len(found) == 1 else None


def is_age(name: Any) -> bool:
    """Tell the name of any age, at issue or attained."""
    return _has(name, _AGE)


def is_issue_age(name: Any) -> bool:
    """Tell a name such as "issue_age" or "Age at entry"."""
    return is_age(name) and _has(name, _ISSUE)


def is_cohort(name: Any) -> bool:
    """Tell a name such as "issue_year" or "vintage": when a policy was sold."""
    pairs = pairwise(word for word in words(name) if word != "of")
    return _has(name, _COHORT) or any(
        not _ISSUE.isdisjoint(pair) and not _UNITS["year"].isdisjoint(pair)
        for pair in pairs
    )


def may_be_calendar_period(name: Any) -> bool:
    """Tell a name such as "year" or "study_period", but not "birth_year"."""
    is_fixed = _has(name, _ISSUE | _BIRTH | _COHORT)
    return _has(name, _UNITS["year"] | _PERIOD) and not is_fixed


def is_date(name: Any) -> bool:
    """Tell a name such as "exit_dt" or "Geburtsdatum", but not "update"."""
    return _has(name, _DATE) or words(name) in [("issued",), ("born",)]


# The columns of a census


def tells_of_issue(name: Any) -> bool:
    """Tell whether a date of this name is that of a policy's start."""
    return _has(name, _ISSUE)


def tells_of_exit(name: Any) -> bool:
    """Tell whether a date of this name is that of a policy's end."""
    return _has(name, _EXIT)


def tells_of_birth(name: Any) -> bool:
    """Tell whether a date of this name is that of a birth."""
    return _has(name, _BIRTH)


def is_identifier_name(name: Any) -> bool:
    """Tell a name such as "policy_no", "agent id" or "contract"."""
    is_bare = len(words(name)) == 1 and _has(name, _POLICY | _OWNER)
    return is_bare or _ends_with(name, _NUMBERING)


def may_number_policies(name: Any) -> bool:
    """Tell whether an identifier of this name is the policy's, and not its owner's."""
    return _has(name, _POLICY) or words(name) == ("id",)


def is_code(name: Any) -> bool:
    """Tell a name such as "plan" or "tax_code", whose numbers are only labels."""
    return _has(name, _CODE) and not is_duration(name)


def ends_in_code(name: Any) -> bool:
    """Tell a name such as "postcode", whose labels may mix digits and letters."""
    return fold(name).endswith("code")


def is_measured_late(name: Any) -> bool:
    """Tell a name such as "exit_reason" or "current_value"."""
    return _has(name, _LATE)


# The columns of cells


def is_exposure(name: Any) -> bool:
    """Tell a name such as "exposure" or "Exposed to risk"."""
    return _has(name, _EXPOSURE)


def is_by_amount(name: Any) -> bool:
    """Tell a name such as "lapse_amount"."""
    return _has(name, _AMOUNT)


def is_money(name: Any) -> bool:
    """Tell a name such as "exposure_face" or "premium"."""
    return _has(name, _MONEY)


def is_cell_sum(name: Any) -> bool:
    """Tell a sum or a rate of a cell, such as "policy_count" or "crude_rate".

    A "guaranteed_rate" is neither: only a bare rate, or that of an exit, counts.
    """
    is_crude = _ends_with(name, _RATE) and (len(words(name)) == 1 or _has(name, _CRUDE))
    is_total = _has(name, _EXPOSURE | _EXPECTED) or _ends_with(name, _COUNT | _EVENTS)
    return is_crude or is_total or _ends_with(name, ["n"])


def what_is_counted(name: Any) -> str:
    """Return what "lapses", "n_lapses", "Lapse Count" and "lapsed_amt" all sum."""
    fillers = {"n", "number", "of", "by", *_COUNT, *_MONEY}
    stem = "".join(word for word in words(name) if word not in fillers)
    return re.sub(r"(e?d|e?s|e)$", "", stem) or fold(name)


# Statuses


def means_in_force(label: Any) -> bool:
    """Tell a label such as "Active" or "in force"."""
    return isinstance(label, str) and bool(_MEANS_IN_FORCE.fullmatch(fold(label)))


def means_exit(label: Any) -> bool:
    """Tell a label such as "Lapsed" or "maturity"."""
    return isinstance(label, str) and bool(_MEANS_EXIT.match(fold(label)))
