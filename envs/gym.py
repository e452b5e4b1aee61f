"""The game behind Gymnasium's interfaces, for one game and for many at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Env, spaces
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..analysis.benchmark.levels import Level
from ..graph import InputError
from ..tools.arrays import Bools, Floats
from ..tools.errors import require_whole_numbers
from .batch import BatchOfGames
from .economies import Draws, people_of
from .figures import BOUND, Vectors, size_of
from .policies import changes_from

Info = dict[str, Any]
MAX_ENVS = 100_000
_NO_GAME = "No game is under way. Call `reset` to begin one."


def _spaces(level: str) -> tuple[spaces.Box, spaces.Box]:
    """Those of an observation and of an action."""
    rules = Level(level).rules
    return spaces.Box(-BOUND, BOUND, (size_of(rules),)), spaces.Box(-1, 1, (len(rules.edge_ranks),))


class PlannerEnv(Env[Any, Any]):
    """An action moves each rate by that share of `max_shift`. The last step has the reward."""

    def __init__(
        self,
        level: str = "medium",
        seed: int | None = None,
        economy: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        """The first arguments are those of `PlannerGame`. It draws nothing in any `render_mode`."""
        self._draws, self._begun = Draws(level, seed, economy), 0
        self._max_shift = people_of(level).scenario.limits.max_shift
        self.observation_space, self.action_space = _spaces(level)
        self._games: BatchOfGames | None = None

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Vectors, Info]:
        """Begin a game. Among the benchmark's economies, a seed picks the one of that number."""
        super().reset(seed=seed)
        number = self._begun if seed is None else seed
        self._games = BatchOfGames(self._draws.level, [self._draws.hidden(number, self.np_random)])
        self._begun = number + 1
        return self._games.observations()[0], {}

    def step(self, action: Any) -> tuple[Vectors, float, bool, bool, Info]:
        """Play a tax year. The info has its `rates`."""
        if (games := self._games) is None or games.is_over:
            raise InputError(_NO_GAME)
        rewards = games.step(changes_from(action, games.rates.shape[1:], self._max_shift)[None])
        info = {"rates": games.rates[0].copy()}
        return games.observations()[0], float(rewards[0]), games.is_over, False, info


class PlannerVectorEnv(VectorEnv[Vectors, Any, Any]):
    """Games that move together as arrays. They end together, and the next step begins new ones."""

    def __init__(
        self,
        num_envs: int = 1,
        level: str = "medium",
        seed: int | None = None,
        economy: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        """With an `economy`, the games are in that one and those that follow it."""
        require_whole_numbers(num_envs=num_envs)
        if not 1 <= num_envs <= MAX_ENVS:
            raise InputError(
                f"`num_envs` must be at least 1 and at most {MAX_ENVS:,}, not {num_envs:,}."
            )
        self.num_envs, self._draws = num_envs, Draws(level, seed, economy)
        self._next_economies = list(range(num_envs))
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self._max_shift = people_of(level).scenario.limits.max_shift
        self.single_observation_space, self.single_action_space = _spaces(level)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._rngs: list[np.random.Generator] = []
        self._games: BatchOfGames | None = None

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Vectors, Info]:
        """Begin all games. With a seed, game i is that of a single environment with seed + i."""
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("These games move together, so they can only be reset together.")
        if seed is not None or not self._rngs:
            places = range(self.num_envs)
            seeds = (
                seed
                if isinstance(seed, Sequence)
                else [None if seed is None else seed + i for i in places]
            )
            if len(seeds) != self.num_envs:
                raise InputError(f"Give one seed, or one for each of the {self.num_envs} games.")
            self._rngs = [seeding.np_random(game_seed)[0] for game_seed in seeds]
            self._next_economies = [i if given is None else given for i, given in enumerate(seeds)]
        games = enumerate(zip(self._next_economies, self._rngs, strict=True))
        hidden = [self._draws.hidden(number, rng, place) for place, (number, rng) in games]
        self._games = BatchOfGames(self._draws.level, hidden)
        self._next_economies = [number + self.num_envs for number in self._next_economies]
        return self._games.observations(), {}

    def step(self, actions: Any) -> tuple[Vectors, Floats, Bools, Bools, Info]:
        """Play a tax year of each game. The info has their `rates`."""
        if (games := self._games) is None:
            raise InputError(_NO_GAME)
        none = np.zeros(self.num_envs, dtype=bool)
        if games.is_over:
            return self.reset()[0], np.zeros(self.num_envs), none, none.copy(), {}
        rewards = games.step(changes_from(actions, games.rates.shape, self._max_shift))
        info = {"rates": games.rates.copy(), "_rates": ~none}
        return games.observations(), rewards, none | games.is_over, none, info
