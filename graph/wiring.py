"""The graph: the paper's Algorithm 1.

`ThreadState`, `upgraded` and `with_upgrade` let a thread of an older format go on. For any other
thread, the first is `State` and the others do nothing.
"""

import asyncio
import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any

from langchain_core.runnables import Runnable, RunnableLambda
from langgraph.graph import END, START, StateGraph
from langgraph.graph.state import CompiledStateGraph
from langgraph.types import Send

from ..agents.models import submit, wait_for
from ..agents.roles import JUDGE, ROLES, VOTER, WORKER, Role
from ..tools.errors import InputError
from .nodes import days, elections, years
from .nodes.context import ContextSource, RunContext
from .nodes.observations import cohort_task
from .record.thread_migrations import ThreadState, upgraded, with_upgrade
from .state import Context, Input, Output, State, ThreadKeys, Update, updated, with_arrays

Graph = CompiledStateGraph[ThreadState, Context, Input, Output]
Node = Callable[[RunContext, Any], Any]
Route = Callable[[RunContext, State], str | list[Send]]
STEP_LIMIT = 2**31 - 1


def wire(source: ContextSource, **compile_options: Any) -> Graph:
    """The compiled graph. If it is for one scenario, a role that takes no part has no node."""
    graph = StateGraph(ThreadState, Context, input_schema=Input, output_schema=Output)
    roles = source.nodes_for.kinds if source.nodes_for else ROLES
    new_year = ["candidates"] if VOTER.name in roles else []
    new_year += ["planner"] if not (new_year and source.nodes_for) else []

    def add(*nodes: Node) -> None:
        for node in nodes:
            graph.add_node(node.__name__, _bound(source, node))

    def route(node: str, choose: Route, *targets: str) -> None:
        def next_node(state: ThreadState) -> Any:
            chosen = choose(source.context_of(state), with_arrays(upgraded(state)))
            return chosen if isinstance(chosen, str) else _with_thread_keys(chosen, state)

        graph.add_conditional_edges(node, next_node, list(targets))

    # LangGraph goes by this annotation. Without it, the edge would get a parent's whole state.
    def first_step(state: ThreadState) -> Any:
        return _first_step(source, state)

    add(years.start, years.planner, years.tools, years.open_year)
    add(days.workers, days.settle, days.close_day)
    graph.add_conditional_edges(START, first_step, ["start"])
    for node in ("start", "close_day"):
        route(node, _next_day, "workers", "open_year", *new_year, END)

    # Each tax year: an election, then the planner.
    if VOTER.name in roles:
        add(elections.candidates, elections.voters, elections.tally)
        route("candidates", _vote_or("tally"), "voters", "tally")
        graph.add_edge("voters", "tally")
        route("tally", _vote_or("planner"), "voters", "planner")
    route("planner", years.after_planner, "tools", "open_year")
    graph.add_edge("tools", "planner")
    route("open_year", _to_workers, "workers")

    # Each day: hours, tax and welfare, then verdicts.
    graph.add_edge("workers", "settle")
    if JUDGE.name in roles:
        add(days.judge)
        route("settle", _after_settling, "judge", *([] if source.nodes_for else ["close_day"]))
        graph.add_edge("judge", "close_day")
    else:
        graph.add_edge("settle", "close_day")
    compiled = graph.compile(name="llm-economist", **compile_options)
    return compiled.with_config(recursion_limit=STEP_LIMIT)


def _check_input(context: RunContext, state: State) -> None:
    given = years.given_rates(state)
    if not given or "tax_law" not in state or given == state["tax_law"]["rates"]:
        return
    if state["day"] % context.scenario.year_length:
        days.require_rates_in_force(updated(state, {"rates": given}))
    if state["day"] >= context.scenario.days:
        raise InputError(
            "This thread has reached its last day, so nobody would work under these `rates`. "
            "Start a new thread for them."
        )


def _first_step(source: ContextSource, state: ThreadState) -> str | list[Send]:
    """An error on this edge keeps the input out of the thread's checkpoints.

    A served thread may pause before any node has run, so a new request travels with the task.
    """
    _check_input(source.context_of(state), upgraded(state))
    request = source.thread_keys(state).get("request")
    return [Send("start", {**state, "new_request": request})] if request else "start"


def _next_day(context: RunContext, state: State) -> str | list[Send]:
    if state["day"] >= context.scenario.days:
        return END
    if state["day"] % context.scenario.year_length:
        return _to_workers(context, state)
    if state["day"] == 0 or state["tax_law"]["decreed"]:
        return "open_year"
    return "candidates" if context.scenario.elections.enabled else "planner"


def _to_cohorts(context: RunContext, state: State, role: Role) -> str | list[Send]:
    """One task a cohort. A single cohort reads the state, which spares storing a copy."""
    if len(context.cohorts) == 1:
        return role.node
    return [Send(role.node, cohort_task(state, i, rows)) for i, rows in enumerate(context.cohorts)]


def _to_workers(context: RunContext, state: State) -> str | list[Send]:
    days.require_rates_in_force(state)
    return _to_cohorts(context, state, WORKER)


def _after_settling(context: RunContext, state: State) -> str | list[Send]:
    return _to_cohorts(context, state, JUDGE) if JUDGE.name in context.agents else "close_day"


def _vote_or(otherwise: str) -> Route:
    return lambda context, state: (
        _to_cohorts(context, state, VOTER) if state["election"]["standing"] else otherwise
    )


def _with_thread_keys(tasks: list[Send], state: ThreadState) -> list[Send]:
    """A task gets nothing of the state but what is sent, and must know its scenario too."""
    known = {key: value for key, value in state.items() if key in ThreadKeys.__annotations__}
    return [Send(task.node, task.arg | known) for task in tasks]


class _Node(RunnableLambda[Any, Any]):
    @cached_property
    def deps(self) -> list[Runnable[Any, Any]]:
        """None. LangChain's search for them has a cache, which would keep a run's people alive."""
        return []


def _bound(source: ContextSource, node: Node) -> Any:
    """The node as LangGraph calls it. One that asks an agent runs on the background loop."""
    for_cohorts = any(role.in_cohorts and role.node == node.__name__ for role in ROLES.values())

    def call_node(context: RunContext, stored: ThreadState) -> Any:
        state = with_arrays(upgraded(stored))
        # With a single cohort no task was sent, so it is made from the state here.
        if for_cohorts and "cohort" not in state:
            return node(context, cohort_task(state, 0, context.cohorts[0]))
        return node(context, state)

    async def guarded(context: RunContext, state: ThreadState) -> Any:
        with context.at_work():
            return await context.call_context.stop_signal.guard(call_node(context, state))

    def completed(state: ThreadState, update: Update) -> Update:
        """Cohorts run side by side, so they leave the thread's own keys to the next node."""
        return with_upgrade(state, update) | ({} if for_cohorts else source.thread_keys(state))

    def run_here(state: ThreadState) -> Update:
        return completed(state, call_node(source.context_of(state), state))

    def run_on_loop(state: ThreadState) -> Update:
        return completed(state, wait_for(guarded(source.context_of(state), state)))

    async def await_on_loop(state: ThreadState) -> Update:
        context = await asyncio.to_thread(source.context_of, state)
        update: Update = await asyncio.wrap_future(submit(guarded(context, state)))
        return await asyncio.to_thread(completed, state, update)

    if inspect.iscoroutinefunction(node):
        return _Node(run_on_loop, await_on_loop, name=node.__name__)
    return run_here
