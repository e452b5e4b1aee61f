"""The graph: the paper's Algorithm 1.

`ThreadState`, `upgraded` and `with_upgrade` let a thread of an older format go on. For any other
thread, the first is `State` and the others do nothing.
"""

import asyncio
import inspect
from collections.abc import Callable
from typing import Any

from langchain_core.runnables import RunnableLambda
from langgraph.graph import END, START, StateGraph
from langgraph.graph.state import CompiledStateGraph
from langgraph.types import Send

from ..agents.models import submit, wait_for
from ..agents.roles import JUDGE, ROLES, VOTER, WORKER, Role
from .nodes import days, elections, years
from .nodes.context import RunContext
from .nodes.observations import cohort_task
from .record.thread_migrations import ThreadState, upgraded, with_upgrade
from .state import State, Update, updated

Graph = CompiledStateGraph[ThreadState, None, Any, Any]
Node = Callable[[RunContext, Any], Any]
STEP_LIMIT = 2**31 - 1


def wire(context: RunContext, **compile_options: Any) -> Graph:
    """The compiled graph of a run. A role that takes no part in the scenario has no node."""
    scenario, graph = context.scenario, StateGraph(ThreadState)
    new_year = "candidates" if scenario.elections.enabled else "planner"

    def add(*nodes: Node) -> None:
        for node in nodes:
            graph.add_node(node.__name__, _bound(context, node))

    def route(source: str, choose: Callable[[State], Any], *targets: str) -> None:
        def next_node(state: ThreadState) -> Any:
            return choose(upgraded(state))

        graph.add_conditional_edges(source, next_node, list(targets))

    def send_to_cohorts(role: Role, state: State) -> str | list[Send]:
        """One task a cohort. A single cohort reads the state, which spares storing a copy."""
        if len(context.cohorts) == 1:
            return role.node
        cohorts = enumerate(context.cohorts)
        return [Send(role.node, cohort_task(state, i, rows)) for i, rows in cohorts]

    def vote_or(otherwise: str) -> Callable[[State], Any]:
        return lambda state: (
            send_to_cohorts(VOTER, state) if state["election"]["standing"] else otherwise
        )

    def check_input(state: State) -> str:
        """An error on this edge keeps the input out of the thread's checkpoints."""
        given = years.given_rates(state)
        if given and "tax_law" in state and state["day"] % scenario.year_length:
            days.require_rates_in_force(updated(state, {"rates": given}))
        return "start"

    def send_to_workers(state: State) -> str | list[Send]:
        days.require_rates_in_force(state)
        return send_to_cohorts(WORKER, state)

    def next_day(state: State) -> Any:
        if state["day"] >= scenario.days:
            return END
        if state["day"] % scenario.year_length:
            return send_to_workers(state)
        return "open_year" if state["day"] == 0 or state["tax_law"]["decreed"] else new_year

    add(years.start, years.planner, years.tools, years.open_year)
    add(days.workers, days.settle, days.close_day)
    route(START, check_input, "start")
    for node in ("start", "close_day"):
        route(node, next_day, "workers", "open_year", new_year, END)

    # Each tax year: an election, then the planner.
    if scenario.elections.enabled:
        add(elections.candidates, elections.voters, elections.tally)
        route("candidates", vote_or("tally"), "voters", "tally")
        graph.add_edge("voters", "tally")
        route("tally", vote_or("planner"), "voters", "planner")
    route("planner", years.after_planner, "tools", "open_year")
    graph.add_edge("tools", "planner")
    route("open_year", send_to_workers, "workers")

    # Each day: hours, tax and welfare, then verdicts.
    graph.add_edge("workers", "settle")
    if JUDGE.name in context.agents:
        add(days.judge)
        route("settle", lambda state: send_to_cohorts(JUDGE, state), "judge")
        graph.add_edge("judge", "close_day")
    else:
        graph.add_edge("settle", "close_day")
    compiled = graph.compile(name="llm-economist", **compile_options)
    return compiled.with_config(recursion_limit=STEP_LIMIT)


def _bound(context: RunContext, node: Node) -> Any:
    """The node as LangGraph calls it. One that asks an agent runs on the background loop."""
    for_cohorts = any(role.in_cohorts and role.node == node.__name__ for role in ROLES.values())
    guard = context.call_context.stop_signal.guard

    def call_node(stored: ThreadState) -> Any:
        state = upgraded(stored)
        # With a single cohort no task was sent, so it is made from the state here.
        if for_cohorts and "cohort" not in state:
            return node(context, cohort_task(state, 0, context.cohorts[0]))
        return node(context, state)

    def run_here(state: ThreadState) -> Update:
        return with_upgrade(state, call_node(state))

    def run_on_loop(state: ThreadState) -> Update:
        return with_upgrade(state, wait_for(guard(call_node(state))))

    async def await_on_loop(state: ThreadState) -> Update:
        return with_upgrade(state, await asyncio.wrap_future(submit(guard(call_node(state)))))

    if inspect.iscoroutinefunction(node):
        return RunnableLambda(run_on_loop, await_on_loop, name=node.__name__)
    return run_here
