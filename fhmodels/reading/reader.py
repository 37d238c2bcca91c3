"""`read`, which turns files and other libraries' trees into `Phylograms`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fhmodels.errors import InputError, option, some, warn, worded
from fhmodels.output import PathLike, one_line, progress_bar
from fhmodels.phylograms.collection import Phylograms, make_ids_unique, selected
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Event
from fhmodels.phylograms.report.summary import log_messages
from fhmodels.phylograms.table import NodeTable
from fhmodels.reading.abundances.finding import CountFinder
from fhmodels.reading.copies import CopyFinder
from fhmodels.reading.labels.metadata import LabelSource, labels_of_trees
from fhmodels.reading.loader import Loader
from fhmodels.reading.per_group_options import ignore_unmatched_options
from fhmodels.reading.sources import find_sources, without_copies

if TYPE_CHECKING:
    from fhmodels.models.base import TreeModel


def read(
    *trees: Any,
    outgroup: str | None = ReadOptions.outgroup,
    rooted: bool = ReadOptions.rooted,
    ancestors: str | None = ReadOptions.ancestors,
    tolerance: float = ReadOptions.tolerance,
    merge_identical: bool = ReadOptions.merge_identical,
    clamp_negative: bool = ReadOptions.clamp_negative,
    isochronous: bool = ReadOptions.isochronous,
    first_tree: bool = ReadOptions.first_tree,
    min_leaves: int = ReadOptions.min_leaves,
    max_leaves: int = ReadOptions.max_leaves,
    skip_invalid: bool = ReadOptions.skip_invalid,
    abundances: bool = ReadOptions.abundances,
    abundance_table: PathLike | None = None,
    abundance_column: str | None = None,
    sequence_length: int | None = None,
    keep_copies: bool = ReadOptions.keep_copies,
    keep_floors: bool = ReadOptions.keep_floors,
    ignore_dates: bool = ReadOptions.ignore_dates,
    metadata: Any = None,
    key: str | None = None,
) -> Phylograms:
    """Read lineage trees, root them at the germline, and collapse branches of length zero.

    The content of a file decides its format. Anything that deserves attention is raised as an `InputWarning`, and
    is also kept in the result's `report`.

    Args:
        *trees: files, folders, open files, Newick text, or `-` for standard input. They may also be trees of DendroPy,
            ete3, ete4 or Biopython, lists of any of these, a mapping or pandas `Series` from ids to any of these, or a
            `DataFrame` with the columns of a table file.
        outgroup: the germline's name, with `*` and `?` as wildcards. By default the usual names are tried, such as
            `naive` and `germline`.
        rooted: keep the root as written, and look for no germline.
        ancestors: a regular expression. An inner node whose whole label matches it was observed, and gains a leaf.
            By default, inner nodes that are named like the tips were observed if other inner nodes are not named so,
            as in gctree's trees. With `""`, no inner node gains a leaf for its name.
        tolerance: a branch of at most this length counts as zero, and depths this close are tied.
        merge_identical: make the zero-length leaves of a node one leaf, so that identical sequences count once.
        clamp_negative: read negative branch lengths as zero, instead of refusing them.
        isochronous: rank only the inner nodes, as for time trees whose tips are all of one date.
        first_tree: take only the first tree of each file.
        min_leaves: skip trees with fewer leaves than this.
        max_leaves: refuse trees with more leaves than this.
        skip_invalid: skip invalid trees and list them in the report, instead of stopping.
        abundances: give each node a leaf for each of its cells. The counts are looked for in and beside the tree file.
        abundance_table: the path of a table, such as an AIRR file, to take the counts from. It implies `abundances`.
        abundance_column: the column or field of the counts, if several could be meant. It implies `abundances`.
        sequence_length: multiply each branch by this number of sites and round it, which turns substitutions per site
            into mutations. `tolerance` is then in mutations too. Trees whose lengths are whole numbers stay as they
            are. A model does not record this.
        keep_copies: keep every tree. By default a family is read once, even if a file holds its tree twice, equally
            good trees for it, or a posterior.
        keep_floors: keep the branches at a program's smallest length, such as dnaml's 0.00006. By default they are 0.
        ignore_dates: reroot and clamp a tree with heights or dates like any other tree, although its tips then move.
        metadata: a table of labels, as a path or a `DataFrame`, whose rows name trees, tips, files or folders. Its
            columns are then in the result's `metadata`, as are the short columns of a table of trees. A column that
            differs within a tree is in `leaf_metadata`.
        key: the column that names the trees in `metadata` or `abundance_table`, if several could be meant. Write
            `"donor,clone_id"` for two columns.

    Returns:
        The trees in the order in which they were found, with their polytomies and ties.

    Raises:
        InputError: if an input is invalid, or if no tree was read.

    Examples:
        >>> read({"gc1": "((a:1,b:2):1,c:4)naive;", "gc2": "(a:1,b:3)naive;"}).num_leaves.tolist()
        [3, 2]
    """
    options = ReadOptions(
        outgroup=outgroup,
        rooted=rooted,
        ancestors=ancestors,
        tolerance=tolerance,
        merge_identical=merge_identical,
        clamp_negative=clamp_negative,
        isochronous=isochronous,
        first_tree=first_tree,
        min_leaves=min_leaves,
        max_leaves=max_leaves,
        skip_invalid=skip_invalid,
        abundances=abundances,
        abundance_table=abundance_table,
        abundance_column=abundance_column,
        sequence_length=sequence_length,
        keep_copies=keep_copies,
        keep_floors=keep_floors,
        ignore_dates=ignore_dates,
    )
    return with_warnings(read_quietly(trees, options, LabelSource(metadata, key)))


def with_warnings(trees: Phylograms) -> Phylograms:
    for message in trees.report.warnings:
        warn(message)
    return trees


def example_path() -> Path:
    """Find the simulated germinal-centre trees that come with the package.

    Returns:
        The path of their Newick file.
    """
    return Path(__file__).parents[1] / "data" / "simulated_germinal_centres.nwk"


def options_for(models: Sequence["TreeModel"], **given: Any) -> ReadOptions:
    """Return the options with which to read trees for these models.

    An option that is given, and is not None, comes first. The other options follow the reading rules of the first
    trained model, and the trees are isochronous if the first model is.
    """
    if given.get("abundances") is False and (given.get("abundance_table") or given.get("abundance_column")):
        flag = option("abundance_table" if given.get("abundance_table") else "abundance_column")
        off = worded("abundances=False", "--no-abundances")
        raise InputError(f"{off} ignores all counts and {flag} gives them; give only one of them")
    given = {name: value for name, value in given.items() if value is not None}
    if given.get("rooted"):
        given.setdefault("outgroup", None)
    rules = next((model.trained_on.rules for model in models if model.trained_on), {})
    inherited = tuple(name for name in rules if name not in given)
    kind: dict[str, Any] = {"isochronous": models[0].isochronous} if models else {}
    return ReadOptions(**rules | kind | given, inherited=inherited)


def read_quietly(
    arguments: Any,
    options: ReadOptions,
    labels: LabelSource,
    *,
    progress: bool = False,
    as_groups: bool = False,
) -> Phylograms:
    """Read as `read` does, but leave the warnings in the report.

    With `as_groups`, each argument is a group of trees that may come from a different pipeline.
    """
    if labels.key is not None and labels.table is None and options.abundance_table is None:
        raise InputError(f"{option('key')} names a column of a table; give that table with {option('metadata')}")
    sources, left_out = without_copies(find_sources(arguments), options, as_groups=as_groups)
    counts = CountFinder(options, labels.key, needs_key=labels.table is None)
    loader = Loader(options, counts, left_out, has_one_source=len(sources) == 1)
    if as_groups:
        loader.log += ignore_unmatched_options(sources, options, labels.key)
    with progress_bar("Reading", None, show=progress) as bar:
        for source in sources:
            loader.read(source, bar.update)
    loader.finish()
    make_ids_unique(loader.infos)
    if not loader.infos:
        names = some([source.name for source in sources] or [event.subject for event in left_out], 2)
        reason = next((message.text for message in log_messages(loader.log)), "it holds none")
        remedy = "" if "; " in reason else f"; check the files and {option('min_leaves')}"
        start = "" if loader.log and names in reason else f"{names or 'read'}: "
        raise InputError(one_line(f"{start}no trees were read: {reason}{remedy}"))
    groups = [info.argument if as_groups else "" for info in loader.infos]
    nodes = NodeTable.cat(loader.tables)
    rows = labels_of_trees(labels, loader.infos, list(nodes.names), groups, loader.log)
    ids = [info.id for info in loader.infos]
    trees = Phylograms(nodes, options, ids, loader.infos, loader.log, rows)
    loader.tables.clear()  # The search for copies can use their memory.
    if options.keep_copies:
        return trees
    # Trees that a command will tell apart by a label are not copies: it may compare two programs, or select one.
    kinds = zip(groups, *(trees.metadata[column] for column in labels.columns if column in trees.metadata), strict=True)
    originals = CopyFinder(trees, list(kinds)).originals()
    loader.log += [Event("copy", ids[tree], f"the same family as {ids[originals[tree]]}") for tree in sorted(originals)]
    return selected(trees, np.isin(np.arange(len(ids)), list(originals), invert=True)) if originals else trees
