"""`read`: every source through its reader and the same later steps."""

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fhmodels.errors import InputError, excerpt, some, warn
from fhmodels.output import one_line, progress_bar
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.floors import floor_of
from fhmodels.phylograms.formats import detection
from fhmodels.phylograms.levelling import LevelledShape, level_tree
from fhmodels.phylograms.omissions import Omissions
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.records import FileFault, NoTreeFile, Record, TreeFault, UnreadTrees, WrittenTree, too_large
from fhmodels.phylograms.report import TreeAccount
from fhmodels.phylograms.rooting import root_tree
from fhmodels.phylograms.sources import Source, find_sources
from fhmodels.phylograms.text import Text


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
) -> Phylograms:
    """Read, root and level trees from files, folders, Newick text, or `-` for standard input.

    Args:
        outgroup: the germline's name, which may be a glob. By default the usual names are tried.
        rooted: take the root as written, and look for no germline.
        ancestors: inner nodes whose whole label matches this regular expression gain a leaf.
        tolerance: a branch of at most this length is zero, and depths this close are tied.
        merge_identical: the zero-length leaves of one node become one leaf.
        clamp_negative: read negative lengths as zero.
        isochronous: rank only the inner nodes, as for time trees.
        first_tree: take one tree from each file.
        min_leaves: skip smaller trees.
        max_leaves: refuse larger trees.
        skip_invalid: skip and list faulty trees instead of stopping.

    What deserves attention is raised as an `InputWarning` and kept in the result's `report`.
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
    )
    phylograms = read_quietly(trees, options)
    for message in phylograms.report.warnings:
        warn(message)
    return phylograms


def example_path() -> Path:
    """The Newick file of simulated germinal-centre trees that comes with the package."""
    return Path(__file__).parents[1] / "data" / "simulated_germinal_centres.nwk"


def read_quietly(arguments: Any, options: ReadOptions, *, progress: bool = False) -> Phylograms:
    sources = find_sources(arguments)
    omissions = Omissions()
    shapes, accounts = [], []
    with progress_bar("Reading", None, show=progress) as bar:
        for source in sources:
            for shape, account in _read_source(source, options, omissions, is_alone=len(sources) == 1):
                shapes.append(shape)
                accounts.append(account)
                bar.update()
    times = Counter(source.path.resolve() for source in sources if source.path)
    omissions.repeated = [path.name for path, count in times.items() if count > 1]
    _make_ids_unique(accounts)
    phylograms = Phylograms(shapes, accounts, omissions, options)
    if not shapes:
        names = some([source.name for source in sources])
        reason = next(iter(phylograms.report.warnings), "it holds none")
        remedy = "" if "; " in reason else "; check the files and --min-leaves"
        raise InputError(one_line(f"{names or 'read'}: no trees were read: {reason}{remedy}"))
    return phylograms


def _read_source(
    source: Source, options: ReadOptions, omissions: Omissions, *, is_alone: bool
) -> Iterator[tuple[LevelledShape, TreeAccount]]:
    def fault(where: str, cause: object) -> None:
        if not options.skip_invalid:
            raise InputError(one_line(f"{where}: {cause}")) from None
        omissions.add_invalid(where, str(cause))

    if source.is_by_product:
        if source.was_found_in_folder:
            omissions.passed_over.append(source.label)
            return
        omissions.by_products.append(source.label)
    accounts: list[TreeAccount] = []
    leaf_sets: set[frozenset[str]] = set()
    file = Path(os.path.abspath(source.path)).as_posix() if source.path else ""
    number = 0
    try:
        with source.open() as stream:
            text = Text(stream)
            for number, record in enumerate(detection.records(text, options), 1):
                where = _where(source, number, record)
                if record.parse is None:
                    omissions.without_tree.append(where)
                    continue
                try:
                    written = record.parse()
                    shape, account = _process(written, options)
                except TreeFault as error:
                    fault(where, error)
                else:
                    if len(written.parents) > 1:
                        text.found_tree()
                    if shape.num_leaves < options.min_leaves:
                        omissions.too_small.append(where)
                    else:
                        account.id = (
                            record.name if record.name and is_alone else f"{source.label}:{record.name or number}"
                        )
                        account.file, account.name = file, record.name
                        accounts.append(account)
                        if len(leaf_sets) < 2:
                            leaf_sets.add(_leaf_names(written))
                        yield shape, account
                if options.first_tree:
                    break
    except NoTreeFile as error:
        if not source.may_be_passed_over:
            fault(source.name, error)
        elif isinstance(error, UnreadTrees):
            omissions.add_unread(source.label, str(error))
        else:
            omissions.passed_over.append(source.label)
    except FileFault as error:
        fault(f"{source.name}, after tree {number}" if number else source.name, error)
    except OSError as error:
        fault(source.name, f"cannot read this file ({error.strerror}); check the path and its permissions")
    if number == 1 and accounts and not record.name:
        accounts[0].id = source.label
    # Sampled trees, whose leaves are all called t1, t2, ..., are no alternatives of one another.
    if len(accounts) > 1 and len(leaf_sets) == 1 and not {"t1", ""} & leaf_sets.pop():
        omissions.same_leaves.append(source.label)


def _process(written: WrittenTree, options: ReadOptions) -> tuple[LevelledShape, TreeAccount]:
    rooting = root_tree(written, options)
    shape, changes = level_tree(rooting.tree, options, has_germline=rooting.germline is not None)
    if shape.num_leaves > options.max_leaves:
        raise too_large(options)
    return shape, TreeAccount(
        "",
        shape.num_leaves,
        changes,
        rooting.germline,
        rooting.was_rerooted,
        rooting.is_doubtful,
        has_guessed_germline=rooting.is_guessed,
        suspect_leaf=rooting.suspect,
        dividing_column=written.dividing_column,
        floor=floor_of(written.lengths, options.tolerance),
    )


def _where(source: Source, number: int, record: Record) -> str:
    details = ", ".join(filter(None, [record.name and excerpt(record.name), record.place]))
    return f"{source.name}, tree {number}" + (f" ({details})" if details else "")


def _leaf_names(tree: WrittenTree) -> frozenset[str]:
    inner = set(tree.parents)
    return frozenset(label for node, label in enumerate(tree.labels) if node not in inner)


def _make_ids_unique(accounts: list[TreeAccount]) -> None:
    taken = {account.id for account in accounts}
    seen: Counter[str] = Counter()
    for account in accounts:
        name = account.id
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}#{seen[name]}" in taken:
                seen[name] += 1
            account.id = f"{name}#{seen[name]}"
