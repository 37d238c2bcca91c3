from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags

DESCRIPTION = """Give each tree's log-likelihood under a model.

Writes TSV: id, leaves, log_likelihood (the mean over tie-breaking draws) and its std_error.
Log-likelihood mostly measures size; --against and --percentile give scores that compare.
The trees are read with the model's own --tolerance, --ancestors and --merge-identical."""
EXAMPLE = "fhmodels score run new_clones.nwk --against coalescent --percentile -o scores.tsv"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=flags.MODEL_HELP)
    flags.add_trees(parser)
    flags.add_output(parser)
    parser.add_argument(
        "--against", metavar="MODEL", help="add the log-ratio to this model; positive favours the first"
    )
    parser.add_argument(
        "--percentile",
        action="store_true",
        help="add the tree's place among the model's samples of its size; low is unusual",
    )
    flags.add_draws(parser)
    flags.add_device(parser)


def run(arguments: Namespace) -> None:
    from fhmodels.evaluation.scores import score

    models = common.load_models([arguments.model, *filter(None, [arguments.against])], arguments, for_scoring=True)
    trees = common.read_trees(arguments, models)
    with common.output(arguments) as file:
        scores = score(
            models[0],
            trees,
            draws=arguments.draws,
            seed=arguments.seed,
            against=models[1] if arguments.against else None,
            percentile=arguments.percentile,
            progress=True,
        )
        columns = scores.columns()
        common.write_table(file, columns, zip(*columns.values(), strict=True))
    common.note(f"{scores.nats_per_leaf:.4f} nats per leaf (lower is better).")
