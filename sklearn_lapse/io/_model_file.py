"""The file around a saved model: its version, its checksum and its layout."""

import hashlib
import json
from os import PathLike
from pathlib import Path
from typing import Any

from .._files import replace_file
from .._version import __version__
from ..exceptions import InputError
from ._estimators import describe_models, rebuild_models

_FORMAT = "sklearn-lapse model"
_FORMAT_VERSION = 1
_LINE = 100  # characters, past which an object is spread over several lines
_ABOUT = [
    "A row's score is the intercept, plus the effect of its level in each term.",
    "The effect of a numeric feature is a slope: it multiplies the value, or in an "
    "interaction the value less the feature's mean.",
    "Each effect has a number per score: a log-odds for each of classes_, or a Beta's "
    "mean on the scale of link_ and its log precision.",
    "An AutoLapseClassifier's log-odds are its _intercept, plus an entry from each of "
    "its _effects, at the row's levels on those of its _axes.",
    "A model inside another is among its parts, under the name that $part gives.",
]


def save_model(model: Any, path: str | PathLike[str]) -> None:
    """Write a fitted model as JSON that a person can read.

    The file holds the parameters, the effect and exposure of every level, and the same
    for each model inside the model. Every later release loads it, and predicts the
    same.

    Parameters
    ----------
    model : estimator, RateTable or dict of these by name
        Any estimator of this library:

        - `AutoLapseClassifier`, `FusedTrendLassoLogit` or `FusedTrendLassoLogitCV`;
        - `MultiStateModel`, `OneVsAllRescaled`, `OneVsOneCoupling` or `NestedBinary`;
        - `BetaRegressor` or `ZeroOneInflatedBeta`;
        - `DynamicLapseRegressor`, `CopulaRegressor`, `DoubleSigmoidRegressor`,
          `CorridorCurve` or `MoneynessCurve`;
        - `ExponentialDecayGraduator` or `WhittakerHendersonGraduator`;
        - `ResamplingDebiaser`, `Binner` or `TreeBinner`.

        Or a `Pipeline` or `FrozenEstimator` of them. A dict's names must be text.
    path : str or path
        A file that is already there is replaced, but only by a complete one.

    Raises
    ------
    TypeError
        If the model or a part of it is of any other class, such as a forest as a base.
        The message names the part.

    See Also
    --------
    load_model

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from sklearn_lapse import BetaRegressor, io
    >>> model = BetaRegressor().fit([[1], [2], [3], [4]], [0.1, 0.3, 0.2, 0.5])
    >>> with TemporaryDirectory() as folder:
    ...     io.save_model(model, f"{folder}/model.json")
    ...     loaded = io.load_model(f"{folder}/model.json")
    >>> bool(loaded.predict([[5]]) == model.predict([[5]]))
    True
    """
    described = describe_models(model)
    document = {
        "format": _FORMAT,
        "format_version": _FORMAT_VERSION,
        "library_version": __version__,
        "about": _ABOUT,
        "sha256": _checksum(described),
        "model": described,
    }
    # A lone surrogate cannot be UTF-8, and its backslash escape is JSON's too.
    replace_file(
        Path(path), f"{_lay_out(document)}\n".encode(errors="backslashreplace")
    )


def load_model(path: str | PathLike[str]) -> Any:
    """Read a model that `save_model` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    estimator, RateTable or dict of these by name
        Whichever was saved.

    Raises
    ------
    ValueError
        If the file is not such a model, is damaged or edited, or has a newer format.
    """
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged, or is not a saved model: it is not valid JSON "
            f"({error}). load_model reads the files of save_model, and no pickles."
        ) from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise InputError(
            f"{path} is damaged, or is not a saved model: it lacks the entry "
            f'"format": "{_FORMAT}". load_model reads the files of save_model.'
        )
    version = document.get("format_version")
    if isinstance(version, int) and version > _FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format version {version}, and sklearn-lapse "
            f"{__version__} reads up to version {_FORMAT_VERSION}. Upgrade the library."
        )
    try:
        return _read_model(document)
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        cause = error if isinstance(error, InputError) else repr(error)
        raise InputError(
            f"{path} is damaged or has been edited: {cause}. Restore the file from a "
            "copy, or save the model again."
        ) from None


def _read_model(document: dict[str, Any]) -> Any:
    """Check a document's version and checksum, and build its model."""
    if document["format_version"] != _FORMAT_VERSION:
        raise InputError(f"its format version is {document['format_version']!r}")
    if _checksum(document["model"]) != document["sha256"]:
        raise InputError("its content does not match its checksum")
    if not isinstance(document["model"], dict):
        raise InputError("it holds no model")
    return rebuild_models(document["model"])


def _checksum(described: Any) -> str:
    """Return a hash of the content, in which white space and order do not count."""
    text = json.dumps(described, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _lay_out(value: Any, margin: str = "") -> str:
    """Return JSON with a line for each level, and for each row of a matrix."""
    text = json.dumps(value, ensure_ascii=False, allow_nan=False)
    if not isinstance(value, dict | list) or len(text) <= _LINE:
        return text
    inner = margin + "  "
    if isinstance(value, dict):
        lines = [f"{_lay_out(key)}: {_lay_out(v, inner)}" for key, v in value.items()]
    elif any(isinstance(each, dict | list | str) for each in value):
        lines = [_lay_out(each, inner) for each in value]
    else:
        return text
    return f"{text[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{margin}{text[-1]}"
