"""Probability distributions over ranked tree shapes."""
