"""Tied trees: with polytomies, ties, abundances and lengths."""
