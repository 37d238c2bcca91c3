"""The combinatorics of ranked tree shapes, on tensors."""
