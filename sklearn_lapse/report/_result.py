"""A finished report, and its three files."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from .._files import replace_files, workbook_bytes
from ..assumptions import RateTable
from ..io import save_model

FILES = ("report.html", "assumptions.xlsx", "model.json")


@dataclass(frozen=True, eq=False)
class StudyReport:
    """The result of `study_report` or `study_file`.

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
    """

    findings: list[str]
    cautions: list[str]
    table: RateTable
    model: Any = field(repr=False)
    sheets: dict[str, pd.DataFrame] = field(repr=False)
    html: str = field(repr=False)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write report.html, assumptions.xlsx and model.json: all three, or none.

        Parameters
        ----------
        folder : str or path
            It is created if need be. Other files in it stay.

        Returns
        -------
        Path
            That of the page.
        """
        page = self.html.encode(errors="replace")
        contents = (page, workbook_bytes(self.sheets), model_bytes(self.model))
        replace_files(Path(folder), dict(zip(FILES, contents, strict=True)))
        return Path(folder) / FILES[0]


def model_bytes(model: Any) -> bytes:
    with TemporaryDirectory() as folder:
        save_model(model, path := Path(folder) / FILES[2])
        return path.read_bytes()
