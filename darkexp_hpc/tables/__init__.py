"""Tables, as people and their programs really save them."""
