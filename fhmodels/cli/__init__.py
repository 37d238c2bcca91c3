"""The command line. Each command imports torch only when it runs, so that help is instant."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import Any, NoReturn

from fhmodels._version import __version__
from fhmodels.cli import overwriting, process
from fhmodels.errors import InputError, InputWarning, TrainingError, on_the_command_line
from fhmodels.output import one_line

# Each command is a module of this folder, with `add_arguments`, `run`, and its help as the docstring.
# Here they are by group, each with the arguments that it requires.
COMMAND_GROUPS = {
    "train, score and simulate": {
        "train": "TREES... -o RUN",
        "score": "MODEL TREES...",
        "sample": "MODEL --count N",
        "sequences": "TREES... --germline GERMLINE -o FOLDER",
    },
    "get started": {"demo": "", "infer": "TABLE", "inspect": "TREES..."},
    "test a fit or a difference": {"compare": "TREES...", "crossvalidate": "TREES... -o DIR", "contrast": "TREES..."},
    "describe trees": {"stats": "TREES...", "plot": "TREES... -o FILE", "distance": "TREES...", "mean": "TREES..."},
    "convert and list shapes": {"encode": "TREES...", "decode": "FILE", "enumerate": "--leaves N"},
}
COMMANDS = {name: required for group in COMMAND_GROUPS.values() for name, required in group.items()}
_WRITING_FOLDERS = ("train", "crossvalidate", "demo", "sequences")
# An abbreviation that works today would break when a later flag shares its start.
_STYLE: dict[str, Any] = {"allow_abbrev": False, "formatter_class": argparse.RawDescriptionHelpFormatter}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {one_line(message)}; see `{self.prog} --help`\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and give its exit status."""
    if argv is None:
        process.tune_this_process()
        process.guard_this_process()
    try:
        arguments = _parse(list(sys.argv[1:] if argv is None else argv))
        with warnings.catch_warnings(), on_the_command_line():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = lambda message, *_: _say("warning", message)
            overwriting.check_outputs(arguments, writes_a_folder=arguments.command in _WRITING_FOLDERS)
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
    modules = {name: import_module(f"fhmodels.cli.{name}") for name in COMMANDS}
    parser = _Parser(
        **_STYLE,
        prog="fhmodels",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        description=f"Train, score and sample probability models of B-cell lineage trees.\n\n{_overview(modules)}",
        epilog="example:\n  fhmodels demo\n\n`fhmodels COMMAND --help` explains each command.",
    )
    parser.add_argument("--version", action="version", version=f"fhmodels {__version__}")
    commands = parser.add_subparsers(prog=parser.prog, metavar="COMMAND", required=True, help=argparse.SUPPRESS)
    for name, module in modules.items():
        description, _, example = str(module.__doc__).rpartition("\n\n")
        command = commands.add_parser(
            name, **_STYLE, usage=f"%(prog)s [options] {COMMANDS[name]}", description=description, epilog=example
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run, command=name)
    if not argv or argv[0] not in COMMANDS:
        return parser.parse_args(argv or ["--help"])
    command = commands.choices[argv[0]]
    arguments = command.parse_intermixed_args(argv[1:])  # Files and overrides may stand on both sides of the flags.
    if flag := _repeated_flag(argv, arguments):
        remedy = "give the wider unit only, such as the cage" if flag == "--block" else "give it once"
        command.error(f"{flag} was given twice, but takes one value; {remedy}")
    return arguments


def _repeated_flag(argv: list[str], arguments: argparse.Namespace) -> str | None:
    """Return a flag that has two different values, of which argparse has kept only the last."""
    values: dict[str, str] = {}
    for word, following in zip(argv, [*argv[1:], ""], strict=True):
        flag, equals, attached = word.partition("=")
        flag, value = "--output" if flag == "-o" else flag, attached if equals else following
        stored = getattr(arguments, flag.removeprefix("--").removeprefix("no-").replace("-", "_"), None)
        if flag.startswith("--") and not isinstance(stored, list | bool) and values.setdefault(flag, value) != value:
            return flag
    return None


def _overview(modules: dict[str, ModuleType]) -> str:
    """Return the commands by group, each with the first line of its description."""
    lines = {name: f"  {name:<13}  {str(module.__doc__).splitlines()[0]}" for name, module in modules.items()}
    return "\n\n".join(
        "\n".join([f"{title}:", *(lines[name] for name in names)]) for title, names in COMMAND_GROUPS.items()
    )


def _say(kind: str, message: object) -> None:
    print(f"fhmodels: {kind}: {one_line(str(message))}", file=sys.stderr)


def _discard_output() -> None:
    """Point standard output at nothing, because Python flushes it again at exit, and that would fail again."""
    if sys.__stdout__ in (sys.stdout, None):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
