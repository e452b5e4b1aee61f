"""The graph: the paper's Algorithm 1."""

import asyncio
import inspect
from collections.abc import Callable
from typing import Any

from langchain_core.runnables import RunnableLambda
from langgraph.graph import END, START, StateGraph
from langgraph.graph.state import CompiledStateGraph

from ..agents.models.loop import submit, wait_for
from .nodes import days, elections, years
from .nodes.acting import fan_out
from .state import State, Update
from .world import World

Graph = CompiledStateGraph[State, None, Any, Any]
Route = Callable[[State], Any]
STEP_LIMIT = 2**31 - 1


def wire(world: World, **compile_options: Any) -> Graph:
    scenario, graph = world.scenario, StateGraph(State)
    new_year = "candidates" if scenario.elections.enabled else "planner"

    def add(*nodes: Callable[[World, State], Any]) -> None:
        for node in nodes:
            graph.add_node(node.__name__, _bound(world, node))

    def each(role: str, node: str) -> Route:
        return lambda state: fan_out(world, state, node, role)

    def vote_or(otherwise: str) -> Route:
        return lambda state: fan_out(world, state, "voters", "voter") if state["standing"] else otherwise

    def next_day(state: State) -> Any:
        if state["day"] >= scenario.days:
            return END
        if state["day"] % scenario.year_length:
            return fan_out(world, state, "workers", "worker")
        return "open_year" if state["day"] == 0 or state["decreed"] else new_year

    add(years.start, years.planner, years.tools, years.open_year, days.workers, days.settle, days.close_day)
    graph.add_edge(START, "start")
    for node in ("start", "close_day"):
        graph.add_conditional_edges(node, next_day, ["workers", "open_year", new_year, END])

    # Each tax year: an election, then the planner.
    if scenario.elections.enabled:
        add(elections.candidates, elections.voters, elections.tally)
        graph.add_conditional_edges("candidates", vote_or("tally"), ["voters", "tally"])
        graph.add_edge("voters", "tally")
        graph.add_conditional_edges("tally", vote_or("planner"), ["voters", "planner"])
    graph.add_conditional_edges("planner", years.calls_tools, {True: "tools", False: "open_year"})
    graph.add_edge("tools", "planner")
    graph.add_conditional_edges("open_year", each("worker", "workers"), ["workers"])

    # Each day: hours, tax and welfare, then verdicts.
    graph.add_edge("workers", "settle")
    if scenario.economy.utility == "bounded":
        add(days.judge)
        graph.add_conditional_edges("settle", each("judge", "judge"), ["judge"])
        graph.add_edge("judge", "close_day")
    else:
        graph.add_edge("settle", "close_day")
    return graph.compile(name="llm-economist", **compile_options).with_config(recursion_limit=STEP_LIMIT)


def _bound(world: World, node: Callable[[World, State], Any]) -> Any:
    """An agent's node runs on the background loop, whether the graph is invoked or awaited."""

    def plain(state: State) -> Update:
        return node(world, state)

    def blocking(state: State) -> Update:
        return wait_for(world.desk.halt.guard(node(world, state)))

    async def awaited(state: State) -> Update:
        return await asyncio.wrap_future(submit(world.desk.halt.guard(node(world, state))))

    return RunnableLambda(blocking, awaited, name=node.__name__) if inspect.iscoroutinefunction(node) else plain
