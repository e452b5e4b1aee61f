"""The graph: the paper's Algorithm 1."""

from collections.abc import Callable
from typing import Any

from langgraph.graph import END, START, StateGraph
from langgraph.types import Send

from ..agents.roles import JUDGE, ROLES, VOTER, WORKER, Role
from ..tools.errors import InputError
from .compiled import STEP_LIMIT, Graph
from .nodes import days, elections, years
from .nodes.binding import BoundNode, Node
from .nodes.context import ContextSource, RunContext
from .nodes.observations import cohort_task
from .state import Context, Input, Output, State, is_done_today, updated

Route = Callable[[RunContext, State], str | list[Send]]


def wire(source: ContextSource, **compile_options: Any) -> Graph:
    """The compiled graph. If it is for one scenario, a role that takes no part has no node."""
    graph = StateGraph(source.schema, Context, input_schema=Input, output_schema=Output)
    roles = source.nodes_for.kinds if source.nodes_for else ROLES
    new_year = ["candidates"] if VOTER.name in roles else []
    new_year += ["planner"] if not (new_year and source.nodes_for) else []

    def add(*nodes: Node) -> None:
        for node in nodes:
            graph.add_node(node.__name__, BoundNode(source, node).runnable())

    def route(node: str, choose: Route, *targets: str) -> None:
        def next_node(stored: Any) -> Any:
            chosen = choose(source.context_of(stored), source.state_of(stored))
            if isinstance(chosen, str):
                return chosen
            return [source.task(stored, each.node, each.arg) for each in chosen]

        graph.add_conditional_edges(node, next_node, list(targets))

    def first_step(stored: Any) -> Any:
        """An error on this edge keeps the input out of the thread's checkpoints."""
        _check_input(source.context_of(stored), source.state_of(stored))
        return source.first_step(stored)

    # LangGraph goes by this annotation. Without it, the edge would get a parent's whole state.
    first_step.__annotations__["stored"] = source.schema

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
    parts = {name: part for name, part in vars(compiled).items() if not name.startswith("__")}
    return Graph(**parts).with_config(recursion_limit=STEP_LIMIT)


def _check_input(context: RunContext, state: State) -> None:
    given = years.given_rates(state)
    if not given or "tax_law" not in state or given == state["tax_law"]["rates"]:
        return
    if state["day"] % context.scenario.year_length or is_done_today(state, "settle"):
        days.require_rates_in_force(updated(state, {"rates": given}))
    if state["day"] >= context.scenario.days:
        raise InputError(
            "This thread has reached its last day, so nobody would work under these `rates`. "
            "Start a new thread for them."
        )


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
