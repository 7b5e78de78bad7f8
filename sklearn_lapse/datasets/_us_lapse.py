"""The US whole life policies of Milhaud and Dutang."""

import hashlib
import time
from http.client import HTTPException, IncompleteRead
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.error import HTTPError
from urllib.request import urlopen

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.datasets import get_data_home
from sklearn.utils import Bunch

from .._files import replace_file
from .._inputs import check_number
from .._messages import warn
from .._optional import import_optional
from ..exceptions import DataWarning

_FILE = "uslapseagent.rda"
_URL = (
    "https://raw.githubusercontent.com/dutangc/CASdatasets/"
    f"dbac69aca3dc8dc872a744e20b94c60c06cbd440/data/{_FILE}"
)
_SHA256 = "6ad055616965c70d5918e97837d84c271507d9b4a75e1969cad1f1849f0debdd"
_FEATURES = [
    "acc.death.rider",
    "gender",
    "premium.frequency",
    "risk.state",
    "underwriting.age",
    "living.place",
    "annual.premium",
]
_DESCRIPTION = """\
29,317 US whole life policies sold by tied agents, one row each.

`duration` is in quarters, at exit or censoring. `termination.cause` is "in-force",
"surrender", "death" or "other". `annual.premium` is standardised. The original's
column `DJIA` is left out: it is measured at exit, so it leaks the outcome.

Milhaud, X. and Dutang, C. (2018), "Lapse tables for lapse risk management in
insurance: a competing risk approach", European Actuarial Journal 8(1), 97-126.
Published as `uslapseagent` in the R package CASdatasets 1.2-1, by C. Dutang and
A. Charpentier, under the GPL (version 2 or later).
"""


_MAX_BYTES = 1 << 26
_PASSING_CLIENT_ERRORS = (408, 429)


def fetch_us_lapse(
    *,
    data_home: str | PathLike[str] | None = None,
    download_if_missing: bool = True,
    url: str | None = None,
    n_retries: int = 3,
    delay: float = 1.0,
    timeout: float = 30.0,
) -> Bunch:
    """Load 29,317 real US whole life policies, downloading them the first time.

    The data are those of Milhaud and Dutang (2018), from Dutang and Charpentier's R
    package CASdatasets (GPL >= 2). The file is 252 kB, and its checksum is verified
    on every load. Reading it needs the extra "data".

    Parameters
    ----------
    data_home : path, default=None
        The cache, by default scikit-learn's. The file is kept there as
        `sklearn_lapse/uslapseagent.rda`.
    download_if_missing : bool, default=True
        If False, raise an OSError rather than download.
    url : str, default=None
        The address of a mirror of the file.
    n_retries : int, default=3
    delay : float, default=1.0
        Seconds between retries.
    timeout : float, default=30.0
        Seconds after which an attempt is given up.

    Returns
    -------
    Bunch
        - `data`: the features known at issue, named in `feature_names`;
        - `target`: "in-force", "surrender", "death" or "other";
        - `duration`: the years from issue to exit or censoring;
        - `frame`: the original table, whose `duration` is in quarters, without
          `DJIA`, which is measured at exit and leaks the outcome;
        - `DESCR`: the description and credit.

    Examples
    --------
    >>> from sklearn_lapse.datasets import fetch_us_lapse
    >>> fetch_us_lapse().data.shape  # doctest: +SKIP
    (29317, 7)
    """
    rdata = import_optional("rdata", "data")
    path = Path(get_data_home(data_home)) / "sklearn_lapse" / _FILE
    path.parent.mkdir(exist_ok=True)
    if not _is_intact(path):
        if not download_if_missing:
            raise OSError(_instructions(path, "download_if_missing is False"))
        if path.exists():
            warn(f"{path} fails its checksum, so re-downloading it.", DataWarning)
        try:
            download(url or _URL, path, _SHA256, n_retries, delay, timeout)
        except (OSError, HTTPException) as error:
            reason = f"the download failed ({error})"
            raise OSError(_instructions(path, reason)) from error
    frame = _read_policies(rdata, path)
    return Bunch(
        data=frame[_FEATURES],
        target=frame["termination.cause"],
        duration=frame["duration"] / 4,
        frame=frame,
        feature_names=list(_FEATURES),
        DESCR=_DESCRIPTION,
    )


def _is_intact(path: Path) -> bool:
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == _SHA256


def _instructions(path: Path, reason: str) -> str:
    """Say why the file cannot be loaded, and how to put it in place by hand."""
    state = "fails its checksum" if path.exists() else "is not in the cache"
    return (
        f"{_FILE} {state}, and {reason}. Download {_URL} (SHA-256 {_SHA256}) and "
        f"save it as {path}."
    )


def _read_policies(rdata: ModuleType, path: Path) -> pd.DataFrame:
    """Read the R file into a frame, without the column that leaks the outcome."""

    def to_dates(days: ArrayLike, _: object) -> Any:
        return np.asarray(days).astype(np.int64).astype("M8[D]").astype("M8[s]")

    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": to_dates}
    frame = rdata.read_rda(path, constructor_dict=constructors)["uslapseagent"]
    frame = frame.drop(columns="DJIA").rename(columns=str).reset_index(drop=True)
    frame["termination.cause"] = frame["termination.cause"].astype(str)
    frame["underwriting.age"] = frame["underwriting.age"].cat.as_ordered()
    return frame


def download(
    url: str, path: Path, sha256: str, n_retries: int, delay: float, timeout: float
) -> None:
    """Save a small file whose checksum is known, whole or not at all.

    A failure is an OSError or an HTTPException. scikit-learn's `fetch_file` has no
    timeout, and does not retry a dropped connection.
    """
    check_number(n_retries, "n_retries", 0, integer=True)
    check_number(delay, "delay", 0)
    check_number(timeout, "timeout", 0, closed=False)
    for retries_left in range(n_retries, -1, -1):
        try:
            content = _fetch(url, timeout)
            break
        except (OSError, HTTPException) as error:
            if not retries_left or _is_final(error):
                raise
            time.sleep(delay)
    if (found := hashlib.sha256(content).hexdigest()) != sha256:
        raise OSError(f"The SHA256 checksum of {url}, {found}, differs from {sha256}")
    replace_file(path, content)


def _fetch(url: str, timeout: float) -> bytes:
    """Return the content at an address, in one attempt."""
    content = b""
    deadline = time.monotonic() + timeout
    with urlopen(url, timeout=timeout) as response:
        while len(content) < _MAX_BYTES and (chunk := response.read1(1 << 20)):
            content += chunk
            if time.monotonic() > deadline:  # a trickle never times the socket out
                raise TimeoutError(f"It took more than {timeout:g} s")
        promised = int(response.headers.get("Content-Length", 0))
        if len(content) < min(promised, _MAX_BYTES):
            raise IncompleteRead(content)
    return content


def _is_final(error: Exception) -> bool:
    """Tell whether the server refused in a way that a retry would not change."""
    if not isinstance(error, HTTPError):
        return False
    error.close()
    return error.code < 500 and error.code not in _PASSING_CLIENT_ERRORS
