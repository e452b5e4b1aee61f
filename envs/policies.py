"""A policy that was trained in the Gymnasium environment, as a planner for the benchmark."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from ..agents.observations import Memory, PlannerObservation
from ..analysis.benchmark.levels import Rules
from ..graph import InputError
from ..tools.arrays import Floats
from .figures import Figures, Vectors


def changes_from(actions: Any, shape: tuple[int, ...], max_shift: float) -> Floats:
    """Actions from -1 to 1, as changes in points."""
    given = np.asarray(actions, dtype=float)
    if given.shape != shape or np.isnan(given).any():
        raise InputError(f"An action must be numbers of the shape {shape}, not {actions!r:.80}.")
    return given.clip(-1, 1) * max_shift


class PolicyPlanner:
    """It gives the policy the environment's observation, and takes its action as that would."""

    sees_only_the_prompt = True

    def __init__(self, policy: Callable[[Vectors], Any] | Any) -> None:
        """A function from an observation to an action, or a model of Stable-Baselines3."""
        self._policy: Any = policy

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[Floats, Memory]:
        """The change of each rate, in points."""
        moves = seen.briefing.counted_moves or Rules.moves
        if seen.year > moves:
            raise InputError(f"A trained policy plays the benchmark's games, of {moves} moves.")
        vector = Figures.seen_in(seen).scaled(moves)[0]
        if hasattr(self._policy, "predict"):
            action, _ = self._policy.predict(vector, deterministic=True)
        else:
            action = self._policy(vector)
        return changes_from(action, (len(seen.schedule.rates),), seen.limits.max_shift), memory
