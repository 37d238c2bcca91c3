"""Labels of trees, such as their day or mouse, and the names by which a table finds its trees."""
