"""Encoded trees: one JSON object a line."""

import json

from fhmodels.errors import InputError
from fhmodels.shapes.ranked.trees import RankedTrees

FORMAT_VERSION = 1

_FORMS = {
    "parents": RankedTrees.from_parents,
    "F": RankedTrees.from_f_matrices,
    "D": RankedTrees.from_d_matrices,
    "E": RankedTrees.from_e_matrices,
}
_MATRICES = {"F": RankedTrees.f_matrices, "D": RankedTrees.d_matrices, "E": RankedTrees.e_matrices}


def encode_line(name: str, tree: RankedTrees, letter: str) -> str:
    fields = {
        "id": name,
        "leaves": int(tree.num_leaves[0]),
        "isochronous": tree.isochronous,
        "format_version": FORMAT_VERSION,
        "parents": tree.parents[0].tolist(),
    }
    if letter in _MATRICES:
        fields[letter] = _MATRICES[letter](tree)[0].tolist()
    return json.dumps(fields, separators=(",", ":"))


def decode_line(line: str, *, isochronous: bool = False) -> RankedTrees:
    """Return a batch of one tree. `isochronous` is the kind of a line that does not state its kind."""
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or not fields.keys() & _FORMS:
        raise InputError("this is no JSON object with `parents`, `F`, `D` or `E`; give the output of `fhmodels encode`")
    if (version := fields.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(f"format {version!r} is not this program's {FORMAT_VERSION}; upgrade fhmodels")
    isochronous = fields.get("isochronous", isochronous)
    if not isinstance(isochronous, bool):
        raise InputError(f"`isochronous` is {isochronous!r}; give true or false")

    trees = {
        key: RankedTrees.from_parents([-1], isochronous=isochronous)
        if key != "parents" and fields[key] == []
        else build(fields[key], isochronous=isochronous)
        for key, build in _FORMS.items()
        if key in fields
    }
    (first_key, tree), *others = trees.items()
    if len(tree) != 1:
        raise InputError(f"`{first_key}` holds {len(tree)} trees; give one a line")
    for key, other in others:
        if other != tree:
            raise InputError(f"`{first_key}` and `{key}` describe different trees; remove the one that is out of date")
    if fields.get("leaves", int(tree.num_leaves[0])) != int(tree.num_leaves[0]):
        raise InputError(
            f"`leaves` is {fields['leaves']!r}, but the tree has {int(tree.num_leaves[0])}; correct or remove it"
        )
    return tree
