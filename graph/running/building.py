"""The compiled graph, for callers who invoke it themselves."""

import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from langchain_core.language_models import BaseChatModel
from langgraph.checkpoint.base import BaseCheckpointSaver

from ...agents.observations import Agents
from ...prompts.loader import load_pack
from ...tools.errors import InputError
from ..events import DayClosed, Event
from ..nodes.context import RunContext
from ..scenario import Scenario
from ..setup import Models, Society, UserObjects
from ..wiring import Graph, wire
from .session import Session


def _context_in(out: str | Path, scenario: Scenario, user_objects: UserObjects) -> RunContext:
    """A graph holds its folder until it is collected, or this process opens the folder again."""
    session = Session.start_or_reopen(scenario, out, user_objects)
    session.allow_reopening()

    def finish(event: Event) -> None:
        if isinstance(event, DayClosed) and event.day + 1 == scenario.days:
            session.save_summary()

    session.context.listeners.append(finish)
    return session.context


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
    """The scenario as a compiled LangGraph graph.

    Invoke it with `{}` to start or extend a thread, and with `None` to go on after a stop.

    With `out`, it also keeps a run folder, which serves one thread.
    """
    scenario = Scenario.of(scenario)
    user_objects = UserObjects(model, planner_model, agents or {}, answers_interrupts=True)
    if out is not None:
        context = _context_in(out, scenario, user_objects)
    elif scenario.population.personas == "llm":
        raise InputError(
            "population.personas = 'llm' needs `out`, the folder in which the personas are kept."
        )
    else:
        user_objects.check(scenario)
        pack = load_pack(scenario.prompts.pack)
        society = Society.draw(scenario, pack)
        models = Models.connect(scenario, user_objects)
        context = RunContext(society, pack, user_objects, models)
        weakref.finalize(context, models.close)
    return wire(context, checkpointer=checkpointer, interrupt_before=list(interrupt_before))
