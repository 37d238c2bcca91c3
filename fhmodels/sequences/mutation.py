"""Mutating a germline down a tree.

Each site is held as its context: its place in the codon and its 5-mer, as the digits of a number in base 5, where 4
stands for N. A 5-mer covers its site's codon, so the context also decides which changes would make a stop codon.
"""

from itertools import product
from random import Random

import numpy as np

from fhmodels.errors import InputError
from fhmodels.sequences.germlines import Chain

_DIGITS = bytes.maketrans(b"ACGTN", bytes(range(5)))
_POWERS = 5 ** np.arange(5)  # what a base counts in the contexts from two sites before it to two sites after it
_FIXED = 3  # the place of a site that is in no whole codon
_MIDDLES = np.frombuffer(b"ACGTN", np.uint8)[np.arange(4 * 5**5) // 25 % 5]


def rates_by_context(rates: np.ndarray) -> np.ndarray:
    """Extend the rates of 5-mers to all contexts. An N never mutates, and the rates beside an N are averaged."""
    rates = rates.reshape((4,) * 6)
    for axis in range(5):
        rates = np.concatenate([rates, rates.mean(axis, keepdims=True) * (axis != 2)], axis)
    changed = [f"{a}{b}{new}{c}{d}" for a, b, _, c, d, new in product(*["ACGTN"] * 5, "ACGT")]
    allowed = [[text[2 - place : 5 - place] not in ("TAA", "TAG", "TGA") for text in changed] for place in range(3)]
    return (np.pad(allowed, ((0, 1), (0, 0))) * rates.ravel()).reshape(-1, 4)


def mutate(
    chains: list[Chain],
    parents: list[int],
    counts: list[int],
    rates: np.ndarray,
    factors: np.ndarray,
    random: Random,
    where: str,
) -> list[bytes]:
    """Return each node's sequence, with the chains joined. `where` names the tree in an error.

    Node 0 is the germline. A branch changes `counts[node]` distinct sites, one by one. Each change is drawn in
    proportion to `rates[context, base] * factors[site, base]`, in the sequence as it then is.
    """
    text, places, sites = "NN", [_FIXED] * 2, list[int]()
    for chain in chains:  # Two Ns keep a 5-mer from reaching into the next chain.
        sites += range(len(text), len(text) + len(chain.bases))
        text += chain.bases + "NN"
        places += [_FIXED] * chain.frame + [0, 1, 2] * ((len(chain.bases) - chain.frame) // 3)
        places += [_FIXED] * (len(text) - len(places))
    digits = np.frombuffer(text.encode().translate(_DIGITS), np.uint8)
    contexts, weights = (
        np.tile(np.array(places) * 5**5 + np.convolve(digits, _POWERS, "same"), (len(parents), 1)),
        np.zeros((len(text), 4)),
    )
    weights[sites] = factors
    for node in range(1, len(parents)):
        own, free = contexts[node], weights.copy()
        own[:] = contexts[parents[node]]
        for _ in range(counts[node]):
            sums = (rates.take(own, 0) * free).cumsum()
            if not sums[-1]:
                cause = f"a branch has {counts[node]:,} mutations, which is more than the sites that are free to change"
                raise InputError(f"{where}: {cause}; give a longer germline, or leave out this tree")
            site, base = divmod(int(sums.searchsorted((1 - random.random()) * sums[-1])), 4)
            own[site - 2 : site + 3] += (base - own.item(site) // 25 % 5) * _POWERS
            free[site] = 0
    return list(map(bytes, _MIDDLES.take(contexts).take(sites, 1)))
