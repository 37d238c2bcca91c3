"""What the package raises and warns, and the checks that many modules share."""

import operator
import warnings
from typing import Any


class InputError(ValueError):
    """A fault in what the user gave. The message is one line with the cause and a remedy."""


class InputWarning(UserWarning):
    """The input was usable, but the user should know what was done with it."""


class TrainingError(RuntimeError):
    """Training could not go on. The best weights up to that point are kept."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def whole_number(name: str, value: Any, minimum: int) -> int:
    """`value` as an int, if it is an integer of at least `minimum`."""
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or number < minimum:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {minimum}")
    return number


def excerpt(text: str, limit: int = 40) -> str:
    """A user's text, quoted and short enough for a one-line message."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def some(names: list[str], limit: int = 3) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:limit]) + (f" and {len(names) - limit:,} more" if len(names) > limit else "")
