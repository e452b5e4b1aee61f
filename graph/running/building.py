"""The compiled graph, for callers who invoke it themselves."""

import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from langgraph.checkpoint.base import BaseCheckpointSaver

from ...agents.models import Budget, ChatModel, Journal
from ...agents.observations import Agents
from ...prompts.loader import load_pack
from ...tools.errors import InputError
from ..events import DayClosed, Event
from ..nodes.context import RunContext
from ..scenario import Scenario
from ..setup import Models, Society, UserObjects
from ..wiring import Graph, wire
from .requests import asked_for
from .session import Session
from .threads import GuardedContext, ThreadJournals, graph_namespace


def _context_in(out: str | Path, scenario: Scenario, user_objects: UserObjects) -> RunContext:
    """A graph holds its folder until it is collected, or this process opens the folder again."""
    session = Session.start_or_reopen(scenario, out, user_objects)
    session.allow_reopening()
    session.context.at_work = session.live.shown

    def finish(event: Event) -> None:
        if isinstance(event, DayClosed) and event.day + 1 == scenario.days:
            session.save_summary()

    session.context.listeners.append(finish)
    return session.context


def context_without_folder(
    scenario: Scenario,
    user_objects: UserObjects,
    journal: Journal,
    budget: Budget | None = None,
) -> RunContext:
    """A context that keeps no record. Its connections close when it is collected."""
    if scenario.population.personas == "llm":
        raise InputError(
            "population.personas = 'llm' needs `out`, the folder in which the personas are kept."
        )
    user_objects.check(scenario)
    pack = load_pack(scenario.prompts.pack)
    society = Society.draw(scenario, pack)
    models = Models.connect(scenario, user_objects)
    context = RunContext(society, pack, user_objects, models, None, journal, budget)
    weakref.finalize(context, models.close)
    return context


class _BuiltContext(GuardedContext):
    """It refuses a run that asks for a scenario, which would otherwise be ignored."""

    def context_of(self, stored: Any) -> RunContext:
        # The context of a parent graph reaches its subgraphs, and is not meant for this one.
        if asked_for() and not graph_namespace():
            raise InputError(
                "This graph was built for one scenario, so its context cannot name or change one. "
                "Give the scenario to `build_graph`, or use `served_graph`."
            )
        return super().context_of(stored)


def build_graph(
    scenario: Scenario | str | Path = "demo",
    *,
    model: ChatModel | None = None,
    planner_model: ChatModel | None = None,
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
    else:
        context = context_without_folder(scenario, user_objects, ThreadJournals())
    source = _BuiltContext(context)
    return wire(source, checkpointer=checkpointer, interrupt_before=list(interrupt_before))
