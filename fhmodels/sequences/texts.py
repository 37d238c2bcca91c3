"""Clones as text: the names of their nodes, Newick, FASTA and AIRR rows."""

import re
import zlib
from functools import lru_cache
from itertools import product
from urllib.parse import quote

import numpy as np

from fhmodels.output import text_cell
from fhmodels.phylograms import table, tied
from fhmodels.sequences.germlines import Chain
from fhmodels.shapes.tied import newick

COLUMNS = [
    *("sequence_id", "cell_id", "clone_id", "sequence", "sequence_alignment", "junction", "junction_aa"),
    *("junction_length", "rev_comp", "productive", "v_cigar", "d_cigar", "j_cigar", "germline_alignment"),
    *("germline_id", "locus", "v_call", "d_call", "j_call"),
]
UNUSUAL = re.compile(r"[^\w.-]|^\.", re.ASCII)
_AMINO_ACIDS = "FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG"
_GENETIC_CODE = dict(zip(map("".join, product("TCAG", repeat=3)), _AMINO_ACIDS, strict=True))


def unique(name: str, taken: dict[str, int]) -> str:
    """Return a new name that IQ-TREE, spreadsheets and file systems leave as it is, even if they ignore case."""
    name = UNUSUAL.sub("_", name[:100])
    times = taken[name.lower()] = taken.get(name.lower(), 0) + 1
    return name if times == 1 else unique(f"{name[:90]}.{times}", taken)


def clone_names(ids: list[str]) -> list[str]:
    """Return the names with which the clones' files and nodes start. In a node's name, a hyphen ends the clone's."""
    taken = dict[str, int]()
    # Reading would take the cells of a clone called `germline` for germlines.
    return [unique(name.replace("-", "_") + ("_" if name.lower() == "germline" else ""), taken) for name in ids]


def packed(clones: list[str], nodes: table.NodeTable, counts: np.ndarray, sequences: list[str]) -> list[bytes]:
    """Name every node, and return each clone's Newick and FASTA, compressed so that millions of cells fit in memory."""
    names, fastas, is_inner = list[tuple[list[str], str]](), [], (nodes.forest.degrees > 0) | (nodes.abundances > 1)
    for clone, known, first, size in zip(clones, nodes.names, nodes.first_nodes, nodes.num_nodes, strict=True):
        sizes, taken = nodes.abundances[own := slice(first, first + size)].tolist(), dict[str, int]()
        given = known.of_leaves(sizes) if known else [([""] * count, "") for count in sizes]
        cells = [[f"{clone}-{unique(cell or f't{len(taken) + 1}', taken)}" for cell in leaves] for leaves, _ in given]
        names += [
            (cells[node], f"{clone}-{unique(label or f'node{node}', taken)}" if is_inner[first + node] else "")
            for node, (_, label) in enumerate(given)
        ]
        named = list(zip(names[own], sequences[own], strict=True))
        fastas.append(
            "".join(f">{cell}\n{bases}\n" for (leaves, _), bases in named for cell in leaves)
            + "".join(["\0", *(f">{label}\n{bases}\n" for (_, label), bases in named if label)])
        )
    lines = newick.write(
        tied.padded(nodes, nodes.parents, -1),
        tied.padded(nodes, nodes.abundances, 0),
        tied.padded(nodes, np.diff(nodes.forest.depths(counts), prepend=0), 0),
        tied.padded(nodes, counts, 0)[:, 0],
        ["naive"] * len(nodes),
        names=names,
    )
    return [zlib.compress(f"{line[:-1]}\0{fasta}".encode(), 1) for line, fasta in zip(lines, fastas, strict=True)]


def files(clone: str, texts: bytes, chains: list[Chain], labels: tuple[str, ...]) -> dict[str, str]:
    """Return the clone's part of each file, from its `packed` texts. `labels` start with the tree's id."""
    tree, cells, ancestors = zlib.decompress(texts).decode().split("\0")
    lines, rows, start = cells.replace(">", "").splitlines(), [], 0
    for number, chain in enumerate(chains, 1):
        naive, gapped = chain.sequence, chain.aligned
        carried = map(text_cell, [chain.name, *chain.calls, *labels])
        shared = [str(len(naive[chain.junction])), "F", "T", "", "", "", gapped, *carried]
        suffix, template = f"-{number}" if len(chains) > 1 else "", re.sub("[A-Z]", "%s", gapped)
        for name, joined in zip(lines[::2], lines[1::2], strict=True):
            bases = joined[start : start + len(naive)]
            own = [bases, bases if gapped == naive else template % tuple(bases), bases[chain.junction]]
            rows.append("\t".join([name + suffix, name, clone, *own, _translated(own[-1]), *shared]) + "\n")
        start += len(naive)
    fasta = f">naive\n{''.join(chain.sequence for chain in chains)}\n{cells}"
    # Other programs pass over a comment, where they would refuse a name before the tree.
    tree += f"[&&NHX:tree_id={quote(labels[0], safe='', errors='backslashreplace')}];\n"
    return {f"clones/{clone}.fasta": fasta, "trees.nwk": tree, "ancestors.fasta": ancestors, "airr.tsv": "".join(rows)}


@lru_cache(4096)  # Most cells of a clone share their junction.
def _translated(bases: str) -> str:
    return "".join(_GENETIC_CODE.get(codon, "X") for codon in re.findall("...", bases))
