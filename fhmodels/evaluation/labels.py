"""Users' labels for trees, such as their groups or blocks, as numbers."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, some


def coded_labels(name: str, labels: Any, ids: list[str], leading: Sequence[str] = ()) -> tuple[list[str], np.ndarray]:
    """The distinct labels in their natural order, so that day 5 precedes day 15, and each tree's number.

    Those in `leading` come first.
    """
    if isinstance(labels, str | bytes | Mapping | set) or not hasattr(labels, "__iter__"):
        raise InputError(f"{name} is a {type(labels).__name__}; give a list with one label a tree, in their order")
    labels = labels.tolist() if hasattr(labels, "tolist") else list(labels)
    if len(labels) != len(ids):
        raise InputError(f"{name} has {counted(len(labels), 'label')} for {counted(len(ids), 'tree')}; give one a tree")
    texts = ["" if _is_missing(label) else str(label) for label in labels]
    if missing := [tree for tree, text in zip(ids, texts, strict=True) if not text.strip()]:
        raise InputError(f"{name} has no label for {some(list(map(excerpt, missing)))}; give one, or leave those out")
    names = sorted(set(texts), key=_natural_key)
    names = list(dict.fromkeys([*filter(names.__contains__, leading), *names]))
    codes = {text: code for code, text in enumerate(names)}
    return names, np.array([codes[text] for text in texts])


def _is_missing(label: Any) -> bool:
    return label is None or (not isinstance(label, str) and str(label) in ("nan", "<NA>", "NaT"))


def _natural_key(text: str) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", text.casefold())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)], text
