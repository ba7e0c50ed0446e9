"""The equilibrium solver. It needs only NumPy."""
