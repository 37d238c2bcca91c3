from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from fhmodels.cli import common, flags, label_flags, reading_flags
from fhmodels.errors import InputError, warn

if TYPE_CHECKING:
    from fhmodels.evaluation.contrast.arguments import ArgumentGroups
    from fhmodels.evaluation.contrast.design import Design
    from fhmodels.phylograms.collection import Phylograms

DESCRIPTION = """Test whether groups of trees differ, and rank them by their distance from a reference.

Each argument is a group, unless --by or --by-pattern labels the trees. Gives one overall permutation
p-value, each group's distance from the reference, and for each statistic an effect at equal size, its
interval and a corrected p-value. Give --block if several trees come from one mouse, donor or run.
--adjust allows for a confounder, and --trend tests a number, such as a dose, in place of groups."""
EXAMPLE = "fhmodels contrast real/ simulator_a.nwk simulator_b.nwk -o contrast.html"


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser)
    groups = parser.add_mutually_exclusive_group()
    groups.add_argument("--by", metavar="COLUMN", help="the groups' column, in --metadata or else in the tree files")
    groups.add_argument("--by-pattern", metavar="REGEX", help="or take the groups from the ids, as in 'D([0-9]+)'")
    parser.add_argument(
        "--reference",
        metavar="NAME",
        help="the group to measure from (default: the first argument, or the first label in natural order)",
    )
    parser.add_argument("--trend", action="store_true", help="take the labels of --by as a number, and test slopes")
    label_flags.add_blocks(parser)
    parser.add_argument(
        "--adjust",
        action="append",
        default=[],
        metavar="COLUMN",
        help="allow for this covariate, such as the day or the batch; may be given again",
    )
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
    label_flags.require_a_use(arguments, "--by or --block")

    from fhmodels.evaluation.contrast.arguments import ArgumentGroups
    from fhmodels.evaluation.contrast.result import Contrast, checked_permutations

    checked_permutations(arguments.permutations)
    is_labelled = arguments.by is not None or arguments.by_pattern is not None
    if arguments.trend and not is_labelled:
        raise InputError("--trend needs a number for each tree; name its column with --by")
    given = None if is_labelled else ArgumentGroups(arguments.trees, arguments.reference)
    trees = common.read_trees(arguments, as_groups=not is_labelled)
    if given and arguments.rooted:
        warn(
            "--rooted holds for every group, so a germline in any of them counts as a sampled leaf; "
            "if one has a germline, leave out --rooted and begin each tree of the others with [&R]"
        )
    design = _design(trees, given, arguments)
    common.publish(Contrast(trees, design, arguments.permutations, arguments.seed, progress=True), arguments)


def _design(trees: "Phylograms", given: "ArgumentGroups | None", arguments: Namespace) -> "Design":
    from fhmodels.evaluation.contrast.arguments import blocks_from_ids
    from fhmodels.evaluation.contrast.covariates import covariates_of
    from fhmodels.evaluation.contrast.design import Design, with_single_blocks
    from fhmodels.evaluation.labels import labels_from_ids, labels_of

    groups: Any = given.labels(trees) if given else None
    if not given:
        is_column = arguments.by is not None
        groups = (
            labels_of("--by", arguments.by, trees) if is_column else labels_from_ids(trees.ids, arguments.by_pattern)
        )
    blocks = None
    if (pattern := arguments.block_pattern) is not None:
        named = blocks_from_ids(trees.ids, groups, pattern) if given else labels_from_ids(trees.ids, pattern)
        blocks = with_single_blocks(trees.ids, groups, named, "--block-pattern matches no id")
    elif arguments.block is not None:
        named = labels_of("--block", arguments.block, trees)
        cause = "--metadata names no tree" if arguments.metadata else f"the column {arguments.block!r} labels no tree"
        blocks = with_single_blocks(trees.ids, groups, named, cause)
    return Design(
        trees.ids,
        groups,
        blocks,
        given.names if given else [*filter(None, [arguments.reference])],
        are_paths=bool(given),
        covariates=covariates_of(arguments.adjust, trees),
        trend=(arguments.by or "number") if arguments.trend else None,
    )
