"""Users' labels for trees, such as their groups or blocks, as text and as numbers."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, quoted
from fhmodels.output import one_line
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.labels import naming, suspects
from fhmodels.reading.formats.objects import is_a


def labels_of(argument: str, labels: Any, trees: Phylograms) -> list[str]:
    """Return `texts_of` the labels, none of which may be missing or blank."""
    subject, texts = argument, texts_of(argument, labels, trees)
    if isinstance(labels, str):
        subject = f"{trees.metadata.source(labels)}: the column {excerpt(labels)}"
    if blank := [tree for tree, text in zip(trees.ids, texts, strict=True) if not (text or "").strip()]:
        if isinstance(labels, str):  # A column of `infer` is blank where the cells of a clone differ.
            trees.metadata.refuse_leaves(labels)
        raise InputError(one_line(f"{subject} is blank for {quoted(blank)}; fill it in, or leave out those trees"))
    suspects.check_labels(subject, filter(None, texts))
    return list(filter(None, texts))


def texts_of(argument: str, labels: Any, trees: Phylograms) -> list[str | None]:
    """Return one label a tree, from a column's name, a mapping, a `Series` or a list.

    The label is None if the tree's tables lack the column.
    """
    if isinstance(labels, str):
        return trees.metadata.cells(labels)
    if isinstance(labels, bytes | set) or not hasattr(labels, "__iter__"):
        raise InputError(f"{argument} is a {type(labels).__name__}; give a column's name, or one label a tree")
    if isinstance(labels, Mapping) or is_a(labels, "pandas", "Series"):
        labels = naming.aligned(argument, labels, trees.report.accounts)
    items = labels.tolist() if hasattr(labels, "tolist") else labels
    texts: list[str | None] = ["" if naming.is_missing(label) else str(label) for label in items]
    if len(texts) != len(trees):
        found = f"{counted(len(texts), 'label')} for {counted(len(trees), 'tree')}"
        raise InputError(f"{argument} has {found}; give one a tree")
    return texts


def in_natural_order(labels: Sequence[str], leading: Sequence[str] = ()) -> tuple[list[str], np.ndarray]:
    """Return the distinct labels, with day 5 before day 15 and those in `leading` first, and each label's number."""
    names = sorted(set(labels), key=_natural_key)
    names = list(dict.fromkeys([*(name for name in leading if name in names), *names]))
    codes = {text: code for code, text in enumerate(names)}
    return names, np.array([codes[label] for label in labels])


def labels_from_ids(ids: Sequence[str], pattern: str, *, required: bool = True) -> list[str]:
    """Return from each id the first group of a regular expression, or the whole match if it has no group.

    Unless labels are `required`, an id that does not match gets "".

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
    missed = [name for name, label in zip(ids, labels, strict=True) if not label]
    if missed and (required or not any(labels)):
        raise InputError(
            f"the pattern {excerpt(pattern)} finds no label in {counted(len(missed), 'id')} ({quoted(missed)}); "
            "change the pattern, or leave out those trees"
        )
    return labels


def short_paths(paths: Iterable[str]) -> dict[str, str]:
    """Return for each path only the last parts that tell it from the others. A full path can name a patient.

    >>> list(short_paths(["/study/Smith/a/trees.nwk", "/study/Smith/b/trees.nwk", "/study/real/"]).values())
    ['a/trees.nwk', 'b/trees.nwk', 'real']
    """
    parts = {path: PurePath(path).parts for path in paths}
    short = {path: path for path in parts}
    for count in range(max(map(len, parts.values()), default=0), 0, -1):
        ends = Counter(own[-count:] for own in parts.values())
        short |= {path: PurePath(*own[-count:]).as_posix() for path, own in parts.items() if ends[own[-count:]] == 1}
    return short


def reading_warnings(trees: Phylograms) -> list[str]:
    """Return the warnings of reading, with the `short_paths` of the trees' files."""
    short = short_paths(account.argument.rstrip("/") for account in trees.report.accounts)
    texts = list(trees.report.warnings)
    for path in sorted(short, key=len, reverse=True):
        texts = [text.replace(path, short[path]) for text in texts]
    return texts


def _natural_key(text: str) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", text.casefold())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)], text
