"""Report how well models fit trees.

Prints the verdicts and the main numbers, and with -o writes a page with pictures. The null models are always
included. Ranked and phylogram models get separate tables. Use trees that the models were not trained on.

example:
  fhmodels compare held_out.nwk --model run other_run -o report.html
"""

import shlex
from argparse import ArgumentParser, Namespace

import fhmodels as fh
from fhmodels.cli import common, flags, reading_flags


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser, required=False)  # `run` knows better what to say.
    parser.add_argument(
        "--model",
        nargs="+",
        action="extend",
        default=[],
        metavar="MODEL",
        help=f"{flags.MODEL_HELP}; {flags.NULL_HELP}",
    )
    flags.add(parser, "--output", metavar="REPORT.html", help="write the page here")
    flags.add(parser, "--json", "--overwrite", "--verbose", "--draws", "--seed", "--device")
    reading_flags.add_blocks(parser)
    parser.set_defaults(refuse=parser.error)


def run(arguments: Namespace) -> None:
    if not arguments.trees:
        if len(arguments.model) < 2:
            arguments.refuse("the following arguments are required: TREES")
        command = shlex.join(["fhmodels", "compare", arguments.model[-1], "--model", *arguments.model[:-1]])
        arguments.refuse(f"--model takes all the words after it, so put the trees first: `{command}`")

    from fhmodels.evaluation.labels import short_paths

    models = common.load_models(arguments.model, arguments, for_scoring=True)
    trees = common.read_trees(arguments, models, all_labels=True)
    names = short_paths(arguments.model)
    named = {names[path]: model for path, model in zip(arguments.model, models, strict=True)}
    subjects = reading_flags.subjects_of(arguments, trees)
    common.publish(
        fh.compare(trees, named, blocks=subjects, draws=arguments.draws, seed=arguments.seed, progress=True), arguments
    )
