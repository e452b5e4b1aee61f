"""The graph's conditional edges: which node comes next, and what input a thread may take.

One `Send` for each worker costs over 1 ms, and the cost grows quadratically. So workers go in
cohorts, of which a step has at most 100.
"""

from collections.abc import Callable

from langchain_core.messages import AIMessage
from langgraph.graph import END
from langgraph.types import Send

from ..agents.roles import JUDGE, VOTER, WORKER, Role
from ..tools.errors import InputError
from .nodes.context import RunContext
from .nodes.days import require_rates_in_force
from .nodes.mechanisms.showing import shown_to
from .nodes.observations import cohort_task
from .nodes.years import given_rates
from .state import State, updated

Next = str | list[Send]
Route = Callable[[RunContext, State], Next]


def _has_acted(state: State, node: str) -> bool:
    return state.get("last_done", {}).get(node) == state["day"]


def check_input(context: RunContext, state: State) -> None:
    """Refuse new rates that could not come into force."""
    given = given_rates(state)
    if not given or "tax_law" not in state or given == state["tax_law"]["rates"]:
        return
    if state["day"] % context.scenario.year_length or _has_acted(state, "settle"):
        require_rates_in_force(updated(state, {"rates": given}))
    if state["day"] >= context.scenario.days:
        raise InputError(
            "This thread has reached its last day, so nobody would work under these `rates`. "
            "Start a new thread for them."
        )


def _to_cohorts(context: RunContext, state: State, role: Role, afterwards: str) -> Next:
    """A task for each cohort that has yet to answer, or else the node that takes their answers."""
    cohorts = enumerate(context.cohorts)
    if not (waiting := [(i, rows) for i, rows in cohorts if str(i) not in state["answers"]]):
        return afterwards
    if len(context.cohorts) == 1:
        return role.node
    shown = (
        context.wait_for_hooks(shown_to(context, state, role)) if context.showing[role.name] else []
    )
    return [Send(role.node, cohort_task(context, state, i, rows, shown)) for i, rows in waiting]


def to_workers(context: RunContext, state: State) -> Next:
    """A day begins with the workers' hours."""
    require_rates_in_force(state)
    return _to_cohorts(context, state, WORKER, "settle")


def after_settle(context: RunContext, state: State) -> Next:
    """Where workers can be dissatisfied, they judge their taxes before the day closes."""
    is_judged = JUDGE.name in context.roles
    return _to_cohorts(context, state, JUDGE, "close_day") if is_judged else "close_day"


def after_candidates(context: RunContext, state: State) -> Next:
    """There is a vote if anyone stands."""
    return _to_cohorts(context, state, VOTER, "tally") if state["election"]["standing"] else "tally"


def after_tally(context: RunContext, state: State) -> Next:
    """Those who still stand go to a runoff."""
    return after_candidates(context, state) if state["election"]["standing"] else "planner"


def after_planner(context: RunContext, state: State) -> Next:
    """A planner that has called its tools gets their results, and another turn."""
    messages = state["planner_messages"]
    return "tools" if messages and isinstance(messages[-1], AIMessage) else "open_year"


def next_day(context: RunContext, state: State) -> Next:
    """The first node of the state's day, or the end."""
    if state["day"] >= context.scenario.days:
        return END
    if state["day"] % context.scenario.year_length:
        return to_workers(context, state)
    if state["day"] == 0 or state["tax_law"]["decreed"]:
        return "open_year"
    return "candidates" if context.scenario.elections.enabled else "planner"


def after_start(context: RunContext, state: State) -> Next:
    """New input may meet a thread in the middle of a day. It goes on from there.

    This is the one place that keeps a node from acting twice on a day.
    """
    if _has_acted(state, "settle"):
        return after_settle(context, state)
    if _has_acted(state, "open_year"):
        has_new_rates = list(state["rates"]) != state["tax_law"]["rates"]
        return "open_year" if has_new_rates else to_workers(context, state)
    if _has_acted(state, "planner") or after_planner(context, state) == "tools":
        return after_planner(context, state)
    if _has_acted(state, "tally"):
        return "planner"
    if _has_acted(state, "candidates"):
        return after_candidates(context, state)
    return next_day(context, state)
