"""Labels for trees, such as their day or mouse, from a table, from the tree files or from their ids."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from fhmodels.errors import InputError, counted, excerpt, warn
from fhmodels.output import PathLike, one_line
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.report import garbled_warnings
from fhmodels.reading.formats import tables
from fhmodels.reading.labels.joins import Entry, quoted, quoted_rows
from fhmodels.reading.labels.keys import best_join, standing
from fhmodels.reading.labels.sheets import open_sheet
from fhmodels.reading.labels.tree_tables import own_entries
from fhmodels.reading.records import FileFault

# As R, pandas, databases and people write it, and the errors of Excel, Google Sheets and LibreOffice.
_MISSING = re.compile(
    r"n[./]?a|<na>|-?nan|nat|null|none|missing|unknown|not (?:available|applicable)|\\n|[-\u2013\u2014.?]+|"
    r"#(?:n/a|nv|[\w/ ]+[!?]|getting_data|#+)|err:\d+"
)
_OTHER_WAYS = (
    "give a table of labels with --metadata, or take labels from the trees' ids with --by-pattern and --block-pattern"
)


def labels_from_table(
    trees: Phylograms,
    path: PathLike,
    columns: Sequence[str],
    *,
    groups: Sequence[str] | None = None,
    note: Callable[[str], None] | None = None,
) -> dict[str, list[str]]:
    """For each wanted column, one label a tree, in the trees' order.

    A row names a tree by its id, or all trees of a file or folder. `note` is told which column was taken as the key.
    With each tree's group, the table may leave out whole groups, whose labels are then empty.
    """
    with open_sheet(path, partial(_merit, columns)) as sheet:
        join = best_join(sheet, sheet.places(list(columns)), trees.report.accounts)
        groups = groups or [""] * len(trees)
        named = {groups[tree] for tree in join.by_tree} or set(groups)
        wanted = [tree for tree, group in enumerate(groups) if group in named]
        entries = join.entries_of(wanted, trees.ids)
        _refuse_blanks(entries, columns)
    if note:
        key = f"column{'s' * (len(join.columns) > 1)} {quoted(join.columns)}" if join.columns[0] else "unnamed column"
        note(f"Joined {sheet.name} to {counted(len(wanted), 'tree')} by its {key}.")
    for message in join.warnings():
        warn(one_line(f"{sheet.name}: {message}"))
    found = {
        column: dict(zip(wanted, labels, strict=True))
        for column, labels in _by_column(entries, columns, sheet.name).items()
    }
    return {column: [labels.get(tree, "") for tree in range(len(trees))] for column, labels in found.items()}


def labels_from_tree_files(trees: Phylograms, columns: Sequence[str]) -> dict[str, list[str]]:
    """As `labels_from_table`, where the trees were read from tables that have these columns."""
    accounts, files = trees.report.accounts, defaultdict(list)
    for index, tree in enumerate(accounts):
        files[tree.file].append(index)
    entries: dict[int, Entry] = {}
    for file, indices in files.items():
        if not os.path.isfile(file):
            raise InputError(f"the column {quoted(columns)} cannot be looked up in trees from a pipe; {_OTHER_WAYS}")
        with open_sheet(file, partial(_merit, columns)) as sheet:
            if not any(
                standing(name) or name in ("newick", *map(tables.column_name, columns)) for name in sheet.header.named
            ):
                raise FileFault(f"this is no table with a column {quoted(columns)}; {_OTHER_WAYS}")
            try:
                wanted = sheet.places(list(columns))
            except FileFault as fault:
                raise FileFault(f"{fault}, or {_OTHER_WAYS}") from None
            found = own_entries(sheet, wanted, [accounts[index] for index in indices], trees.options)
            _refuse_blanks(found, columns)
        entries.update(zip(indices, found, strict=True))
    name = sheet.name if len(files) == 1 else counted(len(files), "tree file")
    return _by_column([entries[index] for index in range(len(trees))], columns, name)


def labels_from_ids(ids: Sequence[str], pattern: str) -> list[str]:
    """From each id, the first group of a regular expression, or the whole match if it has no group.

    >>> labels_from_ids(["D15_M1.nk", "D20_M7.nk"], r"_M(\\d+)")
    ['1', '7']
    """
    try:
        expression = re.compile(pattern)
    except (re.error, OverflowError) as error:
        raise InputError(
            one_line(f"the pattern {excerpt(pattern)} is no regular expression ({error}); write it like 'D([0-9]+)'")
        ) from None
    labels = [match[min(expression.groups, 1)] if match else "" for match in map(expression.search, ids)]
    if missed := [name for name, label in zip(ids, labels, strict=True) if not label]:
        raise InputError(
            f"the pattern {excerpt(pattern)} finds no label in {counted(len(missed), 'id')} ({quoted(missed)}); "
            "change the pattern, or leave out those trees"
        )
    return labels


def _merit(columns: Sequence[str], header: tables.Header) -> tuple[int, ...]:
    wanted = [tables.column_name(column) for column in columns]
    # With an unnamed index, as pandas writes it, one heading is enough.
    is_table = len(header.named) > 1 or header.columns == ["", *wanted]
    return is_table, header.count(wanted), any(map(standing, header.columns))


def _refuse_blanks(entries: list[Entry], columns: Sequence[str]) -> None:
    for place, column in enumerate(columns):
        if blank := sorted({entry for entry in entries if not entry.labels[place]}):
            raise FileFault(
                f"the column {excerpt(column)} is blank for {quoted_rows(blank)}; fill it in, or leave out those trees"
            )


def _by_column(entries: list[Entry], columns: Sequence[str], source: str) -> dict[str, list[str]]:
    labels = {column: [entry.labels[place] for entry in entries] for place, column in enumerate(columns)}
    for item in labels.items():
        for message in _label_warnings(*item):
            warn(one_line(f"{source}: {message}"))
    return labels


def _label_warnings(column: str, labels: list[str]) -> list[str]:
    spellings = defaultdict(list)
    for label in dict.fromkeys(labels):
        words = unicodedata.normalize("NFKC", label).casefold().split()
        spellings[re.sub(r"[.,]0+$|(?<=\w)\.$", "", " ".join(words))].append(label)
    lines = garbled_warnings(labels)
    for plain, forms in spellings.items():
        subject = f"{quoted(forms)} in the column {excerpt(column)}"
        # NA is no error, because it is also an antigen.
        if _MISSING.fullmatch(plain):
            lines.append(f"{subject} counts as a label but looks like a missing value; if it is, leave those trees out")
        elif len(forms) > 1:
            lines.append(f"{subject} are different labels; if they are one, spell them alike")
    return lines
