"""Choosing trees by their labels, for --where."""

from collections.abc import Sequence

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, quoted, warn
from fhmodels.output import one_line
from fhmodels.phylograms.labels.suspects import looks_missing, require_one_spelling
from fhmodels.phylograms.metadata import Metadata

Condition = tuple[str, list[str], bool]  # a column, some of its labels, and whether those are the ones to leave out


def meeting(metadata: Metadata, conditions: Sequence[Condition], *, keep_unlabelled: bool = False) -> np.ndarray:
    """Return the mask of the trees that meet every condition.

    With `keep_unlabelled`, a condition does not apply to the trees whose tables lack its column.
    """
    masks = []
    for column, values, is_negated in conditions:
        labels, subject = metadata.cells(column), f"{metadata.source(column)}: the column {excerpt(column)}"
        known = dict.fromkeys(filter(None, labels))
        # A comma may be part of a label.
        values = [",".join(values)] if ",".join(values) in known else [value.strip() for value in values]
        if unknown := [value for value in values if value not in known]:
            raise InputError(one_line(f"{subject} has no label {quoted(unknown)}; choose among {quoted(known, 12)}"))
        require_one_spelling(subject, known, chosen=values)
        masks.append([(label in values) != is_negated or (label is None and keep_unlabelled) for label in labels])
        unsure = {"", *filter(looks_missing, known)}.difference(values)
        if blank := sum(label in unsure or (label is None and not keep_unlabelled) for label in labels):
            outcome = "keeps" if is_negated else "drops"
            warn(f"{subject} has no one known label for {counted(blank, 'tree')}, which --where {outcome}")
    if not (kept := np.all(masks, axis=0)).any():
        raise InputError("no tree meets every condition of --where; for several labels of one column, write day=15,20")
    return kept
