"""study.toml: the text of a plan, which a person edits."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .._files import Notes, decode, read_content
from .._messages import collect_warnings, warn
from .._optional import import_optional
from .._version import __version__
from ..exceptions import GuessWarning, PlanError
from ._entries import ENTRIES, GROUPS, INPUTS, idle_groups

FORMAT = 1
_MAX_BYTES = 10_000_000
_PATH_WITH_BACKSLASH = re.compile(
    rf"""^[ \t]*({"|".join(INPUTS)})[ \t]*=[ \t\[]*(["'])([^\n"']*\\(?!")[^\n]*?)\2""",
    re.MULTILINE,
)
# Text that is pasted from a mail or a page may have spaces that do not break.
_KEY = re.compile(r"^[ \xa0]*\w+[ \xa0]*=[ \xa0]*", re.MULTILINE)
_INTRODUCTION = [
    "The plan of a lapse study. Edit it, and run: sklearn-lapse study study.toml",
    "Each guess has its reason beside it. To set another entry, remove its #.",
]


class Stored(NamedTuple):
    """A file as it was read, so that writing its plan again keeps its comments."""

    text: str
    folder: Path
    values: dict[str, Any]


def read_plan_file(path: Path) -> tuple[dict[str, Any], str]:
    """Return a file's entries, with its paths made whole, and its text."""
    notes = Notes(path.name)
    if not path.exists():
        raise PlanError(f"There is no file {path}. Check its name.")
    doubts: list[Warning] = []
    with collect_warnings(doubts):  # their advice is for the data
        text = decode(read_content(path, _MAX_BYTES, notes), None, notes)
    if doubts:
        warn(
            f"{path.name} is not UTF-8, and is read as "
            f"{notes.dialect['encoding'].value}. If a label in it is not found, save "
            "it as UTF-8.",
            GuessWarning,
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = _KEY.sub(lambda key: key[0].replace("\xa0", " "), text)
    if found := _PATH_WITH_BACKSLASH.search(text):
        key, typed = found[1], re.sub(r"\\{1,2}", "/", found[3])
        raise PlanError(
            f"{path.name}: the path of {key} has a backslash. Type forward slashes, "
            f'which work on Windows too: {key} = "{typed}"',
            key,
        )
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise PlanError(
            f"{path.name} is not valid TOML: {error}. Text needs straight quotes, a "
            "list needs brackets and commas, and an entry may stand only once."
        ) from None
    _check_format(values.pop("format", None), path)
    for key in INPUTS:
        if key in values:
            values[key] = _whole_path(values[key], path.resolve().parent)
    return values, text


def _whole_path(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_whole_path(each, folder) for each in value]
    is_path = isinstance(value, str) and value.isprintable()
    return Path(os.path.normpath(folder / value)) if is_path else value


def _check_format(version: Any, path: Path) -> None:
    if type(version) is int and version > FORMAT:
        raise PlanError(
            f"{path.name} has the newer format {version}, and sklearn-lapse "
            f"{__version__} reads up to format {FORMAT}. Upgrade the library.",
            "format",
        )
    if type(version) is not int or version != FORMAT:
        raise PlanError(
            f"{path.name} must start with the line: format = {FORMAT}", "format"
        )


def write_plan_text(
    values: Mapping[str, Any],
    reasons: Mapping[str, str],
    stored: Stored | None,
    folder: Path,
) -> str:
    """Return the text of a plan in a folder: a new file, or the stored one updated."""
    values = _storable(values, folder)
    if stored is None:
        return _new_text(values, reasons)
    document = import_optional("tomlkit", "report").parse(stored.text)
    before = _storable(stored.values, stored.folder)
    for key in ENTRIES:
        if not _is_table(document.get(key)):
            _update(document, key, before.get(key), values.get(key), reasons.get(key))
            continue
        old, new = before.get(key, {}), values.get(key, {})
        for name in old | new:
            reason = reasons.get(f"{key}.{name}")
            _update(document[key], name, old.get(name), new.get(name), reason)
    return document.as_string()


def _storable(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Make paths relative, and leave out a frame or a table that has no file."""
    result = {key: value for key, value in values.items() if key not in INPUTS}
    for key in INPUTS:
        value = values.get(key)
        if isinstance(value, Path):
            result[key] = _relative(value, folder)
        elif isinstance(value, list) and all(isinstance(x, Path) for x in value):
            result[key] = [_relative(each, folder) for each in value]
    return result


def _relative(path: Path, folder: Path) -> str:
    path = path.parent.resolve() / path.name
    is_reachable = path.drive == folder.resolve().drive
    return Path(
        os.path.relpath(path, folder.resolve()) if is_reachable else path
    ).as_posix()


def _is_table(item: Any) -> bool:
    """Tell a [table] from an inline or dotted one, whose entries have no comments."""
    table = import_optional("tomlkit.items", "report").Table
    return isinstance(item, table) and not item.is_super_table()


def _update(table: Any, key: str, old: Any, new: Any, reason: str | None) -> None:
    """Change an entry if it differs. Its old reason no longer holds."""
    if new == old:
        return
    if new is None:
        del table[key]
        return
    if _is_list_of_tables(new):
        table.pop(key, None)
        text = "\n".join(_entry_lines(key, new, {})) + "\n"
        table.append(key, import_optional("tomlkit", "report").parse(text)[key])
        return
    if isinstance(new, dict) and key in table:  # it is dotted, and becomes a [table]
        del table[key]
    table[key] = item = _item(new)
    if not isinstance(new, dict):
        item.comment(_one_line(f"guessed: {reason}" if reason else "set for this run"))


def _new_text(values: Mapping[str, Any], reasons: Mapping[str, str]) -> str:
    """Return a file that explains every entry, also those that are not set."""
    lines = [*(f"# {line}" for line in _INTRODUCTION), f"format = {FORMAT}"]
    unneeded = idle_groups(values["kind"]) if "kind" in values else []
    for heading, entries in GROUPS.items():
        keys = [key for key in entries if heading not in unneeded or key in values]
        if keys:
            lines += ["", "", f"# ----- {heading} -----"]
        for key in keys:
            lines += ["", f"# {entries[key].meaning}"]
            lines += _entry_lines(key, values.get(key), reasons)
    return "\n".join(lines) + "\n"


def _entry_lines(key: str, value: Any, reasons: Mapping[str, str]) -> list[str]:
    """Return an entry, or else an example of it as a comment."""
    example, remarks = ENTRIES[key].example, _item_reasons(key, reasons)
    if _is_list_of_tables(example):
        lines = [
            line
            for each in value or example
            for line in [f"[[{key}]]", *(_line(*entry) for entry in each.items()), ""]
        ]
        return lines[:-1] if value else [f"# {line}" for line in lines[:-1]]
    if isinstance(example, dict):
        rows = [
            _line(name, own, remarks.get(name)) for name, own in (value or {}).items()
        ]
        return [
            f"[{key}]",
            *(rows or [f"# {_line(*each)}" for each in example.items()]),
        ]
    if value is not None:
        return [_line(key, value, reasons.get(key), remarks)]
    remark = f"  # {_one_line(reasons[key])}" if key in reasons else ""
    return [f"# {_line(key, example)}{remark}"]


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(each, dict) for each in value)


def _item_reasons(key: str, reasons: Mapping[str, str]) -> dict[str, str]:
    """Return the reasons for the single items of a list, such as each factor."""
    prefix = f"{key}."
    return {
        k.removeprefix(prefix): v for k, v in reasons.items() if k.startswith(prefix)
    }


def _line(
    key: str,
    value: Any,
    reason: str | None = None,
    remarks: Mapping[str, str] | None = None,
) -> str:
    """Return an entry, with its reason as a comment."""
    name = key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _item(key).as_string()
    if isinstance(value, dict):
        return f"{name} = {{ {', '.join(_line(*each) for each in value.items())} }}"
    text = _item(value).as_string()
    comment = f"  # guessed: {_one_line(reason)}" if reason else ""
    if not (remarks and isinstance(value, list)):
        return f"{name} = {text}{comment}"
    items = [
        f"    {_item(x).as_string()},"
        + (f"  # {_one_line(remarks[x])}" if remarks and x in remarks else "")
        for x in value
    ]
    return "\n".join([f"{name} = [{comment}", *items, "]"])


def _item(value: Any) -> Any:
    """Return a value as TOML 1.0, in which a whole number has no decimals."""
    tomlkit = import_optional("tomlkit", "report")
    if isinstance(value, dict):
        table = tomlkit.table()
        table.update({name: _item(own) for name, own in value.items()})
        return table
    if isinstance(value, list):
        return tomlkit.array(f"[{', '.join(_item(x).as_string() for x in value)}]")
    if isinstance(value, str) and "\x1b" in value:  # tomlkit would write TOML 1.1's \e
        pieces = [_item(piece).as_string()[1:-1] for piece in value.split("\x1b")]
        return tomlkit.value('"' + "\\u001b".join(pieces) + '"')
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return tomlkit.item(int(value) if is_whole else value)


def _one_line(text: str) -> str:
    """Keep text from the data inside its comment."""
    return "".join(each if each.isprintable() else " " for each in text)
