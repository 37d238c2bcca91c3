"""Probability models for B-cell lineage trees.

The names in `__init__.pyi` are the supported interface; the subpackages are private. Each name is imported
on first use, so that the command line starts at once and scoring never loads Lightning.
"""

import lazy_loader as _lazy_loader

from fhmodels._version import __version__ as __version__

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
