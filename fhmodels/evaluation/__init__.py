"""Scores, comparisons, distances, plots and the report."""
