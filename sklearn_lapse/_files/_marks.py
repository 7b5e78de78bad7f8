"""Marks that stand in place of a number, such as a dash or the point of SAS."""

from collections.abc import Collection

from .._conventions import is_cell_sum, may_be_rate
from .._labels import read_duration_labels
from .._messages import argument, examples
from ..exceptions import InputError
from ._notes import Notes

Marks = dict[str, str]  # the cell that each stands for: "0", or "" for an empty one
USUAL_MARKS = frozenset([".", "-", "--", "\u2013", "\u2014", "\u2212"])


def read_marks(missing: Collection[str], zero: Collection[str]) -> Marks:
    """Return what each of the caller's marks stands for."""
    marks: Marks = {}
    for name, given, meaning in (("missing", missing, ""), ("zero", zero, "0")):
        texts = [given] if isinstance(given, str) else given
        if not isinstance(texts, Collection) or not all(
            isinstance(text, str) for text in texts
        ):
            raise InputError(
                argument(name) + f" must be a list of marks in quotes; got {given!r}."
            )
        if both := [text for text in texts if text.strip() in marks]:
            raise InputError(
                f"{examples(both)} is given as "
                + argument("missing")
                + " and as "
                + argument("zero")
                + ". Choose one."
            )
        marks |= dict.fromkeys(map(str.strip, texts), meaning)
    return marks


def is_sum_or_rate(name: str) -> bool:
    """Tell a column such as "lapses", "rate" or a grid's "Year 3"."""
    return is_cell_sum(name) or may_be_rate(name) or bool(read_duration_labels([name]))


def explain_mark(mark: str, name: str, place: str, notes: Notes) -> None:
    """Warn that a mark is read as missing, or raise where it may as well mean 0."""
    if mark != "." and is_sum_or_rate(name):
        raise notes.error(
            f"{place}, which may mean 0 or no value. Replace it, or pass "
            + argument("zero", [mark])
            + " or "
            + argument("missing", [mark])
            + "."
        )
    notes.warn(
        f"{place}, which is read as missing.",
        "To settle it, pass "
        + argument("missing", [mark])
        + " or "
        + argument("zero", [mark])
        + ".",
    )
