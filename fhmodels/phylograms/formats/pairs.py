"""Tables of parent-child pairs, as netam and Olmsted use them."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from fhmodels.errors import excerpt
from fhmodels.phylograms.formats import tables
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.records import FileFault, Record, TreeFault, WrittenTree, branch_length, too_large
from fhmodels.phylograms.text import Text

COLUMNS = ("parent_name", "child_name")
LENGTH_COLUMNS = ("branch_length", "edge_length")

_REMEDY = "give all rows of each family, unfiltered, with columns sample_id and family to tell them apart"


class _Edge(NamedTuple):
    line: int
    parent: str
    length: str
    needs_children: bool


def read(text: Text, header: tables.Header, options: ReadOptions) -> Iterator[Record]:
    length_column = header.first_of(LENGTH_COLUMNS)
    if length_column is None:
        raise FileFault("this table of pairs has no branch lengths; add a column branch_length or edge_length")
    id_columns = [name for name in tables.ID_COLUMNS if name in header.columns]
    families: dict[tuple[str, ...], dict[str, _Edge]] = defaultdict(dict)
    faults: dict[tuple[str, ...], TreeFault] = {}
    decimal_marks: dict[str, int] = {}
    for line, row in tables.rows(text, header, [*COLUMNS, *LENGTH_COLUMNS, *id_columns]):
        key = tuple(row[name] for name in id_columns)
        edges, child, length = families[key], row["child_name"], row[length_column]
        if key in faults:
            continue
        if not child:
            faults[key] = TreeFault(f"line {line} has no child_name; fill it in or remove the row")
        elif child in edges:
            faults[key] = TreeFault(
                f"{excerpt(child)} is a child on both lines {edges[child].line} and {line}; {_REMEDY}"
            )
        elif len(edges) >= options.max_nodes:
            faults[key] = too_large(options, nodes=True)
            if not options.skip_invalid:
                raise FileFault(f"tree {list(families).index(key) + 1}, at line {line}: {faults[key]}")
        else:
            text.found_tree()
            if ("." in length) != ("," in length):
                decimal_marks.setdefault("." if "." in length else ",", line)
            is_inner = row.get("child_is_leaf", "").lower() in ("false", "f", "0")
            edges[child] = _Edge(line, row["parent_name"], length, is_inner)
    if len(decimal_marks) > 1:
        raise FileFault(
            f"the length on line {decimal_marks['.']} has a point and that on line {decimal_marks[',']} a comma, "
            "so one may separate thousands; write all lengths with a decimal point"
        )
    for key, edges in families.items():
        place = f"line {next(iter(edges.values())).line}" if edges else ""
        yield Record(partial(_assemble, edges, faults.get(key), options), "/".join(filter(None, key)), place)


def _assemble(edges: dict[str, _Edge], fault: TreeFault | None, options: ReadOptions) -> WrittenTree:
    if fault:
        raise fault
    children = defaultdict(list)
    for child, edge in edges.items():
        children[edge.parent].append(child)
    # A row without a parent only names the root.
    roots = children.pop("", []) + [name for name in children if name not in edges]
    if len(roots) != 1:
        names = f" ({', '.join(map(excerpt, roots[:3]))})" if roots else ""
        raise TreeFault(f"the rows have {len(roots)} roots{names} instead of one; {_REMEDY}")

    tree = WrittenTree([-1], [0.0], roots, known_rooted=True)
    for index, name in enumerate(tree.labels):  # The list grows as children are found.
        for child in children.get(name, ()):
            edge = edges[child]
            if edge.needs_children and child not in children:
                raise TreeFault(f"line {edge.line} says {excerpt(child)} is no leaf, but it has no children; {_REMEDY}")
            is_decimal_comma = edge.length.count(",") == 1 and "." not in edge.length
            try:
                length = branch_length(edge.length.replace(",", ".") if is_decimal_comma else edge.length, options)
            except TreeFault as error:
                raise TreeFault(f"on line {edge.line}, {error}") from None
            tree.parents.append(index)
            tree.lengths.append(length)
            tree.labels.append(child)
    if cut_off := edges.keys() - tree.labels:
        line = min(edges[name].line for name in cut_off)
        raise TreeFault(f"line {line} is in or below a cycle that does not reach the root; {_REMEDY}")
    if len(tree.labels) - len(children) > options.max_leaves + 1:
        raise too_large(options)
    return tree
