"""Show what reading does to trees.

Gives their sizes, the germline that was found, and what each step changed.

example:
  fhmodels inspect clones/ --outgroup UCA
"""

from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags, reading_flags
from fhmodels.errors import quoted, warn


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser)
    flags.add(parser, "--output", "--overwrite")
    parser.add_argument(
        "--per-tree",
        action="store_true",
        help="write TSV with a row for each tree, and name every skipped one",
    )


def run(arguments: Namespace) -> None:
    trees = common.read_trees(arguments, quiet=not arguments.per_tree, all_labels=True)
    if arguments.per_tree:
        rows = trees.report.rows
        common.write_table(arguments.output, ((name, [row[name] for row in rows]) for name in rows[0]))
        for line in trees.report.skipped:
            warn(f"skipped {line}")
    else:
        labels = {"Columns:": list(trees.metadata), "Leaves:": trees.metadata.of_leaves}
        lines = (f"{kind:<11}{quoted(names, len(names))}" for kind, names in labels.items() if names)
        with common.output(arguments.output) as file:
            print(trees.report, *lines, sep="\n", file=file)
