"""What every agent's turn has in common: its memory, its random numbers, and the count of its fallbacks."""

import inspect
from collections.abc import Generator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from langgraph.types import Send

from ...agents.memory import normalised
from ...agents.models.asker import counted
from ...agents.models.halt import Stop
from ...tools.arrays import Floats, seeded
from ...tools.errors import InputError
from ..observations import narrowed
from ..state import State, Update
from ..world import World

MAX_FALLBACKS, WINDOW = 0.1, 200


@contextmanager
def watched(world: World, state: State, key: str, least: int) -> Generator[Update]:
    """Stop if fallbacks pass a tenth of recent decisions, counted as at least `least`.

    The stop comes inside the node whose replies failed, so that a resumed run asks those afresh.
    """
    update: Update = {}
    with counted() as decisions:
        yield update
    if not decisions.made:
        return
    made, failed = state["tallies"].get(key, (0, 0))
    kept = min(1, max(WINDOW - decisions.made, 0) / max(made, 1))
    made = made * kept + decisions.made
    failed = failed * kept + len(decisions.failed)
    if decisions.failed and failed > MAX_FALLBACKS * max(made, least):
        world.desk.journal.discard(decisions.failed)
        raise Stop(
            "fallbacks",
            f"{failed:.0f} of the last {made:.0f} {decisions.failed[0].role} decisions had no usable reply "
            f"({decisions.reason}), so the run would measure nothing. Resume to ask again, with a higher "
            "model.max_tokens if replies were cut off, or fork with another model or prompt.",
        )
    update["tallies"] = {key: [float(made), float(failed)]}


async def act(world: World, state: State, role: str, who: int, seen: object, rows: int) -> tuple[Any, Update]:
    """One agent's or cohort's action, and its memory by key."""
    key, agent = f"{role}/{who}", world.agents[role]
    turn = state["round"] if role == "voter" else len(state.get("messages", ())) if role == "planner" else 0
    memory = normalised(state["memory"].get(key), role, rows)
    answer = agent.act(seen, memory, seeded(world.scenario.seed, state["day"], role, who, turn))
    answer = await answer if inspect.isawaitable(answer) else answer
    pair = cast("tuple[Any, ...]", answer) if isinstance(answer, tuple) else ()
    if len(pair) != 2:
        raise InputError(f"The {role}'s `act` must return a pair: (action, memory).")
    return pair[0], {key: normalised(pair[1], role, rows) or None}


def column(action: Any, role: str, size: int, low: float, high: float) -> Floats:
    """An action as numbers within bounds or NaN. A single number stands for all."""
    try:
        values = np.broadcast_to(np.asarray(action, dtype=float), size)
    except (TypeError, ValueError):
        raise InputError(f"The {role} must answer with {size} numbers, not with {action!r:.80}.") from None
    if ((values < low) | (values > high)).any():
        raise InputError(f"The {role} must answer with numbers from {low:g} to {high:g}, not {action!r:.80}.")
    return values


def fan_out(world: World, state: State, node: str, role: str) -> str | list[Send]:
    """One task a cohort. A single cohort reads the state itself, which spares storing a copy."""
    if len(world.cohorts) == 1:
        return node

    def part(i: int, rows: slice) -> Update:
        own = {name: {k: v for k, v in state[name].items() if k == f"{role}/{i}"} for name in ("memory", "tallies")}
        return {**narrowed(state, rows), **own, "cohort": i}

    return [Send(node, part(i, rows)) for i, rows in enumerate(world.cohorts)]


async def cohort_turn(world: World, state: State, role: str, seen: object, rows: int) -> tuple[Any, Update]:
    cohort = cohort_of(state)
    with watched(world, state, f"{role}/{cohort}", least=50) as update:
        action, memory = await act(world, state, role, cohort, seen, rows)
    if any(memory.values()) or memory.keys() & state["memory"].keys():
        update["memory"] = memory
    return action, update


def cohort_of(state: State) -> int:
    return cast("dict[str, Any]", state).get("cohort", 0)


def gathered(world: World, state: State) -> Floats:
    """The cohorts' answers, side by side."""
    return np.concatenate([state["answers"][str(i)] for i in range(len(world.cohorts))], axis=-1)
