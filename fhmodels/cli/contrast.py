from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from fhmodels.cli import common, flags, label_flags
from fhmodels.errors import warn

if TYPE_CHECKING:
    from fhmodels.evaluation.contrast.arguments import ArgumentGroups
    from fhmodels.evaluation.contrast.design import Design
    from fhmodels.phylograms.collection import Phylograms

DESCRIPTION = """Test whether groups of trees differ, and rank them by their distance from a reference.

Each argument is a group, unless --by or --by-pattern labels the trees. Gives one overall permutation
p-value, each group's distance from the reference, and for each statistic an effect at equal size, its
interval and a corrected p-value. Give --block if several trees come from one mouse, donor or run."""
EXAMPLE = "fhmodels contrast real/ simulator_a.nwk simulator_b.nwk -o contrast.html"


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_trees(parser)
    groups = parser.add_mutually_exclusive_group()
    groups.add_argument("--by", metavar="COLUMN", help="the groups' column, in --metadata or else in the tree files")
    groups.add_argument("--by-pattern", metavar="REGEX", help="or take the groups from the ids, as in 'D([0-9]+)'")
    parser.add_argument(
        "--reference",
        metavar="NAME",
        help="the group to measure from (default: the first argument, or the first label in natural order)",
    )
    label_flags.add_blocks(parser)
    flags.add_page(parser, "PAGE.html")
    parser.add_argument(
        "--permutations",
        type=flags.at_least(0),
        default=9999,
        metavar="N",
        help="random relabellings, from 99 to a million; all are tried if there are no more (default: 9999)",
    )
    flags.add_seed(parser)


def run(arguments: Namespace) -> None:
    label_flags.require_a_use(arguments, [arguments.by, arguments.block], "--by or --block")
    common.check_page_targets(arguments, [*flags.files_read(arguments), *filter(None, [arguments.metadata])])

    from fhmodels.evaluation.contrast.arguments import ArgumentGroups
    from fhmodels.evaluation.contrast.result import Contrast, checked_permutations

    checked_permutations(arguments.permutations)
    is_labelled = arguments.by is not None or arguments.by_pattern is not None
    given = None if is_labelled else ArgumentGroups(arguments.trees, arguments.reference)
    trees = common.read_trees(arguments, as_groups=not is_labelled)
    if given and arguments.rooted:
        warn(
            "--rooted holds for every group, so a germline in any of them counts as a sampled leaf; "
            "if one has a germline, leave out --rooted and begin each tree of the others with [&R]"
        )
    design = _design_of_arguments(trees, given, arguments) if given else _design_of_labels(trees, arguments)
    common.publish(Contrast(trees, design, arguments.permutations, arguments.seed, progress=True), arguments)


def _design_of_labels(trees: "Phylograms", arguments: Namespace) -> "Design":
    from fhmodels.evaluation.contrast.design import Design
    from fhmodels.reading.labels.metadata import labels_from_ids

    table = label_flags.columns_of(trees, arguments, [arguments.by, arguments.block])
    groups = table[arguments.by] if arguments.by is not None else labels_from_ids(trees.ids, arguments.by_pattern)
    blocks = table.get(arguments.block)
    if arguments.block_pattern is not None:
        blocks = labels_from_ids(trees.ids, arguments.block_pattern)
    return Design(trees.ids, groups, blocks, [] if arguments.reference is None else [arguments.reference])


def _design_of_arguments(trees: "Phylograms", given: "ArgumentGroups", arguments: Namespace) -> "Design":
    from fhmodels.evaluation.contrast.arguments import blocks_from_ids, with_own_blocks
    from fhmodels.evaluation.contrast.design import Design

    groups, blocks = given.labels(trees), None
    if arguments.block_pattern is not None:
        named = blocks_from_ids(trees.ids, groups, arguments.block_pattern)
        blocks = with_own_blocks(trees.ids, groups, named, "--block-pattern matches no id")
    elif arguments.block is not None:
        named = label_flags.columns_of(trees, arguments, [arguments.block], groups)[arguments.block]
        blocks = with_own_blocks(trees.ids, groups, named, "--metadata names no tree")
    return Design(trees.ids, groups, blocks, given.names)
