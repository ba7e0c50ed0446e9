"""Reading a sweep back: the xarray accessor, and figures."""
