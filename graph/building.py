"""The compiled graph, for callers who invoke it themselves."""

import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from langchain_core.language_models import BaseChatModel
from langgraph.checkpoint.base import BaseCheckpointSaver

from ..agents.roles import Agents
from ..prompts.loader import load_pack
from ..tools.errors import InputError
from .cast import Models, Passed
from .events import DayClosed, Event
from .scenario import Scenario
from .session import Session
from .society import Society
from .wiring import Graph, wire
from .world import World


def _world_in(out: str | Path, scenario: Scenario, passed: Passed) -> World:
    """A graph holds its folder until it is collected, or this process opens the folder again."""
    session = Session.start_or_reopen(scenario, out, passed)
    session.lend()

    def finish(event: Event) -> None:
        if isinstance(event, DayClosed) and event.day + 1 == scenario.days:
            session.save_summary()

    session.world.listeners.append(finish)
    return session.world


def build_graph(
    scenario: Scenario | str | Path = "demo",
    *,
    model: BaseChatModel | None = None,
    planner_model: BaseChatModel | None = None,
    agents: Agents | None = None,
    checkpointer: BaseCheckpointSaver[Any] | bool | None = None,
    out: str | Path | None = None,
    interrupt_before: Sequence[str] = (),
) -> Graph:
    """Invoke it with `{}` to start or extend a thread, and with `None` to go on after a stop.

    With `out`, it also keeps a run folder, which serves one thread.
    """
    scenario = Scenario.of(scenario)
    passed = Passed(model, planner_model, agents or {}, answers_interrupts=True)
    if out is not None:
        world = _world_in(out, scenario, passed)
    elif scenario.population.personas == "llm":
        raise InputError("population.personas = 'llm' needs `out`, the folder in which the personas are kept.")
    else:
        passed.check(scenario)
        pack = load_pack(scenario.prompts.pack)
        society = Society.draw(scenario, pack)
        models = Models.connect(scenario, passed)
        world = World(society, pack, passed, models)
        weakref.finalize(world, models.close)
    return wire(world, checkpointer=checkpointer, interrupt_before=list(interrupt_before))
