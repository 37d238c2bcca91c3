"""Test whether groups of trees differ, and rank them by their distance from a reference.

Each argument is a group, unless --by or --by-pattern labels the trees. Gives one overall p-value, each
group's distance from the reference, and for each statistic an effect at equal size, its interval and
a corrected p-value. The unit of evidence is the subject, from a column such as donor or mouse, or --block.
--adjust allows for a confounder, --trend tests a number, and --versus compares the changes of two arms.

example:
  fhmodels contrast real/ simulator_a.nwk simulator_b.nwk -o contrast.html
"""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

import fhmodels as fh
from fhmodels.cli import common, flags, reading_flags
from fhmodels.errors import InputError, counted, quoted


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser)
    groups = parser.add_mutually_exclusive_group()
    groups.add_argument("--by", metavar="COLUMN", help="the groups' column, in --metadata or else in the tree files")
    groups.add_argument("--by-pattern", metavar="REGEX", help="or take the groups from the ids, as in 'D([0-9]+)'")
    parser.add_argument(
        "--reference",
        metavar="NAME",
        help="the group or arm to measure from (default: the first argument, or the first label in natural order)",
    )
    parser.add_argument("--trend", action="store_true", help="take the labels of --by as a number, and test slopes")
    parser.add_argument(
        "--versus", metavar="COLUMN", help="test whether these arms change differently, as in --by visit --versus arm"
    )
    reading_flags.add_blocks(parser)
    for flag, meaning in (
        ("--adjust", "allow for this covariate, such as the day or the batch; may be given again"),
        ("--adjust-slope", "as --adjust, but fit a slope even to a few whole numbers, which are otherwise categories"),
    ):
        parser.add_argument(flag, action="append", default=[], metavar="COLUMN", help=meaning)
    flags.add(parser, "--output", metavar="PAGE.html", help="write the page here")
    flags.add(parser, "--json", "--overwrite", "--verbose", "--seed")


def run(arguments: Namespace) -> None:
    from fhmodels.evaluation.contrast.design import Design, covariates_of
    from fhmodels.evaluation.labels import labels_from_ids, labels_of

    if arguments.by is not None or arguments.by_pattern is not None:
        trees = common.read_trees(arguments, all_labels=True)
        pattern, leading = arguments.by_pattern, [] if arguments.reference is None else [arguments.reference]
        labels = labels_of("--by", arguments.by, trees) if pattern is None else labels_from_ids(trees.ids, pattern)
    elif arguments.trend:
        raise InputError("--trend needs a number for each tree; name its column with --by")
    else:
        trees, labels, leading = _read_as_groups(arguments)
    subjects = reading_flags.subjects_of(arguments, trees, labels)
    design = Design(
        labels,
        subjects,
        leading,
        arms=None if arguments.versus is None else labels_of("--versus", arguments.versus, trees),
        covariates=covariates_of(arguments.adjust, arguments.adjust_slope, trees, len(subjects.names)),
        by=arguments.by or "",
        trend=arguments.trend,
    )
    common.publish(fh.Contrast(trees, design, arguments.seed, progress=True), arguments)


def _read_as_groups(arguments: Namespace) -> tuple["fh.Phylograms", list[str], list[str]]:
    """Read each argument as a group. Return the trees, each tree's group, and the groups with the reference first."""
    from fhmodels.evaluation.labels import short_paths
    from fhmodels.reading.steps import germlines

    owners, names = _owners_of_files(arguments.trees), short_paths(arguments.trees)
    # A shell completes a folder with a slash, which is easily left out the second time.
    reference = arguments.reference or arguments.trees[0]
    reference = next((name for path, name in names.items() if Path(path) == Path(reference)), reference)
    trees = common.read_trees(arguments, as_groups=True, all_labels=True)
    labels = [names[owners[os.path.realpath(account.file or "-")]] for account in trees.report.accounts]
    if empty := [path for path, name in names.items() if name not in labels]:
        raise InputError(
            f"no tree was read from {quoted(empty)}; check its files and --min-leaves or --where, or leave it out"
        )
    if arguments.rooted:
        with_germline = [name for name in names.values() if germlines.usual(trees.nodes.names_in(labels.index(name)))]
        if 0 < len(with_germline) < len(names):
            raise InputError(
                f"--rooted holds for every group, so the germline of {quoted(with_germline)} would count as a sampled "
                "sequence; leave out --rooted, and begin each tree of the other groups with [&R]"
            )
    return trees, labels, [reference, *names.values()]


def _owners_of_files(paths: list[str]) -> dict[str, str]:
    """Return the argument that holds each file, and refuse arguments that cannot be groups."""
    from fhmodels.evaluation.contrast.design import MAX_GROUPS
    from fhmodels.reading.sources import find_sources

    if not 2 <= len(paths) <= MAX_GROUPS:
        raise InputError(
            f"each argument is a group, and you gave {counted(len(paths), 'argument')}; "
            f"give 2 to {MAX_GROUPS} files or folders, or label the trees with --by or --by-pattern"
        )
    owners: dict[str, str] = {}
    for path in paths:
        if paths.count(path) > 1:
            raise InputError(f"{quoted([path])} is given twice; give each group once")
        for source in find_sources([path]):
            if (owner := owners.setdefault(os.path.realpath(source.path or "-"), path)) != path:
                raise InputError(
                    f"{quoted([owner])} and {quoted([path])} both hold {quoted([source.name])}, whose "
                    "trees cannot be in two groups; give files and folders that do not overlap"
                )
    return owners
