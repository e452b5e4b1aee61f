"""Array types, and the one source of randomness."""

import zlib

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def seeded(seed: int, *path: int | str) -> np.random.Generator:
    """A generator that depends on the seed and the path alone, so none is ever stored."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in path]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
