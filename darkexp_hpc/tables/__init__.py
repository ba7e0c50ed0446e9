"""Text tables, as people and their programs really save them."""
