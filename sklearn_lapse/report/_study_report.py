"""The report of any fitted classifier or table."""

import hashlib
import platform
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import metadata, resources
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._inputs import check_option
from .._messages import examples
from .._optional import import_optional
from .._version import __version__
from ..assumptions import RateTable, Stress
from ..exceptions import InputTypeError
from ._analysis import PER_YEAR, Analysis
from ._blocks import Section
from ._experience import MAX_LEVELS, Experience
from ._findings import find
from ._result import StudyReport, model_bytes
from ._sections import sections
from ._workbook import sheets

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")


def study_report(
    model: Any,
    X: Any,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    exposure: ArrayLike | None = None,
    no_event: Any = None,
    amount: Any = None,
    period: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    offset: Any = None,
    pos_label: Any = None,
    expected: RateTable | None = None,
    keys: Sequence[Any] | None = None,
    stresses: Sequence[Stress | str] = ("up", "down", "mass"),
    per: str | None = None,
    title: str = "Lapse study",
    source: str | PathLike[str] | None = None,
    notes: Sequence[str] = (),
    cautions: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
) -> StudyReport:
    """Check a model against a study's rows, and write up the result.

    Parameters
    ----------
    model : fitted classifier, Pipeline or RateTable
    X : frame or array of shape (n_rows, n_features)
        A frame may have more columns than the model, which are checked too.
    y, sample_weight, exposure, no_event, groups
        As in `FusedTrendLassoLogitCV.fit`. For cells, see `experience.cells_to_rows`.
    amount : column name, array-like or dict, default=None
        The size of one policy in each row, to compare by amount too. For cells, a dict
        of each row's sums by amount: "actual", "exposure" and "squared".
    period : array-like of shape (n_rows,), default=None
        Each row's calendar year. The back-test needs it, and refits the model.
    offset : RateTable or callable, default=None
        The table that the model had as its offset, or a function of the rows.
    pos_label : label, default=None
        The class that is the exit, where that is not obvious.
    expected : RateTable, default=None
        The old table, with which the experience and the new table are compared.
    keys : list of column names, default=None
        Those of the table. By default the duration and the factors that matter most,
        up to 5,000 cells. The others are averaged over X.
    stresses : list of Stress or of their kinds, default=("up", "down", "mass")
    per : {"year", "quarter", "month"}, default=None
        The length of a row's period: by default a table's own, or a year.
    title : str, default="Lapse study"
    source : str or path, default=None
        The file of the data, whose checksum goes into the audit record.
    notes, cautions : list of str, default=()
        What was done to the data, and what in them needs attention. Any warning that
        arises here joins the cautions.
    settings : dict, default=None
        For the audit record.

    Returns
    -------
    StudyReport
        Call its `save(folder)`.

    See Also
    --------
    study_file : The whole study, from a file.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse.assumptions import RateTable
    >>> from sklearn_lapse.report import study_report
    >>> table = RateTable(pd.DataFrame({"duration": [1], "rate": [0.1]}), "duration")
    >>> X = pd.DataFrame({"duration": [1, 1]})
    >>> study_report(table, X, [1, 0], [130, 870]).findings[0]
    'Actual exits are 130% of expected, which chance does not explain.'
    """
    per = per or (model.period if isinstance(model, RateTable) else "year")
    _check_arguments(model, offset, expected, per)
    given = {
        "sample_weight": sample_weight,
        "exposure": exposure,
        "no_event": no_event,
        "amount": amount,
        "period": period,
        "groups": groups,
        "offset": offset,
    }
    shocks = [Stress(each) if isinstance(each, str) else each for each in stresses]
    heard, notes = list(cautions), list(notes)
    with listening(heard):
        basis = model.per(per) if isinstance(model, RateTable) else model
        experience = Experience.read(basis, X, y, given, pos_label)
        analysis = Analysis(experience, expected, keys, shocks, per)
        _ = analysis.old_rates, analysis.table  # refuse bad input before the long work
        with listening(heard, "In the back-test: "):
            _ = analysis.backtest
        (body, lead), workbook = sections(analysis), sheets(analysis)
        try:
            stored, content = model, model_bytes(model)
        except TypeError:
            stored, content = analysis.table, model_bytes(analysis.table)
            notes.append(
                "This kind of model has no JSON form, so model.json holds its table."
            )
    if experience.unshown:
        notes.append(
            f"{examples(experience.unshown, 30)}: more than {MAX_LEVELS} levels, and "
            "so not shown."
        )
    event = experience.rates.event
    findings = find(
        analysis, f" by {event}" if isinstance(event, str) else "", len(heard)
    )
    checks = Section(
        "Data checks",
        [] if notes or heard else ["No check gave a warning."],
        heard,
        notes,
    )
    audit = _audit_record(model, content, source, settings or {})
    workbook["Audit"] = audit.reset_index()
    record = Section("Audit record")
    record.tabulate("", audit)
    page = _template().render(
        title=title,
        findings=findings,
        sections=[checks, *body, record],
        lead=lead,
    )
    return StudyReport(
        [each.text for each in findings], heard, analysis.table, stored, workbook, page
    )


def _check_arguments(model: Any, offset: Any, expected: Any, per: str) -> None:
    check_option(per, "per", list(PER_YEAR))
    if not isinstance(model, RateTable):
        check_is_fitted(model)
        if not hasattr(model, "predict_proba"):
            raise InputTypeError(
                "model must be a RateTable, or a classifier with predict_proba; got "
                f"{type(model).__name__}. RateTable.from_estimator tabulates other "
                "models."
            )
    if not (offset is None or isinstance(offset, RateTable) or callable(offset)):
        raise InputTypeError(
            "offset must be a RateTable or a function of the rows, since the table "
            "needs it for other rows than X."
        )
    if not isinstance(expected, RateTable | None):
        raise InputTypeError(
            "expected must be a RateTable. RateTable.read opens its file."
        )
    require_libraries()


def require_libraries() -> None:
    for name in ("jinja2", "matplotlib", "xlsxwriter"):
        import_optional(name, "report")


@contextmanager
def listening(heard: list[str], prefix: str = "") -> Iterator[None]:
    """Collect the warnings that concern the study, each once."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for each in caught:
        text = " ".join(str(each.message).split())
        # The browser draws the labels, in its own fonts.
        is_ours = issubclass(each.category, UserWarning) and not text.startswith(
            "Glyph "
        )
        if is_ours and text not in heard and prefix + text not in heard:
            heard.append(prefix + text)


def checksum(path: str | PathLike[str]) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _audit_record(
    model: Any, content: bytes, source: Any, settings: Mapping[str, Any]
) -> pd.DataFrame:
    """It has no time of day, so that one study always gives the same files."""
    record = {}
    if source is not None:
        record = {"File": Path(source).name, "Its SHA-256": checksum(source)}
    record |= {name: str(value) for name, value in settings.items()}
    record["Model"] = " ".join(repr(model).split())
    record["SHA-256 of model.json"] = hashlib.sha256(content).hexdigest()
    record |= {"sklearn-lapse": __version__, "Python": platform.python_version()}
    record |= {name: metadata.version(name) for name in _LIBRARIES}
    return pd.Series(record, name="value").rename_axis("item").to_frame()


def _template() -> Any:
    jinja2 = import_optional("jinja2", "report")
    text = (
        resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    )
    options = {"autoescape": True, "trim_blocks": True, "lstrip_blocks": True}
    return jinja2.Environment(undefined=jinja2.StrictUndefined, **options).from_string(
        text
    )
