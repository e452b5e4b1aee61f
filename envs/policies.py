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


def _normalised(vector: Vectors, normaliser: Any) -> Vectors:
    """As in training. The normaliser's statistics stay as they are."""
    if normaliser is None:
        return vector
    if hasattr(normaliser, "normalize_obs"):
        return normaliser.normalize_obs(vector)
    if hasattr(normaliser, "obs_rms"):
        spread = np.sqrt(normaliser.obs_rms.var + normaliser.epsilon)
        return ((vector - normaliser.obs_rms.mean) / spread).astype(np.float32)
    return normaliser(vector)


class PolicyPlanner:
    """A planner that plays a trained policy, with the observations that it was trained on."""

    sees_only_the_prompt = True

    def __init__(self, policy: Callable[[Vectors], Any] | Any, normaliser: Any = None) -> None:
        """`policy` is a function from an observation to an action, or a Stable-Baselines3 model.

        `normaliser` is what scaled the observations in training: a `VecNormalize`, Gymnasium's
        `NormalizeObservation`, or a function. A model that still has its environment needs none.
        """
        if normaliser is None and hasattr(policy, "get_vec_normalize_env"):
            model: Any = policy
            normaliser = model.get_vec_normalize_env()
            # A saved model leaves its normaliser behind, and keeps only this trace of it.
            if normaliser is None and getattr(model, "_last_original_obs", None) is not None:
                raise InputError(
                    "This model was trained under VecNormalize. Load that too, and give it as "
                    "`PolicyPlanner(model, normaliser)`."
                )
        self._policy: Any = policy
        self._normaliser = normaliser

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[Floats, Memory]:
        """The change of each rate, in points."""
        moves = seen.briefing.counted_moves or Rules.moves
        if seen.year > moves:
            raise InputError(f"A trained policy plays the benchmark's games, of {moves} moves.")
        vector = _normalised(Figures.seen_in(seen).scaled(moves)[0], self._normaliser)
        if hasattr(self._policy, "predict"):
            action, _ = self._policy.predict(vector, deterministic=True)
        else:
            action = self._policy(vector)
        return changes_from(action, (len(seen.schedule.rates),), seen.limits.max_shift), memory
