"""Users' labels for trees, such as their groups or blocks, as text and as numbers."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, quoted
from fhmodels.output import one_line
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.labels.series import is_missing
from fhmodels.phylograms.labels.suspects import warn_about_labels
from fhmodels.reading.formats.objects import is_a
from fhmodels.reading.labels.metadata import labels_by_name


def labels_of(argument: str, labels: Any, trees: Phylograms) -> list[str | None]:
    """One label a tree, from a column's name, a mapping, a `Series` or a list. None if its tables lack the column."""
    subject, texts = argument, list[str | None]()
    if isinstance(labels, str):
        texts, subject = trees.metadata.cells(labels), f"{trees.metadata.source(labels)}: the column {excerpt(labels)}"
    elif isinstance(labels, bytes | set) or not hasattr(labels, "__iter__"):
        raise InputError(f"{argument} is a {type(labels).__name__}; give a column's name, or one label a tree")
    elif isinstance(labels, Mapping) or is_a(labels, "pandas", "Series"):
        texts += labels_by_name(argument, labels, trees.report.accounts) or []
    if not texts:
        items = labels.tolist() if hasattr(labels, "tolist") else labels
        texts += ["" if is_missing(label) else str(label) for label in items]
    if len(texts) != len(trees):
        found = f"{counted(len(texts), 'label')} for {counted(len(trees), 'tree')}"
        raise InputError(f"{argument} has {found}; give one a tree")
    if blank := [tree for tree, text in zip(trees.ids, texts, strict=True) if text is not None and not text.strip()]:
        raise InputError(one_line(f"{subject} is blank for {quoted(blank)}; fill it in, or leave out those trees"))
    warn_about_labels(subject, filter(None, texts))
    return texts


def coded_labels(
    argument: str, labels: Sequence[str | None], ids: list[str], leading: Sequence[str] = ()
) -> tuple[list[str], np.ndarray]:
    """The distinct labels in their natural order, so that day 5 precedes day 15, and each tree's number.

    Those in `leading` come first.
    """
    if missing := [tree for tree, label in zip(ids, labels, strict=True) if label is None]:
        raise InputError(f"{argument} has no label for {quoted(missing)}; give one, or leave out those trees")
    names = sorted(set(map(str, labels)), key=_natural_key)
    names = list(dict.fromkeys([*filter(names.__contains__, leading), *names]))
    codes = {text: code for code, text in enumerate(names)}
    return names, np.array([codes[str(label)] for label in labels])


def labels_from_ids(ids: Sequence[str], pattern: str) -> list[str]:
    """From each id, the first group of a regular expression, or the whole match if it has no group.

    >>> labels_from_ids(["D15_M1.nk", "D20_M7.nk"], r"_M(\\d+)")
    ['1', '7']
    """
    try:
        expression = re.compile(pattern)
    except (re.error, OverflowError) as error:
        raise InputError(
            one_line(f"the pattern {excerpt(pattern)} is no regular expression ({error}); write it like 'D([0-9]+)'")
        ) from None
    labels = [match[min(expression.groups, 1)] if match else "" for match in map(expression.search, ids)]
    if missed := [name for name, label in zip(ids, labels, strict=True) if not label]:
        raise InputError(
            f"the pattern {excerpt(pattern)} finds no label in {counted(len(missed), 'id')} ({quoted(missed)}); "
            "change the pattern, or leave out those trees"
        )
    return labels


def _natural_key(text: str) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", text.casefold())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)], text
