"""Simulated B-cell sequences on trees: germlines, rates of mutation, the mutating itself, and the files."""
