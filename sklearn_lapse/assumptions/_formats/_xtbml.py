"""XTbML, the format of the Society of Actuaries' tables.

A table there has one or two axes of whole numbers. Each combination of our other keys
gets a table of its own, and the file's Comments say how to join them again.
"""

import json
import re
from collections.abc import Hashable, Mapping
from typing import Any
from xml.etree.ElementTree import (
    Element,
    ParseError,
    SubElement,
    TreeBuilder,
    XMLParser,
    indent,
    tostring,
)

import numpy as np
import pandas as pd

from ..._conventions import is_age, is_duration_axis, is_issue_age
from ..._inputs import check_number, check_option
from ..._labels import spell
from ..._messages import examples, warn, worded
from ...exceptions import GuessWarning, InputError
from .._contents import Contents
from ._select import join_select_and_ultimate

_MARK = "sklearn-lapse table, format "
_FORMAT = 1
_ABOUT = {
    "TableIdentity": 0,
    "ProviderDomain": "unknown",
    "ProviderName": "unknown",
    "TableReference": "Written by sklearn-lapse",
    "ContentType": "Termination Voluntary",
    "TableName": "Lapse rates",
    "TableDescription": "Lapse rates",
    "Comments": "",
}
_CODES = {"ContentType": "5", "DataType": "2"}
_NOT_RATES = {
    "18": "persistency",
    "22": "a projection scale",
    "50": "claim costs",
    "57": "a life table",
    "86": "selection factors",
}
_NOT_XML = re.compile("[^\t\n -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def is_xml(content: bytes) -> bool:
    """Tell XML by its first bytes, in any common encoding."""
    start = content[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith((b"<?xml", b"<XTbML", b"<!"))


def xtbml_bytes(contents: Contents, about: Mapping[str, Any]) -> bytes:
    """Return the file. Its axes are the duration and an age, or other whole keys."""
    frame, keys, rate = contents.frame, contents.keys, contents.rate
    whole = [key for key in keys if frame[key].dtype.kind == "i"]
    axes = sorted(whole, key=lambda key: (key == contents.duration, is_age(key)))[-2:]
    if not axes:
        raise InputError(
            "XTbML needs a key of whole ages or durations, and none of "
            f"{examples(keys)} is one. Spell out the bands, or write CSV."
        )
    for name in about:
        check_option(
            name, "A key of about", [*(set(_ABOUT) - {"ContentType"}), "Nation"]
        )
    fields = _ABOUT | {"Nation": "unknown"} | dict(about)
    if contents.period != "year":  # for readers that know nothing of our record
        fields["TableDescription"] = (
            f"{fields['TableDescription']}, per {contents.period}"
        )
    check_number(fields["TableIdentity"], "TableIdentity", 0, integer=True)
    record = contents._asdict() | {"frame": list(frame.columns), "axes": axes}
    fields["Comments"] = (
        f"{fields['Comments']}\n{_MARK}{_FORMAT}: {json.dumps(record)}".lstrip()
    )
    root = Element("XTbML")
    _add(
        SubElement(root, "ContentClassification"),
        {name: fields[name] for name in _ABOUT},
    )
    others = [key for key in keys if key not in axes]
    for _, part in frame.groupby(others or np.zeros(len(frame)), sort=False):
        levels = {str(key): _plain(part[key].iloc[0]) for key in others}
        description = json.dumps(levels) if others else fields["TableDescription"]
        table = SubElement(root, "Table")
        _add(
            metadata := SubElement(table, "MetaData"),
            {
                "ScalingFactor": 0,
                "DataType": "Floating Point",
                "Nation": fields["Nation"],
                "TableDescription": description,
            },
        )
        for axis in axes:
            unit = contents.duration_period if axis == contents.duration else None
            _describe_axis(metadata, part[axis], unit)
        _add_values(SubElement(table, "Values"), part[[*axes, rate]])
    indent(root)
    # In ASCII, the file reads the same whatever encoding a program assumes.
    return (
        b'<?xml version="1.0" encoding="utf-8"?>\n' + tostring(root, "us-ascii") + b"\n"
    )


def _plain(level: Any) -> Any:
    """Return a level as JSON can hold it."""
    level = level.item() if isinstance(level, np.generic) else level
    return level if isinstance(level, int | float) else spell(level)


def _add(parent: Element, fields: Mapping[str, Any]) -> None:
    """Add a child with text for each field."""
    for name, value in fields.items():
        code = {"tc": _CODES[name]} if name in _CODES else {}
        SubElement(parent, name, code).text = _NOT_XML.sub(" ", str(value))


def _describe_axis(metadata: Element, values: pd.Series, unit: str | None) -> None:
    """Add the definition of an axis, under the name that other readers look up.

    `unit` is what it counts, if it is the duration.
    """
    name = str(values.name)
    if is_age(name):
        name = "Age"
    elif unit is not None:
        name = "Duration" if unit == "year" else unit.title()
    axis = SubElement(metadata, "AxisDef", id=_NOT_XML.sub(" ", name))
    code, kind = ("3", "Age") if name == "Age" else ("2", "Ordinal Date")
    SubElement(axis, "ScaleType", tc=code).text = kind
    step = np.gcd.reduce(values - values.min()) or 1
    _add(
        axis,
        {
            "AxisName": name,
            "MinScaleValue": values.min(),
            "MaxScaleValue": values.max(),
            "Increment": step,
        },
    )


def _add_values(parent: Element, cells: pd.DataFrame) -> None:
    """Add the rates, within an Axis for each level of the first of two keys."""
    if cells.shape[1] == 3:
        for level, part in cells.groupby(cells.columns[0]):
            _add_values(SubElement(parent, "Axis", t=str(level)), part.iloc[:, 1:])
        return
    axis = SubElement(parent, "Axis")
    for level, rate in cells.itertuples(index=False):
        SubElement(axis, "Y", t=str(level)).text = np.format_float_positional(
            rate, trim="0"
        )


class _WithoutEntities(TreeBuilder):
    """A builder that refuses a DOCTYPE, whose entities could fill the memory."""

    def doctype(self, *_: Any) -> None:
        raise ParseError("it has a DOCTYPE, which could declare entities; delete that")


def read_xtbml(content: bytes, table: int | None, file: str) -> Contents:
    """Read one of a file's tables, or all of them if we wrote it."""
    try:
        parser = XMLParser(target=_WithoutEntities())
        parser.feed(content)
        root = parser.close()
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        tables = root.findall("Table")
        if root.tag != "XTbML" or not tables:
            raise ParseError("it holds no table")
        code = next((each.get("tc") for each in root.iter("ContentType")), None)
        if code in _NOT_RATES:
            raise ParseError(f"it holds {_NOT_RATES[code]}, not rates of exit")
        _, is_ours, record = root.findtext(".//Comments", "").rpartition(_MARK)
        if is_ours:
            joined = _join(tables, record)
            return joined if table is None else _one_of_ours(tables, table, joined)
        if table is None and (cells := _select_and_ultimate(tables)) is not None:
            return Contents(cells)
        return _choose(tables, table, file)
    except (ParseError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{file}: It cannot be read as XTbML: {error}.") from None


def _join(tables: list[Element], text: str) -> Contents:
    """Join the tables of a file of ours, as the record in its Comments says."""
    version, _, rest = text.partition(": ")
    if int(version) > _FORMAT:
        raise InputError(f"it has the newer format {version}; upgrade the library")
    record = json.loads(rest)
    axes, columns = record.pop("axes"), record.pop("frame")
    parts = []
    for table in tables:
        part = _read_values(table, [*axes, columns[-1]])
        for key in set(columns) - set(part):
            part[key] = json.loads(table.findtext(".//TableDescription", ""))[str(key)]
        parts.append(part)
    return Contents(pd.concat(parts, ignore_index=True)[columns], **record)


def _one_of_ours(tables: list[Element], table: int, joined: Contents) -> Contents:
    """Read one table of a file of ours, in the periods of the whole."""
    frame = _choose(tables, table, "").frame
    if joined.duration is not None and joined.duration_period != "year":
        frame = frame.rename(columns={joined.duration_period: "duration"})
        if list(frame)[:2] == ["age", "duration"]:
            frame = frame.rename(columns={"age": "issue_age"})
    return Contents(frame, joined.period, "auto", joined.duration_period)


def _select_and_ultimate(tables: list[Element]) -> pd.DataFrame | None:
    """Join a table by age and duration with one by attained age, if the file has those.

    A select period of one year may have no axis of its own.
    """
    if len(tables) != 2:
        return None
    texts = [each.findtext(".//TableDescription", "").casefold() for each in tables]
    first, second = (_varying_axes(each) for each in tables)
    says_so = "select" in texts[0] and (
        "ultimate" in texts[1] or len(tables[0].findall(".//AxisDef")) == 2
    )
    if second != ["age"] or not (first == ["age", "duration"] or says_so):
        return None
    if first not in (["age"], ["age", "duration"]):
        return None
    has_durations = tables[0].find("Values/Axis[@t]") is not None
    names = (
        ["issue_age", "duration", "rate"] if has_durations else ["issue_age", "rate"]
    )
    select = _read_values(tables[0], list(names))
    if not has_durations:
        select.insert(1, "duration", 1)
    if "[x-t]" in texts[0]:  # British tables list the select rates by attained age
        ages = select["issue_age"][select["duration"] == select["duration"].min()]
        select["issue_age"] -= select["duration"] - select["duration"].min()
        select = select[select["issue_age"].isin(ages)]
    ultimate = _read_values(tables[1], ["age", "rate"]).set_index("age")["rate"]
    return join_select_and_ultimate(select, ultimate)


def _varying_axes(table: Element) -> list[str]:
    """Return the names of a table's axes, but for a duration that has one value."""
    names = [
        _name_axis(axis)
        for axis in table.iter("AxisDef")
        if axis.findtext("MinScaleValue", "") != axis.findtext("MaxScaleValue")
    ]
    return ["age" if is_age(name) else name for name in names]


def _choose(tables: list[Element], table: int | None, file: str) -> Contents:
    """Read one table of a published file."""
    if table is None and len(tables) > 1:
        texts = [each.findtext(".//TableDescription", "") for each in tables]
        warn(
            f"{file}: It holds {len(tables)} tables, and only the first is read. "
            + worded(
                python="Set table to choose among",
                command="For another, delete those before it. They are",
            )
            + f" {examples(enumerate(texts), 3)}.",
            GuessWarning,
        )
    check_number(table or 0, "table", 0, len(tables) - 1, integer=True)
    chosen = tables[table or 0]
    names = list(map(_name_axis, chosen.iter("AxisDef")))
    if names == ["age", "duration"]:
        names[0] = "issue_age"
    frame = _read_values(chosen, [*names, "rate"])
    period = next((each for each in ("month", "quarter") if each in names), "year")
    if "week" in names or "day" in names:
        raise InputError("its rates are per week or day")
    return Contents(frame, period, "auto" if period == "year" else period)


def _name_axis(axis: Element) -> str:
    """Return the name of an axis as a key.

    Some published files have it wrong in one of the two places that name it.
    """
    name = axis.findtext("AxisName", "").strip()
    both = f"{axis.get('id')} {name}"
    if is_age(both):
        return "issue_age" if is_issue_age(both) else "age"
    return "duration" if is_duration_axis(both) else name.lower()


def _read_values(table: Element, names: list[Hashable]) -> pd.DataFrame:
    """Return a row for each value, with its place on the axes."""
    if float(table.findtext(".//ScalingFactor") or 0):
        raise InputError(
            "it has a ScalingFactor, and readers differ on its meaning; write the "
            "plain rates"
        )
    rows = [
        [
            *([int(axis.attrib["t"])] if "t" in axis.attrib else []),
            int(y.attrib["t"]),
            float(y.text),
        ]
        for axis in table.findall("Values/Axis")
        for y in axis.iter("Y")
        if y.text and y.text.strip()
    ]
    if not rows or any(len(row) != len(names) for row in rows):
        raise InputError("its values do not match its one or two axes")
    return pd.DataFrame(rows, columns=names)
