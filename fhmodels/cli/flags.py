"""Arguments that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from typing import Any

from fhmodels.errors import MAX_DRAWS

TRAINED_MODELS = "a run folder, a model file, pretrained:g001, pretrained:gcreplay, pretrained:np-klh"
MODEL_HELP = f"{TRAINED_MODELS}, coalescent, top-down, uniform or beta:ALPHA,BETA"
NULL_HELP = "memoryless and branching are the nulls of a phylogram model"


def at_least(minimum: int, maximum: int | None = None) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or not minimum <= int(text) < 2**63:
            raise ArgumentTypeError(f"{text!r} is not a whole number from {minimum} to 2^63")
        if maximum is not None and int(text) > maximum:
            raise ArgumentTypeError(f"{int(text):,} is past the limit; give at most {maximum:,}")
        return int(text)

    return parse


_SHARED: dict[str, dict[str, Any]] = {
    "--output": {"metavar": "FILE", "help": "write here instead of to standard output"},
    "--json": {"metavar": "FILE", "help": "write all the numbers here; - prints them instead of the tables"},
    "--overwrite": {"action": "store_true", "help": "replace an output file even if it holds trees or your own work"},
    "--verbose": {"action": "store_true", "help": "print every table"},
    "--keep": {
        "action": "append",
        "default": [],
        "metavar": "COLUMN",
        "help": "append this label to the table; may be given again",
    },
    "--unusual": {
        "action": "store_true",
        "help": "test each tree against the model's sampled trees of its size: add p_value, reason and q_value",
    },
    "--draws": {
        "type": at_least(1, MAX_DRAWS),
        "default": 16,
        "metavar": "N",
        "help": "ways of breaking ties to average over (default: 16)",
    },
    "--seed": {"type": at_least(0), "default": 0, "metavar": "N", "help": "for the random choices (default: 0)"},
    "--device": {
        "default": "auto",
        "help": "cpu, cuda, cuda:1, ... (default: auto, which takes a CUDA GPU if one works)",
    },
    "--isochronous": {"action": "store_true", "default": None, "help": "shapes whose leaves share the last rank"},
}


def add(parser: ArgumentParser, *flags: str, **changes: Any) -> None:
    """Add these shared flags, with any changes to their usual arguments of `add_argument`."""
    for flag in flags:
        parser.add_argument(*(["-o", flag] if flag == "--output" else [flag]), **_SHARED[flag] | changes)
