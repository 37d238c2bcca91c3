"""Train, score, sample and compare on the bundled simulated trees.

Does so for both families: `neighbor` for ranked shapes in RUN, and `phylogram` for the trees as they are
in RUN/phylogram. Prints each command as it runs it, so that you can repeat it on your trees.

example:
  fhmodels demo -o my-demo
"""

import io
import shlex
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import ModuleType

import fhmodels as fh
from fhmodels.cli import common, compare, sample, score, train
from fhmodels.errors import InputError
from fhmodels.output import folder_path, write_atomically

_HELD_OUT_EVERY = 5
_FILES = ("simulated_train.nwk", "simulated_test.nwk", "report.html", "demo.log")
_RESULTS = ("scores.tsv", "samples.nwk")  # of each model


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        default="fhmodels-demo",
        metavar="RUN",
        help="the folder for everything (default: fhmodels-demo)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier demo in RUN")


def run(arguments: Namespace) -> None:
    from fhmodels.training.runs.folder import RunFolder
    from fhmodels.training.runs.layout import foreign_file_error

    folder = str(folder_path(arguments.output))
    runs = {folder: "neighbor", str(Path(folder, "phylogram")): "phylogram"}
    paths = [Path(folder, name) for name in _FILES]
    written = [*paths, *(Path(run, name) for run in runs for name in _RESULTS)]
    # The demo's first file shows that those with more common names are the demo's too.
    if not paths[0].exists() and (present := [path for path in written if path.exists()]):
        raise foreign_file_error(present[0])
    if (paths[0].exists() or any(RunFolder(run).exists() for run in runs)) and not arguments.overwrite:
        raise InputError(
            f"{folder}: this folder already holds a run; replace it with --overwrite, or choose another with -o"
        )
    training, test, report, log = map(str, paths)
    lines = fh.example_path().read_text("utf-8").splitlines(keepends=True)
    write_atomically(training, "".join(line for number, line in enumerate(lines, 1) if number % _HELD_OUT_EVERY))
    write_atomically(test, "".join(lines[_HELD_OUT_EVERY - 1 :: _HELD_OUT_EVERY]))
    common.note(f"The example is {len(lines)} simulated germinal centres. Every fifth is held out for the test.")

    overwrite = ["--overwrite"] if arguments.overwrite else []
    transcript = io.StringIO()
    for run, model in runs.items():
        scores, samples = (str(Path(run, name)) for name in _RESULTS)
        for command, words in (
            (train, [training, "-o", run, f"model={model}", *overwrite]),
            (score, [run, test, "-o", scores]),
            (sample, [run, "--count", "100", "--seed", "0", "-o", samples]),
        ):
            common.note(_typed(command, words))
            with redirect_stdout(transcript), redirect_stderr(transcript):
                print(f"\n{_typed(command, words)}")
                _run(command, words)
            write_atomically(log, transcript.getvalue().lstrip())
    words = [test, "--model", *runs, "-o", report]
    common.note(f"What those commands printed is in {log}.", _typed(compare, words))
    _run(compare, words)


def _typed(command: ModuleType, words: list[str]) -> str:
    return f"$ fhmodels {command.__name__.rpartition('.')[2]} {shlex.join(words)}"


def _run(command: ModuleType, words: list[str]) -> None:
    parser = ArgumentParser()
    command.add_arguments(parser)
    command.run(parser.parse_intermixed_args(words))
