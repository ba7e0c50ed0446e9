"""A solution in physical units: profiles, projections, particles and export."""
