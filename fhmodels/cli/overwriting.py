"""Checking the outputs that a command's flags name. Every command passes through here first."""

import os
from argparse import Namespace

from fhmodels.errors import InputError
from fhmodels.protection import announce_output, resolved
from fhmodels.training.runs import layout


def announce_outputs(arguments: Namespace, *, writes_a_folder: bool) -> None:
    """A command that writes a folder announces the files in it by itself."""
    page, numbers = arguments.output, getattr(arguments, "json", None)
    if writes_a_folder and page == "-":
        raise InputError(f"{arguments.command} writes a folder, and not to standard output; give -o a folder's name")
    if page and numbers and resolved(page) == resolved(numbers) != resolved(os.devnull):
        raise InputError(f"{page}: both -o and --json name this file; give each its own")
    for name in (name for name in (page, numbers) if name and name != "-" and not writes_a_folder):
        target = resolved(name)
        if target.is_dir():
            raise InputError(f"{name}: this is a folder; give the output a file's name")
        if target.name in layout.FILES and target.exists() and layout.holds_a_run(target.parent):
            raise InputError(f"{name}: this file is part of a run, and would be lost; choose another name for it")
        announce_output(name)
