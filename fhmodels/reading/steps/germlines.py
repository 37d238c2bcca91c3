"""Recognising germlines by their names."""

import re
import unicodedata
from collections import Counter

from fhmodels.reading.records import ParsedTree

_USUAL = re.compile(r"naive(@.*)?|inferred_naive|germline(-.*)?|.*_germ|g\.l\.?", re.DOTALL)
# A word ends at anything but a letter, or where the case changes: XnaiveX, myGermline, but not IGLV1 or Lucas.
# GL7 is not a germline, but a marker of germinal-centre cells.
_WORD = re.compile(
    r"(?<![a-z])(?:naive|germline)(?![a-z])|(?:Naive|Germline|GermLine)(?![a-z])"
    r"|(?<![A-Z])(?:NAIVE|GERMLINE|UCA|GL(?!\d))(?![A-Za-z])|(?<![A-Za-z])(?:[Uu]ca|[Gg]l(?!\d))(?![A-Za-z])"
)
_V_GENE = re.compile(r"(?<![a-z])(?:(?:ig[hkl]|tr[abdg])v\(?[\dIV]|v[hkl]\d|v186)", re.IGNORECASE)
_HINT = re.compile(
    r"naive|germ(?!in)|unmutated|(?<![a-z])(?:root|outgroup|ancest(?:or|ral)|mrca|rua|gl\d)(?![a-z])", re.IGNORECASE
)


def usual(labels: list[str]) -> list[int]:
    """Return the nodes with one of the usual names, in any case and with any accents."""
    nodes = _nodes_containing(labels, "naive", "germ", "g.l")
    return [node for node in nodes if _USUAL.fullmatch(_without_accents(labels[node]).casefold())]


def resembling(labels: list[str]) -> list[int]:
    """Return the nodes whose name holds the word naive, germline, UCA or GL."""
    return [
        node
        for node in _nodes_containing(labels, "naive", "germline", "uca", "gl")
        if _WORD.search(_without_accents(labels[node]))
    ]


def suspect_leaf(tree: ParsedTree, alike: list[int]) -> str | None:
    """Return the name of a leaf that stands out as a possible germline. `alike` are the nodes that resemble one."""
    hinting = _nodes_containing(
        tree.labels, "v", "germ", "root", "outgroup", "ancest", "mrca", "rua", "gl", "unmutated"
    )
    if not alike and not hinting:
        return None
    inner = set(tree.parents)
    for pattern in (_V_GENE, _HINT):
        names = [tree.labels[node] for node in hinting if node not in inner and pattern.search(tree.labels[node])]
        if len(names) == 1:
            return names[0]
    words = {node: _WORD.findall(_without_accents(tree.labels[node])) for node in alike if node not in inner}
    times = Counter(word for found in words.values() for word in set(found))
    # A word that every leaf holds belongs to the sample's name.
    rare = [word for word, count in times.most_common() if count < len(tree.labels) - len(inner - {-1})]
    return next((tree.labels[node] for node, found in words.items() if rare and rare[-1] in found), None)


def _nodes_containing(labels: list[str], *parts: str) -> list[int]:
    """Return the nodes whose label contains any of these parts. One search of all labels is many times faster."""
    text = _without_accents("\0".join(labels)).casefold()
    nodes = set()
    for part in parts:
        node = start = 0
        while (found := text.find(part, start)) >= 0:
            node, start = node + text.count("\0", start, found), found + 1
            nodes.add(node)
    return sorted(nodes)


def _without_accents(text: str) -> str:
    if text.isascii():
        return text
    return "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
