"""Deciding, before a command runs, whether its outputs may replace the files that they name.

An earlier table, page or picture of fhmodels can be made again, so it is replaced. Any other file needs --overwrite.
An input, or a result inside a run, is never replaced.
"""

import os
import re
from argparse import Namespace
from pathlib import Path

from xopen import xopen

from fhmodels.errors import InputError
from fhmodels.output import is_same_file, require_no_input, require_writable, resolved
from fhmodels.training.runs import layout

# The headings of each table. A table with any other column may hold the user's own work.
_TABLES = (
    r"id leaves log_likelihood std_error( (log_ratio\w*|length_log_\w+|percentile|[pq]_value|reason|fold))*",
    r"id node parent name depth leaves surprise excess( \w+_surprise)*( log_ratio)?",
    r"id leaves cherries( \w+){25} mean_distance( switches expected_switches)?",
    r"id leaves germline rerooted( \w+)* polytomies tied",
    r"id_a id_b leaves( d1)?( d2)?",
    r"leaves trees method variance tied_means mean medoid_id medoid_variance medoid",
)
_OTHER_RESULTS = (
    rb"Trees: +[\d,]+ trees? of [^\n]+\nGermline: ",  # the report of `inspect`
    rb'\{\n "made_by": "fhmodels"',
    rb"<!doctype html>.*<footer>Made by fhmodels [^<]+</footer>\s*</body>",
    rb"\x89PNG.{,80}tEXtSoftware\x00fhmodels",
    rb"<\?xml.{,1000}<dc:title>fhmodels</dc:title>",
    rb"%PDF-1.4\n%\xac\xdc \xab\xba.*/Creator \(fhmodels\)",  # Only matplotlib begins a PDF with these bytes.
)
_MAX_BYTES_READ = 1 << 26
_SHIPPED = Path(__file__).parents[1] / "data"


def check_outputs(arguments: Namespace, *, writes_a_folder: bool) -> None:
    page, numbers = arguments.output, getattr(arguments, "json", None)
    if writes_a_folder:
        return _check_folder(page, arguments)
    if page and numbers and resolved(page) == resolved(numbers) and resolved(page) != resolved(os.devnull):
        raise InputError(f"{page}: both -o and --json name this file; give each its own")
    for name in (page, numbers):
        if name and name != "-":
            _check_file(name, arguments)


def _check_folder(name: str, arguments: Namespace) -> None:
    """Protect the inputs in a folder. The command itself knows which other files there it may replace."""
    if name == "-":
        raise InputError(f"{arguments.command} writes a folder, and not to standard output; give -o a folder's name")
    # A run keeps a copy of its starting model, so --from may name the run itself.
    for path in _named_inputs(arguments, but="start"):
        if resolved(path).is_relative_to(resolved(name)) and layout.is_a_result(resolved(path)):
            raise InputError(f"{path}: this is also an input, and would be lost; choose another folder for the output")


def _check_file(name: str, arguments: Namespace) -> None:
    target = resolved(name)
    if target.is_dir():
        raise InputError(f"{name}: this is a folder; give the output a file's name")
    # A file behind /dev/stdout is added to, and not replaced.
    if target.is_file() and not (is_same_file(target, 1) or is_same_file(target, 2) or Path(name).parent.name == "fd"):
        require_no_input(name, [*_named_inputs(arguments), 0, *_SHIPPED.iterdir()])
        if layout.is_a_result(target):
            raise InputError(f"{name}: this file is part of a run, and would be lost; choose another name for it")
        if not _is_an_earlier_result(target, getattr(arguments, "keep", [])):
            require_no_input(name, _found_inputs(arguments))
            if not arguments.overwrite:
                raise InputError(
                    f"{name}: this file may hold trees, a model or your own work, and would be lost; "
                    "choose another name for the output, or replace the file with --overwrite"
                )
    require_writable(name)


def _named_inputs(arguments: Namespace, but: str = "") -> list[str]:
    """Return every argument that names an existing file or folder, so that a new flag needs no entry here."""
    values = [value for name, value in vars(arguments).items() if name not in ("command", "output", "json", but)]
    words = [word for value in values for word in (value if isinstance(value, list) else [value])]
    return [word for word in words if isinstance(word, str) and os.path.exists(os.path.expanduser(word))]


def _found_inputs(arguments: Namespace) -> list[Path]:
    """Return the inputs that no argument names: a folder's model or trees, and the counts beside a tree file."""
    found = [resolved(word) / layout.MODEL for word in _named_inputs(arguments)]
    for word in getattr(arguments, "trees", []):
        if os.path.isdir(path := resolved(word)):
            found += path.rglob("*")
        elif os.path.isfile(path):
            found += (file for file in path.parent.iterdir() if "abundance" in file.name.lower())
    return found


def _is_an_earlier_result(file: Path, kept_labels: list[str]) -> bool:
    """Return whether the file is empty, or is a table, page or picture of fhmodels."""
    try:
        with open(file, "rb") as stored, xopen(stored, "rb", threads=0) as unpacked:
            content = unpacked.read(_MAX_BYTES_READ)
    except Exception:  # Each kind of compression has its own errors, and a file that cannot be read is not ours.
        return False
    headings = content.partition(b"\n")[0].decode(errors="replace").split("\t")
    while len(headings) > 1 and headings[-1] in kept_labels:
        headings.pop()
    is_a_table = any(re.fullmatch(table.replace(" ", "\t"), "\t".join(headings)) for table in _TABLES)
    return is_a_table or not content or any(re.match(start, content, re.DOTALL) for start in _OTHER_RESULTS)
