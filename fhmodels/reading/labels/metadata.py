"""Labels for trees, such as their day or mouse, from a table or from their ids."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fhmodels.errors import InputError, counted, excerpt, some, warn
from fhmodels.output import PathLike, one_line
from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.formats import tables
from fhmodels.reading.labels.naming import TreeNames, file_name
from fhmodels.reading.records import FileFault, NoTreeFile
from fhmodels.reading.sources import Source
from fhmodels.reading.text import Text, garbled_warnings

_KEY_COLUMNS = ("id", "name", "file", "filename", "file_name", "path", "tree_file", *tables.ID_COLUMNS)
_MISSING = {"na", "n/a", "#n/a", "<na>", "nan", "null"}
_MAX_COLUMNS_NAMED = 12

Rows = dict[int, dict[str, str]]  # by line number


@dataclass
class _Join:
    """What comes of taking some columns as the key."""

    columns: list[str]
    keys: dict[int, str]  # by line
    lines: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))  # by tree
    ambiguous: dict[int, list[int]] = field(default_factory=dict)  # by line, a tree of each meaning
    moved: list[int] = field(default_factory=list)  # lines whose file has the right name in another folder
    unmatched: list[int] = field(default_factory=list)

    @property
    def reach(self) -> int:
        return len(set(self.lines).union(*self.ambiguous.values()))

    def quote(self, lines: list[int]) -> str:
        return some([f"{excerpt(self.keys[line], 80)} on line {line}" for line in lines])


def labels_from_table(trees: Phylograms, path: PathLike, columns: Sequence[str]) -> dict[str, list[str]]:
    """For each wanted column, one label a tree, in the trees' order.

    A row names a tree by its id, or all trees of a file by the file's name, with or without folders and suffix.
    The key is the column that names the most trees.
    """
    source = _source(path)
    wanted = {column: tables.column_name(column) for column in columns}
    try:
        header, rows = _read(source, wanted)
        names = TreeNames(trees.report._trees, Path(source.name).parent)
        join = _best_join(header, rows, names, trees.ids)
        lines = _line_of_each_tree(join, trees.ids)
        labels = {column: [rows[line][name] for line in lines] for column, name in wanted.items()}
        for column, name in wanted.items():
            if blank := [line for line in sorted(set(lines)) if not rows[line][name]]:
                raise FileFault(
                    f"the column {excerpt(column)} is blank for {join.quote(blank)}; "
                    "fill it in, or leave out those trees"
                )
    except NoTreeFile:
        raise InputError(one_line(f"{source.name}: this is no table in text; save the sheet as CSV or TSV")) from None
    except FileFault as error:
        raise InputError(one_line(f"{source.name}: {error}")) from None
    except OSError as error:
        message = f"{source.name}: cannot read this table ({error.strerror}); check the path and its permissions"
        raise InputError(one_line(message)) from None
    for message in _join_warnings(join) + [text for item in labels.items() for text in _label_warnings(*item)]:
        warn(one_line(f"{source.name}: {message}"))
    return labels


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
            f"the pattern {excerpt(pattern)} finds no label in {counted(len(missed), 'id')} ({_quoted(missed)}); "
            "change the pattern, or leave out those trees"
        )
    return labels


def _source(path: PathLike) -> Source:
    name = os.fspath(path)
    return Source("<stdin>") if name == "-" else Source(name, Path(os.path.expanduser(name)))


def _read(source: Source, wanted: dict[str, str]) -> tuple[tables.Header, Rows]:
    with source.open() as stream:
        text = Text(stream)
        header = max(
            tables.possible_headers(text.head),
            key=lambda h: (len(h.named) > 1, h.count(wanted.values()), h.count(_KEY_COLUMNS), len(h.columns)),
            default=None,
        )
        # With an unnamed index, as pandas writes it, one heading is enough.
        indexed = (h for h in tables.possible_headers(text.head) if h.columns == ["", *wanted.values()])
        header = next(indexed, header)
        if header is None:
            raise FileFault("the table is empty; give a header, and a row for each tree or file")
        if missing := [column for column, name in wanted.items() if name not in header.named]:
            raise FileFault(
                f"there is no column {_quoted(missing)}; "
                f"choose among {some([excerpt(name) for name in header.named], _MAX_COLUMNS_NAMED)}"
            )
        rows = {}
        for line, row in tables.rows(text, header, [*wanted.values(), *_KEY_COLUMNS]):
            text.found_tree()
            rows[line] = row
    return header, rows


def _best_join(header: tables.Header, rows: Rows, names: TreeNames, ids: list[str]) -> _Join:
    keys = [[name] for name in dict.fromkeys(header.columns)]
    # The trees of a table have ids like `sample/clone`.
    if len(parts := [name for name in tables.ID_COLUMNS if name in header.columns]) > 1:
        keys.append(parts)

    def merit(join: _Join) -> tuple[int, int, bool]:
        return join.reach, len(join.lines), join.columns[0] in _KEY_COLUMNS

    best, *others = sorted((_join(columns, rows, names) for columns in keys), key=merit, reverse=True)
    if not best.reach:
        raise FileFault(
            f"no column holds the trees' ids or file names ({_quoted(ids)}); "
            "add a column id, with the ids that `fhmodels inspect --per-tree` lists"
        )
    for other in others:
        if merit(other) == merit(best) and other.lines != best.lines:
            raise FileFault(
                f"both the columns {_quoted(best.columns)} and {_quoted(other.columns)} name trees, but they disagree; "
                "remove one, or call the right one id and give the other a new name"
            )
    return best


def _join(columns: list[str], rows: Rows, names: TreeNames) -> _Join:
    join = _Join(columns, {line: tables.row_id(row, columns) for line, row in rows.items()})
    for line, key in join.keys.items():
        matches = names.find(key)
        if len(matches) == 1:
            for tree in matches[0]:
                join.lines[tree].append(line)
        elif matches:
            join.ambiguous[line] = [match[0] for match in matches[:4]]
        else:
            join.unmatched.append(line)
    # The table may have been written where the files lay in another folder.
    times = Counter(map(file_name, join.keys.values()))
    for line in join.unmatched:
        name = file_name(join.keys[line])
        matches = names.find(name) if times[name] == 1 else []
        if len(matches) == 1 and not any(tree in join.lines for tree in matches[0]):
            join.lines.update({tree: [line] for tree in matches[0]})
            join.moved.append(line)
    join.unmatched = sorted(set(join.unmatched).difference(join.moved))
    return join


def _line_of_each_tree(join: _Join, ids: list[str]) -> list[int]:
    for line, trees in join.ambiguous.items():
        raise FileFault(
            f"{join.quote([line])} is ambiguous, as it fits {_quoted([ids[tree] for tree in trees[:3]])}"
            f"{' and more' * (len(trees) > 3)}; write the whole id, or the file with its folder"
        )
    if doubled := [tree for tree, lines in join.lines.items() if len(lines) > 1]:
        places = [
            f"{excerpt(ids[tree], 80)} on lines {' and '.join(map(str, join.lines[tree][:2]))}" for tree in doubled
        ]
        raise FileFault(
            f"more than one row names {counted(len(doubled), 'tree')} ({some(places)}); keep one row for each"
        )
    if missing := [name for tree, name in enumerate(ids) if tree not in join.lines]:
        spare = f", while no tree matches {join.quote(join.unmatched)}" if join.unmatched else ""
        raise FileFault(
            f"the column {_quoted(join.columns)} has no row for {counted(len(missing), 'tree')} ({_quoted(missing)})"
            f"{spare}; add or correct the rows, or leave out those trees"
        )
    return [join.lines[tree][0] for tree in range(len(ids))]


def _join_warnings(join: _Join) -> list[str]:
    remarks = [
        (join.unmatched, "matched no tree", "check that no tree is missing or was skipped"),
        (join.moved, "matched by the last part of the name alone", "check that they mean these trees"),
    ]
    return [
        f"{counted(len(lines), 'row')} {what} ({join.quote(lines)}); {remedy}"
        for lines, what, remedy in remarks
        if lines
    ]


def _label_warnings(column: str, labels: list[str]) -> list[str]:
    spellings = defaultdict(list)
    for label in dict.fromkeys(labels):
        spellings[re.sub(r"[.,]0+$", "", " ".join(label.casefold().split()))].append(label)
    # NA is no error, because it is also an antigen.
    return garbled_warnings(labels) + [
        f"{_quoted(forms)} in the column {excerpt(column)} counts as a label; if it means unknown, leave those out"
        if plain in _MISSING
        else f"{_quoted(forms)} in the column {excerpt(column)} are different labels; if they are one, spell them alike"
        for plain, forms in spellings.items()
        if plain in _MISSING or len(forms) > 1
    ]


def _quoted(names: list[str]) -> str:
    return some([excerpt(name, 80) for name in names])
