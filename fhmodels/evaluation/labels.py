"""Users' labels for trees as groups and as subjects.

Trees of one mouse or donor are not independent, so the subject is the unit of evidence.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, option, quoted
from fhmodels.output import one_line
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.labels import naming, suspects
from fhmodels.reading.formats.objects import is_a

_HEADING = re.compile(r"(subject|donor|mouse|patient|animal|participant|individual|volunteer)_?(id|name|no|number)?")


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


class Subjects(NamedTuple):
    """The independent units of a set of trees.

    Attributes:
        codes: each tree's unit, counted from 0. A tree without a subject is a unit by itself.
        names: each unit's label, or the id of its tree.
        source: where the subjects come from, such as "the column 'donor'". It is None if the units are the trees.
        sentence: what was used, and what the result holds for. Every command shows it.
        num_named: how many of the units are subjects. Those come first.
    """

    codes: np.ndarray
    names: list[str]
    source: str | None
    sentence: str
    num_named: int = 0

    @property
    def unit(self) -> str:
        return "tree" if self.source is None else "subject"


def find_subjects(
    trees: Phylograms, blocks: Any = None, *, pattern: str | None = None, groups: Sequence[str | None] | None = None
) -> Subjects:
    """Return the subjects that the user chose, or else those of a column such as `subject_id`, `donor` or `mouse`.

    The units are the trees if there is no such column, if there is one subject, or if the subjects are the groups.

    Args:
        trees: the trees.
        blocks: a column's name, or labels in any form that `labels_of` takes. False or "none" asks for no subjects.
        pattern: a regular expression that finds the subject in each tree's id, in place of `blocks`.
        groups: each tree's group. A whole group may lack subjects, as a simulator's trees do.
    """
    if blocks is False or (isinstance(blocks, str) and blocks.lower() == "none"):
        return _independent(trees, "The trees are taken as independent, as you asked.")
    if pattern is not None:
        source, blocks = f"the pattern {excerpt(pattern)}", labels_from_ids(trees.ids, pattern, required=groups is None)
    elif blocks is not None or (blocks := subject_column(trees)):
        source = f"the column {excerpt(blocks)}" if isinstance(blocks, str) else "the given labels"
    else:
        return _independent(
            trees,
            "No label names a subject, so the trees are taken as independent. "
            f"If some share a mouse or donor, give that label as {option('blocks', flag='--block')}.",
        )
    labels = texts_of("blocks", blocks, trees)

    _require_known(trees.ids, labels, groups, source)
    known = [index for index, label in enumerate(labels) if not _is_unknown(label)]
    names, known_codes = in_natural_order([str(labels[index]) for index in known])
    suspects.require_one_spelling(source, names)
    limit = "so the trees are the units, and the result holds for"
    if len(names) == 1:
        return _independent(trees, f"There is one subject, {excerpt(names[0])} in {source}, {limit} that subject only.")
    if groups is not None and list(groups) == list(labels):
        return _independent(trees, f"The groups are the subjects of {source}, {limit} these subjects only.")

    sentence = f"The units of evidence are the {len(names):,} subjects of {source}"
    ids = [tree for tree, label in zip(trees.ids, labels, strict=True) if _is_unknown(label)]
    if ids:
        sentence += f", and {counted(len(ids), 'tree')} without a subject, taken as independent"
    codes = np.full(len(trees), -1)
    codes[known] = known_codes
    codes[codes < 0] = len(names) + np.arange(len(ids))
    return Subjects(codes, names + ids, source, f"{sentence}.", len(names))


def _independent(trees: Phylograms, sentence: str) -> Subjects:
    return Subjects(np.arange(len(trees)), list(trees.ids), None, sentence)


def _is_unknown(label: str | None) -> bool:
    return label is None or not label.strip() or suspects.looks_missing(label)


def subject_column(trees: Phylograms) -> str | None:
    """Return the column that names the subjects, if there is one. Several such columns must group the trees alike."""
    partitions = {}
    for name, column in trees.metadata.columns.items():
        if _HEADING.fullmatch(name) and not all(map(_is_unknown, trees.metadata[name])):
            _, first_trees, codes = np.unique(trees.metadata[name], return_index=True, return_inverse=True)
            partitions[column.heading] = tuple(first_trees[codes].tolist())
    if len(set(partitions.values())) > 1:
        raise InputError(
            f"the columns {quoted(partitions, 4)} all seem to name subjects, but group the trees differently; "
            f"choose one with {option('blocks', next(iter(partitions)), flag='--block')}"
        )
    return next(iter(partitions), None)


def _require_known(
    ids: list[str], labels: Sequence[str | None], groups: Sequence[str | None] | None, source: str
) -> None:
    """Refuse a tree that may belong to any of the subjects: one without a label, among trees that have labels."""
    # Without groups, the trees whose tables lack the column are a set apart.
    sets = [label is None for label in labels] if groups is None else groups
    labelled = {member for member, label in zip(sets, labels, strict=True) if not _is_unknown(label)}
    rows = zip(ids, sets, labels, strict=True)
    unknown = {
        tree: label for tree, member, label in rows if _is_unknown(label) and (member in labelled or not labelled)
    }
    if unknown:
        label = next(iter(unknown.values()))
        cause = f"{excerpt(label)} stands for a missing value" if label else "blank"
        raise InputError(
            f"{source} gives no subject for {quoted(unknown)} ({cause}); name the subject, leave out those trees, "
            f"or take all trees as independent with {option('blocks', 'none', flag='--block')}"
        )
