"""Refusing an output that would replace one of the command's inputs. Every command passes through here first."""

import os
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from fhmodels.errors import InputError
from fhmodels.training.runs import layout

_WRITING_FOLDERS = ("train", "crossvalidate", "demo")


def refuse_to_overwrite(command: str, arguments: Namespace) -> None:
    page, numbers = arguments.output, getattr(arguments, "json", None)
    if page and numbers and os.path.realpath(page) == os.path.realpath(numbers) != os.devnull:
        raise InputError(f"{page}: both -o and --json name this file; give each its own")
    targets = [Path(target) for target in (page, numbers) if target and target != "-"]
    if command in _WRITING_FOLDERS:
        if page == "-":
            raise InputError(f"{command} writes a folder, and not to standard output; give -o a folder's name")
        folders = [Path(page), *Path(page).glob("fold-*")]
        targets = [folder / name for folder in folders for name in layout.FILES]
        if command == "crossvalidate" and (scores := Path(page, "scores.tsv")).is_file():
            if b"\tfold" not in layout.start_of(scores).partition(b"\n")[0]:
                raise layout.foreign_file_error(scores)
            targets.append(scores)
    for target in filter(Path.is_file, targets):
        if _is_an_input(target, arguments):
            raise InputError(f"{target}: this is also an input, and would be lost; choose another name for the output")


def _is_an_input(target: Path, arguments: Namespace) -> bool:
    from fhmodels.reading.input_files import is_read_with

    def given(*flags: str) -> Iterator[str]:
        for value in filter(None, (getattr(arguments, flag, None) for flag in flags)):
            yield from [value] if isinstance(value, str) else value

    files = [Path(name).expanduser() for name in given("abundance_table", "metadata", "file")]
    files += [Path("/dev/stdin")] * ("-" in given("trees", "file", "abundance_table", "metadata"))
    files += [file for folder in given("file") for file in Path(folder).rglob("*")]
    for model in given("model", "against"):
        shipped = Path(__file__).parents[1] / "data" / f"{model.removeprefix('pretrained:')}.safetensors"
        files += [Path(model), shipped, *(Path(model, name) for name in layout.FILES)]
    is_named = any(file.is_file() and file.samefile(target) for file in files)
    return is_named or is_read_with(
        [name for name in given("trees") if os.path.exists(os.path.expanduser(name))], target
    )
