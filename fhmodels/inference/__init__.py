"""From a table of rearrangements to trees: each clone's alignment, and running IQ-TREE on it."""
