"""The DARKexp energy distribution, fitted to the particles of a simulated halo."""
