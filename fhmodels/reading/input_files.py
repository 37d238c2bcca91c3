"""Whether a file is among those that reading takes in."""

from pathlib import Path

from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.abundances.finding import is_count_file
from fhmodels.reading.records import FileFormatError, NoTreesError
from fhmodels.reading.sources import Source, find_sources


def is_read_with(arguments: list[str], file: Path) -> bool:
    """Whether reading these arguments would take trees or counts from this file.

    An earlier result that merely lies in a folder of trees is not read.
    """
    sources = {source.path: source for source in find_sources(arguments) if source.path and source.path.is_file()}
    has_counts = is_count_file(file, ReadOptions(abundances=True))
    if has_counts and any(map(file.parent.samefile, {path.parent for path in sources})):
        return True
    return any(path.samefile(file) and _holds_trees(source) for path, source in sources.items())


def _holds_trees(source: Source) -> bool:
    try:
        next(source.records(ReadOptions()), None)
    except FileFormatError as error:
        return not (source.may_be_passed_over and type(error) is NoTreesError)
    return True
