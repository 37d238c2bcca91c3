"""A set of users' trees: its table of nodes, its report, and a view for each family of models."""
