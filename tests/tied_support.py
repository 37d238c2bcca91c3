"""Tied trees and their models, as many tests share them."""

from functools import cache

import torch
from hypothesis import strategies as st

import fhmodels as fh
from support import generator

TIED_MODELS = {"phylogram": fh.PhylogramModel, "branching": fh.BranchingNull, "memoryless": fh.MemorylessNull}

AWKWARD = {
    "one leaf": "(a:1,naive:2);",
    "star": "(a:1,b:1,c:1,d:1,e:1,f:1,naive:0);",
    "all leaves at the root": "(a:0,b:0,c:0,d:0,naive:4);",
    "star of many levels": "(a:1,b:2,c:3,d:5,e:8,naive:1);",
    "ladder": "((((((a:1,b:2):2,c:1):2,d:1):2,e:1):2,f:1):1,naive:0);",
    "ladder with tied leaves": "(((((a:1,b:1):1,c:2):1,d:3):1,e:4):1,naive:0);",
    "sampled ancestors": "((a:0,(b:0,c:0,(d:0,e:3):1):2):1,f:0,naive:1);",
    "identical cousins": "((a:1,b:1):1,(c:1,d:1):1,(e:1,f:2):1,(g:0,h:0):1,i:1,j:1,k:2,naive:0);",
    "cousins on one level": "(((a:1,b:2):1,(c:1,d:1,e:0):1,f:3):1,((g:1,h:3):1,i:2):1,j:3,(k:1,l:2):2,naive:3);",
}


def awkward_phylograms():
    return fh.read("\n".join(AWKWARD.values()), min_leaves=1)


@cache
def all_tied(num_leaves):
    return fh.TiedTrees.cat(fh.enumerate_trees(num_leaves, ties=True))


def random_tied_model(name="phylogram", **settings):
    """In float64, with random weights."""
    model, random = TIED_MODELS[name](**settings).double(), generator(1)
    for weight in model.parameters():
        weight.data += 0.12 * torch.randn(weight.shape, generator=random, dtype=torch.float64)
    return model


def node_lists(trees):
    rows = zip(trees.parents.tolist(), trees.levels.tolist(), trees.abundances.tolist(), strict=True)
    return [tuple(node for node in zip(*row, strict=True) if node[1] >= 0) for row in rows]


@st.composite
def newick_trees(draw, max_leaves=9):
    """With a germline, and small whole lengths that give ties, polytomies and leaves on inner nodes."""
    parts = [f"s{number}" for number in range(draw(st.integers(2, max_leaves)))]
    while len(parts) > 1:
        pair = [f"{parts.pop(draw(st.integers(0, len(parts) - 1)))}:{draw(st.integers(0, 3))}" for _ in range(2)]
        parts.append(f"({','.join(pair)})")
    return f"({parts[0]}:{draw(st.integers(0, 2))},naive:0);"
