"""Made-up rearrangements, and reading a folder of simulated sequences back without the package."""

import random
import shutil
from pathlib import Path

import dendropy
import pytest
from Bio import SeqIO

needs_iqtree = pytest.mark.skipif(
    not any(map(shutil.which, ["iqtree3", "iqtree2", "iqtree"])), reason="IQ-TREE is not installed"
)
JUNCTION = slice(60, 81)


def germline(seed):
    """A chain of 120 bases without a stop codon, which stays so when any base becomes C."""
    draw = random.Random(seed).choice
    return "".join(draw("AG") + draw("AGT") + draw("AGT") for _ in range(40))


def changed(sequence, *sites, to="C"):
    return "".join(to if site in sites else base for site, base in enumerate(sequence))


def row(name, clone, *sites, seed=None, **cells):
    """A row of the germline `seed`, or else of its clone's, with a C at each of these sites."""
    naive = germline(clone if seed is None else seed)
    sequence = changed(naive, *sites)
    usual = {"sequence_alignment": sequence, "germline_alignment": naive, "junction": sequence[JUNCTION]}
    return {"sequence_id": name, "clone_id": clone, **usual, **cells}


def records(path):
    with open(path) as file:
        return [(record.id, str(record.seq)) for record in SeqIO.parse(file, "fasta")]


def clones_in(folder):
    """For each tree: its DendroPy tree, in which every node has a `name` and a `sequence`."""
    ancestors = dict(records(Path(folder, "ancestors.fasta")))
    for line in Path(folder, "trees.nwk").read_text().splitlines():
        tree = dendropy.Tree.get(data=line, schema="newick", preserve_underscores=True)
        tips = [leaf.taxon.label for leaf in tree.leaf_node_iter()]
        tree.label = tips[0].partition("-")[0]
        cells = records(Path(folder, "clones", f"{tree.label}.fasta"))
        assert sorted(name for name, _ in cells) == sorted(tips)
        for node in tree:
            node.name = node.taxon.label if node.taxon else node.label if node.parent_node else "naive"
        sequences = dict(cells)
        for node in tree:
            node.sequence = sequences[node.name] if node.name in sequences else ancestors.pop(node.name)
        yield tree
    assert not ancestors


def changes(parent, child):
    return [(site, new) for site, (old, new) in enumerate(zip(parent, child, strict=True)) if old != new]


def changes_in(tree):
    return [each for node in tree if node.parent_node for each in changes(node.parent_node.sequence, node.sequence)]
