"""Sphinx settings for `make docs`."""

import inspect

from sphinx.application import Sphinx

import fhmodels

project = "fhmodels"
release = fhmodels.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
html_static_path = ["wide.css"]
html_css_files = ["wide.css"]
myst_heading_anchors = 3
default_role = "code"  # Docstrings quote names as Markdown does.
autodoc_default_options = {"members": True, "show-inheritance": True, "member-order": "bysource"}
autodoc_typehints = "none"  # The docstrings say what each argument takes.
napoleon_use_ivar = True


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", _is_internal)


def _is_internal(app: Sphinx, kind: str, name: str, member: object, *_: object) -> bool | None:
    return (inspect.getdoc(member) or "").startswith("Internal") or None
