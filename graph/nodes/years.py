"""The start of a run and of each tax year: the planner's turn, its tools, and the new schedule."""

from typing import Any

import numpy as np
from langchain_core.messages import AIMessage
from langgraph.config import get_config
from langgraph.constants import CONFIG_KEY_CHECKPOINTER
from langgraph.prebuilt import ToolNode

from ...agents.human import require_terminal
from ...agents.memory import normalised
from ...agents.personas import sketched
from ...tools.errors import InputError
from ...tools.settings import refuse_fractions
from ..events import YearOpened
from ..observations import planner_sees, today
from ..state import RateChange, State, Update
from ..world import World
from .acting import act, column, watched

MAX_MESSAGES = 500


def initial(world: World) -> State:
    society, size = world.society, len(world.society.deciders)
    hours = society.deciders.baseline_hours
    day = np.array([[hours, np.ones(size)]])
    return State(
        day=0,
        rates=list(society.start.rates),
        hours=hours,
        satisfied=np.ones(size, dtype=bool),
        rebate=float(society.baseline.schedule.tax(world.economy.baseline_income).mean()),
        swf=0.0,
        enacted=[],
        enacted_on=0,
        recent=day,
        best=day,
        previous=day * np.nan,
        calm=np.zeros((2, 2, 0)),
        flags=np.zeros((2, size), dtype=bool),
        recent_swf=[],
        settled_swf=0.0,
        years=[],
        history=[],
        last_change=None,
        decreed=False,
        messages=[],
        leader=None,
        challengers=0,
        promise=None,
        bids=[],
        standing=[],
        round=0,
        answers={},
        memory={},
        tallies={},
    )


def _claim_folder(world: World) -> None:
    """A second thread would start from the first one's snapshot, and write over its days."""
    thread = get_config().get("configurable", {}).get("thread_id")
    if world.thread not in (None, thread):
        raise InputError(f"This graph's folder serves the thread '{world.thread}'. Build a graph with another `out`.")
    world.thread = thread


def _given_rates(state: State) -> list[float]:
    """As a subgraph, the input may hold a parent's placeholder for the key."""
    given: Any = state.get("rates")
    return [] if given is None else np.atleast_1d(given).tolist()


async def start(world: World, state: State) -> Update:
    """Fill a new thread's state, from the folder's latest snapshot if it has one. Of the input, it keeps `rates`."""
    record, people = world.record, world.society.people
    # The graph may get its checkpointer from a parent or a server, so only now is it known whether it can pause.
    if world.asks_a_human and not get_config().get("configurable", {}).get(CONFIG_KEY_CHECKPOINTER):
        require_terminal()
    if record:
        _claim_folder(world)
    if "recent" in state:
        return {}
    if record and (snapshot := record.snapshot()):
        return {**snapshot}
    fresh = initial(world)
    if given := _given_rates(state):
        refuse_fractions(given, "rates")
        fresh["rates"] = list(world.schedule(given).rates)
    if record and world.scenario.population.personas == "llm":
        deciders = world.groups.representative
        wanted = deciders[~people["own_persona"].to_numpy(bool)[deciders]]
        with watched(world, fresh, "persona", least=50):
            currency = world.society.baseline.currency
            sketches = await sketched(people, wanted, world.askers["model"], world.desk.pack, currency)
        record.add_personas(sketches)
        world.learn_personas(sketches)
    if record:
        record.add_snapshot(0, fresh)
    return {**fresh}


async def planner(world: World, state: State) -> Update:
    if "planner" not in world.agents:  # a binding election has set the rates
        return {}
    seen = planner_sees(world, state, state["leader"])
    with watched(world, state, "planner/0", least=30) as update:
        action, update["memory"] = await act(world, state, "planner", 0, seen, len(seen.hours))
    if isinstance(action, AIMessage):
        if not (action.tool_calls and hasattr(world.agents["planner"], "tools")):
            raise InputError("A planner that returns a message needs a `tools` method, and the message tool calls.")
        if len(state["messages"]) > MAX_MESSAGES:
            raise InputError(f"The planner has exchanged {MAX_MESSAGES} messages with its tools without answering.")
        return update | {"messages": [*state["messages"], action]}
    if action is not None:
        delta = np.nan_to_num(column(action, "planner", len(state["rates"]), -np.inf, np.inf))
        update["rates"] = world.scenario.limits.shifted(state["enacted"], delta)
    return update | {"messages": []}


def calls_tools(state: State) -> bool:
    return bool(state["messages"]) and isinstance(state["messages"][-1], AIMessage)


def tools(world: World, state: State) -> Update:
    """A bad call comes back as a message, which the planner sees in its next round."""
    memory = normalised(state["memory"].get("planner/0"), "planner", len(world.economy))
    offered = world.agents["planner"].tools(planner_sees(world, state, state["leader"]), memory)
    results: Any = ToolNode(offered, handle_tool_errors=True).invoke({"messages": state["messages"]})
    return {"messages": [*state["messages"], *results["messages"]]}


def open_year(world: World, state: State) -> Update:
    """Put the rates in force, whoever set them. Under new rates, the workers' past days no longer apply."""
    year = state["day"] // world.scenario.year_length
    rates = list(world.schedule(state["rates"]).rates)
    if world.record and world.recorded_days > state["day"]:
        rates = world.record.years()[year]  # a year that is gone through again may have had its rates set by hand
    update: Update = {"rates": rates, "decreed": False, "promise": None, "messages": []}
    if changed := rates != state["enacted"]:
        now = today(state)
        update |= {"enacted": rates, "enacted_on": state["day"], "recent": now, "best": now, "previous": now * np.nan}
        if state["enacted"]:
            update["last_change"] = RateChange(year=year, rates_before=state["enacted"], hours_before=state["hours"])
    size = len(state["hours"]) * (world.scenario.workers.ask == "until_settled")
    if changed or state["calm"].shape[-1] != size:
        update["calm"] = np.zeros((2, 2, size))
    if world.record:
        world.record.add_year(year, rates, state["leader"]["id"] if state["leader"] else None)
    world.emit(YearOpened(year, rates))
    return update
