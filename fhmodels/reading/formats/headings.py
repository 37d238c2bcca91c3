"""What a column's heading says that it holds. Headings are spelled as `column_name` gives them."""

import re
from collections.abc import Iterable
from enum import Enum

ID_COLUMNS = tuple(name + end for name in ("sample", "family", "clone", "tree") for end in ("", "_id", "_name"))
OTHER_ID_COLUMNS = ("id", "name")  # for a table with none of those
# Likelier ones first.
NODE_COLUMNS = (
    *("sequence_id", "seq_id", "node", "node_id", "nodeid", "node_name", "label", "tip", "taxon"),
    *("sequence_name", "seq_name", "name", "id", "cell_id"),
)

_CLONE = r"clone|clonotype|(?:clonal|clone)_?(?:group|family)|lineage|family|tree|cluster"


class Role(Enum):
    """A heading may have several roles: `name` names a tree or a node, and `n` is a count or a row's number."""

    TREE = (
        rf"u?id|name|(?:tree_?)?(?:file_?(?:name|path)?|path)|(?:{_CLONE})(?:_?(?:id|name|label|key|no|nr|num|number))?"
    )
    # A clone, lineage, sample or subject.
    GROUP = (
        r"(?!(?:parent|child|from|to|node|n|num|is)_)(?:\w*_)?"
        rf"(?:{_CLONE}|graph|sample|repertoire|subject|mouse|animal|donor|patient|participant|individual)"
        r"s?(?:_?(?:id|name|label|key|index|idx|no|nr|num|number))?"
    )
    FOLDER = r"folder|dir|directory"
    NODE = "|".join(NODE_COLUMNS)
    # R, readr and pandas call a column without a heading X, V1, ...1 or Unnamed: 0.
    ROW_NUMBER = r"|[xv_]_?\d*|unnamed.*|n[or]?_?|(?:\w*_)?(?:row|rank|order|index|idx)\w*|\w*rank"
    CELLS = (
        r"abundances?|multiplicity|(?:dup|duplicate|collapse)_?count|child_?(?:abundance|multiplicity)|"
        r"(?:n_?|num_?)?cells|(?:unique_?)?cell_?count"
    )
    # Of cells, reads or molecules.
    ANY_COUNT = (
        r"counts?|n|size|copies|copy_?number|clones|reads|umis|"
        r"(?:clone|read|cons|consensus|(?:unique_?)?umi|unique_?molecule)_?count"
    )


def has_role(heading: str, *roles: Role) -> bool:
    return any(re.fullmatch(role.value, heading) for role in roles)


def join_id(cells: Iterable[str]) -> str:
    """Return one id from a row's cells in the columns that name its tree, such as `sample/clone`."""
    return "/".join(filter(None, cells))
