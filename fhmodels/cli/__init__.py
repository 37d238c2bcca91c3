"""The command line. Each command imports torch only when it runs, so that help is instant."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any, NoReturn

from fhmodels._version import __version__
from fhmodels.cli.guarding import guard_this_process
from fhmodels.cli.overwriting import check_outputs
from fhmodels.cli.tuning import tune_this_process
from fhmodels.errors import InputError, InputWarning, TrainingError, on_the_command_line
from fhmodels.output import one_line
from fhmodels.protection import watching_inputs

_SUMMARY = "Train, score and sample probability models of B-cell lineage tree shapes."
# Each command is a module of this folder, with DESCRIPTION, EXAMPLE, add_arguments and run.
COMMAND_GROUPS = {
    "train, score and simulate": ("train", "score", "sample", "sequences"),
    "get started": ("demo", "inspect"),
    "test a fit or a difference": ("compare", "crossvalidate", "contrast"),
    "describe trees": ("stats", "plot", "distance", "mean"),
    "convert and list shapes": ("encode", "decode", "enumerate"),
}
COMMANDS = tuple(name for names in COMMAND_GROUPS.values() for name in names)
_WRITING_FOLDERS = ("train", "crossvalidate", "demo", "sequences")


class _Formatter(argparse.RawDescriptionHelpFormatter):
    """In the usage line, a group of flags with a title like "reading options" is just [reading options]."""

    def add_usage(self, usage: str | None, actions: Iterable[Any], groups: Any, prefix: str | None = None) -> None:
        listed, folded = [], {}
        for action in actions:
            title = action.container.title or ""
            if title.endswith(" options"):
                folded[title] = argparse.Action([title], argparse.SUPPRESS, nargs=0)
            else:
                listed.append(action)
        super().add_usage(usage, [*listed, *folded.values()], groups, prefix)


class _Store(argparse.Action):
    """Store a flag's value as argparse does, and warn if that replaces another value."""

    given: Any = None

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if flag and self.given not in (None, values):
            remedy = "contrast allows for a second column with --adjust" if flag == "--block" else "give it once"
            _say("warning", f"{flag} was given twice, so only {values!r} is used, and not {self.given!r}; {remedy}")
        self.given = values
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, formatter_class=_Formatter, **kwargs)
        self.register("action", None, _Store)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {one_line(message)}; see `{self.prog} --help`\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and give its exit status."""
    if argv is None:
        tune_this_process()
        guard_this_process()
    try:
        arguments = _parse(list(sys.argv[1:] if argv is None else argv))
        with warnings.catch_warnings(), on_the_command_line():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = lambda message, *_: _say("warning", message)
            check_outputs(arguments, writes_a_folder=arguments.command in _WRITING_FOLDERS)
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
        prog="fhmodels",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        description=f"{_SUMMARY}\n\n{_overview(modules)}",
        epilog="example:\n  fhmodels demo\n\n`fhmodels COMMAND --help` explains each command.",
    )
    parser.add_argument("--version", action="version", version=f"fhmodels {__version__}")
    commands = parser.add_subparsers(prog=parser.prog, metavar="COMMAND", required=True, help=argparse.SUPPRESS)
    for name, module in modules.items():
        command = commands.add_parser(name, description=module.DESCRIPTION, epilog=f"example:\n  {module.EXAMPLE}")
        module.add_arguments(command)
        command.set_defaults(run=module.run, command=name)
    if argv and argv[0] in COMMANDS:
        # Lets files and overrides stand on both sides of the flags.
        return commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    return parser.parse_args(argv or ["--help"])


def _overview(modules: dict[str, ModuleType]) -> str:
    """The commands by group, each with the first line of its description."""
    width = max(map(len, modules))
    lines = {name: f"  {name:<{width}}  {module.DESCRIPTION.splitlines()[0]}" for name, module in modules.items()}
    return "\n\n".join(
        "\n".join([f"{title}:", *(lines[name] for name in names)]) for title, names in COMMAND_GROUPS.items()
    )


def _say(kind: str, message: object) -> None:
    print(f"fhmodels: {kind}: {one_line(str(message))}", file=sys.stderr)


def _discard_output() -> None:
    """Python flushes standard output again at exit, which would fail again."""
    if sys.__stdout__ in (sys.stdout, None):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
