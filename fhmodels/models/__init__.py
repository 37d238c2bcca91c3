"""Probability distributions over ranked tree shapes and tied trees."""
