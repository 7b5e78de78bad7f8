"""The public surface, and what importing it costs."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import sklearn_lapse

LISTING = Path(__file__).with_name("public_api.txt")


def describe(name, function):
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return f"{name}{inspect.Signature(parameters)}"


def public_api():
    """List each public function, class and method with its arguments."""
    lines = [" ".join(sorted(sklearn_lapse.__all__))]
    for package in sorted(sklearn_lapse.__all__):
        if not inspect.ismodule(module := getattr(sklearn_lapse, package)):
            continue
        for name in sorted(module.__all__):
            lines.append(describe(f"{package}.{name}", member := getattr(module, name)))
            for method, function in inspect.getmembers(member, inspect.isroutine):
                origin = getattr(function, "__module__", None) or ""
                if method[0] != "_" and origin.startswith("sklearn_lapse"):
                    lines.append(describe(f"    .{method}", function))
    return lines


def test_the_public_api_is_the_listed_one():
    """Add to the list on purpose. A released line may only gain optional arguments."""
    assert public_api() == LISTING.read_text().splitlines()


def test_heavy_packages_are_imported_only_when_needed():
    heavy = [
        "glum",
        "imblearn",
        "matplotlib",
        "numba",
        "pyvinecopulib",
        "rdata",
        "tabmat",
    ]
    code = (
        "import sys, sklearn_lapse\n"
        "sklearn_lapse.ResamplingDebiaser().fit([[0], [1]] * 5, [0, 1] * 5)\n"
        "sklearn_lapse.FusedTrendLassoLogitCV().fit([[0], [1]] * 9, [0, 1] * 9)\n"
        f"print([name for name in {heavy} if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_a_missing_optional_dependency_names_its_extra(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match=r"\.\[data\]"):
        sklearn_lapse.datasets.fetch_us_lapse(
            data_home=tmp_path, download_if_missing=False
        )
