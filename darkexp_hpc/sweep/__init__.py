"""A sweep over b: windows, the work of a rank, and the seams between them."""
