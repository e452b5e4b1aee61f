"""The compiled graph, for callers who invoke it themselves."""

import os
import weakref
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from langgraph.checkpoint.base import BaseCheckpointSaver

from ...agents.observations import Agents
from ...mechanisms import Mechanism
from ...models import Budget, ChatModel
from ...tools.errors import InputError, warn
from ..compiled import Graph
from ..events import DayClosed, Event
from ..nodes.calling import Resolver
from ..nodes.context import RunContext
from ..record.migration.threads import ThreadState
from ..running.session import Session
from ..scenario import Scenario
from ..setup import Models, Society, UserObjects
from ..setup.calls import require_budget_for
from ..setup.rules import packs_of, rulebook_of
from ..wiring import wire
from .guard import ThreadGuard, defaults_of, graph_namespace
from .journal import ThreadJournal
from .requests import asked_for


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
    scenario: Scenario, user_objects: UserObjects, budget: Budget
) -> RunContext:
    """A context that keeps no record. Its connections close when it is collected."""
    if scenario.population.personas == "llm":
        raise InputError(
            "population.personas = 'llm' needs `out`, the folder in which the personas are kept."
        )
    user_objects.check(scenario)
    rulebook_of(scenario, pack := packs_of(scenario))
    society = Society.draw(scenario, pack)
    models = Models.connect(scenario, user_objects)
    keys = [
        "model",
        "planner_model",
        *sorted(k for k in models.provenance if k.startswith("model: ")),
    ]
    journal = ThreadJournal(str([models.provenance.get(key) for key in keys]))
    context = RunContext(society, pack, user_objects, models, None, journal, budget)
    context.calls_so_far = journal.calls_so_far
    weakref.finalize(context, models.close)
    return context


def _resolver(context: RunContext, given: Scenario, user_objects: UserObjects) -> Resolver:
    """One scenario's context, and another for the threads that began under older defaults."""
    guard, process = ThreadGuard(context), os.getpid()

    @cache
    def guard_under(defaults: str) -> ThreadGuard:
        scenario = given.changed({"defaults": defaults})
        budget = context.call_context.budgets[0]
        return ThreadGuard(context_without_folder(scenario, user_objects, budget))

    def context_of(stored: Any) -> RunContext:
        # The context of a parent graph reaches its subgraphs, and is not meant for this one.
        if asked_for() and not graph_namespace():
            raise InputError(
                "This graph was built for one scenario, so its context cannot name or change one. "
                "Give the scenario to `build_graph`, or use `served_graph`."
            )
        if context.record and os.getpid() != process:
            raise InputError(
                "This graph's folder is held by the process that built it. In a forked process, "
                "build a graph with another `out`, or use one that has none."
            )
        if context.record:
            return guard.admit(stored)
        if (defaults := defaults_of(stored)) is None:  # a new thread is a new job
            require_budget_for(context.society, user_objects)
        is_current = defaults in (None, context.scenario.defaults)
        return (guard if is_current else guard_under(defaults)).admit(stored)

    return context_of


def build_graph(
    scenario: Scenario | str | Path = "demo",
    *,
    model: ChatModel | None = None,
    planner_model: ChatModel | None = None,
    agents: Agents | None = None,
    mechanisms: Sequence[Mechanism] | None = None,
    checkpointer: BaseCheckpointSaver[Any] | bool | None = None,
    out: str | Path | None = None,
    interrupt_before: Sequence[str] = (),
) -> Graph:
    """The scenario as a compiled LangGraph graph.

    Invoke it with `{}` to start or extend a thread, and with `None` to go on after a stop.

    With `out`, it also keeps a run folder, which serves one thread.
    """
    scenario = Scenario.of(scenario, mechanisms)
    user_objects = UserObjects(model, planner_model, agents or {}, answers_interrupts=True)
    if out is not None:
        context = _context_in(out, scenario, user_objects)
    else:
        context = context_without_folder(scenario, user_objects, Budget(scenario.budget))
    warn(context.society.notes)
    return wire(
        _resolver(context, scenario, user_objects),
        scenario,
        ThreadState,
        checkpointer=checkpointer,
        interrupt_before=list(interrupt_before),
    )
