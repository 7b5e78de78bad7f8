"""A table's files, by their kind."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._files import (
    Dialect,
    Notes,
    csv_bytes,
    read_content,
    read_own,
    read_sheet,
    replace_file,
    workbook_bytes,
)
from .._inputs import check_option
from .._messages import examples
from ..exceptions import InputError
from ._layouts import LAYOUTS, Contents, last_for_lifelib, lay_out, pad, recognise
from ._xtbml import is_xml, read_xtbml, xtbml_bytes


def write_file(
    path: Path,
    contents: Contents,
    layout: str,
    names: Mapping[Any, str] | None,
    last_duration: int | None,
    sheet: str | None,
    about: Mapping[str, Any] | None,
) -> None:
    suffix = path.suffix.lower()
    check_option(suffix, "The file's ending", [".csv", ".xlsx", ".xml"])
    check_option(layout, "layout", ["long"] if suffix == ".xml" else LAYOUTS)
    for name, given, needed in (("sheet", sheet, ".xlsx"), ("about", about, ".xml")):
        if given is not None and suffix != needed:
            raise InputError(f"{name} is for {needed} files. Leave it out.")
    if last_duration is None and layout == "lifelib":
        last_duration = last_for_lifelib(contents)
    if last_duration is not None:
        contents = contents._replace(frame=pad(contents, last_duration))
    contents = _rename(contents, names or {})
    if suffix == ".xml":
        content = xtbml_bytes(contents, about or {})
    elif suffix == ".csv":
        content = csv_bytes(lay_out(contents, layout))
    else:
        sheet = sheet or ("Lapse" if layout == "lifelib" else "Rates")
        content = workbook_bytes({sheet: lay_out(contents, layout)})
    replace_file(path, content)


def _rename(contents: Contents, names: Mapping[Any, str]) -> Contents:
    frame = contents.frame.rename(columns=names)
    if not set(names) <= set(contents.frame) or frame.columns.has_duplicates:
        raise InputError(
            "names must give different names to some of "
            f"{examples(contents.frame, 30)}; got {names!r}."
        )
    return contents._replace(
        frame=frame, duration=names.get(contents.duration, contents.duration)
    )


def read_file(
    path: Path, keys: Any, rate: Any, layout: str, table: int | None, dialect: Dialect
) -> Contents:
    check_option(layout, "layout", ["auto", *LAYOUTS])
    notes = Notes(path.name)
    content = read_content(path, dialect.max_bytes, notes)
    if is_xml(content):
        if keys is not None or rate is not None or layout != "auto":
            raise notes.error("XTbML has its own keys and layout. Leave those out.")
        return read_xtbml(content, table, notes)
    if table is not None:
        raise notes.error("table is for XTbML. Choose by sheet or by rate.")
    sheet = read_own(content, notes) if dialect == Dialect() else None
    if sheet is None:
        sheet = read_sheet(content, dialect, notes)
    try:
        return recognise(sheet, keys, rate, layout)
    except ValueError as error:
        raise notes.error(str(error)) from None
