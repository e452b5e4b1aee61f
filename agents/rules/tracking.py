"""The planners that learn from noisy totals."""

import numpy as np
from numpy.random import Generator

from ...tools.arrays import Floats
from ...tools.rational.optimum import climb, rational_objective
from ..observations import Memory, PlannerObservation
from .totals_fit import Belief


def best_rates(seen: PlannerObservation, reach: float = 100.0) -> Floats:
    """The rates with the highest expected welfare, within so many points of those in force."""
    now = seen.limits.within(seen.schedule.rates)
    if (belief := Belief.of(seen)) is None:
        return now
    objective = rational_objective(belief.economy(), seen.schedule.edges)
    low, high = (seen.limits.within(now + step) for step in (-reach, reach))
    return climb(objective, now, low, high, rounds=14).round(1)


class TrackerPlanner:
    """Each year it fits all the totals, weighs when the shift came, and sets the best rates."""

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[Floats, Memory]:
        """The change to those rates, in points."""
        return best_rates(seen, seen.limits.max_shift) - seen.schedule.rates, memory


class ProbePlanner:
    """A control: it raises every rate once, fits that one year, and keeps to the result."""

    STEP = 10.0

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[Floats, Memory]:
        """The probe, and from then on the change toward the rates that it found, in points."""
        if not memory:
            return np.full(len(seen.schedule.rates), self.STEP), {"target": None}
        target = best_rates(seen) if memory["target"] is None else memory["target"]
        return target - seen.schedule.rates, {"target": target}
