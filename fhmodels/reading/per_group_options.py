"""Reading groups from several pipelines, where a germline's name or a table of counts fits only some groups."""

import copy
import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, groupby

from fhmodels.errors import option, quoted
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Message, TreeInfo
from fhmodels.reading.abundances.table import CountColumns, CountTable
from fhmodels.reading.records import FileFormatError, ParsedTree, TreeFormatError
from fhmodels.reading.sources import Source
from fhmodels.reading.steps import germlines, rooting

_Trees = Iterator[tuple[TreeInfo, ParsedTree]]
_INSTEAD = {
    "outgroup": "the usual names of a germline are tried there",
    "abundance_table": "counts there come from the tree files, or else each tip is one cell",
}


def ignore_unmatched_options(sources: list[Source], options: ReadOptions, key: str | None) -> Iterator[Message]:
    """Let each group ignore an option that names nothing in any of its trees, and give a message for each such option.

    An option that fits no group at all is probably a mistake, so it stays and reading refuses it. A group that comes
    from a pipe keeps all options, because it cannot be read twice.
    """
    groups = [list(group) for _, group in groupby(sources, lambda source: source.argument)]
    of_files = [group for group in groups if all(source.path and source.path.is_file() for source in group)]
    tests = {}
    if (outgroup := options.outgroup) and "outgroup" not in options.inherited:
        tests["outgroup"] = lambda trees: any(rooting.nodes_named(tree.labels, outgroup) for _, tree in trees)
    if (path := options.abundance_table) and os.path.isfile(os.path.expanduser(path)):
        columns = CountColumns(path, options, key)
        tests["abundance_table"] = lambda trees: _any_has_a_row(columns, trees)
    for name, fits in tests.items():
        unmatched = [group for group in of_files if not fits(_trees(group, options))]
        if 0 < len(unmatched) < len(groups):
            for source in chain(*unmatched):
                source.ignored_options.add(name)
            names = quoted((group[0].argument for group in unmatched), 2)
            yield Message(f"{option(name)} names nothing in {names}, so {_INSTEAD[name]}")


def _any_has_a_row(columns: CountColumns, trees: _Trees) -> bool:
    """Whether the table of counts has a row for any tip of these trees."""
    table = CountTable(copy.copy(columns))  # A table drops the cells that it no longer needs.
    for info, tree in trees:
        # The germline proves nothing, as every pipeline may call it the same.
        tips = set(range(len(tree.labels))).difference(tree.parents, germlines.usual(tree.labels))
        labels = [label if node in tips else "" for node, label in enumerate(tree.labels)]
        try:
            if any(table.counts_of(info, labels, sorted(tips), whole=False)):
                return True
        except TreeFormatError:  # A node has several rows.
            return True
    return False


def _trees(sources: list[Source], options: ReadOptions) -> _Trees:
    """Yield the trees that can be parsed. Errors are ignored here, since reading reports them later."""
    for source in sources:
        with suppress(FileFormatError):
            for number, record in enumerate(source.records(options), 1):
                with suppress(TreeFormatError):
                    if record.parse:
                        yield source.info_of(record, number), record.parse()
                        record.held_a_tree = True
