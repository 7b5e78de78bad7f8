"""The command `sklearn-lapse`: options in, public calls, and an exit status out."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from . import __version__
from .exceptions import InputError, LapseWarning, MissingExtraError, describe

# The functions import what they need, so that --help does not wait for it.
if TYPE_CHECKING:
    from .study import StudyPlan

_RESULTS = (
    "report.html",
    "assumptions.xlsx",
    "model.json",
    "study.toml",
    "checks.html",
    "unreconciled.csv",
)
_MONITOR_RESULTS = ("monitor.html", "monitor.json")
_BREACH, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


class _Option(NamedTuple):
    """An option, which sets the plan's entry of its name."""

    value: str | None  # what it takes, or None for a switch
    meaning: str
    is_list: bool = False
    type: Any = str
    is_repeated: bool = False  # a list that takes one value at a time


def _condition(text: str) -> tuple[str, str]:
    column, sign, value = text.partition("=")
    if not sign or not column.strip():
        raise argparse.ArgumentTypeError(f"write {text!r} as COLUMN=VALUE")
    return column.strip(), value.strip()


def _bands(text: str) -> tuple[str, list[float]]:
    column, _, edges = text.rpartition("=")
    try:
        if column.strip():
            return column.strip(), [float(edge) for edge in edges.split(",")]
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"write {text!r} as COLUMN=EDGE,EDGE,..., such as age=30,45,60"
    )


def _share(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write {text!r} as a share, such as 0.1 or 10%"
        ) from None


_OPTIONS = {
    "the study": {
        "target": _Option(
            "STATUS", "the status under study; for cells, the column of exits", True
        ),
        "end": _Option("DATE", "its last day, such as 2024-12-31; a census needs it"),
        "start": _Option("DATE", "its first day (default: each policy's issue)"),
        "where": _Option("COLUMN=VALUE", "only these rows", True, _condition),
        "leave_out_years": _Option(
            "YEAR", "shown in the report, but no part of the rates", True, int
        ),
        "amount": _Option("COLUMN", "each policy's size, to compare by amount too"),
        "basis": _Option("BASIS", "count or amount: what the rates are fitted by"),
        "half_life": _Option(
            "YEARS",
            "a year this old counts half in the level; inf for all alike",
            type=float,
        ),
        "expected": _Option(
            "FILE", "the old table, such as last year's assumptions.xlsx"
        ),
        "update": _Option(
            None, "keep the old table, and change it only where the data ask"
        ),
        "per": _Option("PERIOD", "year, quarter or month (default: year)"),
        "tolerance": _Option(
            "SHARE", "the gap that monitor lets pass (default: 10%%)", type=_share
        ),
        "title": _Option("TEXT", "the report's title"),
    },
    "the table": {
        "factors": _Option(
            "COLUMN", "those that the model may use (default: all that can be)", True
        ),
        "keep": _Option("COLUMN", "keys of the table, whatever the model finds", True),
        "bands": _Option(
            "COLUMN=EDGE,EDGE,...",
            "a factor's bands; an edge belongs to the band above it",
            True,
            _bands,
        ),
        "graduation": _Option(
            "METHOD", "whittaker or evans: graduate by duration and --keep, not model"
        ),
        "graduation_terms": _Option("N", "of Evans's curve (default: 2)", type=int),
    },
    "a census (the columns are found, where that is safe)": {
        "issue_date": _Option("COLUMN", "each policy's date of issue"),
        "exit_date": _Option("COLUMN", "its date of exit"),
        "status": _Option("COLUMN", "its status"),
        "policy": _Option("COLUMN", "its number"),
        "birth_date": _Option("COLUMN", "the date of birth, which gives the ages"),
        "entry_date": _Option(
            "COLUMN", "the day from which it is observed, if it was bought"
        ),
        "reported_date": _Option("COLUMN", "the day on which its exit was booked"),
        "in_force": _Option("STATUS", "the statuses of policies in force", True),
        "free_look": _Option(
            "DAYS",
            "a target exit within so many days of issue voids the policy",
            type=int,
        ),
        "anniversary_exit": _Option(
            "SIDE", "next or previous: the year of an exit on an anniversary"
        ),
        "whole_periods": _Option(
            None, "leave out the policy years that start or end cuts"
        ),
        "cut_periods": _Option(
            "RULE", "exits or time: by what a part of a policy year counts"
        ),
    },
    "a history": {
        "kind": _Option(
            "SHAPE", "census, snapshots, movements or cells (found by default)"
        ),
        "as_of": _Option("COLUMN", "the date, month or year of each snapshot"),
        "exits": _Option("FILE", "the policies that left between snapshots", True),
        "movements": _Option("FILE", "dated changes of status", True),
        "movement_date": _Option("COLUMN", "their date (found by default)"),
        "movement": _Option("COLUMN", "their status (found by default)"),
        "reinstated": _Option("STATUS", "the movements that undo an exit", True),
        "scheduler": _Option("ADDRESS", "a Dask cluster, to make the cells on"),
    },
    "states, and a rate for each exit": {
        "states": _Option(
            "STATUS", "those in force with rates of their own, such as paid-up", True
        ),
        "moves": _Option(
            "STATUS", "the exits with a rate each (default: all, or the targets)", True
        ),
        "architecture": _Option(
            "NAME", "one-vs-all (default), one-vs-one, nested or multinomial"
        ),
        "history": _Option(
            "NAME", "split (default), markov, full, interactions or none"
        ),
        "compare": _Option(None, "score every architecture and history"),
    },
    "withdrawals (the columns are found, where that is safe)": {
        "withdrawals": _Option("FILE", "each with its policy, date and amount", True),
        "values": _Option("FILE", "account values, by policy and date", True),
        "withdrawal_date": _Option("COLUMN", "the withdrawals' date"),
        "withdrawal_amount": _Option("COLUMN", "their amount"),
        "value_date": _Option("COLUMN", "the values' date"),
        "value": _Option("COLUMN", "the account value"),
    },
    "the market": {
        "market": _Option("FILE", "dates, each with a market rate", True),
        "credited": _Option("COLUMN", "each policy's credited rate, or one for all"),
        "curve": _Option("NAME", "sigmoid (default), copula or corridor"),
        "lag": _Option("MONTHS", "by which exits follow the market", type=int),
        "market_date": _Option("COLUMN", "its dates (found by default)"),
        "market_rate": _Option("COLUMN", "its rates (found, if there is one such)"),
        "market_unit": _Option(
            "UNIT", "fraction, percent or 'basis points' (found by default)"
        ),
        "credited_unit": _Option("UNIT", "likewise"),
    },
    "cells (by default these are found)": {
        "exposure": _Option("COLUMN", "the exposure by count"),
        "period": _Option("COLUMN", "the calendar year"),
    },
    "the file (by default these are found)": {
        "date_format": _Option(
            "FORMAT",
            "such as %%d/%%m/%%Y; repeat it if the columns differ",
            is_repeated=True,
        ),
        "sheet": _Option("NAME", "of a workbook"),
        "header": _Option("ROW", "the row of the column names, from 1", type=int),
        "encoding": _Option("NAME", "such as cp1252"),
        "delimiter": _Option("CHARACTER", "between the columns"),
        "decimal": _Option("MARK", ". or ,"),
        "text": _Option("COLUMN", "columns to keep as typed", True),
        "missing": _Option("MARK", "marks that mean no value, such as n/a", True),
        "zero": _Option("MARK", "marks that mean 0 among numbers, such as -", True),
        "max_bytes": _Option("N", "the most to read (default: 1 GB)", type=int),
    },
}
_COMMANDS = {
    "plan": "write study.toml and the data checks, and fit nothing",
    "study": "fit the model, and write the report, the table and the plan",
    "monitor": "compare the exits with a signed table, and exit with 1 on a breach",
}
# The options that mean something else to `monitor`.
_IN_MONITOR = {
    "expected": "the signed table (default: the assumptions.xlsx beside the plan)",
    "start": "the window's first day (default: the day after the plan's end, or else "
    "each policy's issue)",
    "end": "the window's last day, such as 2025-03-31",
    "basis": "count or amount: what alone can be a breach (default: both)",
    "leave_out_years": "years that are not monitored",
    "per": "year, quarter or month (default: the table's)",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(
            _BAD_INPUT, f"sklearn-lapse: error: {message}. See '{self.prog} --help'.\n"
        )


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sklearn-lapse", description="Lapse studies for life insurance."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, job in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=job,
            description=f"Read policies, cells or a plan, {job}. An option overrides "
            "the plan.",
            usage="%(prog)s FILE [FILE ...] --target STATUS [OPTION ...]\n"
            f"       %(prog)s study.toml {'[FILE ...] ' * (name == 'monitor')}"
            "[OPTION ...]",
            argument_default=argparse.SUPPRESS,
        )
        command.add_argument(
            "path",
            metavar="FILE",
            nargs="+",
            type=Path,
            help="CSV, gzip, Excel, Parquet or SAS; a folder of them; or a study.toml",
        )
        command.add_argument(
            "--out",
            metavar="FOLDER",
            type=Path,
            default=Path("output"),
            help="default: output",
        )
        command.add_argument(
            "--quiet", action="store_true", default=False, help="show no progress"
        )
        for title, options in _OPTIONS.items():
            group = command.add_argument_group(title)
            for key, option in options.items():
                form: dict[str, Any] = {"metavar": option.value, "type": option.type}
                if option.is_list:
                    form |= {"nargs": "+", "action": "extend"}
                elif option.is_repeated:
                    form["action"] = "append"
                elif option.value is None:
                    form = {"action": "store_true"}
                meaning = option.meaning
                if name == "monitor":
                    meaning = _IN_MONITOR.get(key, meaning)
                    meaning = argparse.SUPPRESS if _only_fits(title, key) else meaning
                group.add_argument(f"--{key.replace('_', '-')}", help=meaning, **form)
    return parser


def _only_fits(title: str, key: str) -> bool:
    """Tell an option that `monitor` takes, as a study's command may be copied whole."""
    is_of_model = title.startswith(("the table", "states", "withdrawals"))
    return key in ("half_life", "update", "curve") or (is_of_model and key != "states")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    A monitor's breach gives the status 1, and bad input one line and the status 2. Any
    other error is a fault of ours, and keeps its traceback.
    """
    parser = _make_parser()
    options = vars(parser.parse_args(arguments))
    command, paths, folder = (
        options.pop("command"),
        options.pop("path"),
        options.pop("out"),
    )
    verbose, is_plan = not options.pop("quiet"), paths[0].suffix.lower() == ".toml"
    if is_plan and len(paths) > 1 and command == "monitor":
        options["source"] = paths[1:]  # a later extract, under another name
    elif is_plan and len(paths) > 1:
        parser.error("a plan names its own files, so give it alone")
    if not is_plan and "target" not in options:
        parser.error("the following arguments are required: --target")
    try:
        from .study import StudyPlan

        plan = (
            _read_plan(paths[0])
            if is_plan
            else StudyPlan(source=paths, target=options["target"])
        )
        entries = _as_entries(options)
        results = _MONITOR_RESULTS if command == "monitor" else _RESULTS
        _check_folder(folder, plan.replace(**entries), results)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # they come back as cautions
            if command == "monitor":
                return _monitor(plan, entries, folder, verbose)
            run = _plan if command == "plan" else _study
            run(plan.replace(**entries), folder, verbose)
    except (InputError, MissingExtraError) as error:
        return _fail(describe(error, command_line=True))
    except OSError as error:
        return _fail(
            f"{error.filename}: {error.strerror}." if error.filename else str(error)
        )
    except MemoryError:
        return _fail("There is not enough memory. Name fewer columns with --factors.")
    except KeyboardInterrupt:
        return _fail("Interrupted, so nothing was written.", _INTERRUPTED)
    return 0


def _read_plan(path: Path) -> StudyPlan:
    from .study import StudyPlan

    with warnings.catch_warnings(record=True, action="always") as heard:
        plan = StudyPlan.read(path)
    for each in heard:
        if isinstance(each.message, LapseWarning):
            print(f"Caution: {describe(each.message)}", file=sys.stderr)
    return plan


def _as_entries(options: dict[str, Any]) -> dict[str, Any]:
    """Give the options that take pairs or lists with commas the plan's form."""
    entries = dict(options)
    for key in {"factors", "keep"} & set(options):
        names = [name.strip() for each in options[key] for name in each.split(",")]
        entries[key] = list(filter(None, names))
    if "bands" in options:
        entries["bands"] = dict(options["bands"])
    if "where" in options:
        entries["where"] = {}
        for column, value in options["where"]:
            entries["where"].setdefault(column, []).append(value)
    return entries


def _check_folder(folder: Path, plan: StudyPlan, results: Sequence[str]) -> None:
    """Refuse a folder that cannot take the results, before the long work."""
    entries = list(vars(plan).values())
    given = [
        x for each in entries for x in (each if isinstance(each, list) else [each])
    ]
    inputs = [path for path in given if isinstance(path, Path) and path.exists()]
    if folder.is_dir() and any(map(folder.samefile, inputs)):
        raise InputError(
            f"{folder} holds the data, and a rerun would read the results as data too. "
            "Choose another --out."
        )
    for result in (folder / name for name in results):
        if result.exists() and any(map(result.samefile, inputs)):
            raise InputError(
                f"The results would overwrite {result}. Choose another --out."
            )
    nearest = next(x for x in (folder, *folder.absolute().parents) if x.exists())
    if not nearest.is_dir():
        raise InputError(
            f"{nearest} is a file, but --out needs a folder. Choose another."
        )


def _plan(plan: StudyPlan, folder: Path, verbose: bool) -> None:
    from .report import save_checks
    from .study import check_data

    checks = check_data(plan, verbose=verbose)
    earlier = _existing_plan(folder)
    path = save_checks(checks, folder, command_line=True)
    cautions = [describe(each, command_line=True) for each in checks.cautions]
    lines = [
        f"Wrote {path}, with checks.html beside it. Edit it, and run: sklearn-lapse "
        f"study {path}"
    ]
    _report(cautions, [*lines, *_replaced_plan(folder, earlier)])


def _study(plan: StudyPlan, folder: Path, verbose: bool) -> None:
    from .report import write_up
    from .study import run_study

    report = write_up(run_study(plan, verbose=verbose), command_line=True)
    earlier = _existing_plan(folder)
    page = report.save(folder)
    models = ["model.json", *(f"model.{name}.json" for name in report.other_models)]
    written = (
        f"Wrote {page}, with assumptions.xlsx, {', '.join(models)} and study.toml "
        "beside it."
    )
    _report(
        [each for each in report.cautions if each not in report.findings],
        [*report.findings, written, *_replaced_plan(folder, earlier)],
    )


def _monitor(
    plan: StudyPlan, entries: dict[str, Any], folder: Path, verbose: bool
) -> int:
    from .report import save_monitor
    from .study import run_monitor

    monitoring = run_monitor(plan, verbose=verbose, **entries)
    findings = save_monitor(monitoring, folder, command_line=True)
    _report(
        [describe(each, command_line=True) for each in monitoring.cautions],
        [*findings, f"Wrote {folder / 'monitor.html'}, with monitor.json beside it."],
    )
    return _BREACH if len(monitoring.breaches) else 0


def _existing_plan(folder: Path) -> bytes | None:
    path = folder / "study.toml"
    return path.read_bytes() if path.is_file() else None


def _replaced_plan(folder: Path, earlier: bytes | None) -> list[str]:
    if earlier in (None, _existing_plan(folder)):
        return []
    return ["The plan that was there is now study.previous.toml."]


def _report(cautions: Iterable[str], lines: Iterable[str]) -> None:
    for caution in cautions:
        print(f"Caution: {caution}", file=sys.stderr)
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "replace").decode(encoding))


def _fail(message: str, status: int = _BAD_INPUT) -> int:
    print(f"sklearn-lapse: error: {message}", file=sys.stderr)
    return status
