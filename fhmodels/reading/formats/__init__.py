"""One small reader for each file format. Each yields `Record`s for the same later steps."""
