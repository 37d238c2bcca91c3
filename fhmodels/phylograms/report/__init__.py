"""The report on what reading did to each tree, and on what it skipped."""
