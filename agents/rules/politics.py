"""Rule-based candidates and voters.

They know the economy, and judge rates by the equilibrium under them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from ...tools.arrays import Floats, Ints
from ...tools.economy import Economy
from ...tools.rational.optimum import (
    MAX_EXACT,
    climb,
    fewest_changes,
    quantile_bands,
    rational_objective,
)
from ...tools.tax import Schedule
from ..observations import Memory, PlannerObservation, Platform, VoterObservation

_POLLED = 32


class RationalVoter:
    """It compares its utility after everyone's best response and the new rebate.

    One that took today's incomes as given would vote its way to a 100% tax. One that took
    a deficit for a gift would vote for the largest, so it chooses among those with the least.
    """

    def __init__(self, economy: Economy) -> None:
        def judged(schedule: Schedule) -> tuple[Floats, float]:
            outcome = economy.for_comparing().equilibrium(schedule)
            return outcome.utility, outcome.deficit

        self._judged: Callable[[Schedule], tuple[Floats, float]] = lru_cache(maxsize=20)(judged)

    async def act(
        self, seen: VoterObservation, memory: Memory, rng: Generator
    ) -> tuple[Ints, Memory]:
        """Each voter's best offer."""
        judged = [self._judged(offer.schedule) for offer in seen.offers]
        deficit = np.array([deficit for _, deficit in judged])
        utility = np.column_stack([utility[seen.workers.worker] for utility, _ in judged])
        utility = np.where(deficit > deficit.min(), -np.inf, utility)
        rows = np.arange(len(utility))
        # Of equal offers, the first on the voter's own shuffled ballot.
        return seen.order[rows, utility[rows[:, None], seen.order].argmax(axis=1)], memory


@dataclass(frozen=True)
class SpreadCandidate:
    """The candidates offer flat rates, evenly spread from the lowest allowed to the highest.

    The ballot then favours no rate, so that the votes show what the voters want.
    """

    ballot_size: int

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[Platform, Memory]:
        """Its platform, which has rates and no words."""
        assert seen.politician
        rates = np.linspace(seen.limits.min_rate, seen.limits.max_rate, self.ballot_size)
        rate = rates[seen.politician.id % self.ballot_size]
        return Platform((rate - np.array(seen.schedule.rates)).tolist()), memory


class RationalCandidate:
    """A standing worker proposes what suits itself, and an incumbent what is in force.

    A challenger polls some changes, and of those that a majority prefers takes the best for its
    constituency. Neither proposes a deficit that it can avoid.
    """

    def __init__(self, economy: Economy) -> None:
        self._whole = economy.for_comparing()
        self._economy = quantile_bands(self._whole, MAX_EXACT)

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[Platform, Memory]:
        """Its platform, which has rates and no words."""
        who = seen.politician
        limits = seen.limits
        now = np.array(seen.schedule.rates)
        assert who
        gaps = np.abs(self._economy.skill - self._whole.skill[who.worker])
        worker = who.worker if self._economy is self._whole else int(gaps.argmin())
        low, high = (np.array(limits.shifted(now, np.full(len(now), step))) for step in (-100, 100))
        if who.own:
            own_utility = rational_objective(self._economy, seen.schedule.edges, worker)
            rates = fewest_changes(own_utility, climb(own_utility, now, low, high, 25), now)
        elif who.incumbent:
            rates = now
        else:
            scale = limits.max_shift * 10 ** rng.uniform(-2, 0, (_POLLED, 1))
            moves = scale * (
                rng.uniform(-1, 1, (_POLLED, 1)) + rng.uniform(-0.5, 0.5, (_POLLED, len(now)))
            )
            tried = np.vstack([now, np.clip((now + moves).round(2), low, high)])
            outcomes = [self._economy.equilibrium(seen.schedule.with_rates(r)) for r in tried]
            utility = np.array([outcome.utility for outcome in outcomes])
            support = np.average(utility > utility[0], axis=1, weights=self._economy.headcount)
            deficit = np.array([outcome.deficit for outcome in outcomes])
            allowed = deficit == deficit.min()
            wins = allowed & (support > 0.5)
            rates = tried[
                np.where(wins if wins.any() else allowed, utility[:, worker], -np.inf).argmax()
            ]
        return Platform((rates.round(2) - now).tolist()), memory
