"""What a reader says of its guesses."""

from dataclasses import dataclass, field

from .._messages import warn
from ..exceptions import GuessWarning, InputError


@dataclass
class Notes:
    file: str
    lines: list[str] = field(default_factory=list)

    def say(self, line: str) -> None:
        """Record what the file itself settles."""
        self.lines.append(line)

    def warn(self, line: str) -> None:
        """Record a guess that could be wrong, or something left out."""
        self.say(line)
        warn(f"{self.file}: {line}", GuessWarning)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.file}: {message}")
