"""What a label means: a number, a missing value, or another spelling of a second label."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from fhmodels.errors import InputError, quoted, warn, worded
from fhmodels.output import NUMBER, one_line

# As R, pandas, databases and people write it, and the errors of Excel, Google Sheets and LibreOffice.
_MISSING = re.compile(
    r"n[./]?a|<na>|-?nan|nat|null|none|missing|unknown|not (?:available|applicable)|\\n|[-\u2013\u2014.?]+|"
    r"#(?:n/a|nv|[\w/ ]+[!?]|getting_data|#+)|err:\d+"
)
# These may be a treatment, a genotype, or the opposite of +.
_MAY_BE_A_GROUP = ("none", "null", "unknown", "nat", "-", "--", "\u2013")
_COUNTERPARTS = {"NA": "HA", "-": "+"}  # Beside influenza's HA, NA is its other antigen.
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def numbers_in(labels: Sequence[str]) -> np.ndarray:
    """Return the cells of one column as numbers, with NaN for the others.

    A comma is a decimal mark, unless every comma of the column could also separate thousands.

    >>> numbers_in(["20,5", "1,250", "1e3", "17_1"]).tolist(), numbers_in(["1,250", "2"]).tolist()
    ([20.5, 1.25, 1000.0, nan], [nan, 2.0])
    """
    if not all(_THOUSANDS.fullmatch(label) for label in labels if "," in label):
        labels = [label.replace(",", ".") for label in labels]
    return np.array([float(label) if NUMBER.fullmatch(label.strip()) else math.nan for label in labels])


def looks_missing(label: str) -> bool:
    return bool(_MISSING.fullmatch(label.strip().casefold()))


def missing_labels(distinct: Collection[str]) -> list[str]:
    """Return those of a column's labels that look like missing values."""
    return [label for label in distinct if looks_missing(label) and _COUNTERPARTS.get(label) not in distinct]


def check_labels(subject: str, labels: Iterable[str]) -> None:
    """Refuse labels that would make a false group. `subject` says where the labels are from."""
    distinct = list(dict.fromkeys(labels))
    require_one_spelling(subject, distinct)
    missing = missing_labels(distinct)
    if certain := [label for label in missing if label.casefold() not in _MAY_BE_A_GROUP]:
        where = worded("", " with --where 'COLUMN!=LABEL'")
        raise InputError(
            one_line(
                f"{subject} has {quoted(certain)}, which stands for a missing value; fill it in, or leave out those "
                f"trees{where}, or give a real group of that name another name"
            )
        )
    if missing:
        warn(f"{subject} has {quoted(missing)}, which is taken as a label; if it is missing, leave those trees out")


def require_one_spelling(subject: str, labels: Iterable[str], chosen: Collection[str] | None = None) -> None:
    """Refuse labels such as `WT` and `wt`, which may be one group or two, unless both or neither are `chosen`."""
    spellings = defaultdict(list)
    for label in labels:
        words = unicodedata.normalize("NFKC", label).casefold().split()
        spellings[re.sub(r"[.,]0+$|(?<=\w)\.$", "", " ".join(words))].append(label)
    for forms in spellings.values():
        if len(forms) > 1 and (chosen is None or len({form in chosen for form in forms}) > 1):
            raise InputError(
                one_line(
                    f"{subject} has {quoted(forms, 4)}, which differ only in spelling; "
                    "write them alike if they mean the same, or else give them clearly different names"
                )
            )
