"""Rule-based workers and judges."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.random import Generator

from ...tools.arrays import Bools, Floats
from ...tools.economy import Economy
from ...tools.preferences import FULL_TIME, MAX_HOURS
from ...tools.rational.game import foreseen_rebate
from ...tools.tax import is_tolerated
from ..observations import Memory, WorkerObservation


def _in_steps(hours: Floats, step: float | None) -> Floats:
    """The nearest multiples of the step that can be worked. Without a step, any hours can."""
    return np.minimum(np.round(hours / step), MAX_HOURS // step) * step if step else hours


class RationalWorker:
    """The yardstick: it knows its own utility function.

    It goes by the latest rebate, unless it foresees the next. With a `step`, its hours are the best
    multiple of that.
    """

    def __init__(
        self, economy: Economy, foresight: bool = False, step: float | None = None
    ) -> None:
        self._foreseen = lru_cache(maxsize=1)(
            partial(foreseen_rebate, economy, foresight=foresight)
        )
        self._hours = lru_cache(maxsize=1)(partial(economy.best_response, step=step))

    async def act(
        self, seen: WorkerObservation, memory: Memory, rng: Generator
    ) -> tuple[Floats, Memory]:
        """Each worker's best response to the schedule."""
        foreseen = self._foreseen(seen.schedule)
        hours = self._hours(seen.schedule, seen.rebate if foreseen is None else foreseen)
        return hours[seen.worker], memory


@dataclass(frozen=True)
class FixedWorker:
    """It ignores taxes, and works the given hours or those it started with."""

    hours: float | None
    hours_step: float | None = None

    async def act(
        self, seen: WorkerObservation, memory: Memory, rng: Generator
    ) -> tuple[Floats, Memory]:
        """The same weekly hours as ever."""
        hours = seen.hours if self.hours is None else np.full(len(seen.hours), self.hours)
        return _in_steps(hours, self.hours_step), memory


@dataclass(frozen=True)
class LearnerWorker:
    """Trial and error: its step grows while it helps, and turns and shrinks when it fails."""

    may_stop: bool = False
    """Whether a job may have a fixed cost, which no small step to or from 0 hours would reveal.

    It then finds its best hours in work, tries a day without, and keeps the better of the two.
    """
    hours_step: float | None = None
    FIRST_STEP, LAST_STEP, GROWTH, DECAY = 8.0, 0.6, 1.2, 0.55

    async def act(
        self, seen: WorkerObservation, memory: Memory, rng: Generator
    ) -> tuple[Floats, Memory]:
        """Each worker's best hours so far, plus its step."""
        best, size = seen.best_hours[:, 0], len(seen.hours)
        if self.may_stop:
            worked = seen.best_hours > 0
            in_work = seen.best_hours[np.arange(size), worked.argmax(axis=1)]
            best = np.where(worked.any(axis=1), in_work, memory.get("best", FULL_TIME))
        if seen.days_under_schedule == 0 or not memory:
            step, had_ended = self.FIRST_STEP * rng.choice([-1, 1], size), False
        else:
            helped = (seen.hours == best) & (seen.hours != memory["best"])
            step = memory["step"] * np.where(helped, self.GROWTH, -self.DECAY)
            step, had_ended = np.where(np.abs(step) < self.LAST_STEP, 0, step), memory["step"] == 0
        hours = np.clip(best + step * rng.uniform(0.8, 1.2, size), 0, MAX_HOURS)
        if self.may_stop:
            chosen = np.where(had_ended, seen.best_hours[:, 0], 0)
            hours = np.where(
                step == 0, chosen, hours.clip(min=max(self.LAST_STEP, self.hours_step or 0))
            )
        return _in_steps(hours, self.hours_step), {"step": step, "best": best}


class RuleJudge:
    """Satisfied while tax takes no more of its income than its persona tolerates."""

    async def act(
        self, seen: WorkerObservation, memory: Memory, rng: Generator
    ) -> tuple[Bools, Memory]:
        """Whether each worker is satisfied."""
        return is_tolerated(seen.tax, seen.income, seen.tolerated_rate), memory
