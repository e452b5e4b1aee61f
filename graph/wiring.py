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
STEP_LIMIT = 2**31 - 1


def wire(world: World, **compile_options: Any) -> Graph:
    scenario = world.scenario

    def next_day(state: State) -> Any:
        if state["day"] >= scenario.days:
            return END
        if state["day"] % scenario.year_length:
            return fan_out(world, state, "workers", "worker")
        if state["day"] == 0 or state["decreed"]:
            return "open_year"
        return "candidates" if scenario.elections.enabled else "planner"

    def vote_or(otherwise: str) -> Callable[[State], Any]:
        return lambda state: fan_out(world, state, "voters", "voter") if state["standing"] else otherwise

    graph = StateGraph(State)

    def add(node: Any, to: str | list[str], route: Callable[[State], Any] | None = None) -> None:
        graph.add_node(node.__name__, _bound(world, node))
        if isinstance(to, str):
            graph.add_edge(node.__name__, to)
        elif route:
            graph.add_conditional_edges(node.__name__, route, to)

    day_starts = ["workers", "open_year", "candidates" if scenario.elections.enabled else "planner", END]
    graph.add_edge(START, "start")
    add(years.start, day_starts, next_day)
    if scenario.elections.enabled:
        add(elections.candidates, ["voters", "tally"], vote_or("tally"))
        add(elections.voters, "tally")
        add(elections.tally, ["voters", "planner"], vote_or("planner"))
    add(years.planner, ["tools", "open_year"], lambda state: "tools" if years.calls_tools(state) else "open_year")
    add(years.tools, "planner")
    add(years.open_year, ["workers"], lambda state: fan_out(world, state, "workers", "worker"))
    add(days.workers, "settle")
    if scenario.economy.utility == "bounded":
        add(days.settle, ["judge"], lambda state: fan_out(world, state, "judge", "judge"))
        add(days.judge, "close_day")
    else:
        add(days.settle, "close_day")
    add(days.close_day, day_starts, next_day)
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
