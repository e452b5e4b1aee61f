"""Rule-based workers and judges."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from ...tools.arrays import Bools, Floats
from ...tools.economy import Economy
from ...tools.optimum import MAX_EXACT, quantile_bands
from ...tools.preferences import MAX_HOURS
from ...tools.tax import Schedule
from ..observations import Memory, WorkerObservation


def _would_swing(economy: Economy, schedule: Schedule) -> bool:
    """Whether hours that answer yesterday's rebate are still far from settled after twelve days."""
    settled, rebate = economy.equilibrium(schedule).rebate, 0.0
    for _ in range(12):
        rebate = economy.outcome(schedule, economy.best_response(schedule, rebate)).rebate
    return abs(rebate - settled) > 0.05 * settled


class RationalWorker:
    """The yardstick: it knows its own utility function.

    It goes by the latest rebate, unless it has `foresight`. Strong income effects would make hours
    and the rebate swing about each other for good, and then it foresees the rebate anyway.
    """

    def __init__(self, economy: Economy, foresight: bool = False) -> None:
        @lru_cache(maxsize=1)
        def foreseen_hours(schedule: Schedule) -> Floats | None:
            if economy.preferences.linear_in_money:
                return None
            if foresight or _would_swing(quantile_bands(economy, MAX_EXACT), schedule):
                return economy.equilibrium(schedule).hours
            return None

        self._economy, self._foreseen_hours = economy, foreseen_hours

    async def act(
        self, seen: WorkerObservation, memory: Memory, rng: Generator
    ) -> tuple[Floats, Memory]:
        """Each worker's best response to the schedule."""
        if (hours := self._foreseen_hours(seen.schedule)) is not None:
            return hours[seen.worker], memory
        return self._economy.take(seen.worker).best_response(seen.schedule, seen.rebate), memory


@dataclass(frozen=True)
class FixedWorker:
    """It ignores taxes, and works the given hours or those it started with."""

    hours: float | None

    async def act(
        self, seen: WorkerObservation, memory: Memory, rng: Generator
    ) -> tuple[Floats, Memory]:
        """The same weekly hours as ever."""
        return seen.hours if self.hours is None else np.full(len(seen.hours), self.hours), memory


class LearnerWorker:
    """Trial and error: its step grows while it helps, and turns and shrinks when it fails."""

    FIRST_STEP, LAST_STEP, GROWTH, DECAY = 8.0, 0.6, 1.2, 0.55

    async def act(
        self, seen: WorkerObservation, memory: Memory, rng: Generator
    ) -> tuple[Floats, Memory]:
        """Each worker's best hours so far, plus its step."""
        best, size = seen.best_hours[:, 0], len(seen.hours)
        if seen.days_under_schedule == 0 or not memory:
            step = self.FIRST_STEP * rng.choice([-1, 1], size)
        else:
            helped = (seen.hours == best) & (seen.hours != memory["best"])
            step = memory["step"] * np.where(helped, self.GROWTH, -self.DECAY)
            step = np.where(np.abs(step) < self.LAST_STEP, 0, step)
        hours = np.clip(best + step * rng.uniform(0.8, 1.2, size), 0, MAX_HOURS)
        return hours, {"step": step, "best": best}


class RuleJudge:
    """Satisfied while tax takes no more of its income than its persona tolerates."""

    async def act(
        self, seen: WorkerObservation, memory: Memory, rng: Generator
    ) -> tuple[Bools, Memory]:
        """Whether each worker is satisfied."""
        return seen.average_rate <= seen.tolerated_rate + 1e-9, memory
