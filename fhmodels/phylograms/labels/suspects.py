"""Noticing labels that look like missing values, or like two spellings of one."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from fhmodels.errors import quoted, warn
from fhmodels.phylograms.report.summary import garbled_warnings

# As R, pandas, databases and people write it, and the errors of Excel, Google Sheets and LibreOffice.
_MISSING = re.compile(
    r"n[./]?a|<na>|-?nan|nat|null|none|missing|unknown|not (?:available|applicable)|\\n|[-\u2013\u2014.?]+|"
    r"#(?:n/a|nv|[\w/ ]+[!?]|getting_data|#+)|err:\d+"
)
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def numbers_in(labels: Sequence[str]) -> np.ndarray:
    """Return the cells of one column as numbers, with NaN for the others.

    A comma is a decimal mark, unless every comma of the column could also separate thousands.

    >>> numbers_in(["20,5", "1,250", "1e3", "17_1"]).tolist(), numbers_in(["1,250", "2"]).tolist()
    ([20.5, 1.25, 1000.0, nan], [nan, 2.0])
    """
    if not all(_THOUSANDS.fullmatch(label) for label in labels if "," in label):
        labels = [label.replace(",", ".") for label in labels]
    return np.array([float(label) if _NUMBER.fullmatch(label.strip()) else math.nan for label in labels])


def looks_missing(label: str) -> bool:
    return bool(_MISSING.fullmatch(label.strip().casefold()))


def warn_about_labels(subject: str, labels: Iterable[str]) -> None:
    """Warn about garbled labels, missing values and near duplicates. `subject` says where the labels are from."""
    distinct, spellings = list(dict.fromkeys(labels)), defaultdict(list)
    for label in distinct:
        words = unicodedata.normalize("NFKC", label).casefold().split()
        spellings[re.sub(r"[.,]0+$|(?<=\w)\.$", "", " ".join(words))].append(label)
    for message in garbled_warnings(distinct):
        warn(f"{subject}: {message}")
    # NA is no error, because it is also an antigen.
    if missing := [label for plain, forms in spellings.items() if _MISSING.fullmatch(plain) for label in forms]:
        warn(f"{subject} has {quoted(missing)}, which looks like a missing value; if it is, leave those trees out")
    if alike := [label for forms in spellings.values() if len(forms) > 1 for label in forms if label not in missing]:
        warn(f"{subject} has {quoted(alike, 4)}, which are different labels; if they mean the same, spell them alike")
