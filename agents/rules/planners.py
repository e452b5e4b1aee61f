"""The planners that estimate nothing: two controls, and a search."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize

from ...tools.arrays import Floats
from ..observations import Memory, PlannerObservation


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


class _Untried(Exception):
    """The optimiser asks for rates whose welfare is not yet known."""


@dataclass(frozen=True)
class SearchPlanner:
    """SciPy's COBYLA on yearly welfare, which suits a budget of a few dozen evaluations.

    The optimiser has no state that can be stored, so each year it runs again on the welfare already
    seen, until it asks for rates that are new. After `years`, or once it has converged, the best
    rates stay.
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
        answers, size = iter(known), len(rates)
        unit = abs(known[0]) if 0 < abs(known[0]) < 1e-9 else 1  # COBYLA takes tiny changes for 0
        # The first axis moves every rate together, which matters most; the others tilt and bend the
        # schedule.
        axes = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
        axes[1:] /= 2

        def proposal(point: Floats) -> Floats:
            return limits.within(memory["start"] + point @ axes).round(4)

        def loss(point: Floats) -> float:
            if (swf := next(answers, None)) is None:
                raise _Untried(proposal(point))
            # COBYLA can branch on the last digit, which differs between processors, so it sees a
            # rounded change.
            return float(f"{(known[0] - swf) / unit:.7g}")

        options: Any = {
            "rhobeg": max(limits.max_shift * 0.75, 0.1),
            "tol": 0.05,
            "maxiter": self.MAX_YEARS,
        }
        try:
            minimize(loss, np.zeros(size), method="COBYLA", options=options)
            target = np.array(seen.best[0].rates)
        except _Untried as untried:
            target = untried.args[0]
        return target - rates, {
            "start": memory["start"],
            "target": target,
            "swf": known,
            "patience": 3,
        }
