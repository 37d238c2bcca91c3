"""From users' files to ranked tree shapes: reading, rooting and tie-breaking."""
