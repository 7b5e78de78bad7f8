"""What a name means: that of a column, or of a status.

A name is matched by whole words, so "coverage" holds no age and "discount" no count.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from enum import Enum, auto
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
MONTHS = {"year": 12, "quarter": 3, "month": 1}
_ANY_UNIT = frozenset().union(*_UNITS.values())
_EVERY = {
    "year": _vocabulary("yearly annual annually annualised annualized annum"),
    "quarter": _vocabulary("quarterly qtrly"),
    "month": _vocabulary("monthly mthly"),
}
_OTHER_SPANS = frozenset(
    ["day", "days", "daily", "week", "weeks", "weekly", "half", "semi", "semiannual"]
)
_ORDINALS = frozenset(["st", "nd", "rd", "th", "first", "second", "third"])
_SPELT_COUNTS = {"two": 2, "three": 3, "six": 6, "nine": 9, "twelve": 12}
_ELAPSED = _vocabulary("force inforce elapsed")
_OF_DURATIONS = (
    _vocabulary("time in since tenure completed curtate current")
    | {"inception", "issue", "entry", "start", "commencement", "of"}
    | _ANY_UNIT
    | _DURATION
    | _ELAPSED
    | _POLICY
)
_ATTAINED = _vocabulary("attained att attd attn current curr cur reached")
_MILESTONE = _vocabulary(
    "purchase sale original initial retirement maturity expiry vesting exit end term "
    "max maximum min minimum limit gap difference diff"
)
_COUNTDOWN = frozenset(["remaining", "left", "outstanding", "to", "until"])
_TRANSFORMED = _vocabulary(
    "band banded group bucket bin squared square sq sqrt log capped scaled"
) | {"ln"}
_OF_THE_STUDY = frozenset(["calendar", "cal", "valuation", "observation", "obs"])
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
_TAKEOVER = _vocabulary("entry acquired acquisition migrated migration takeover")
_BOOKING = _vocabulary(
    "reported report booked booking processed processing notified notification"
)
_WHY = _vocabulary("reason cause")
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

_REINSTATED = frozenset(
    [
        *("reinstated", "reinstatement", "reinstate", "reinst", "revived", "revival"),
        *("reactivated", "reactivation", "reversal", "reversed"),
        *("resumed", "resumption"),
    ]
)
_CHANGE_IN_FORCE = frozenset(
    [
        *("issue", "issued", "inception", "new", "nb", "entry", "renewal", "paid"),
        *("pup", "partial", "change", "alteration", "increase", "decrease", "loan"),
    ]
)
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
        near = get_close_matches(str(key), list(map(str, names)), 1, cutoff=0.7)
        if near and not found:
            fault += f"; the nearest is {near[0]!r}"
        raise InputError(
            f"{key!r} {fault}. Set "
            + argument(parameter, ...)
            + f" to one of {examples(names, 30)}."
        )
    return found[0]


# Time


def is_duration(name: Any) -> bool:
    """Tell the time since issue: "duration", "Policy Year", "years_in_force" or "t"."""
    first, second = (*words(name), "", "")[:2]
    if first in _DURATION or (first in _POLICY and second in _DURATION | _ANY_UNIT):
        return True
    own = set(words(name))
    is_since_issue = "since" in own and _has(name, _ISSUE)
    is_elapsed = _has(name, _ANY_UNIT | {"time"}) and (
        _has(name, _ELAPSED) or is_since_issue
    )
    says_so = is_elapsed or _has(name, _DURATION | {"tenure"})
    return words(name) == ("t",) or (says_so and own <= _OF_DURATIONS)


def named_unit(name: Any) -> str | None:
    """Return the period that a name counts, or that a rate of this name is per.

    A number before the unit multiplies it, and "13th month" is no length of time.

    >>> named_unit("duration_month"), named_unit("monthly_rate")
    ('month', 'month')
    >>> named_unit("12_month_lapse_rate"), named_unit("13th month")
    ('year', None)
    """
    found = set(_spans(name))
    return found.pop() if len(found) == 1 else None


def _spans(name: Any) -> list[str | None]:
    """Return the period that each word of time stands for, or None if it is none."""
    padded = ("", *words(name), "")
    spans: list[str | None] = []
    for before, word, after in zip(padded, padded[1:], padded[2:], strict=False):
        if word in _OTHER_SPANS:
            spans.append(None)
        for unit, length in MONTHS.items():
            if word not in _UNITS[unit] | _EVERY[unit]:
                continue
            is_ordinal = before in _ORDINALS or after.isdecimal()
            is_point = is_ordinal and word in _UNITS[unit] and not is_duration(name)
            count = _SPELT_COUNTS.get(before, 1)
            if before.isdecimal() and len(before) < 3:  # not a calendar year
                count = int(before)
            periods = {each: period for period, each in MONTHS.items()}
            spans.append(None if is_point else periods.get(count * length))
    return spans


def is_age(name: Any) -> bool:
    """Tell the name of any age, at issue or attained."""
    return _has(name, _AGE)


def is_issue_age(name: Any) -> bool:
    """Tell a name such as "issue_age" or "Age at entry"."""
    return is_age(name) and _has(name, _ISSUE)


def is_attained_age(name: Any) -> bool:
    """Tell a name such as "Attained Age", "AttAge" or "current_age"."""
    return is_age(name) and _has(name, _ATTAINED)


def is_time_in_state(name: Any) -> bool:
    """Tell a name such as "time_in_state" or "months in status"."""
    is_time = _has(name, _ANY_UNIT | _DURATION | {"time", "periods"})
    return is_time and "in" in words(name) and _ends_with(name, ["state", "status"])


class Growth(Enum):
    """What its name says of how a column changes as a policy gets older."""

    DURATION = auto()  # "policy_year"
    TIME_IN_STATE = auto()  # "months_in_state"
    ATTAINED_AGE = auto()  # "current_age"
    UNCLEAR_AGE = auto()  # "age", which may be attained or at issue
    UNCLEAR = auto()  # "log_duration" or "years_to_maturity": it changes, but how?
    FIXED = auto()  # "issue_age" or "policy_term"
    UNKNOWN = auto()  # the name says nothing of time


def growth_of(name: Any) -> Growth:
    """Return what a column's name says of its change with time."""
    own = words(name)
    is_time = _has(name, _AGE | _DURATION | _ANY_UNIT | {"term", "time"})
    is_at_event = "at" in own and not _has(name, _ATTAINED | _OF_THE_STUDY)
    if is_time_in_state(name):
        return Growth.TIME_IN_STATE
    if is_time and _has(name, _COUNTDOWN) and not is_at_event:
        return Growth.UNCLEAR
    if is_age(name) and own[-2:] in [("of", "year"), ("of", "period")]:
        return Growth.UNCLEAR_AGE  # as in "age at start of year"
    is_of_event = "since" not in own and _has(name, _ISSUE | _MILESTONE)
    if is_at_event or is_cohort(name) or (is_of_event and not is_attained_age(name)):
        return Growth.FIXED
    if (is_age(name) or is_duration(name)) and _has(name, _TRANSFORMED):
        return Growth.UNCLEAR
    if is_age(name):
        return Growth.ATTAINED_AGE if is_attained_age(name) else Growth.UNCLEAR_AGE
    if is_duration(name):
        return Growth.DURATION
    if _has(name, _DURATION) or (is_time and "since" in own):
        return Growth.UNCLEAR
    is_fixed = _has(name, _OF_THE_STUDY | _MONEY | _CODE | {"birth"})
    return Growth.FIXED if is_fixed else Growth.UNKNOWN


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


def names_a_snapshot(name: Any) -> bool:
    """Tell a name such as "as_of", "valuation date" or "observation_year"."""
    is_plain = fold(name).startswith(("asof", "asat")) or words(name) == ("year",)
    return is_plain or _has(name, _OF_THE_STUDY | {"snapshot", "extract", "stichtag"})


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


def tells_of_takeover(name: Any) -> bool:
    """Tell whether a date of this name is that from which a policy is on the books."""
    return _has(name, _TAKEOVER)


def tells_of_booking(name: Any) -> bool:
    """Tell whether a date of this name is that on which an exit became known."""
    return _has(name, _BOOKING)


def tells_of_status(name: Any) -> bool:
    """Tell a name such as "Status" or "policy_status", but not "smoker_status"."""
    return "status" in words(name) and set(words(name)) <= _POLICY | {"status", "code"}


def tells_of_state(name: Any, state: Any) -> bool:
    """Tell whether a date of this name is that of a move into a state."""
    own = words(state)
    is_named = bool(own) and set(own) <= set(words(name)) and not means_in_force(state)
    return is_named or (means_paid_up(name) and means_paid_up(state))


def tells_why(name: Any) -> bool:
    """Tell a name such as "lapse_reason", which only a policy that left can have."""
    return _has(name, _WHY)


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


def tells_of_account(name: Any) -> bool:
    """Tell a name such as "account_value", "AV" or "fund balance"."""
    return _has(name, ["account", "av", "fund", "balance", "reserve"])


def is_cell_sum(name: Any) -> bool:
    """Tell a sum or a rate of a cell, such as "policy_count" or "crude_rate".

    A "guaranteed_rate" is neither: only a bare rate, or that of an exit, counts.
    """
    is_crude = _ends_with(name, _RATE) and (len(words(name)) == 1 or _has(name, _CRUDE))
    is_total = _has(name, _EXPOSURE | _EXPECTED) or _ends_with(name, _COUNT | _EVENTS)
    return is_crude or is_total or _ends_with(name, ["n"])


def unused_name(name: str, taken: Collection[Any]) -> str:
    """Return a name for a column of ours, lengthened if a user's column has it."""
    while name in taken:
        name += "_"
    return name


def what_is_counted(name: Any) -> str:
    """Return what "lapses", "n_lapses", "Lapse Count" and "lapsed_amt" all sum."""
    fillers = {"n", "number", "of", "by", *_COUNT, *_MONEY}
    stem = "".join(word for word in words(name) if word not in fillers)
    return re.sub(r"(e?d|e?s|e)$", "", stem) or fold(name)


# The columns of a rate table

_NAMES_A_RATE = _RATE | _vocabulary("qx lapse surrender") | {"q", "w"}
_PERCENT = _vocabulary("percent percentage pct") | {"cent"}
_REMARK = _vocabulary(
    "comment comments remark remarks note notes source sources description rationale "
    "justification author reference credibility kommentar bemerkung bemerkungen"
)
_BAND_ENDS = {
    "low": {"from", "min", "minimum", "lower", "low", "start", "von"},
    "high": {"to", "max", "maximum", "upper", "high", "end", "bis"},
}


def is_remark(name: Any) -> bool:
    """Tell a name such as "Comment" or "source", which may only explain a rate."""
    return _has(name, _REMARK)


def is_unit_of_time(name: Any) -> bool:
    """Tell a name that is only a unit, such as "Year"."""
    return len(words(name)) == 1 and _has(name, _ANY_UNIT)


def end_of_band(name: Any) -> tuple[str | None, str]:
    """Return which end of a band a name gives, and of what.

    >>> end_of_band("Issue age from"), end_of_band("max_duration")
    (('low', 'issue_age'), ('high', 'duration'))
    """
    for side, marks in _BAND_ENDS.items():
        if _has(name, marks):
            return side, "_".join(word for word in words(name) if word not in marks)
    return None, ""


def may_be_rate(name: Any) -> bool:
    """Tell a name such as "Lapse rate" or "q_x", but not "corporate"."""
    return _has(name, _NAMES_A_RATE)


def is_percent(name: Any) -> bool:
    """Tell a name such as "Lapse (%)" or "rate_pct"."""
    return "%" in str(name) or _has(name, _PERCENT)


def is_in_basis_points(name: Any) -> bool:
    """Tell a name such as "yield_bp"."""
    return _has(name, ["bp", "bps"]) or "basispoint" in fold(name)


def mentions_time(name: Any) -> bool:
    """Tell a name that holds any length of time, such as "6-month" or "daily"."""
    return bool(_spans(name))


def period_of_rate(name: Any) -> str | None:
    """Return what a rate is per, where "monthly rate by policy year" is per month."""
    own = words(name)
    head = " ".join(own[: own.index("by")]) if "by" in own else ""
    return named_unit(head) or named_unit(name)


def is_duration_axis(name: Any) -> bool:
    """Tell XTbML's axis of durations, also as some published files misspell it."""
    return _has(name, _DURATION | {"duation"})


# Statuses

_LAPSE = _vocabulary(
    "lapse lapsed lapses lapsing lapsation surr surrender surrendered surrenders"
)
_DEATH = _vocabulary("death deaths dead died deceased mort mortality")
_CANCELLED = _vocabulary(
    "cancel canceled cancelled cancellation discontinued discontinuance forfeited "
    "storno rückkauf rachat rescate"
)
_PAID_UP = _vocabulary("beitragsfrei beitragsfreistellung") | {
    "pu",
    "pup",
    "rpu",
    "eti",
}
_COVERED = _vocabulary(
    "arrears grace holiday suspended waiver disabled disability sick illness"
) | {"claim"}
_vocabulary("full partial early")  # so that "FULLSURRENDER" is two words


def means_paid_up(label: Any) -> bool:
    """Tell a label such as "Paid-up", "RPU" or "extended term"."""
    text = fold(label)
    return _has(label, _PAID_UP) or "paidup" in text or "extendedterm" in text


def means_discontinued(label: Any) -> bool:
    """Tell an end of the policyholder's choice, such as "Lapsed" or "cancelled"."""
    return _has(label, _LAPSE | _CANCELLED)


def means_still_covered(label: Any) -> bool:
    """Tell a state such as "active", "paid up" or "disabled", but not "Lapsed"."""
    is_covered = means_in_force(label) or means_paid_up(label) or _has(label, _COVERED)
    return is_covered and not (means_discontinued(label) or means_death(label))


def means_death(label: Any) -> bool:
    """Tell a label such as "Death claim", but not "mortgage repaid"."""
    return _has(label, _DEATH)


def means_in_force(label: Any) -> bool:
    """Tell a label such as "Active" or "in force"."""
    return isinstance(label, str) and bool(_MEANS_IN_FORCE.fullmatch(fold(label)))


def means_reinstated(label: Any) -> bool:
    """Tell a label such as "Reinstated" or "revived"."""
    return isinstance(label, str) and _has(label, _REINSTATED)


def means_change_in_force(label: Any) -> bool:
    """Tell a movement such as "New business", "PaidUp" or "partial withdrawal"."""
    return _has(label, _CHANGE_IN_FORCE) or fold(label) in ("paidup", "newbusiness")


def means_exit(label: Any) -> bool:
    """Tell a label such as "Lapsed" or "maturity"."""
    return isinstance(label, str) and bool(_MEANS_EXIT.match(fold(label)))
