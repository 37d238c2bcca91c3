"""The combinatorics of ranked tree shapes and tied trees, on tensors."""
