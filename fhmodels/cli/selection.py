"""Choosing trees by their labels, for --where."""

from collections.abc import Sequence

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, quoted, warn
from fhmodels.output import one_line
from fhmodels.phylograms.labels.suspects import warn_about_labels
from fhmodels.phylograms.metadata import Metadata

Condition = tuple[str, list[str], bool]  # a column, some of its labels, and whether those are the ones to leave out


def meeting(metadata: Metadata, conditions: Sequence[Condition], *, keep_unlabelled: bool = False) -> np.ndarray:
    """The mask of the trees that meet every condition. `keep_unlabelled` spares those whose tables lack the column."""
    masks = []
    for column, values, is_negated in conditions:
        labels, subject = metadata.cells(column), f"{metadata.source(column)}: the column {excerpt(column)}"
        known = dict.fromkeys(filter(None, labels))
        # A comma may be part of a label.
        values = [",".join(values)] if ",".join(values) in known else [value.strip() for value in values]
        masks.append([(label in values) != is_negated or (label is None and keep_unlabelled) for label in labels])
        if unknown := [value for value in values if value not in known]:
            message = f"{subject} has no label {quoted(unknown)}; choose among {quoted(known, 12)}"
            if len(unknown) == len(values) and not is_negated:
                raise InputError(one_line(message))
            warn(message)
        if blank := labels.count("") + labels.count(None) * (not keep_unlabelled):
            warn(f"{subject} is blank for {counted(blank, 'tree')}, which --where {'keeps' if is_negated else 'drops'}")
        warn_about_labels(subject, known)
    if not (kept := np.all(masks, axis=0)).any():
        raise InputError("no tree meets every condition of --where; for several labels of one column, write day=15,20")
    return kept
