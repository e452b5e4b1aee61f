"""The points at which a study's cells are run: those of its grid, or its settings."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from ...graph.overrides import flattened
from ...tools.errors import InputError
from .file import StudyFile, Test

MAX_CELLS = 1_000


@dataclass(frozen=True)
class Point:
    """Keys that every cell is run with."""

    name: str
    keys: dict[str, Any]
    tests: tuple[Test, ...] = ()

    def name_of(self, cell: str) -> str:
        """The name of a cell at this point."""
        return ", ".join(filter(None, (cell, self.name)))


def points_of(file: StudyFile, quick: bool = False) -> list[Point]:
    """A study with neither a grid nor settings has one point, with no keys."""
    if file.settings:
        return [Point(one.name, flattened(one.set), one.tests) for one in file.settings]
    axes, size = flattened((quick and file.quick.grid) or file.grid), 1
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"grid.{key} must be a list of the values to try.")
        if (size := size * len(axes[key])) > MAX_CELLS:
            raise InputError(
                f"The grid has more than the limit of {MAX_CELLS:,} cells. Split the study."
            )
    grid = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    return [
        Point(", ".join(f"{key}={value}" for key, value in keys.items()), keys) for keys in grid
    ]
