"""Attributes in forms that netCDF can hold: text, numbers and flat lists."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any


class JsonText(str):
    """A dict as JSON text, which can still be read as the dict."""

    def __getitem__(self, key: Any) -> Any:
        return json.loads(self)[key] if isinstance(key, str) else super().__getitem__(key)

    def __eq__(self, other: object) -> bool:
        return json.loads(self) == other if isinstance(other, dict) else super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def __iter__(self) -> Iterator[str]:
        return iter(json.loads(self))

    def __getattr__(self, name: str) -> Any:
        if name not in ("get", "keys", "values", "items", "copy"):
            raise AttributeError(name)
        return getattr(json.loads(self), name)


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
