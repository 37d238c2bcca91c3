"""The command line. Each command imports torch only when it runs, so that help is instant."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from fhmodels._version import __version__
from fhmodels.errors import InputError, InputWarning, TrainingError
from fhmodels.output import one_line

COMMANDS = (
    "train",
    "score",
    "sample",
    "demo",
    "inspect",
    "compare",
    "contrast",
    "stats",
    "distance",
    "mean",
    "encode",
    "decode",
    "enumerate",
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **kwargs)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {one_line(message)}; see `{self.prog} --help`\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and give its exit status."""
    arguments = _parse(list(sys.argv[1:] if argv is None else argv))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = lambda message, *_: _say("warning", message)
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()
        return 141
    except (InputError, TrainingError) as error:
        _say("error", error)
        return 1
    except OSError as error:
        _say(
            "error",
            f"{error.filename or 'output'}: {error.strerror or error}; check the path and the free space",
        )
        if not error.filename:
            _discard_output()
        return 1
    except (MemoryError, RuntimeError) as error:
        # Torch has no one exception for a failed allocation.
        if not isinstance(error, MemoryError) and not re.search("allocate memory|out of memory", str(error)):
            raise
        _say("error", "out of memory; ask for fewer leaves, or use a device with more memory")
        return 1
    except KeyboardInterrupt as interruption:
        _say("interrupted", str(interruption) or "no output file was changed")
        return 130
    return 0


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="fhmodels",
        description="Train, score and sample probability models of B-cell lineage tree shapes.",
        epilog="example:\n  fhmodels demo\n\n`fhmodels COMMAND --help` explains each command.",
    )
    parser.add_argument("--version", action="version", version=f"fhmodels {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"fhmodels.cli.{name}")
        summary = module.DESCRIPTION.splitlines()[0]
        command = commands.add_parser(
            name, help=summary, description=module.DESCRIPTION, epilog=f"example:\n  {module.EXAMPLE}"
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    if argv and argv[0] in COMMANDS:
        # Lets files and overrides stand on both sides of the flags.
        return commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    return parser.parse_args(argv or ["--help"])


def _say(kind: str, message: object) -> None:
    print(f"fhmodels: {kind}: {one_line(str(message))}", file=sys.stderr)


def _discard_output() -> None:
    """Python flushes standard output again at exit, which would fail again."""
    if sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
