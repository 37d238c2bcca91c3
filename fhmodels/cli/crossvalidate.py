"""Give every tree of one set a held-out score.

Trains a model for each fold on the other folds, and writes DIR/scores.tsv: the columns of `score`, and
the fold. Prints nats per leaf beside the strongest null, and with --from beside the starting model.
With --unusual, it also finds the set's outliers.
Overrides such as model=neighbor are those of `train`. The trees of one mouse or donor share a fold.

example:
  fhmodels crossvalidate clones/ -o folds --metadata samples.tsv --unusual
"""

from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags, reading_flags, score, training_flags


def add_arguments(parser: ArgumentParser) -> None:
    training_flags.add_arguments(parser, "DIR", "cross-validation")
    parser.add_argument(
        "--folds", type=flags.at_least(2), metavar="N", help="default: 5, or one a subject if they are fewer"
    )
    parser.add_argument(
        "--jobs",
        type=flags.at_least(1),
        metavar="N",
        help="folds to work on at once; on a CPU, this changes no result (default: one a core, or 1 on a GPU)",
    )
    flags.add(parser, "--keep", "--unusual")


def run(arguments: Namespace) -> None:
    overrides = training_flags.take_overrides(arguments, "crossvalidate")

    from fhmodels.crossvalidation.jobs import default_jobs
    from fhmodels.crossvalidation.runs import FoldRuns
    from fhmodels.crossvalidation.scoring import USUAL_FOLDS, assign_folds, held_out_scores, require_unseen
    from fhmodels.evaluation.labels import find_subjects

    runs = FoldRuns(
        arguments.output,
        arguments.trees,
        overrides,
        arguments.start,
        arguments.folds or USUAL_FOLDS,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
    )
    config, trees, choice = training_flags.plan_and_read(
        arguments, overrides, runs.first, runs.start, resume=runs.resumes
    )
    if runs.start and not runs.resumes:
        require_unseen(runs.start.model, trees)
    if runs.began_without_subjects and not (arguments.block or arguments.block_pattern):
        subjects = find_subjects(trees, "none")._replace(sentence="The folds began without subjects, and stay so.")
    else:
        subjects = reading_flags.subjects_of(arguments, trees)
    folds = assign_folds(trees.num_leaves, subjects, arguments.folds, seed := config["seed"])
    runs.configure(config, subjects, num_folds := int(folds.max()))
    jobs = min(arguments.jobs or default_jobs(config["trainer"]), num_folds)
    common.note(choice, f"Training {num_folds} folds, {jobs} at a time.")
    with runs.first:
        try:
            held_out = held_out_scores(
                runs.train,
                trees,
                folds,
                subjects,
                unusual=arguments.unusual,
                seed=seed,
                with_nulls=True,
                progress=True,
                jobs=jobs,
            )
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"{arguments.output} keeps the folds so far; continue with --resume") from None
        score.write_scores(str(runs.scores_path), held_out.scores, arguments.keep)
    print(held_out.summary(config["model"]["name"], runs.scores_of_start(trees), subjects), flush=True)
    common.note(*runs.chosen_starts(), *score.on_outliers(held_out.scores), f"Wrote {runs.scores_path}.")
