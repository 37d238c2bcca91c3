"""How many ordered tied trees share one tied shape."""

import numpy as np

from fhmodels.shapes.hashing import mix


def log_orderings(parents: np.ndarray, levels: np.ndarray, abundances: np.ndarray) -> np.ndarray:
    """Return the (B,) log N from padded (B, nodes) arrays, in any order of nodes.

    N is the product, over groups of m siblings on one level, of m! over the factorials of the counts of
    identical subtrees.
    """
    count, width = parents.shape
    above = np.where(parents < 0, -1, parents + width * np.arange(count)[:, None]).ravel()
    children = np.flatnonzero(above >= 0)
    node_hashes = mix((levels.astype(np.int64) << 32 | abundances).ravel().astype(np.uint64))
    subtrees = _subtree_hashes(above, children, node_hashes)[children]
    parent, tree = above[children], children // width
    by_level = mix(parent.astype(np.uint64)) + levels.ravel()[children].astype(np.uint64)
    totals = np.zeros(count)
    for keys, sign in ((by_level, 1), (mix(by_level) + subtrees, -1)):
        order = keys.argsort()
        firsts = np.flatnonzero(np.diff(keys[order], prepend=~keys[order[:1]]))
        sizes = np.diff(firsts, append=len(keys))
        log_factorials = np.log(np.arange(sizes.max(initial=0) + 1).clip(1)).cumsum()
        # Sorted by size, so that the rounding owes nothing to the other trees.
        groups = np.flatnonzero(sizes > 1)
        groups = groups[sizes[groups].argsort()]
        totals += sign * np.bincount(tree[order[firsts[groups]]], log_factorials[sizes[groups]], count)
    # No N lies between 1 and 2, so what is left below that is rounding.
    return np.where(totals < 0.5, 0.0, totals)


def _subtree_hashes(above: np.ndarray, children: np.ndarray, node_hashes: np.ndarray) -> np.ndarray:
    """Return hashes that are equal for identical subtrees.

    Each round finishes the nodes whose children are all finished.
    """
    hashes = node_hashes.copy()
    waiting = np.bincount(above[children], minlength=len(above))
    ready = children[waiting[children] == 0]
    while len(ready):
        hashes[ready] = mix(hashes[ready])
        parent = above[ready]
        np.add.at(hashes, parent, hashes[ready])
        np.subtract.at(waiting, parent, 1)
        ready = np.unique(parent[(waiting[parent] == 0) & (above[parent] >= 0)])
    return hashes
