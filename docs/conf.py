"""Sphinx settings for `make docs`."""

import fhmodels

project = "fhmodels"
release = fhmodels.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "code"  # Docstrings quote names as Markdown does.
autodoc_default_options = {"show-inheritance": True, "inherited-members": "Module, Dataset, BaseException, Mapping"}
autodoc_typehints = "none"  # The docstrings say what each argument takes.
napoleon_use_ivar = True
