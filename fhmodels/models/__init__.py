"""Probability distributions over trees. The files here serve both families."""
