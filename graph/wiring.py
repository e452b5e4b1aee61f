"""The graph: the paper's Algorithm 1."""

from typing import Any

from langgraph.graph import END, START, StateGraph
from langgraph.types import Send

from ..agents.roles import JUDGE, ROLES, VOTER
from . import routes
from .compiled import STEP_LIMIT, Graph
from .nodes import days, elections, years
from .nodes.calling import Node, Resolver, as_runnable, state_of
from .nodes.context import RunContext
from .scenario import Scenario
from .state import Context, Input, Output, State, ThreadKeys


def graph_for(context: RunContext, **compile_options: Any) -> Graph:
    """The graph of one run, whose only thread the program keeps itself."""
    return wire(lambda stored: context, context.scenario, State, **compile_options)


def wire(
    context_of: Resolver, scenario: Scenario | None, schema: type[Any], **compile_options: Any
) -> Graph:
    """The compiled graph. If it is for one scenario, a role that takes no part has no node.

    `schema` has the keys that a thread may hold.
    """
    graph = StateGraph(schema, Context, input_schema=Input, output_schema=Output)
    roles = scenario.kinds if scenario else ROLES
    new_year = ["candidates"] if VOTER.name in roles else []
    new_year += ["planner"] if not (new_year and scenario) else []

    def add(*nodes: Node) -> None:
        for node in nodes:
            graph.add_node(node.__name__, as_runnable(node, context_of))

    def route(node: str, choose: routes.Route, *targets: str) -> None:
        def next_node(stored: Any) -> routes.Next:
            chosen = choose(context_of(stored), state_of(stored))
            if isinstance(chosen, str):
                # A jump to the middle of a day is sent, so that the drawing shows the usual edges.
                return chosen if chosen in targets else [Send(chosen, stored)]
            own_keys = {key: stored[key] for key in ThreadKeys.__annotations__ if key in stored}
            return [Send(task.node, task.arg | own_keys) for task in chosen]

        graph.add_conditional_edges(node, next_node, list(targets))

    def enter(stored: Any) -> routes.Next:
        """An error on this edge keeps the input out of the thread's checkpoints."""
        context = context_of(stored)
        routes.check_input(context, state_of(stored))
        # A served thread may pause before any node has run, so a new request goes in the task.
        request = context.thread_keys(stored).get("request")
        return [Send("start", {**stored, "new_request": request})] if request else "start"

    # LangGraph goes by this annotation. Without it, the edge would get a parent's whole state.
    enter.__annotations__["stored"] = schema

    add(years.start, years.planner, years.tools, years.open_year)
    add(days.workers, days.settle, days.close_day)
    graph.add_conditional_edges(START, enter, ["start"])
    route("start", routes.after_start, "workers", "open_year", *new_year, END)
    route("close_day", routes.next_day, "workers", "open_year", *new_year, END)

    # Each tax year: an election, then the planner.
    if VOTER.name in roles:
        add(elections.candidates, elections.voters, elections.tally)
        route("candidates", routes.after_candidates, "voters", "tally")
        graph.add_edge("voters", "tally")
        route("tally", routes.after_tally, "voters", "planner")
    route("planner", routes.after_planner, "tools", "open_year")
    graph.add_edge("tools", "planner")
    route("open_year", routes.to_workers, "workers")

    # Each day: hours, tax and welfare, then verdicts.
    graph.add_edge("workers", "settle")
    if JUDGE.name in roles:
        add(days.judge)
        route("settle", routes.after_settle, "judge", *([] if scenario else ["close_day"]))
        graph.add_edge("judge", "close_day")
    else:
        graph.add_edge("settle", "close_day")
    compiled = graph.compile(name="llm-economist", **compile_options)
    parts = {name: part for name, part in vars(compiled).items() if not name.startswith("__")}
    return Graph(**parts).with_config(recursion_limit=STEP_LIMIT)
