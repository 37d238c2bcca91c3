"""Counts of cells: in a tree file, beside it, or in a table."""
