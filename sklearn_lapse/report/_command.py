"""The command line: `sklearn-lapse study`."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .._version import __version__
from ..exceptions import InputError
from ._from_file import study_file
from ._result import FILES

_OPTIONS: dict[str, dict[str, tuple[str, str]]] = {
    "the study": {
        "end": ("DATE", "its last day, such as 2024-12-31; a census needs it"),
        "start": ("DATE", "its first day (default: each policy's issue)"),
        "amount": ("COLUMN", "each policy's size, to compare by amount too"),
        "expected": ("FILE", "the old table, such as last year's assumptions.xlsx"),
        "per": ("PERIOD", "year, quarter or month (default: year)"),
        "title": ("TEXT", "the report's title"),
    },
    "a census (by default these are found)": {
        "issue_date": ("COLUMN", "each policy's date of issue"),
        "exit_date": ("COLUMN", "its date of exit"),
        "status": ("COLUMN", "its status"),
        "anniversary_exit": (
            "SIDE",
            "next or previous: the year of an exit on an anniversary",
        ),
    },
    "cells (by default these are found)": {
        "exposure": ("COLUMN", "the exposure by count"),
        "period": ("COLUMN", "the calendar year"),
    },
    "the file (by default these are found)": {
        "date_format": ("FORMAT", "such as %%d/%%m/%%Y"),
        "sheet": ("NAME", "of a workbook"),
        "encoding": ("NAME", "such as cp1252"),
        "delimiter": ("CHARACTER", "between the columns"),
        "decimal": ("MARK", ". or ,"),
    },
}
_LISTS = ("target", "factors", "in_force", "text")
_FLAGS = "|".join(
    [
        *(name for each in _OPTIONS.values() for name in each),
        *_LISTS,
        "header",
        "max_bytes",
    ]
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sklearn-lapse: error: {message}. See '{self.prog} --help'.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sklearn-lapse", description="Lapse studies for life insurance."
    )
    parser.add_argument("--version", action="version", version=__version__)
    study = parser.add_subparsers(required=True, metavar="study").add_parser(
        "study",
        help="from a census or cells to a report and a table",
        description=f"Fit a lapse model, and write {', '.join(FILES)}.",
        argument_default=argparse.SUPPRESS,
    )
    several: Any = {"nargs": "+", "action": "extend"}
    study.add_argument(
        "path", metavar="FILE", type=Path, help="CSV, TSV, gzip, Excel or Parquet"
    )
    study.add_argument(
        "--target",
        metavar="STATUS",
        required=True,
        **several,
        help="the status under study; for cells, the column of exits",
    )
    study.add_argument(
        "--out",
        metavar="FOLDER",
        type=Path,
        default=Path("output"),
        help="default: output",
    )
    study.add_argument(
        "--factors", metavar="COLUMN", **several, help="default: all that can be"
    )
    study.add_argument(
        "--quiet", action="store_true", default=False, help="show no progress"
    )
    groups = []
    for title, options in _OPTIONS.items():
        groups.append(study.add_argument_group(title))
        for name, (metavar, text) in options.items():
            groups[-1].add_argument(
                f"--{name.replace('_', '-')}", metavar=metavar, help=text
            )
    groups[1].add_argument(
        "--in-force",
        metavar="STATUS",
        **several,
        help="the statuses of policies in force",
    )
    groups[1].add_argument(
        "--whole-periods",
        action="store_true",
        help="leave out the policy years that start or end cuts",
    )
    groups[3].add_argument(
        "--header", metavar="ROW", type=int, help="the row of the column names, from 1"
    )
    groups[3].add_argument(
        "--text", metavar="COLUMN", **several, help="columns to keep as typed"
    )
    groups[3].add_argument(
        "--max-bytes", metavar="N", type=int, help="the most to read (default: 1 GB)"
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    given = vars(_parser().parse_args(arguments))
    folder, verbose = given.pop("out"), not given.pop("quiet")
    if "factors" in given:
        given["factors"] = [
            name.strip()
            for each in given["factors"]
            for name in each.split(",")
            if name.strip()
        ]
    try:
        _check_paths(
            [Path(given[name]) for name in ("path", "expected") if name in given],
            folder,
        )
        report = study_file(**given, verbose=verbose)
        page = report.save(folder)
    except KeyboardInterrupt:
        return _fail("Interrupted, so nothing was written.", 130)
    except MemoryError:
        return _fail("There is not enough memory. Name fewer columns with --factors.")
    except OSError as error:
        return _fail(
            f"{error.filename}: {error.strerror}." if error.filename else str(error)
        )
    except (ValueError, TypeError, ImportError) as error:
        return _fail(str(error))
    for caution in report.cautions:
        print(f"Caution: {_in_flags(caution)}", file=sys.stderr)
    lines = [
        *report.findings,
        f"Wrote {page}, with {' and '.join(FILES[1:])} beside it.",
    ]
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "replace").decode(encoding))
    return 0


def _check_paths(inputs: list[Path], folder: Path) -> None:
    for path in inputs:
        if not path.exists():
            raise InputError(f"There is no file {path}. Check its name.")
        if any(
            (folder / name).exists() and (folder / name).samefile(path)
            for name in FILES
        ):
            raise InputError(
                f"The results would overwrite {path}. Choose another --out."
            )
    nearest = next(
        each for each in (folder, *folder.absolute().parents) if each.exists()
    )
    if not nearest.is_dir():
        raise InputError(
            f"{nearest} is a file, but --out needs a folder. Choose another."
        )


def _fail(message: str, status: int = 2) -> int:
    print(
        f"sklearn-lapse: error: {_in_flags(' '.join(message.split()))}", file=sys.stderr
    )
    return status


def _in_flags(message: str) -> str:
    """Restate advice on arguments as advice on options."""

    def flag(name: str) -> str:
        return f"--{name.replace('_', '-')}"

    message = message.replace("whole_periods=True", "--whole-periods")
    message = re.sub(r"at position \d+", r"\g<0> (the first row of data is 0)", message)
    message = re.sub(
        rf"\b({_FLAGS})=\[([^\]]*)\]", lambda m: f"{flag(m[1])} {m[2]}", message
    )
    message = re.sub(rf"\b({_FLAGS})=( ?)", lambda m: f"{flag(m[1])} ", message)
    return re.sub(
        rf"\b([Ss]et|Raise|Pass|pass it as) ({_FLAGS})\b",
        lambda m: f"{m[1]} {flag(m[2])}",
        message,
    )
