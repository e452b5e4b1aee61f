"""The graph for a LangGraph server: one topology, in which each thread has its own scenario.

A server gives a graph's factory no context when it reads a thread or resumes it. So the nodes find
their scenario themselves, from the run's context and the thread's state.
"""

import json
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cachetools import LRUCache
from langgraph.checkpoint.base import BaseCheckpointSaver
from langgraph.config import get_config
from langgraph.runtime import get_runtime
from langgraph.types import Send

from ...agents.models import Budget, BudgetSettings, ChatModel
from ...agents.models.budget import require_budget
from ...tools.errors import InputError
from ..compiled import Graph
from ..nodes.context import RunContext
from ..scenario import Scenario
from ..setup import UserObjects
from ..setup.calls import paid_calls
from ..state import Spending, ThreadKeys, Update
from ..wiring import wire
from .building import context_without_folder
from .requests import Offered, asked_for, checked_request, joined, require_no_stray_keys
from .threads import CallersThreads, GuardedContext, defaults_of, graph_namespace

MAX_THREADS = 64
"""So many threads stay in memory. Another has only its state when it next runs."""


@dataclass
class _Thread:
    """What the server holds for one thread. Its budget outlasts a change of its request."""

    budget: Budget = field(default_factory=lambda: Budget(BudgetSettings()))
    lock: threading.Lock = field(default_factory=threading.Lock)
    request: str = ""
    guarded: GuardedContext | None = None


def _request_of(state: Any) -> str:
    """What the thread has asked for so far, with what this run asks for, as JSON."""
    if not graph_namespace():  # a parent's context has keys of its own
        require_no_stray_keys()
    request = checked_request(asked_for())
    if earlier := state.get("new_request") or state.get("request"):
        request = joined(checked_request(json.loads(earlier)), request)
    return json.dumps({"set": {}} | request, sort_keys=True, default=str)


class _ServedContexts(CallersThreads):
    """A context for each thread, made when the thread first needs it."""

    def __init__(self, offered: Offered, user_objects: UserObjects) -> None:
        self._offered, self._user_objects = offered, user_objects
        self._threads = LRUCache[object, _Thread](MAX_THREADS)
        self._lock = threading.Lock()

    def _running_thread(self) -> _Thread:
        # With no checkpointer, each invocation is a thread of its own.
        name = get_config().get("configurable", {}).get("thread_id") or get_runtime().control
        with self._lock:
            return self._threads.setdefault(name, _Thread())

    def _guarded(self, thread: _Thread, state: Any) -> GuardedContext:
        request, defaults = _request_of(state), defaults_of(state)
        with thread.lock:
            held = thread.guarded and thread.guarded.context.scenario.defaults
            if thread.guarded is None or thread.request != request or defaults not in (None, held):
                scenario = self._offered.scenario_for(json.loads(request))
                if "day" in state:
                    self._require_budget_for_more(state, json.loads(request), scenario)
                context = context_without_folder(
                    scenario.changed({"defaults": defaults} if defaults else None),
                    self._user_objects,
                    thread.budget,
                )
                context.call_context.may_use_terminal = False
                thread.request, thread.guarded = request, GuardedContext(context)
                thread.budget.limits = scenario.budget
            # The state knows of earlier processes, and the budget of steps that failed.
            spent, is_new = state.get("spent"), "day" not in state
            if is_new:  # though a thread that was deleted may have had its name
                spent = Spending(calls=0, tokens=0, cost=0)
            if spent and (is_new or spent["calls"] > thread.budget.calls):
                budget = thread.budget
                budget.calls, budget.tokens = spent["calls"], spent["tokens"]
                budget.cost = spent["cost"]
            return thread.guarded

    def _require_budget_for_more(self, state: Any, request: Any, scenario: Scenario) -> None:
        """A request that changes a thread's days or its budget makes the rest of it a new job."""
        before = json.loads(state.get("request") or "{}").get("set", {})
        if any(
            before.get(key) != value
            for key, value in request["set"].items()
            if key == "days" or key.startswith("budget.")
        ):
            so_far = scenario.changed({"days": max(state["day"], 1)})
            calls = [paid_calls(each, self._user_objects) for each in (scenario, so_far)]
            require_budget(calls[0] - calls[1], self._offered.budget_for(request))

    def context_of(self, stored: Any) -> RunContext:
        """The context of what this thread has asked for."""
        return self._guarded(self._running_thread(), stored).context_of(stored)

    def first_step(self, stored: Any) -> str | list[Send]:
        """A new thread is a new job."""
        if "day" not in stored:
            society, request = self.context_of(stored).society, json.loads(_request_of(stored))
            calls = paid_calls(society.scenario, self._user_objects, len(society.deciders))
            require_budget(calls, self._offered.budget_for(request))
        return super().first_step(stored)

    def thread_keys(self, stored: Any) -> Update:
        """The thread's scenario, its request and its spending, where they have changed."""
        thread = self._running_thread()
        update, budget = self._guarded(thread, stored).thread_keys(stored), thread.budget
        spent = Spending(calls=budget.calls, tokens=budget.tokens, cost=budget.cost)
        now = ThreadKeys(request=thread.request, spent=spent)
        return update | {key: value for key, value in now.items() if stored.get(key) != value}


def served_graph(
    default: Scenario | str | Path = "demo",
    *,
    scenarios: Mapping[str, Scenario | str | Path] | None = None,
    allow: Mapping[str, Sequence[Any]] | None = None,
    model: ChatModel | None = None,
    planner_model: ChatModel | None = None,
    checkpointer: BaseCheckpointSaver[Any] | None = None,
) -> Graph:
    """A graph whose runs pick their scenario by `context={"scenario": ..., "set": {...}}`.

    A run may name a preset, which gets the models and the budget of `default`, or one of
    `scenarios`. `allow` lists the values that it may give to keys that are otherwise closed.

    This reads files, so call it when your module is imported and not in a server's event loop.
    """
    if any(isinstance(values, str) for values in (allow or {}).values()):
        raise InputError(
            "`allow` gives a list of values for each key, as in {'model.name': ['a']}."
        )
    named = {name: Scenario.of(each) for name, each in (scenarios or {}).items()}
    offered = Offered(Scenario.of(default), named, allow or {})
    user_objects = UserObjects(model, planner_model, answers_interrupts=True)
    user_objects.check(offered.default)
    return wire(_ServedContexts(offered, user_objects), checkpointer=checkpointer)
