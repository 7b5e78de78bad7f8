"""A finished report, and its files."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator

from .._files import csv_bytes, replace_files, workbook_bytes
from ..assumptions import RateTable
from ..io import save_model
from ..study import StudyPlan

_OTHER_MODELS = ("moves", "withdrawals", "market", "graduation")


@dataclass(frozen=True, eq=False)
class StudyReport:
    """The result of `write_up`, `study_report` or `study_file`.

    Parameters
    ----------
    findings : list of str
        The sentences of the first screen.
    cautions : list of str
        The warnings that the page lists among its data checks.
    table : RateTable
    model : estimator or RateTable
        What model.json holds: the model if `io.save_model` takes it, or else the table.
    sheets : dict of DataFrames
        Those of the workbook.
    html : str
        The page.
    plan : StudyPlan, default=None
        The plan that the study followed, if any.
    unreconciled : DataFrame, default=None
        The policies of a history whose records disagree.
    other_models : dict, default={}
        As in `study.Study`.
    """

    findings: list[str]
    cautions: list[str]
    table: RateTable
    model: BaseEstimator | RateTable = field(repr=False)
    sheets: dict[str, pd.DataFrame] = field(repr=False)
    html: str = field(repr=False)
    plan: StudyPlan | None = field(default=None, repr=False)
    unreconciled: pd.DataFrame | None = field(default=None, repr=False)
    other_models: dict[str, Any] = field(default_factory=dict, repr=False)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write report.html, assumptions.xlsx, model.json and study.toml: all, or none.

        Policies whose records disagree are listed in unreconciled.csv. Each of
        `other_models` gets a file such as model.moves.json, and such a file of an
        earlier study is removed.

        Parameters
        ----------
        folder : str or path
            It is created if need be. Other files in it stay, and another plan that is
            there becomes study.previous.toml.

        Returns
        -------
        Path
            That of the page.
        """
        folder = Path(folder)
        contents: dict[str, bytes | None] = {
            "report.html": self.html.encode(errors="replace"),
            "assumptions.xlsx": workbook_bytes(self.sheets),
            "model.json": model_bytes(self.model),
        }
        for name in _OTHER_MODELS:
            model = self.other_models.get(name)
            contents[f"model.{name}.json"] = (
                None if model is None else model_bytes(model)
            )
        if self.plan is not None:
            contents |= plan_files(self.plan, folder)
        replace_files(folder, contents | list_unreconciled(self.unreconciled, folder))
        return folder / "report.html"


def model_bytes(model: BaseEstimator | RateTable) -> bytes:
    """Return the content of model.json."""
    with TemporaryDirectory() as folder:
        save_model(model, path := Path(folder) / "model.json")
        return path.read_bytes()


def list_unreconciled(findings: pd.DataFrame | None, folder: Path) -> dict[str, bytes]:
    """Return the file of findings. Without any, it only replaces an earlier one."""
    name = "unreconciled.csv"
    if findings is not None and len(findings):
        dates = findings["date"].dt.strftime("%Y-%m-%d")
        return {name: csv_bytes(findings.assign(date=dates))}
    empty = pd.DataFrame(columns=["policy", "finding", "date"])
    return {name: csv_bytes(empty)} if (folder / name).exists() else {}


def plan_files(plan: StudyPlan, folder: Path) -> dict[str, bytes]:
    """Return a plan's file, and a copy of one that it replaces, with its edits."""
    path, content = folder / "study.toml", plan.to_toml(folder).encode(errors="replace")
    if not path.is_file():
        return {path.name: content}
    earlier = path.read_bytes()
    if (
        earlier.decode("utf-8-sig", "replace").splitlines()
        == content.decode().splitlines()
    ):
        return {}
    return {path.name: content, "study.previous.toml": earlier}
