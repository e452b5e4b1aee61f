"""The cases of `speed.py` that play the benchmark's game."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

MOVES = [[5, -3, 4, -2, 1], [-4, 2, -5, 3, -2]] * 4
"""The planner's moves in each timed game of the level `hard`."""


def _games_a_second(play: Callable[[], Any], games: int, times: int) -> dict[str, float]:
    play()  # which loads what a level's games share
    began = time.perf_counter()
    for _ in range(times):
        play()
    return {"rate": games * times / (time.perf_counter() - began)}


def graph_games(folder: Path) -> dict[str, float]:
    """As the benchmark plays them, with prompts and a run folder, and a model that is instant."""
    from itertools import count, cycle

    from langchain_core.language_models import GenericFakeChatModel
    from llm_economist.analysis.benchmark.levels import Level
    from llm_economist.analysis.execution.jobs import Job, execute
    from llm_economist.graph.setup import UserObjects

    level, numbers = Level("hard"), count()
    economies = level.economies(level.scenario())
    replies = cycle(json.dumps({"NOTES": "", "DELTA": move}) for move in MOVES)
    passed = UserObjects(GenericFakeChatModel(messages=replies))

    def play() -> None:
        number = next(numbers)
        job = Job(economies[number], folder / str(number), solve=False)
        assert execute(job, None, passed).status == "finished"

    return _games_a_second(play, 1, 8)


def planner_games(folder: Path) -> dict[str, float]:
    from llm_economist.envs import PlannerGame

    game = PlannerGame("hard")

    def play() -> None:
        game.reset()
        for move in MOVES:
            game.step(json.dumps({"NOTES": "", "DELTA": move}))

    return _games_a_second(play, 1, 100)


def vector_games(folder: Path) -> dict[str, float]:
    import gymnasium

    games = gymnasium.make_vec("llm_economist.envs:Planner-v1", 1024, level="hard")

    def play() -> None:
        games.reset()
        for move in MOVES:
            games.step(np.tile(move, (1024, 1)) / 20)

    return _games_a_second(play, 1024, 3)


def step_against_a_power(folder: Path) -> dict[str, float]:
    """A step of 1,024 games of `hard`, and one power over games by workers by brackets."""
    import gymnasium

    games = gymnasium.make_vec("llm_economist.envs:Planner-v1", 1024, level="hard")
    base, exponent = np.random.default_rng(0).uniform(0.1, 2, (2, 1024, 200, 5))
    stepping = powers = 0.0
    for _ in range(5):
        games.reset()
        for move in MOVES:
            began = time.perf_counter()
            games.step(np.tile(move, (1024, 1)) / 20)
            stepped = time.perf_counter()
            np.power(base, exponent)
            stepping, powers = stepping + stepped - began, powers + time.perf_counter() - stepped
    return {"ratio": stepping / powers}
