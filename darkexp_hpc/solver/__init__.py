"""The equilibrium solver. It needs only NumPy and SciPy."""
