"""Ranked tree shapes: binary, with every node in one order."""
