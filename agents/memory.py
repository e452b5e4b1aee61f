"""An agent's memory in the form that every checkpointer gives back unchanged."""

from typing import Any, cast

import numpy as np

from ..tools.errors import InputError
from .observations import Memory

MAX_BYTES, MAX_BYTES_A_WORKER = 1_000_000, 10_000
ARRAY = "__array__"
"""Marks an array in a snapshot, so a memory cannot use it as a key."""


def normalised(memory: object, role: str, workers: int = 0) -> Memory:
    """A deep copy of bounded size, with lists for tuples and Python numbers for NumPy's."""
    limit = left = MAX_BYTES + MAX_BYTES_A_WORKER * workers

    def plain(value: Any, depth: int) -> Any:
        nonlocal left
        value = value.item() if issubclass(value.__class__, np.generic) else value
        kind: Any = value.__class__
        left -= value.nbytes if issubclass(kind, np.ndarray) else len(value) if kind is str else 8
        if left < 0 or depth > 50:
            raise InputError(
                f"The {role}'s memory is beyond the limit of {limit:,} bytes or 50 levels. Keep "
                "less."
            )
        if value is None or kind in (bool, float, str) or (kind is int and abs(value) < 2**63):
            return value
        if issubclass(kind, np.ndarray) and value.dtype.kind in "biuf":
            return np.array(value, order="C")
        if isinstance(value, list | tuple):
            return [plain(item, depth + 1) for item in cast("list[Any]", value)]
        items = cast("dict[Any, Any]", value).items() if isinstance(value, dict) else None
        if items is not None and all(type(key) is str and key != ARRAY for key, _ in items):
            return {key: plain(item, depth + 1) for key, item in items}
        raise InputError(
            f"The {role}'s memory holds {value!r:.60}, which cannot be checkpointed. Use JSON "
            "values, with text as keys, and NumPy arrays of numbers."
        )

    if not isinstance(memory, dict | None):
        raise InputError(
            f"The {role} must return its memory as a dict, not as {type(memory).__name__}."
        )
    return plain(memory or {}, 0)
