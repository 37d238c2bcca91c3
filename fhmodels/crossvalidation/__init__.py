"""A held-out score for every tree of one set. It joins training to scoring."""
