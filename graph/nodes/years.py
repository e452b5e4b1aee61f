"""The start of a run and of each tax year: the planner's turn, its tools, and the new schedule."""

from typing import Any

import numpy as np
from langchain_core.messages import AIMessage
from langgraph.config import get_config

from ...agents.llm.human import require_terminal
from ...agents.memory import normalised
from ...agents.observations import Policy
from ...agents.personas import model_written_personas
from ...agents.roles import JUDGE, PLANNER, WORKER
from ...mechanisms.announcements import MESSAGE
from ...tools.errors import InputError
from ...tools.io.schedules import spread_over
from ...tools.settings import refuse_fractions
from ..events import YearOpened
from ..game.planner_view import enacted, first_state
from ..record import Record
from ..state import (
    Answers,
    Days,
    Election,
    RepeatCounts,
    State,
    Update,
    WorkerHistory,
    done_today,
)
from .context import RunContext, running_checkpointer
from .mechanisms.answers import planners_answers
from .mechanisms.showing import shown_to
from .mechanisms.starting import layout_of, with_first_columns
from .observations import latest_day, politician_sees
from .turns import Turn, as_column, finish_turns, split_action, take_turn

MAX_MESSAGES = 500


def _new_history(context: RunContext, day: Days) -> WorkerHistory:
    """The history of workers who know only this day."""
    size = day["hours"].size if context.scenario.workers.ask == "until_settled" else 0
    unasked = RepeatCounts(repeats=np.zeros(size), rebate=np.zeros(size))
    no_day = np.full_like(day["hours"], np.nan)
    return WorkerHistory(
        recent=day,
        best=day,
        before_last_change=Days(**dict.fromkeys(day, no_day)),
        asking={WORKER.name: unasked, JUDGE.name: unasked},
    )


def _initial_state(context: RunContext) -> State:
    first = first_state(context.society)
    hours, everyone = first["hours"], first["satisfied"]
    return State(
        **first,
        worker_history=_new_history(context, latest_day(context, first)),
        hours_answers=Answers(values=hours, asked=~everyone),
        planner_messages=[],
        election=Election(
            leader=None, challengers=0, promise=None, platforms=[], standing=[], round=0
        ),
        answers={},
        memory={},
        fallback_counts={},
    )


def _claim_folder(context: RunContext, thread: object) -> None:
    """A second thread would start from the first one's snapshot, and write over its days."""
    if context.thread not in (None, thread):
        raise InputError(
            f"This graph's folder serves the thread '{context.thread}'. Build a graph with "
            "another `out`."
        )
    context.thread = thread


def given_rates(state: State) -> list[float]:
    """The input's rates, if any. As a subgraph, the input may hold a parent's placeholder."""
    given: Any = state.get("rates")
    try:
        return [] if given is None else np.atleast_1d(np.asarray(given, dtype=float)).tolist()
    except (TypeError, ValueError):
        raise InputError(f"`rates` must be a list of numbers, not {given!r:.80}.") from None


def _require_own_rates(record: Record, snapshot: State, given: list[float]) -> None:
    """A folder that has begun goes on with its run, so other rates would be ignored."""
    if given and given not in (snapshot["rates"], *record.years().values()):
        raise InputError(
            f"{record.path.parent} holds a run that began with other rates. To try these, build a "
            "graph with another `out`, or with none."
        )


async def _write_personas(context: RunContext, record: Record, state: State) -> None:
    """Have the model write a persona for each deciding worker who did not bring one."""
    people, deciders = context.society.people, context.groups.representative
    wanted = deciders[~people["own_persona"].to_numpy(bool)[deciders]]
    currency = context.society.baseline.currency
    personas, failed = await model_written_personas(
        people, wanted, context.askers.of(context.seat("persona")), currency
    )
    finish_turns(
        context, state, "persona", WORKER.min_decisions, Turn(None, {}, len(wanted), failed)
    )
    record.add_personas(personas)
    context.learn_personas(personas)


async def _with_mechanisms(context: RunContext, state: State) -> Update:
    """The state with the mechanisms' first values. A record gets it as that year's snapshot."""
    record, arrays = context.record, {}
    if context.rulebook.mechanisms or context.rulebook.has_tables:
        state, arrays = await with_first_columns(context, state)
    if not record:
        return {**state, "arrays": arrays} if arrays else {**state}
    record.add_snapshot(state["day"] // context.scenario.year_length, state)
    if context.rulebook.has_tables:
        record.add_layout(layout_of(context, state), arrays)
        context.arrays = arrays
    return {**state}


async def start(context: RunContext, state: State) -> Update:
    """Fill a new thread's state, from the folder's latest snapshot if it has one.

    Of a new thread's input, only `rates` is kept.
    """
    record, config = context.record, get_config().get("configurable", {})
    # A parent or a server may bring the checkpointer, so only now is it known if the graph can
    # pause.
    if context.asks_a_human and not running_checkpointer():
        require_terminal()
    if record:
        _claim_folder(context, config.get("thread_id"))
    if "tax_law" in state:
        return {"rates": given_rates(state) or state["tax_law"]["rates"]}
    if record and (snapshot := record.snapshot()):
        _require_own_rates(record, snapshot, given_rates(state))
        if record.has_started_mechanisms or not context.rulebook.has_tables:
            return {**snapshot}
        return await _with_mechanisms(context, snapshot)  # as at a fork's first step
    fresh = _initial_state(context)
    if given := given_rates(state):
        refuse_fractions(given, "rates")
        if len(given) > 1:
            law, keeps = context.society.baseline, context.scenario.tax.keeps_deduction
            given = spread_over(given, context.society.start.edges, law, keeps)
        fresh["rates"] = list(context.schedule(given).rates)
    if record and context.scenario.population.personas == "llm":
        await _write_personas(context, record, fresh)
    return await _with_mechanisms(context, fresh)


def _as_dict(context: RunContext, action: Any) -> Any:
    """A `Policy` as a dict of answers. Any other action stays as it is."""
    if not isinstance(action, Policy):
        return action
    if MESSAGE in context.rulebook.answers[PLANNER.name]:
        return {PLANNER.main_answer: action.delta, MESSAGE: str(action.message or "")}
    if action.message:
        context.notify("The planner's message is not passed on. Set planner.announces = true.")
    return action.delta


async def planner(context: RunContext, state: State) -> Update:
    """The planner changes the rates, or calls its tools."""
    if PLANNER.name not in context.roles:  # a binding election has set the rates
        return {}
    messages = state["planner_messages"]
    seen = politician_sees(
        context, state, state["election"]["leader"], await shown_to(context, state, PLANNER)
    )
    turn = await take_turn(context, state, PLANNER, seen, 0, len(messages))
    update = finish_turns(context, state, "planner/0", PLANNER.min_decisions, turn)
    if isinstance(turn.action, AIMessage):
        if not (turn.action.tool_calls and hasattr(context.player(PLANNER).agent, "tools")):
            raise InputError(
                "A planner that returns a message needs a `tools` method, and the message tool "
                "calls."
            )
        if len(messages) > MAX_MESSAGES:
            raise InputError(
                f"The planner has exchanged {MAX_MESSAGES} messages with its tools without "
                "answering."
            )
        return update | {"planner_messages": [*messages, turn.action]}
    change, added = split_action(PLANNER, _as_dict(context, turn.action))
    try:
        answers = planners_answers(context, added)
    except ValueError as error:
        raise InputError(f"The planner's answers cannot be used: {error}.") from None
    if asked := context.rulebook.asked(PLANNER.name):
        update["next_answers"] = {name: value for name, value in answers.items() if name in asked}
    if change is not None:
        delta = as_column(change, PLANNER, len(seen.schedule.rates), -np.inf, np.inf)
        update["rates"] = seen.limits.shifted(seen.schedule.rates, np.nan_to_num(delta))
    return update | done_today(state, "planner") | {"planner_messages": []}


def tools(context: RunContext, state: State) -> Update:
    """Run the planner's tool calls. A bad one comes back as a message, for its next round."""
    from langgraph.prebuilt import ToolNode

    agent: Any = context.player(PLANNER).agent
    memory = normalised(state["memory"].get("planner/0"), PLANNER.name, len(context.economy))
    offered = agent.tools(politician_sees(context, state, state["election"]["leader"]), memory)
    messages = state["planner_messages"]
    results: Any = ToolNode(offered, handle_tool_errors=True).invoke({"messages": messages})
    return {"planner_messages": [*messages, *results["messages"]]}


def _answers_in_force(context: RunContext, state: State) -> dict[str, Any]:
    """The planner's added answers for the year that opens. New rates may open it a second time."""
    if state.get("last_done", {}).get("open_year") == state["day"]:
        return state.get("planner_answers", {})
    return context.rulebook.defaults(PLANNER.name) | state.get("next_answers", {})


def open_year(context: RunContext, state: State) -> Update:
    """Put the rates in force, whoever set them, with the planner's other answers and any shock.

    Under new rates or in a new economy, workers forget their days. Anything else only wakes them.
    """
    year, record = state["day"] // context.scenario.year_length, context.record
    rates = list(context.schedule(state["rates"]).rates)
    if record and context.recorded_days > state["day"]:
        rates = record.years()[year]  # a year that is run again may have had its rates set by hand
    law, answers = enacted(context.society, state, rates), _answers_in_force(context, state)
    history, fresh = state["worker_history"], _new_history(context, latest_day(context, state))
    stated, before = (
        {name: value for name, value in given.items() if value != ""}
        for given in (answers, state.get("planner_answers", {}))
    )
    has_news = stated != before or any(shock.year == year for shock in context.scenario.shocks)
    # A fork may have changed `workers.ask`.
    counted, wanted = (past["asking"]["worker"]["repeats"].size for past in (history, fresh))
    if law["since_day"] == state["day"]:
        history = fresh
    elif has_news or counted != wanted:
        history = history | {"asking": fresh["asking"]}
    if record:
        leader = state["election"]["leader"]
        record.add_year(year, rates, leader["id"] if leader else None, answers)
    context.emit(YearOpened(year, rates))
    has_answers = answers or "planner_answers" in state
    return ({"planner_answers": answers, "next_answers": {}} if has_answers else {}) | {
        **done_today(state, "open_year"),
        "answers": None,
        "rates": rates,
        "tax_law": law,
        "worker_history": history,
        "election": state["election"] | {"promise": None},
        "planner_messages": [],
    }
