"""What a reader says of its guesses."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

from .._messages import warn
from ..exceptions import GuessWarning, InputError

WORKBOOK_ORIGIN = date(1899, 12, 30)


class Found(NamedTuple):
    """A part of a file's dialect that the caller did not give."""

    value: Any
    reason: str


@dataclass
class Notes:
    """The record of one reading: in sentences, and as the arguments that repeat it."""

    file: str
    lines: list[str] = field(default_factory=list)
    dialect: dict[str, Found] = field(default_factory=dict)
    date_order: dict[str, str] = field(default_factory=dict)  # "day" or "month" first
    day_zero: date = WORKBOOK_ORIGIN  # from which the file's day numbers count

    def say(self, line: str) -> None:
        """Record what the file itself settles."""
        self.lines.append(str(line))

    def warn(self, line: str, remedy: str = "") -> None:
        """Record a guess that could be wrong, or something left out."""
        self.say(line)
        warn(f"{self.file}: " + line + (remedy and " " + remedy), GuessWarning)

    def error(self, message: str) -> InputError:
        """Return an error that names the file."""
        return InputError(f"{self.file}: " + message)
