"""From files and objects to a set of trees."""
