"""Distances and means of ranked shapes."""
