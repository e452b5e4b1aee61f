"""The compiled graph, for callers who invoke it themselves."""

import os
import weakref
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from langgraph.checkpoint.base import BaseCheckpointSaver
from langgraph.types import Send

from ...agents.models import Budget, ChatModel
from ...agents.observations import Agents
from ...prompts.loader import load_pack
from ...tools.errors import InputError, warn
from ..compiled import Graph
from ..events import DayClosed, Event
from ..nodes.context import RunContext
from ..scenario import Scenario
from ..setup import Models, Society, UserObjects
from ..setup.calls import require_budget_for
from ..state import Update
from ..wiring import wire
from .requests import asked_for
from .session import Session
from .thread_journal import ThreadJournal
from .threads import CallersThreads, GuardedContext, defaults_of, graph_namespace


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
    pack = load_pack(scenario.prompts.pack)
    society = Society.draw(scenario, pack)
    models = Models.connect(scenario, user_objects)
    journal = ThreadJournal(str([models.provenance.get(k) for k in ("model", "planner_model")]))
    context = RunContext(society, pack, user_objects, models, None, journal, budget)
    context.calls_so_far = journal.calls_so_far
    weakref.finalize(context, models.close)
    return context


class _BuiltContexts(CallersThreads):
    """One scenario's context, and another for the threads that began under older defaults."""

    def __init__(self, scenario: Scenario, user_objects: UserObjects, context: RunContext) -> None:
        self._scenario, self._user_objects, self.nodes_for = scenario, user_objects, scenario
        self._own, self._process = GuardedContext(context), os.getpid()
        self._older = cache(self._under)

    def _under(self, defaults: str) -> GuardedContext:
        scenario = self._scenario.changed({"defaults": defaults})
        budget = self._own.context.call_context.budgets[0]
        return GuardedContext(context_without_folder(scenario, self._user_objects, budget))

    def _guarded(self, stored: Any) -> GuardedContext:
        context, defaults = self._own.context, defaults_of(stored)
        if context.record or defaults in (None, context.scenario.defaults):
            return self._own
        return self._older(defaults)

    def context_of(self, stored: Any) -> RunContext:
        """It refuses a run that asks for a scenario, which would otherwise be ignored."""
        # The context of a parent graph reaches its subgraphs, and is not meant for this one.
        if asked_for() and not graph_namespace():
            raise InputError(
                "This graph was built for one scenario, so its context cannot name or change one. "
                "Give the scenario to `build_graph`, or use `served_graph`."
            )
        if self._own.context.record and os.getpid() != self._process:
            raise InputError(
                "This graph's folder is held by the process that built it. In a forked process, "
                "build a graph with another `out`, or use one that has none."
            )
        return self._guarded(stored).context_of(stored)

    def thread_keys(self, stored: Any) -> Update:
        """What the thread has yet to learn of its scenario."""
        return self._guarded(stored).thread_keys(stored)

    def first_step(self, stored: Any) -> str | list[Send]:
        """A new thread is a new job. One with a folder was checked when that was made."""
        if "day" not in stored and not self._own.context.record:
            require_budget_for(self._own.context.society, self._user_objects)
        return super().first_step(stored)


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
        context = context_without_folder(scenario, user_objects, Budget(scenario.budget))
    warn(context.society.notes)
    source = _BuiltContexts(scenario, user_objects, context)
    return wire(source, checkpointer=checkpointer, interrupt_before=list(interrupt_before))
