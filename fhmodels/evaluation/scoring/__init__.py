"""How likely is each tree, and which are outliers?"""
