"""Sampling a fit's posterior with emcee, and judging the chain."""
