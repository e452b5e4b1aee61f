"""The planners that estimate nothing: two controls, and a search."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...tools.arrays import Floats
from ..observations import Memory, PlannerObservation
from .stepwise import next_point


class FixedPlanner:
    """A control: it never changes the rates."""

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[None, Memory]:
        """No change."""
        return None, memory


class StepPlanner:
    """A control: it raises every rate by the same step each year, whatever happens."""

    STEP = 5.0

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[list[float], Memory]:
        """The step, in points, for every bracket."""
        return [self.STEP] * len(seen.schedule.rates), memory


def _less_deficit(seen: PlannerObservation) -> float:
    """Last year's welfare, less twice what paying its deficit in equal shares would take."""
    if not (year := seen.recent[-1]).deficit:
        return year.swf
    mean_weight = float(np.average(seen.marginal_weights, weights=seen.headcount))
    return year.swf - 2 * year.deficit * mean_weight


@dataclass(frozen=True)
class SearchPlanner:
    """SciPy's COBYLA on yearly welfare, which suits a budget of a few dozen evaluations.

    After `years`, or once it has converged, the best rates stay.
    """

    years: int
    MAX_YEARS = 500

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[Floats, Memory]:
        """The change toward the optimiser's next trial, in points."""
        rates, limits = np.array(seen.schedule.rates), seen.limits
        if seen.year > min(self.years, self.MAX_YEARS):
            return np.array(seen.best[0].rates) - rates, memory
        memory = memory or {"start": rates, "target": rates, "swf": []}
        if not np.allclose(rates, memory["target"]) and memory.get("patience"):
            # Still on the way.
            return memory["target"] - rates, memory | {"patience": memory["patience"] - 1}
        known: list[float] = [*memory["swf"], _less_deficit(seen)]
        size = len(rates)
        unit = abs(known[0]) if 0 < abs(known[0]) < 1e-9 else 1  # COBYLA takes tiny changes for 0
        # The first axis moves every rate together, which matters most; the others tilt and bend the
        # schedule.
        axes = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
        axes[1:] /= 2
        # COBYLA can branch on the last digit, which differs between processors, so it sees a
        # rounded change.
        losses = tuple(float(f"{(known[0] - swf) / unit:.7g}") for swf in known)
        point = next_point(size, max(limits.max_shift * 0.75, 0.1), self.MAX_YEARS, losses)
        if point is None:
            target = np.array(seen.best[0].rates)
        else:
            target = limits.within(memory["start"] + point @ axes).round(4)
        return target - rates, {
            "start": memory["start"],
            "target": target,
            "swf": known,
            "patience": 3,
        }
