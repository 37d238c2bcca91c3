"""The hash behind counter-based random numbers. Draws depend on it, so it never changes."""

import numpy as np


def mix(values: np.ndarray) -> np.ndarray:
    """SplitMix64, on an array of uint64."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ values >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ values >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return values ^ values >> np.uint64(31)


def draw_streams(fingerprints: np.ndarray, seed: int, draws: np.ndarray) -> np.ndarray:
    """Return one number for each draw of a tree, from which all its random choices follow."""
    seed_hash = mix(np.array([seed % 2**64], dtype=np.uint64))
    return mix(mix(fingerprints.astype(np.uint64) ^ seed_hash) ^ draws.astype(np.uint64))
