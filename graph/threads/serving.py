"""The graph for a LangGraph server: one topology, in which each thread has its own scenario.

A server gives a graph's factory no context when it reads a thread or resumes it. So the nodes find
their scenario themselves, from the run's context and the thread's state.

`langgraph dev` raises on blocking calls in its event loop, and gives a graph's factory no context
on `get_state`. So a served graph loads its files off that loop, and has one topology.
"""

import json
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from cachetools import LRUCache
from langgraph.checkpoint.base import BaseCheckpointSaver
from langgraph.config import get_config
from langgraph.runtime import get_runtime

from ...mechanisms import Mechanism
from ...models import Budget, BudgetSettings, ChatModel
from ...models.limits.budget import require_budget
from ...tools.errors import InputError
from ..compiled import Graph
from ..nodes.calling import Resolver
from ..nodes.context import RunContext
from ..record.migration.threads import ThreadState
from ..scenario import Scenario
from ..setup import UserObjects
from ..setup.calls import paid_calls
from ..state import Spending, ThreadKeys, Update
from ..wiring import wire
from .building import context_without_folder
from .guard import ThreadGuard, defaults_of, graph_namespace
from .requests import Offered, asked_for, checked_request, joined, require_no_stray_keys

MAX_THREADS = 64
"""So many threads stay in memory. Another has only its state when it next runs."""


@dataclass
class _Thread:
    """What the server holds for one thread. Its budget outlasts a change of its request."""

    budget: Budget = field(default_factory=lambda: Budget(BudgetSettings()))
    lock: threading.Lock = field(default_factory=threading.Lock)
    request: str = ""
    guard: ThreadGuard | None = None

    def keys_for(self, guard: ThreadGuard, stored: Any) -> Update:
        """The thread's scenario, its request and its spending, where they have changed."""
        spent = Spending(calls=self.budget.calls, tokens=self.budget.tokens, cost=self.budget.cost)
        now = ThreadKeys(request=self.request, spent=spent)
        changed = {key: value for key, value in now.items() if stored.get(key) != value}
        return guard.thread_keys(stored) | changed

    def catch_up(self, stored: Any) -> None:
        """The state knows of earlier processes, and the budget knows of steps that failed."""
        spent, is_new = stored.get("spent"), "day" not in stored
        if is_new:  # though a thread that was deleted may have had its name
            spent = Spending(calls=0, tokens=0, cost=0)
        if spent and (is_new or spent["calls"] > self.budget.calls):
            self.budget.calls, self.budget.tokens = spent["calls"], spent["tokens"]
            self.budget.cost = spent["cost"]


def _request_of(state: Any) -> str:
    """What the thread has asked for so far, with what this run asks for, as JSON."""
    if not graph_namespace():  # a parent's context has keys of its own
        require_no_stray_keys()
    request = checked_request(asked_for())
    if earlier := state.get("new_request") or state.get("request"):
        request = joined(checked_request(json.loads(earlier)), request)
    return json.dumps({"set": {}} | request, sort_keys=True, default=str)


def _require_budget_for_more(
    offered: Offered, user_objects: UserObjects, stored: Any, request: Any, scenario: Scenario
) -> None:
    """A request that changes a thread's days or its budget makes the rest of it a new job."""
    before = json.loads(stored.get("request") or "{}").get("set", {})
    if any(
        before.get(key) != value
        for key, value in request["set"].items()
        if key == "days" or key.startswith("budget.")
    ):
        so_far = scenario.changed({"days": max(stored["day"], 1)})
        calls = paid_calls(scenario, user_objects) - paid_calls(so_far, user_objects)
        require_budget(calls, offered.budget_for(request))


def _resolver(offered: Offered, user_objects: UserObjects) -> Resolver:
    """A context for each thread, which is made when the thread first needs it."""
    threads, lock = LRUCache[object, _Thread](MAX_THREADS), threading.Lock()

    def new_guard(thread: _Thread, stored: Any, request: str) -> ThreadGuard:
        scenario, defaults = offered.scenario_for(json.loads(request)), defaults_of(stored)
        if "day" in stored:
            _require_budget_for_more(offered, user_objects, stored, json.loads(request), scenario)
        scenario = scenario.changed({"defaults": defaults} if defaults else None)
        guard = ThreadGuard(context_without_folder(scenario, user_objects, thread.budget))
        guard.context.call_context.may_use_terminal = False
        guard.context.thread_keys = partial(thread.keys_for, guard)
        thread.request, thread.guard, thread.budget.limits = request, guard, scenario.budget
        return guard

    def context_of(stored: Any) -> RunContext:
        # With no checkpointer, each invocation is a thread of its own.
        name = get_config().get("configurable", {}).get("thread_id") or get_runtime().control
        with lock:
            thread = threads.setdefault(name, _Thread())
        request, defaults = _request_of(stored), defaults_of(stored)
        with thread.lock:
            guard = thread.guard if thread.request == request else None
            if guard is None or defaults not in (None, guard.context.scenario.defaults):
                guard = new_guard(thread, stored, request)
            thread.catch_up(stored)
        if "day" not in stored:  # a new thread is a new job
            society = guard.context.society
            calls = paid_calls(society.scenario, user_objects, len(society.deciders))
            require_budget(calls, offered.budget_for(json.loads(request)))
        return guard.admit(stored)

    return context_of


def served_graph(
    default: Scenario | str | Path = "demo",
    *,
    scenarios: Mapping[str, Scenario | str | Path] | None = None,
    allow: Mapping[str, Sequence[Any]] | None = None,
    model: ChatModel | None = None,
    planner_model: ChatModel | None = None,
    mechanisms: Sequence[Mechanism] | None = None,
    checkpointer: BaseCheckpointSaver[Any] | None = None,
) -> Graph:
    """A graph whose runs pick their scenario by `context={"scenario": ..., "set": {...}}`.

    A run may name a preset, which gets the models and the budget of `default`, or one of
    `scenarios`. `allow` lists the values that it may give to keys that are otherwise closed.
    `mechanisms` are added to every scenario.

    This reads files, so call it when your module is imported and not in a server's event loop.
    """
    if any(isinstance(values, str) for values in (allow or {}).values()):
        raise InputError(
            "`allow` gives a list of values for each key, as in {'model.name': ['a']}."
        )
    named = {name: Scenario.of(given, mechanisms) for name, given in (scenarios or {}).items()}
    offered = Offered(Scenario.of(default, mechanisms), named, allow or {}, mechanisms)
    user_objects = UserObjects(model, planner_model, answers_interrupts=True)
    user_objects.check(offered.default)
    return wire(_resolver(offered, user_objects), None, ThreadState, checkpointer=checkpointer)
