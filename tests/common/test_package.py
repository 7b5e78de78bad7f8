"""The public surface, and what importing it costs."""

import inspect
import re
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


def public_callables():
    for package in sorted(sklearn_lapse.__all__):
        if not inspect.ismodule(module := getattr(sklearn_lapse, package)):
            continue
        for name in sorted(module.__all__):
            yield f"{package}.{name}", (member := getattr(module, name))
            for method, function in inspect.getmembers(member, inspect.isroutine):
                origin = getattr(function, "__module__", None) or ""
                if method[0] != "_" and origin.startswith("sklearn_lapse"):
                    yield f"    .{method}", function


def public_api():
    """List each public function, class and method with its arguments."""
    return [
        " ".join(sorted(sklearn_lapse.__all__)),
        *(describe(*each) for each in public_callables()),
    ]


def test_the_public_api_is_the_listed_one():
    """Add to the list on purpose. A released line may only gain optional arguments."""
    assert public_api() == LISTING.read_text().splitlines()


def test_every_public_callable_documents_its_parameters():
    lacking = []
    for name, function in public_callables():
        section = (inspect.getdoc(function) or "").partition("Parameters\n----------")[
            2
        ]
        heads = re.findall(r"^\**(\w+(?:, \w+)*)(?: : |$)", section, re.MULTILINE)
        documented = {"self", *", ".join(heads).split(", ")}
        lacking += [
            (name, p)
            for p in inspect.signature(function).parameters
            if p not in documented
        ]
    assert lacking == []


def test_heavy_packages_are_imported_only_when_needed():
    heavy = [
        "glum",
        "imblearn",
        "jinja2",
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
