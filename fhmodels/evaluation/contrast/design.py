"""A study's design: each tree's group or number, its arm, its subject and its covariates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, option, quoted
from fhmodels.evaluation.labels import Subjects, in_natural_order, labels_of
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.labels.suspects import numbers_in
from fhmodels.reading.formats.objects import is_a

_MAX_CATEGORIES = 200
_FEW, _AT_MOST = 5, 20  # whole numbers that are always taken as categories, and that are if units share them
MAX_GROUPS = 200
_MANY_NUMBERS, _NEARLY_ALL = 5, 0.6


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


def _trend_numbers(labels: Sequence[str]) -> np.ndarray:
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


class Term(NamedTuple):
    """One tested column of the regression."""

    label: str  # the group that is set against the first, or the name of a trend's number
    column: np.ndarray
    trees: np.ndarray  # the mask of the trees that it compares
    arm: str = ""  # the arm that is set against the first

    @property
    def name(self) -> str:
        return f"{self.arm}, {self.label}" if self.arm else self.label


class Design:
    """What is tested, and what is allowed for.

    Args:
        labels: each tree's group, or its number for a trend.
        subjects: the independent units.
        leading: the labels that come first. The others are in natural order, and the first of all is the reference.
        arms: each tree's arm. The test is then whether the arms change differently from one label to another.
        covariates: what else to allow for.
        by: what the labels are, such as the name of their column.
        trend: whether the labels are numbers.

    Attributes:
        trend: the name of the number, if there is a trend.
        labels: the distinct labels.
        names, groups: the groups that are shown, and each tree's. A trend has the groups "low" and "high", and with
            arms there is a group for each arm and label.
        numbers: each tree's number for a trend, and else the code of its label.
        cells: a code for each combination of subject, arm and label.
        terms: an indicator of each group after the first, or the trend's number, or the products of those with arms.
        baseline: (trees, columns). The untested columns that the design itself needs.
        num_paired: the subjects that have several labels.
        span: the range of a trend's number, over which its term rises by 1.
        is_plain: whether groups are compared as they are, with no covariate, trend or arms.
        is_within: whether a trend is estimated only within subjects.
    """

    def __init__(
        self,
        labels: Sequence[str],
        subjects: Subjects,
        leading: Sequence[str] = (),
        *,
        arms: Sequence[str] | None = None,
        covariates: Sequence[Covariate] = (),
        by: str = "",
        trend: bool = False,
    ) -> None:
        self.subjects, self.covariates, self.by, self.has_arms = subjects, covariates, by, bool(arms)
        self.trend = (by or "number") if trend else None
        self.labels, self.groups = in_natural_order(labels, leading)
        self.names, self.is_plain = self.labels, not (covariates or trend or arms)
        self.arm_names, self.arms = in_natural_order(arms or [""] * len(labels), leading)
        choices = ([] if trend else self.labels) + (self.arm_names if arms else [])
        if leading and leading[0] not in choices:
            remedy = f"give one of {quoted(choices, 6)} as" if choices else "a trend has none, so leave out"
            raise InputError(f"the reference {excerpt(leading[0], 200)} is not a group; {remedy} {option('reference')}")
        self.numbers = _trend_numbers(labels) if trend else self.groups
        self.cells = _combined(subjects.codes, self.arms, self.groups)
        first_trees = np.unique(_combined(subjects.codes, self.groups), return_index=True)[1]
        is_paired = np.bincount(subjects.codes[first_trees]) > 1
        self.num_paired = int(is_paired.sum())
        # A few subjects with two numbers must not make the test discard all the others.
        self.is_within = trend and bool(is_paired[subjects.codes].mean() > 0.5)
        self.baseline, self.span = np.ones((len(labels), 1)), float(np.ptp(self.numbers)) if trend else 1.0
        if self.trend is None:
            self._require_groups()
            self.terms = [
                Term(name, self.groups == group, np.isin(self.groups, [0, group]))
                for group, name in enumerate(self.names[1:], 1)
            ]
        else:
            self._set_trend(self.trend)
        if arms:
            self._cross_with_arms()
        self._require_separable_covariates()

    def _require_groups(self) -> None:
        count, are_numbers = len(self.names), np.isfinite(numbers_in(self.names)).all()
        if are_numbers and count >= max(_MANY_NUMBERS, min(MAX_GROUPS + 1, _NEARLY_ALL * (self.cells.max() + 1))):
            raise InputError(
                f"the labels are {count:,} different numbers, which are too many to compare as groups; "
                f"to test for a trend in that number, give {option('trend', True)}"
            )
        if not 2 <= count <= MAX_GROUPS:
            raise InputError(
                f"the trees fall into {counted(count, 'group')} ({quoted(self.names)}); "
                f"give labels that make 2 to {MAX_GROUPS} groups"
            )

    def _set_trend(self, name: str) -> None:
        self.middle = float(np.median(np.unique(self.numbers)))
        self.names, self.groups = ["low", "high"], (self.numbers > self.middle).astype(int)
        column, codes = (self.numbers - self.numbers.mean()) / self.span, self.subjects.codes
        self.terms = [Term(name, column, np.ones(len(column), dtype=bool))]
        if self.is_within:  # Otherwise, baselines that follow the subjects' mean numbers would pass for a trend.
            self.baseline = np.column_stack([self.baseline, (np.bincount(codes, column) / np.bincount(codes))[codes]])

    def _cross_with_arms(self) -> None:
        """Test the products of the terms with the arms, and allow for both main effects."""
        names = [f"{arm}, {name}" for arm in self.arm_names for name in self.names]
        if len(self.arm_names) < 2 or len(names) > MAX_GROUPS:
            raise InputError(
                f"{option('versus')} gives {counted(len(self.arm_names), 'arm')} ({quoted(self.arm_names)}); "
                f"give labels that make 2 to {MAX_GROUPS // len(self.names)} arms"
            )
        self.names, self.groups = names, self.arms * len(self.names) + self.groups
        if empty := [name for group, name in enumerate(names) if group not in self.groups]:
            raise InputError(
                f"no tree has the combination {quoted(empty)}, so the arms' changes cannot be compared; "
                "leave out the trees of that arm or of that label"
            )
        in_arms = [self.arms == arm for arm in range(len(self.arm_names))]
        baselines = [self.baseline * in_arm[:, None] for in_arm in in_arms]
        self.baseline = np.column_stack([*baselines, *(term.column for term in self.terms)])
        self.terms = [
            Term(term.label, term.column * in_arm, term.trees & (in_arm | in_arms[0]), arm)
            for arm, in_arm in zip(self.arm_names[1:], in_arms[1:], strict=True)
            for term in self.terms
        ]

    def _require_separable_covariates(self) -> None:
        def rank(*parts: np.ndarray) -> int:
            return int(np.linalg.matrix_rank(np.column_stack(parts), tol=1e-7))

        allowed, tested = self.baseline, np.column_stack([term.column for term in self.terms])
        for covariate in self.covariates:
            before, allowed = allowed, np.column_stack([allowed, covariate.terms])
            if rank(allowed, tested) - rank(allowed) < rank(before, tested) - rank(before):
                raise InputError(self._advice_on(covariate))

    def _advice_on(self, covariate: Covariate) -> str:
        """Return why a covariate cannot be separated from the tested terms, and what to do."""
        name, question = excerpt(covariate.name), excerpt(self.trend) if self.trend else "the groups"
        count, codes = covariate.categories or 0, covariate.terms.argmax(1)
        if count > len(np.unique(self.numbers)) and _combined(codes, self.numbers).max() + 1 == count:
            return (
                f"each {name} lies in one group, so it is a unit of the study and no covariate; give "
                f"{option('blocks', covariate.name, flag='--block')} in place of {option('adjust')}"
            )
        remedy = f"leave it out of {option('adjust')}, and report that the two are confounded"
        if covariate.could_be_a_slope:
            remedy = f"if it is a quantity, give it as {option('adjust_slope')}; if not, {remedy}"
        return f"the covariate {name} cannot be separated from {question}, so their effects look alike; {remedy}"

    def num_subjects(self, trees: np.ndarray) -> int:
        """Return the number of subjects that the trees of a mask come from."""
        return int((np.unique(self.subjects.codes[trees]) < self.subjects.num_named).sum())

    def title_of(self, term: Term) -> str:
        """Return a term as a heading, such as "20 vs 15"."""
        change = "slope" if self.trend else f"{term.label} vs {self.labels[0]}"
        return f"{change}, {term.arm} vs {self.arm_names[0]}" if term.arm else change


def _combined(*codes: np.ndarray) -> np.ndarray:
    """Return a code, from 0, for each combination of the given codes that occurs."""
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()
