"""Rotation curves: reading them, and fitting halos to them."""
