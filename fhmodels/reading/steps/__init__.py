"""The steps from a parsed tree to the table of nodes: lengths, rooting, observed ancestors, and levelling."""
