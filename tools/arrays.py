"""Array types, the one source of randomness, and pandas without the wait for its import."""

import zlib
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray


class _ImportedWhenUsed:
    """A module that takes long to import. SciPy does the same for its own parts."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self._name), attribute)


if TYPE_CHECKING:
    import pandas as pd
else:
    pd = _ImportedWhenUsed("pandas")

__all__ = ["Bools", "Floats", "Ints", "pd", "seeded"]

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def seeded(seed: int, *path: int | str) -> np.random.Generator:
    """A generator that depends on the seed and the path alone, so none is ever stored."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in path]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
