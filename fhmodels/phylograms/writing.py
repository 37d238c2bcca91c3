"""`write`: trees of any type as Newick that `read` takes back."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, warn
from fhmodels.output import PathLike, atomic_file, one_line
from fhmodels.phylograms.collection import Phylograms, as_phylograms
from fhmodels.phylograms.labels.node_names import NodeNames
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.tied import tied_with_places
from fhmodels.phylograms.views import AnyTrees
from fhmodels.shapes import batching, lengths
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied import newick
from fhmodels.shapes.tied.trees import TiedTrees

_GERMLINE = "naive"
_PLAIN_ID = re.compile(r"\w[\w.:/|#@+-]*(?<!:)")  # ape would keep quotes as part of the name.

_Trees = Phylograms | RankedTrees | TiedTrees


def write(
    trees: AnyTrees,
    path_or_file: PathLike | IO[Any],
    *,
    sequence_length: int | None = None,
    ids: bool = True,
    names: bool = False,
) -> None:
    """Write trees as Newick, one tree a line, in a form that `fh.read` takes back without options.

    A germline is written as a leaf named `naive`. A tree without a germline begins with `[&R]` if its root has three
    or more children. Newick cannot say that trees are isochronous, so read such trees with `isochronous=True`.
    Trees that were read with `keep_copies` or `keep_floors` need that option again.

    Args:
        trees: trees that were read or sampled.
        path_or_file: a path, `-` for standard output, or an open text or binary file. A path is written atomically,
            and is compressed if it ends in `.gz`, `.bz2` or `.xz`.
        sequence_length: divide whole counts of mutations by this number of sites, which gives substitutions per site.
        ids: start each line of `Phylograms` with the tree's id, as ape does. DendroPy and IQ-TREE need `False`.
        names: give the germline, the leaves and the inner nodes the names with which they were read, in place of
            `naive` and t1, t2, ... A second cell of one sequence gains `#2`, and sequences that were merged into one
            leaf are joined by commas. To read such a file, you may need the same options as before.

    Examples:
        >>> from fhmodels import read
        >>> write(read("((a:1,b:2):3,naive:1);").tied(), "-", sequence_length=100)
        ((t1:0.01,t2:0.02):0.04,naive:0);
        >>> write(read("((a:1,b:2):3,Germline:1);"), "-", ids=False, names=True)
        ((a:1,b:2):4,Germline:0);
    """
    if not isinstance(path_or_file, str | os.PathLike) and not hasattr(path_or_file, "write"):
        raise InputError(f"path_or_file is a {type(path_or_file).__name__}; give the trees, and then a path or a file")
    trees = trees if isinstance(trees, _Trees) else as_phylograms(trees)
    sequence_length = ReadOptions(sequence_length=sequence_length).sequence_length
    _check_lengths(trees, sequence_length)
    if names and not (isinstance(trees, Phylograms) and any(trees.nodes.names)):
        warn("these trees have no names, so their leaves are t1, t2, ...; only what fh.read gives keeps its names")
    if len(trees):
        _warn_about_reading_back(trees, ids)
    blocks = newick_blocks(trees, divisor=sequence_length or 1, ids=ids, names=names)
    if isinstance(path_or_file, str | os.PathLike) and path_or_file != "-":
        with atomic_file(path_or_file) as file:
            file.writelines(blocks)
    else:
        _write_to_file(blocks, sys.stdout if path_or_file == "-" else path_or_file)


def newick_blocks(
    trees: _Trees, *, divisor: int = 1, has_germline: bool | None = None, ids: bool = True, names: bool = False
) -> Iterator[str]:
    """Yield Newick text in blocks of whole lines, so that memory stays bounded.

    A batch of tied trees does not record whether a tree with a stem of 0 has a germline, so `has_germline` can say.
    By default all the trees have a germline if any tree has a stem.
    """
    if isinstance(trees, TiedTrees) and has_germline is None:
        has_germline = bool(trees.stems.any())
    for part in batching.slices(trees, newick.NODES_AT_ONCE):
        if isinstance(part, RankedTrees):
            lines = part.to_newick()
        elif isinstance(part, TiedTrees):
            lines = _tied_lines(part.to("cpu"), [bool(has_germline)] * len(part), divisor)
        else:
            lines = _lines_with_ids(part, divisor, ids, names)
        yield "\n".join([*lines, ""])


def _tied_lines(
    trees: TiedTrees, has_germline: list[bool], divisor: int, names: Sequence[NodeNames | None] = ()
) -> list[str]:
    germlines, by_node = [_GERMLINE if has_one else None for has_one in has_germline], list[Any]()
    for tree, (own, size) in enumerate(zip(names, trees.num_sites.tolist(), strict=False)):
        if own:
            own = NodeNames("\0".join(map(_escaped, own.text.split("\0"))), own.table)
            germlines[tree] = germlines[tree] and (own.germline or _GERMLINE)
        by_node += own.of_leaves(trees.abundances[tree, :size].tolist()) if own else [None] * size
    lines = newick.write(trees.parents, trees.abundances, trees.gaps, trees.stems, germlines, divisor, by_node)
    # A root with three children would otherwise look unrooted.
    is_wide = ((trees.parents == 0).sum(1) + trees.abundances[:, 0] > 2).tolist()
    return [
        f"[&R] {line}" if wide and not has_one else line
        for line, wide, has_one in zip(lines, is_wide, has_germline, strict=True)
    ]


def _lines_with_ids(trees: Phylograms, divisor: int, ids: bool, names: bool) -> list[str]:
    # A name must stand before a bracket, which a lone leaf has only beside a germline.
    has_germline = trees.nodes.has_germline | (trees.num_leaves == 1)
    tied, places = tied_with_places(trees.nodes, 0) if names else (trees.tied(), [])
    node_names = [own and own.in_order(order) for own, order in zip(trees.nodes.names, places, strict=False)]
    lines = _tied_lines(tied, has_germline.tolist(), divisor, node_names)
    starts = (name if _PLAIN_ID.fullmatch(name) else newick.quoted(_escaped(name)) for name in trees.ids)
    return [name + line for name, line in zip(starts, lines, strict=True)] if ids else lines


def _escaped(name: str) -> str:
    """Give backslash escapes to the characters of a name that would break the line, or that reading would change."""
    return one_line(name).replace("\ufeff", r"\ufeff").encode(errors="backslashreplace").decode()


def _write_to_file(blocks: Iterable[Any], file: Any) -> None:
    try:
        file.write("")  # Wrappers, such as temporary files, tell their kind in no other way.
    except TypeError:
        blocks = map(str.encode, blocks)
    for block in blocks:
        file.write(block)


def _check_lengths(trees: _Trees, sequence_length: int | None) -> None:
    """Refuse to divide anything but counts of mutations, and warn about depths that reading would tie."""
    if isinstance(trees, RankedTrees):
        if sequence_length:
            raise InputError(
                "sequence_length divides counts of mutations, but ranked shapes have no lengths; leave it out"
            )
        return
    # From one tree's last level to the next tree's root, the difference is not positive.
    parts: Any = (
        [trees.gaps, trees.stems] if isinstance(trees, TiedTrees) else [np.diff(trees.nodes.depths), trees.nodes.stems]
    )
    if sequence_length and any(lengths.is_fractional(part).any() for part in parts):
        raise InputError("sequence_length divides whole counts, but these trees have fractional lengths; leave it out")
    if any(((part > 0) & (part <= (sequence_length or 1) * ReadOptions.tolerance)).any() for part in parts):
        remedy = f"sequence_length={sequence_length}" if sequence_length else "a smaller tolerance"
        warn(f"some depths differ by at most {ReadOptions.tolerance:g}, which reading takes for 0; read with {remedy}")


def _warn_about_reading_back(trees: _Trees, ids: bool) -> None:
    """Warn about trees and ids that `fh.read` would skip, refuse or change with its default options."""
    if few := int((trees.num_leaves < ReadOptions.min_leaves).sum()):
        warn(f"{counted(few, 'tree has', 'trees have')} one leaf, which reading skips; read with min_leaves=1")
    if (most := int(trees.num_leaves.max())) > ReadOptions.max_leaves:
        warn(f"a tree has {most:,} leaves, which reading refuses; read with max_leaves={most}")
    if ids and isinstance(trees, Phylograms) and (changed := [name for name in trees.ids if _escaped(name) != name]):
        warn(
            f"{counted(len(changed), 'id holds', 'ids hold')} control characters, such as {excerpt(changed[0])}; "
            "those are written as backslash escapes"
        )
