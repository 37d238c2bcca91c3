"""What the package raises and warns, and the limits and checks that many modules share."""

import operator
import shlex
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

# Past these sizes a job could not finish, so it is refused at once.
MAX_LEAVES = 1_000_000  # of a tree that is sampled or listed
MAX_COUNTED_LEAVES = 5_000  # the exact count of shapes then takes minutes
MAX_TREES = 10**10  # sampled or listed by one command
MAX_DRAWS = 1_000_000
MAX_WIDTH = 16_384  # of a network's layer or state
MAX_TABLE_LEAVES = 20_000  # the table then holds 6 GB
MAX_SEED = 2**64 - 1  # the largest that torch takes
_is_command_line = False  # for all threads, as a command's workers word errors too


class InputError(ValueError):
    """A fault in what the user gave. The message is one line with the cause and a remedy."""


class TreeError(InputError):
    """One tree of a batch is at fault. A caller that knows its id can name it instead of its number."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(f"tree {index + 1}: {cause}")
        self.index, self.cause = index, cause

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.index, self.cause)


class InputWarning(UserWarning):
    """The input was usable, but the user should know what was done with it."""


class TrainingError(RuntimeError):
    """Training could not go on. The best weights up to that point are kept."""


def warn(message: str, category: type[InputWarning] = InputWarning) -> None:
    """Give an `InputWarning` that points at the user's line, and not at a line inside the package."""
    packages = [frame.f_globals.get("__package__") or "" for frame, _ in traceback.walk_stack(sys._getframe())]
    # Lightning may lie between two frames of ours, and training silences the warnings that seem to come from it.
    depth = max(depth for depth, name in enumerate(packages, 1) if name.partition(".")[0] == "fhmodels")
    warnings.warn(message, category, stacklevel=depth + 1)


@contextmanager
def on_the_command_line() -> Iterator[None]:
    """Make messages name flags, where they would name Python's arguments."""
    global _is_command_line
    before, _is_command_line = _is_command_line, True
    try:
        yield
    finally:
        _is_command_line = before


def worded(in_python: str, on_command_line: str) -> str:
    return on_command_line if _is_command_line else in_python


def option(name: str, value: Any = None, *, flag: str = "") -> str:
    """Name an option in a message: by its flag on the command line, and in Python by its argument as well.

    >>> option("max_leaves"), option("rooted", True)
    ('max_leaves (--max-leaves)', 'rooted=True (--rooted)')
    """
    flag = flag or "--" + name.replace("_", "-")
    if value is not None:
        name, flag = f"{name}={value!r}", flag if value is True else f"{flag} {shlex.quote(str(value))}"
    return worded(f"{name} ({flag})", flag)


def whole_number(name: str, value: Any, minimum: int, maximum: int | None = None) -> int:
    """Return `value` as an int, and refuse it unless it is an integer from `minimum` to `maximum`."""
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or number < minimum:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {minimum}")
    if maximum is not None and number > maximum:
        raise InputError(f"{name} is {number:,}, which is past the limit; give at most {maximum:,}")
    return number


def excerpt(text: str, limit: int = 40) -> str:
    """Quote a user's text, and shorten it for a one-line message."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def some(names: list[str], limit: int = 3) -> str:
    """Return the first few names, and how many more there are."""
    return ", ".join(names[:limit]) + (f" and {len(names) - limit:,} more" if len(names) > limit else "")


def quoted(names: Iterable[str], limit: int = 3) -> str:
    """Return the first few of a user's names, each in quotes."""
    return some([excerpt(name, 80) for name in names], limit)
