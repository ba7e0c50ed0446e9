"""The measure of the stores in format2.zip."""

import xarray as xr


def measure(model):
    speeds = xr.DataArray([model.vmax2, model.b], {"band": ["peak", "b"]}, attrs={"ok": True})
    return {"half": model.x_half, "speeds": speeds, "x3": model.x([0.25, 0.5, 0.75])}
