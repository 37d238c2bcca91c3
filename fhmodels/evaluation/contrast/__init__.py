"""Do groups of trees differ?"""
