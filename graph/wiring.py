"""The graph: the paper's Algorithm 1."""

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

    def ask(role: Role, state: State) -> str | list[Send]:
        """One task a cohort. A single cohort reads the state, which spares storing a copy."""
        if len(context.cohorts) == 1:
            return role.node
        cohorts = enumerate(context.cohorts)
        return [Send(role.node, cohort_task(state, i, rows)) for i, rows in cohorts]

    def vote_or(otherwise: str) -> Callable[[State], Any]:
        return lambda state: ask(VOTER, state) if state["election"]["standing"] else otherwise

    def check_input(state: State) -> str:
        """An error on this edge leaves the input unapplied, and so the thread as it was."""
        given = years.given_rates(state)
        if given and "tax_law" in state and state["day"] % scenario.year_length:
            days.require_rates_in_force(updated(state, {"rates": given}))
        return "start"

    def work(state: State) -> str | list[Send]:
        days.require_rates_in_force(state)
        return ask(WORKER, state)

    def next_day(state: State) -> Any:
        if state["day"] >= scenario.days:
            return END
        if state["day"] % scenario.year_length:
            return work(state)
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
    route("open_year", work, "workers")

    # Each day: hours, tax and welfare, then verdicts.
    graph.add_edge("workers", "settle")
    if JUDGE.name in context.agents:
        add(days.judge)
        route("settle", lambda state: ask(JUDGE, state), "judge")
        graph.add_edge("judge", "close_day")
    else:
        graph.add_edge("settle", "close_day")
    compiled = graph.compile(name="llm-economist", **compile_options)
    return compiled.with_config(recursion_limit=STEP_LIMIT)


def _bound(context: RunContext, node: Node) -> Any:
    """The node as LangGraph calls it. One that asks an agent runs on the background loop."""
    for_cohorts = any(role.in_cohorts and role.node == node.__name__ for role in ROLES.values())
    guard = context.call_context.stop_signal.guard

    def called(stored: ThreadState) -> Any:
        state = upgraded(stored)
        if for_cohorts and "cohort" not in state:
            return node(context, cohort_task(state, 0, context.cohorts[0]))
        return node(context, state)

    def plain(state: ThreadState) -> Update:
        return with_upgrade(state, called(state))

    def blocking(state: ThreadState) -> Update:
        return with_upgrade(state, wait_for(guard(called(state))))

    async def awaited(state: ThreadState) -> Update:
        return with_upgrade(state, await asyncio.wrap_future(submit(guard(called(state)))))

    if inspect.iscoroutinefunction(node):
        return RunnableLambda(blocking, awaited, name=node.__name__)
    return plain
