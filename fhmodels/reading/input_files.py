"""Whether a file is among those that reading takes in."""

from pathlib import Path

from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.abundances.finding import CountFinder
from fhmodels.reading.formats import detection
from fhmodels.reading.records import FileFormatError, NoTreesError, UnsupportedFormatError
from fhmodels.reading.sources import Source, find_sources
from fhmodels.reading.text import Text


def is_read_with(arguments: list[str], file: Path) -> bool:
    """A file in a folder of trees that holds neither trees nor their counts, such as an earlier result, is not."""
    sources = {source.path: source for source in find_sources(arguments) if source.path and source.path.is_file()}
    has_counts = CountFinder(ReadOptions(abundances=True)).is_for_counts(file)
    if has_counts and any(map(file.parent.samefile, {path.parent for path in sources})):
        return True
    return any(path.samefile(file) and _holds_trees(source) for path, source in sources.items())


def _holds_trees(source: Source) -> bool:
    try:
        with source.open() as stream:
            next(detection.records(Text(stream), ReadOptions()), None)
    except FileFormatError as error:
        return not (
            source.may_be_passed_over
            and isinstance(error, NoTreesError)
            and not isinstance(error, UnsupportedFormatError)
        )
    return True
