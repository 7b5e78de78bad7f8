"""The text of errors and warnings, worded for Python and for the command line.

A message is put together from parts, so that nothing has to parse it:

    "A census needs its last day. Pass " + argument("end", "2024-12-31") + "."

reads "Pass end='2024-12-31'." in Python and "Pass --end 2024-12-31." in a terminal.
Join the parts with +, since an f-string keeps only the wording for Python.
"""

import contextlib
import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Self

# Some methods are wrapped in a context manager, and some work goes through joblib.
_INSIDE = (
    str(Path(__file__).parent),
    str(Path(getattr(find_spec("joblib"), "origin", __file__)).parent),
    contextlib.__file__,
)


class _Part(NamedTuple):
    python: str
    command: str
    position: int | None = None  # of the row that it names


class Message(str):
    """Text for Python's users, which knows how the command would word it."""

    parts: tuple[_Part, ...]

    def __new__(cls, *parts: _Part) -> Self:
        message = super().__new__(cls, "".join(part.python for part in parts))
        message.parts = parts
        return message

    def __reduce__(self) -> tuple[type[Self], tuple[_Part, ...]]:
        return type(self), self.parts

    def __add__(self, other: str) -> "Message":
        return Message(*self.parts, *_parts(other))

    def __radd__(self, other: str) -> "Message":
        return Message(*_parts(other), *self.parts)


def _parts(text: str) -> tuple[_Part, ...]:
    return text.parts if isinstance(text, Message) else (_Part(text, text),)


def worded(*, python: str = "", command: str = "") -> Message:
    """Return text that differs between Python and the command, or that one omits."""
    return Message(_Part(python, command))


def argument(name: str, value: Any = None, *, option: str | None = None) -> Message:
    """Name an argument, and optionally a value to give it.

    A value of `...` is left for the reader to fill in. `option` is the command's name
    for the argument, where that is another.
    """
    flag = "--" + (option or name).replace("_", "-")
    if value is None or value is ...:
        return worded(python=name if value is None else f"{name}=", command=flag)
    values = value if isinstance(value, list) else [] if value is True else [value]
    return worded(
        python=f"{name}={value!r}".replace("[Ellipsis]", "[...]"),
        command=" ".join([flag, *map(_as_typed, values)]),
    )


def _as_typed(value: Any) -> str:
    """Write a value for a terminal, in quotes unless it is one word, number or date."""
    text = "..." if value is ... else str(value)
    is_plain = not isinstance(value, str) or re.fullmatch(r"\w[\w.-]*", text)
    return text if is_plain else repr(text)


def at_position(position: Any) -> Message:
    """Point to a row by its position, which `with_rows` can turn into a file's row."""
    text = f"at position {position}"
    return Message(_Part(text, text, int(position)))


def with_rows(text: str, describe_row: Callable[[int], str]) -> Message:
    """Return the text with each position in it reworded by `describe_row`."""
    parts: list[_Part] = []
    for part in _parts(text):
        is_row = part.position is not None
        parts += _parts(describe_row(part.position or 0)) if is_row else [part]
    return Message(*parts)


def for_command(text: str) -> str:
    """Return the text as the command words it."""
    return "".join(part.command for part in _parts(text))


def examples(values: Iterable[Any], most: int = 5) -> str:
    """Quote the first few values, for an error message."""
    first = [
        value.item() if getattr(value, "shape", None) == () else value
        for value in islice(values, most + 1)
    ]
    return ", ".join(map(repr, first[:most])) + (", ..." if len(first) > most else "")


def listed(items: Iterable[Any]) -> str:
    """Join items as a sentence does: "a, b and c"."""
    *others, last = [*map(str, items)] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def warn(message: str | Warning, category: type[Warning] | None = None) -> None:
    """Warn from the first frame outside this package, however deep the call.

    Pass either text and its class, or a warning that is already made.
    """
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def warnings_within(place: str, category: type[Warning]) -> Iterator[None]:
    """Give the user warnings of a block again, after the place where they arose."""
    heard: list[Warning] = []
    with collect_warnings(heard):
        yield
    for each in heard:
        text = each.args[0] if isinstance(each.args[0], Message) else str(each)
        warn(f"{place}: " + text, category)


@contextlib.contextmanager
def collect_warnings(found: list[Warning]) -> Iterator[None]:
    """Add the user warnings of a block to a list, each once, in place of giving them.

    Other warnings, such as a dependency's deprecations, say nothing of a study.
    """
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    known = {str(each) for each in found}
    for each in caught:
        if isinstance(each.message, UserWarning) and str(each.message) not in known:
            known.add(str(each.message))
            found.append(each.message)
