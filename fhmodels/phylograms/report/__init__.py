"""The account of what reading did to each tree, and of what it left out."""
