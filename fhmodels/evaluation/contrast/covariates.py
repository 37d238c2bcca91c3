"""Labels that enter the regression as covariates, or as the number of a trend."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, option, quoted
from fhmodels.evaluation.labels import in_natural_order, labels_of
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.labels.suspects import numbers_in
from fhmodels.reading.formats.objects import is_a

_MAX_CATEGORIES = 200
_FEW, _AT_MOST = 5, 20  # whole numbers that are always taken as categories, and that are if units share them


class Covariate(NamedTuple):
    name: str
    categories: int | None  # None for a number
    terms: np.ndarray  # (trees, terms)
    could_be_a_slope: bool = False

    def __str__(self) -> str:
        form = counted(self.categories, "category", "categories") if self.categories else "a number"
        return f"{excerpt(self.name)} (as {form})"


def covariates_of(adjust: Any, adjust_slope: Any, trees: Phylograms, num_units: int) -> list[Covariate]:
    """Return the covariates of `contrast`. Each argument is a column's name, a list of names or a `DataFrame`."""
    slopes, found = _columns("adjust_slope", adjust_slope), []
    for name, column in (_columns("adjust", adjust) | slopes).items():
        subject = f"the covariate {excerpt(name)}"
        labels, codes = in_natural_order(labels_of(subject, column, trees))
        numbers = numbers_in(labels)
        words = [label for label, number in zip(labels, numbers, strict=True) if not np.isfinite(number)]
        is_declared = name not in slopes and str(getattr(column, "dtype", "")) == "category"
        if words and (name in slopes or (not is_declared and 2 * len(words) < len(labels) - 1)):
            raise InputError(f"{subject} should be a number, but has {quoted(words)}; correct or leave out those trees")
        # With two values, a number and categories give the same regression.
        is_number = not words and not is_declared and len(set(numbers)) > 2
        if is_number and (name in slopes or not _name_categories(numbers, num_units)):
            found.append(Covariate(name, None, ((numbers - numbers.mean()) / numbers.std())[codes, None]))
        elif len(labels) > _MAX_CATEGORIES:
            raise InputError(f"{subject} has {len(labels):,} categories; merge them into at most {_MAX_CATEGORIES}")
        else:
            found.append(Covariate(name, len(labels), np.eye(len(labels))[codes], is_number))
    return found


def _columns(argument: str, given: Any) -> dict[str, Any]:
    if is_a(given, "pandas", "DataFrame"):
        return {str(name): column for name, column in given.items()}
    names = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(name, str | None) for name in names):
        raise InputError(f"{argument} must name columns; give a column's name, a list of names, or a DataFrame")
    return {name: name for name in names if name is not None}


def _name_categories(numbers: np.ndarray, num_units: int) -> bool:
    """Return whether these distinct numbers look like the names of batches or cages, and not like a quantity."""
    are_shared = 2 * len(numbers) <= num_units
    are_counted = numbers.min() in (0, 1) and np.ptp(numbers) + 1 == len(numbers) <= _MAX_CATEGORIES
    are_few = len(numbers) <= (_AT_MOST if are_shared else _FEW)
    return bool((numbers == numbers.round()).all() and (are_few or are_counted))


def trend_numbers(labels: Sequence[str]) -> np.ndarray:
    """Return each tree's number, and refuse labels in which there can be no trend."""
    numbers, trend = numbers_in(labels), option("trend", True)
    if words := [label for label, number in zip(labels, numbers, strict=True) if not np.isfinite(number)]:
        raise InputError(
            f"{trend} needs numbers, but a tree has {excerpt(words[0])}; "
            f"write a number such as 0.5 for every tree, or leave out {trend} to compare groups"
        )
    if not np.ptp(numbers):
        raise InputError(f"{trend} needs numbers that differ, but every tree has {labels[0]}; choose another column")
    return numbers
