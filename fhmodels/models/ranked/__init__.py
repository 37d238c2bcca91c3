"""Models of ranked tree shapes."""
