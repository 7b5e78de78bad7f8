"""Putting a study, or the checks before it, on a page."""

import hashlib
import platform
from dataclasses import replace
from importlib import metadata, resources
from os import PathLike
from pathlib import Path

import pandas as pd

from .._files import replace_files
from .._messages import collect_warnings, for_command
from .._optional import import_optional
from .._version import __version__
from ..exceptions import ExtractWarning, InputTypeError, LapseWarning, describe
from ..study import DataChecks, Study, StudyPlan
from ._blocks import Picture, Section
from ._findings import find
from ._result import StudyReport, list_unreconciled, model_bytes, plan_files
from ._sections import make_sections, reconciliation
from ._verdicts import Finding
from ._workbook import make_sheets

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")


def write_up(
    study: Study, *, title: str | None = None, command_line: bool = False
) -> StudyReport:
    """Present a finished study as sentences, a page and a workbook.

    Parameters
    ----------
    study : Study
        From `study.run_study`, `fit_study` or `assess_model`.
    title : str, default=None
        By default the plan's.
    command_line : bool, default=False
        Let the advice name the command's options, in place of Python's arguments.

    Returns
    -------
    StudyReport
        Call its `save(folder)`.
    """
    if not isinstance(study, Study):
        raise InputTypeError(
            f"study must be a Study, as run_study gives; got {type(study).__name__}."
        )
    require_libraries()
    word = for_command if command_line else str
    notes, heard = list(study.notes), list(study.cautions)
    with collect_warnings(heard):
        worded = replace(study, omitted={k: word(v) for k, v in study.omitted.items()})
        (sections, lead), sheets = make_sections(worded), make_sheets(study)
        try:
            stored, content = study.model, model_bytes(study.model)
        except InputTypeError:
            stored, content = study.table, model_bytes(study.table)
            notes.append(
                "This kind of model has no JSON form, so model.json holds its table."
            )
    # matplotlib warns of letters that its fonts lack, but the browser draws the labels.
    heard = [x for x in heard if x in study.cautions or isinstance(x, LapseWarning)]
    cautions = [describe(each, command_line=command_line) for each in heard]
    findings = [
        x._replace(text=word(x.text)) for x in find(replace(study, cautions=heard))
    ]

    audit = _audit_record(study, content)
    sheets["Audit"] = audit.reset_index()
    record = Section("Audit record")
    record.tabulate("", audit)
    sections = [_data_checks(cautions, notes), *sections, record]
    page = _render(title or _title(study.plan, "Lapse study"), findings, sections, lead)
    texts = [each.text for each in findings]
    return StudyReport(
        texts,
        cautions,
        study.table,
        stored,
        sheets,
        page,
        study.plan,
        study.unreconciled,
        study.other_models,
    )


def save_checks(
    checks: DataChecks, folder: str | PathLike[str], *, command_line: bool = False
) -> Path:
    """Write a plan as study.toml, and its data checks as checks.html: both, or none.

    A history also gets unreconciled.csv, as in `StudyReport.save`.

    Parameters
    ----------
    checks : DataChecks
        From `study.check_data`.
    folder : str or path
        As in `StudyReport.save`.
    command_line : bool, default=False
        As in `write_up`.

    Returns
    -------
    Path
        That of the plan.
    """
    texts = {
        each: describe(each, command_line=command_line) for each in checks.cautions
    }
    defects = [
        Finding(text, True)
        for each, text in texts.items()
        if isinstance(each, ExtractWarning)
    ]
    advice = Finding(
        "Nothing has been fitted yet. Read study.toml, edit it, and run it."
    )
    section = _data_checks(list(texts.values()), checks.notes)
    page = _render(
        _title(checks.plan, "Data checks"),
        [*defects, advice],
        [section, *reconciliation(checks)],
        [],
    )
    folder = Path(folder)
    contents = plan_files(checks.plan, folder) | {
        "checks.html": page.encode(errors="replace")
    }
    replace_files(folder, contents | list_unreconciled(checks.unreconciled, folder))
    return folder / "study.toml"


def require_libraries() -> None:
    """Refuse before the long work if the extra `report` is not installed."""
    for name in ("jinja2", "matplotlib", "tomlkit", "xlsxwriter"):
        import_optional(name, "report")


def _title(plan: StudyPlan | None, kind: str) -> str:
    if plan is not None and plan.title:
        return plan.title
    is_file = plan is not None and isinstance(plan.source, Path)
    return f"{kind} of {plan.source.name}" if plan and is_file else kind


def _data_checks(cautions: list[str], notes: list[str]) -> Section:
    return Section(
        "Data checks", [] if cautions else ["No check gave a warning."], cautions, notes
    )


def _audit_record(study: Study, model_file: bytes) -> pd.DataFrame:
    """Return the inputs, settings and versions from which the study can be repeated.

    It has no time of day, so that one study always gives the same files.
    """
    record = dict(study.settings)
    record["Model"] = " ".join(repr(study.model).split())
    record["SHA-256 of model.json"] = hashlib.sha256(model_file).hexdigest()
    record |= {"sklearn-lapse": __version__, "Python": platform.python_version()}
    record |= {name: metadata.version(name) for name in _LIBRARIES}
    return pd.Series(record, name="value").rename_axis("item").to_frame()


def _render(
    title: str, findings: list[Finding], sections: list[Section], lead: list[Picture]
) -> str:
    jinja2 = import_optional("jinja2", "report")
    text = (
        resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    )
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined,
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.from_string(text).render(
        title=title, findings=findings, sections=sections, lead=lead
    )
