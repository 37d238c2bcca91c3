"""Reading several pipelines' trees at once, where a germline's name or a table of counts is for only some of them."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from fhmodels.errors import option, quoted
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.messages import Message
from fhmodels.reading import germlines
from fhmodels.reading.abundances.columns import CountColumns, load_columns
from fhmodels.reading.abundances.table import CountTable, TreeName
from fhmodels.reading.formats import detection
from fhmodels.reading.records import FileFormatError, TreeFormatError, WrittenTree
from fhmodels.reading.rooting import nodes_named
from fhmodels.reading.sources import Source
from fhmodels.reading.text import Text

_Trees = Iterator[tuple[TreeName, WrittenTree]]
_INSTEAD = {
    "outgroup": "the usual names of a germline are tried there",
    "abundance_table": "counts there come from the tree files, or else each tip is one cell",
}


def exempt_groups(sources: list[Source], options: ReadOptions, key: str | None) -> list[Message]:
    """Exempt each argument from an option that names nothing in any of its trees, and give a note on each such option.

    An option that fits no argument at all is a slip, and stays for reading to refuse. A pipe is not looked into.
    """
    groups = defaultdict(list)
    for source in sources:
        groups[source.argument].append(source)
    tests: dict[str, Callable[[_Trees], bool]] = {}
    if options.outgroup is not None:
        tests["outgroup"] = partial(_any_has_a_node, options.outgroup)
    if (path := options.abundance_table) and os.path.isfile(os.path.expanduser(path)):
        tests["abundance_table"] = partial(_any_has_a_row, load_columns(path, options, key))
    notes = []
    for name, fits in tests.items():
        exempt = [group for group, own in groups.items() if _are_files(own) and not fits(_trees(own, options))]
        if 0 < len(exempt) < len(groups):
            for source in (source for group in exempt for source in groups[group]):
                source.exempt_from.add(name)
            notes.append(Message(f"{option(name)} names nothing in {quoted(exempt)}, so {_INSTEAD[name]}"))
    return notes


def _any_has_a_node(name: str, trees: _Trees) -> bool:
    return any(nodes_named(tree.labels, name) for _, tree in trees)


def _any_has_a_row(columns: CountColumns, trees: _Trees) -> bool:
    table = CountTable(columns)
    for name, tree in trees:
        # The germline proves nothing, as every pipeline may call it the same.
        tips = sorted(set(range(len(tree.labels))).difference(tree.parents, germlines.usual(tree.labels)))
        try:
            counts = table.counts_of(name, tree.labels, tips, whole=False)
        except TreeFormatError:  # A node has several rows.
            return True
        if any(counts[tip] for tip in tips):
            return True
    return False


def _are_files(sources: list[Source]) -> bool:
    return all(source.path and source.path.is_file() for source in sources)


def _trees(sources: list[Source], options: ReadOptions) -> _Trees:
    """Faults are passed over here, since reading reports them."""
    for source in sources:
        with suppress(FileFormatError, OSError), source.open() as stream:
            text = Text(stream)
            for number, record in enumerate(detection.records(text, options), 1):
                with suppress(TreeFormatError):
                    if record.parse:
                        yield TreeName(source.id_of(record.name, number), record.name, source.file), record.parse()
                        text.found_tree()
