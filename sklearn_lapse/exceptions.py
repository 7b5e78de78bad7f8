"""The errors and warnings of this package.

Catch or filter them by their class, since their wording may change. An error of any
other class is a fault of ours or of a dependency.
"""

from ._messages import for_command

__all__ = [
    "DataWarning",
    "ExposureWarning",
    "ExtractWarning",
    "FitWarning",
    "GuessWarning",
    "InputError",
    "InputTypeError",
    "LapseWarning",
    "MissingExtraError",
    "PlanError",
    "TimingWarning",
    "describe",
]


class InputError(ValueError):
    """The data or an argument cannot be used. The message gives the remedy.

    Parameters
    ----------
    message : str
    """

    def __init__(self, message: str) -> None:
        super().__init__(message)

    @property
    def message(self) -> str:
        """The text that the error was made with."""
        return self.args[0]


class InputTypeError(InputError, TypeError):
    """An argument or a column is of a type that cannot be used.

    Parameters
    ----------
    message : str
    """


class PlanError(InputError):
    """A study's plan has an entry that cannot be followed.

    Parameters
    ----------
    message : str
    key : str, default=None
        The entry at fault, such as "census.status".
    """

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class MissingExtraError(ImportError):
    """An optional dependency is not installed.

    Parameters
    ----------
    message : str
    extra : str, default=None
        The extra of sklearn-lapse that provides it.
    """

    def __init__(self, message: str, extra: str | None = None) -> None:
        super().__init__(message)
        self.extra = extra


class LapseWarning(UserWarning):
    """The base of this package's warnings.

    Parameters
    ----------
    message : str
    column : column name, default=None
        The column that it concerns, where that is one and is known.
    """

    def __init__(self, message: str, column: object = None) -> None:
        super().__init__(message)
        self.column = column


class GuessWarning(LapseWarning):
    """A guess that changes a number was made. The message says how to overrule it.

    Parameters
    ----------
    message, column
        As in `LapseWarning`.
    """


class DataWarning(LapseWarning):
    """Something in the data looks wrong, was left out, or differs from the plan.

    Parameters
    ----------
    message, column
        As in `LapseWarning`.
    """


class ExtractWarning(DataWarning):
    """The data have a defect that makes the rates wrong. It heads a study's report.

    Parameters
    ----------
    message, column
        As in `LapseWarning`.
    """


class ExposureWarning(LapseWarning):
    """The way in which exposure is counted bends a rate.

    Parameters
    ----------
    message, column
        As in `LapseWarning`.
    """


class TimingWarning(ExposureWarning):
    """Cut periods were weighted by the timing of exits, and not by their days.

    It reports what `expose_cells` did under `cut_periods="exits"`, and needs no remedy.

    Parameters
    ----------
    message, column
        As in `LapseWarning`.
    """


class FitWarning(LapseWarning):
    """A model was fitted or used, but its result may not mean what it seems to.

    Parameters
    ----------
    message, column
        As in `LapseWarning`.
    """


def describe(problem: BaseException, *, command_line: bool = False) -> str:
    """Return the message of an error or a warning, on one line.

    Parameters
    ----------
    problem : exception or warning
    command_line : bool, default=False
        Name the options of the command, such as `--end`, in place of arguments.

    Examples
    --------
    >>> from sklearn_lapse.exceptions import InputError, describe
    >>> from sklearn_lapse.experience import expose
    >>> try:
    ...     expose(None, start="2025-01-01", end="2024-12-31", target="lapse")
    ... except InputError as error:
    ...     print(describe(error, command_line=True))
    --start (2025-01-01) is after --end (2024-12-31). Swap them.
    """
    is_ours = isinstance(problem, InputError | LapseWarning)
    text = for_command(problem.args[0]) if is_ours and command_line else str(problem)
    return " ".join(text.splitlines())
