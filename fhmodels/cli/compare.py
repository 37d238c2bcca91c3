import json
from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags
from fhmodels.output import write_atomically

DESCRIPTION = """Report how well models fit trees.

Prints the main numbers, and writes one self-contained page. The three nulls are always included.
Use trees that the models were not trained on."""
EXAMPLE = "fhmodels compare held_out.nwk --model run other_run -o report.html"


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_trees(parser)
    parser.add_argument("--model", nargs="+", action="extend", default=[], metavar="MODEL", help=flags.MODEL_HELP)
    parser.add_argument("-o", "--output", metavar="REPORT.html", help="write the page here")
    parser.add_argument(
        "--json", metavar="FILE", help="write all the numbers here; - prints them instead of the tables"
    )
    flags.add_draws(parser)
    flags.add_device(parser)


def run(arguments: Namespace) -> None:
    from fhmodels.evaluation.comparison import compare

    for target in (arguments.output, arguments.json):
        common.refuse_to_overwrite(target, [*arguments.trees, *arguments.model])
    models = common.load_models(arguments.model, arguments, for_scoring=True)
    trees = common.read_trees(arguments, models)
    named = dict(zip(arguments.model, models, strict=True))
    comparison = compare(trees, named, draws=arguments.draws, seed=arguments.seed, progress=True)
    numbers = json.dumps(comparison.to_dict(), indent=1)
    # The files come first, so that a closed pipe cannot cost them.
    if arguments.json not in (None, "-"):
        write_atomically(arguments.json, numbers + "\n")
    if arguments.output:
        comparison.save_html(arguments.output)
    print(numbers if arguments.json == "-" else comparison, flush=True)
    if arguments.output:
        common.note(f"Open {arguments.output} in a browser.")
