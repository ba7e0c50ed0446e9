"""Attributes in forms that netCDF can hold: text, numbers and flat lists."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np


class JsonText(np.str_):  # type: ignore[misc]
    """A dict as JSON text, which can still be read as the dict."""

    def item(self) -> dict[str, Any]:  # type: ignore[override]
        """The dict. xarray writes this to Zarr, which can hold it."""
        return json.loads(self)

    def __getitem__(self, key: Any) -> Any:
        return self.item()[key] if isinstance(key, str) else str(self)[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.item())

    def __getattr__(self, name: str) -> Any:
        if name not in ("get", "keys", "values", "items"):
            raise AttributeError(name)
        return getattr(self.item(), name)

    def __eq__(self, other: object) -> bool:
        return (self.item() if isinstance(other, dict) else str(self)) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(str(self))

    def __repr__(self) -> str:
        return repr(self.item())

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return JsonText, (str(self),)

    def __copy__(self, memo: object = None) -> "JsonText":
        return self

    __deepcopy__ = __copy__

    # h5py refuses any subclass of str. But h5netcdf first makes an array of a NumPy scalar whose
    # type is not text, and that array can hold a plain str.

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(object)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.atleast_1d:
            return np.array([str(self)], object)
        return np.empty(0).__array_function__(function, (np.ndarray,), arguments, options)


def portable(attributes: dict[str, Any]) -> dict[str, Any]:
    """The attributes with each dict as `JsonText` and each bool as 0 or 1."""
    return {name: _portable(value) for name, value in attributes.items()}


def _portable(value: Any) -> Any:
    if isinstance(value, str) and value.startswith("{"):  # as it comes back from a saved copy
        with suppress(ValueError):
            value = json.loads(value)
    if isinstance(value, dict):
        return JsonText(json.dumps(value))
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, list):
        kinds = set(map(type, value))
        return value if kinds <= {int, float} or kinds == {str} else json.dumps(value)
    return "null" if value is None else value
