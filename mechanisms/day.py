"""What a mechanism's hooks are given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..tools.arrays import Floats
from ..tools.errors import suggest
from ..tools.tax import Schedule

_ARRAYS = ("hours", "income", "tax", "consumption", "utility", "weight")


@dataclass(frozen=True)
class Day:
    """One day's books so far. Each array has a row a person, as the `population` table has.

    Money is yearly, and hours are weekly. The arrays are copies, so a hook may change them.
    """

    day: int
    year: int
    scenario: Any
    """The run's `Scenario`."""
    schedule: Schedule
    rebate: float
    """Today's in `settle` and `welfare`, and before that the latest one."""
    hours: Floats
    income: Floats
    tax: Floats
    consumption: Floats
    """Income less tax, plus `rebate`, unless a mechanism has changed it."""
    utility: Floats
    weight: Floats
    """The number of people whom each row stands for."""
    values: Mapping[str, Any]
    """The answers and the columns."""

    def __getitem__(self, name: str) -> Any:
        """A worker's answer or a column, as an array. A planner's answer is one value."""
        if name in _ARRAYS:
            return getattr(self, name)
        if name not in self.values:
            raise LookupError(
                f"there is no answer or column {name!r}. {suggest(name, self.values)}"
            )
        return self.values[name]

    def mean(self, values: Any) -> float:
        """The mean over all the people, by `weight`."""
        return float((self.weight * np.asarray(values, dtype=float)).sum() / self.weight.sum())
