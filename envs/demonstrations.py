"""The best rule's games as chat messages, for fine-tuning."""

import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from ..agents.observations import Memory
from ..agents.roles import PLANNER
from ..analysis.benchmark.levels import Level
from ..analysis.execution.executors import Executor, Processes
from ..graph import InputError, Stop
from ..graph.record.folder import require_not_of_a_run
from ..models import wait_for
from ..tools.arrays import seeded
from ..tools.io.files import holds_other_than, write_atomically
from .economies import people_of
from .game import PlannerGame

MAX_GAMES = 100_000
_START = b'{"messages": [{"role": '


def demonstration(level: str, pack: str, seed: int | None, economy: int) -> str:
    """One game, as a line of JSON for each move, since each prompt starts a new chat."""
    game, people = PlannerGame(level, seed, economy, pack), people_of(level)
    rule = PLANNER.rule_kinds[Level(level).rules.controls[-1]](people.economy, people.scenario)
    messages, memory, lines = game.reset(), Memory(), list[str]()
    while messages:
        seen = game.observation
        change, memory = wait_for(rule.act(seen, memory, seeded(0, economy, seen.year)))
        allowed = np.subtract(seen.limits.shifted(seen.schedule.rates, change), seen.schedule.rates)
        answer = dict.fromkeys(game.schema["properties"], "")
        reply = json.dumps(answer | {"DELTA": allowed.round().astype(int).tolist()})
        lines.append(json.dumps({"messages": [*messages, {"role": "assistant", "content": reply}]}))
        messages, _, _ = game.step(reply)
    return "\n".join(lines) + "\n"


def write_demonstrations(
    out: Path,
    level: str,
    games: int,
    pack: str,
    seed: int | None,
    parallel: int,
    on_game: Callable[[int], None],
) -> int:
    """Play so many games, and write them to a file. Returns the number of moves."""
    if not 1 <= games <= MAX_GAMES:
        raise InputError(f"The number of games must be from 1 to {MAX_GAMES:,}, not {games:,}.")
    if out.is_dir() or any(parent.is_file() for parent in out.parents):
        raise InputError(f"{out} cannot be a file. Give one such as games.jsonl.")
    require_not_of_a_run(out)
    if holds_other_than(out, _START):
        raise InputError(
            f"{out} holds no demonstrations, and would be overwritten. Give another --out."
        )
    PlannerGame(level, seed, 0, pack).reset()  # which refuses what would fail in every process
    out.parent.mkdir(parents=True, exist_ok=True)
    work = [partial(demonstration, level, pack, seed, economy) for economy in range(games)]
    played: list[str] = []
    with (
        ThreadPoolExecutor(parallel) as threads,
        closing(Processes() if parallel > 1 else Executor()) as executor,
    ):
        try:
            for text in threads.map(executor.call, work):
                if text is None:
                    raise Stop("interrupted", "A process kept dying. Try --parallel 1.")
                played.append(text)
                on_game(len(played))
        finally:
            executor.interrupt()
            threads.shutdown(wait=False, cancel_futures=True)
    write_atomically(out, "".join(played))
    return games * Level(level).rules.moves
