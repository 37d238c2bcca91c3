"""The folder of simulated sequences: replacing the files of an earlier simulation, and no others."""

from collections.abc import Iterable
from pathlib import Path

from fhmodels.errors import InputError, option
from fhmodels.output import PathLike, require_no_input, require_writable, resolved

_FILES = ("trees.nwk", "ancestors.fasta", "airr.tsv", "summary.txt")


def replaceable(folder: PathLike, inputs: Iterable[PathLike], *, overwrite: bool) -> list[Path]:
    """Return the files of an earlier simulation in this folder, after checking that they may be removed."""
    path = resolved(folder)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return []
    if not _starts_with(path / "summary.txt", "Simulated ", "Distinct nodes "):
        raise InputError(f"{folder}: this is already in use, and holds no earlier simulation; name a new folder")
    if not overwrite:
        raise InputError(
            f"{folder}: this holds an earlier simulation, which would be lost; "
            f"name a new folder, or replace it with {option('overwrite', True)}"
        )
    clones = [file for file in path.glob("clones/*.fasta") if _starts_with(file, ">naive\n", "", f">{file.stem}-")]
    files = [*clones, *(path / name for name in _FILES if (path / name).exists())]
    inside = {each for each in map(resolved, inputs) if each.is_relative_to(path)}
    for file in files:
        require_no_input(file, inside)
        require_writable(file)
    return files


def move_in(unfinished: Path, folder: Path, earlier: list[Path]) -> None:
    """Put the new files in the place of the `earlier` ones. Whatever else the folder holds stays."""
    if not folder.exists():
        unfinished.replace(folder)
        return
    names = [*(file.relative_to(unfinished) for file in unfinished.glob("clones/*")), *map(Path, _FILES)]
    for file in {folder / name for name in names}.difference(earlier):
        if file.exists():
            raise InputError(f"{file}: no simulation wrote this file, and it would be lost; name a new folder")
    (folder / "clones").mkdir(exist_ok=True)
    for file in earlier:
        file.unlink()
    for name in names:
        (unfinished / name).replace(folder / name)


def _starts_with(file: Path, *starts: str) -> bool:
    """Whether each of the file's first lines starts as given."""
    if not file.is_file():
        return False
    with file.open(errors="replace") as text:
        return all(text.readline(1 << 16).startswith(start) for start in starts)
