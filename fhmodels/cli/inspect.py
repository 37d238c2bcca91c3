from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags, reading_flags
from fhmodels.errors import quoted, warn

DESCRIPTION = """Show what reading does to trees.

Gives their sizes, the germline that was found, and what each step changed."""
EXAMPLE = "fhmodels inspect clones/ --outgroup UCA"


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser)
    flags.add_output(parser)
    parser.add_argument(
        "--per-tree",
        action="store_true",
        help="write TSV with a row for each tree, and name every skipped one",
    )


def run(arguments: Namespace) -> None:
    trees = common.read_trees(arguments, quiet=not arguments.per_tree, all_labels=True)
    report = trees.report
    with common.output(arguments.output) as file:
        if arguments.per_tree:
            rows = report.rows
            common.write_table(file, rows[0], (row.values() for row in rows))
            for line in report.skipped:
                warn(f"skipped {line}")
        else:
            print(report, file=file)
            for kind, labels in (("Columns:", list(trees.metadata)), ("Leaves:", trees.metadata.of_leaves)):
                if labels:
                    print(f"{kind:<11}{quoted(labels, len(labels))}", file=file)
