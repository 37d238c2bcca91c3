"""Labels that enter the regression as covariates, or as the number of a trend."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, option, quoted, warn
from fhmodels.evaluation.labels import coded_labels, labels_of
from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.formats.objects import is_a

_MAX_CATEGORIES = 200


class Covariate(NamedTuple):
    name: str
    categories: int | None  # None for a number
    terms: np.ndarray  # (trees, terms)

    def __str__(self) -> str:
        form = counted(self.categories, "category", "categories") if self.categories else "a number"
        return f"{excerpt(self.name)} (as {form})"


def covariates_of(adjust: Any, trees: Phylograms) -> list[Covariate]:
    """Return the covariates that a column's name, a list of names or a `DataFrame` gives."""
    if is_a(adjust, "pandas", "DataFrame"):
        return [_covariate(str(name), column, trees, column.dtype == "category") for name, column in adjust.items()]
    names = [] if adjust is None else adjust if isinstance(adjust, list | tuple) else [adjust]
    if not all(isinstance(name, str) for name in names):
        raise InputError("adjust must name columns; give a column's name, a list of names, or a DataFrame")
    return [_covariate(name, name, trees, False) for name in dict.fromkeys(names)]


def _covariate(name: str, given: Any, trees: Phylograms, is_categorical: bool) -> Covariate:
    subject = f"the covariate {excerpt(name)}"
    labels, codes = coded_labels(subject, labels_of(subject, given, trees), trees.ids)
    numbers = numbers_in(labels)
    # With two values, a number and categories give the same regression.
    if not is_categorical and np.isfinite(numbers).all() and len(set(numbers)) > 2:
        if numbers.min() in (0, 1) and (np.diff(np.sort(numbers)) == 1).all():
            warn(f"{subject} is used as a number; if its values only name categories, put a letter before each")
        return Covariate(name, None, ((numbers - numbers.mean()) / numbers.std())[codes, None])
    words = [label for label, number in zip(labels, numbers, strict=True) if not np.isfinite(number)]
    if not is_categorical and 0 < 2 * len(words) < len(labels) - 1:
        raise InputError(f"{subject} mixes numbers with {quoted(words)}; correct that, or leave out those trees")
    if len(labels) > _MAX_CATEGORIES:
        raise InputError(f"{subject} has {len(labels):,} categories; merge them into at most {_MAX_CATEGORIES}")
    return Covariate(name, len(labels), np.eye(len(labels))[codes])


def trend_numbers(labels: Sequence[str], ids: list[str]) -> np.ndarray:
    """Return each tree's number, and refuse labels in which there can be no trend."""
    numbers, trend = numbers_in(labels), option("trend", True)
    if faulty := np.flatnonzero(~np.isfinite(numbers)).tolist():
        raise InputError(
            f"{trend} needs numbers, but {excerpt(ids[faulty[0]], 80)} has {excerpt(labels[faulty[0]])}; "
            f"write a number such as 0.5 for every tree, or leave out {trend} to compare groups"
        )
    if not np.ptp(numbers):
        raise InputError(f"{trend} needs numbers that differ, but every tree has {labels[0]}; choose another column")
    return numbers


def numbers_in(labels: Sequence[str]) -> np.ndarray:
    """Return each label as a number, or NaN where it is not one."""

    def parsed(label: str) -> float:
        try:
            return math.nan if "_" in label else float(label)  # Python would read 17_1 as 171.
        except ValueError:
            return math.nan

    return np.array([parsed(label) for label in labels])
