"""Sphinx settings. The pages are plain Markdown, and the reference is generated."""

import sklearn_lapse

project = "sklearn-lapse"
release = sklearn_lapse.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_templates"]
templates_path = ["_templates"]
default_role = "literal"
myst_heading_anchors = 3

autosummary_ignore_module_all = False
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = project
html_show_copyright = False


def skip_foreign_members(app, what, name, member, skip, options):
    """Leave what scikit-learn adds to every estimator to its own documentation."""
    origin = getattr(member, "__module__", None) or ""
    return skip or origin.startswith("sklearn.") or name.endswith(("_request", "_"))


def setup(app):
    app.connect("autodoc-skip-member", skip_foreign_members)
