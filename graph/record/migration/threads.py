"""Going on with a thread that an earlier format left in a caller's own checkpointer.

LangGraph reads back only the keys that a graph declares, so the graph also declares the old ones.
The first node that meets them writes the state anew, and clears them.
"""

from typing import Annotated, Any, cast

import numpy as np

from ....mechanisms.announcements import MESSAGE
from ...state import CohortTask, State, ThreadKeys, Update, merged, updated
from ..snapshots import Snapshot, state_from, worker_history_from
from .record import candidate_from_format_1, fields_from_format_1, worker_fields_from_format_1


class ThreadState(State, ThreadKeys, total=False):
    """The state, what the thread knows of itself, and the private keys of earlier formats."""

    enacted: Any
    enacted_on: Any
    recent: Any
    best: Any
    previous: Any
    calm: Any
    flags: Any
    recent_swf: Any
    settled_swf: Any
    years: Any
    decreed: Any
    messages: Any
    leader: Any
    challengers: Any
    promise: Any
    bids: Any
    standing: Any
    round: Any
    tallies: Annotated[Any, merged]
    announcement: Any
    next_announcement: Any


_OLD_KEYS = ThreadState.__annotations__.keys() - {
    *State.__annotations__,
    *ThreadKeys.__annotations__,
}


def _is_format_1(state: ThreadState) -> bool:
    return state.get("calm") is not None


def _platforms(old: dict[str, Any]) -> list[Any]:
    return [bid | {"person": candidate_from_format_1(bid["person"])} for bid in old["bids"]]


def _task(old: dict[str, Any]) -> CohortTask:
    return CohortTask(
        cohort=old["cohort"],
        day=old["day"],
        rates=old["rates"],
        rates_since_day=old["enacted_on"],
        rebate=old["rebate"],
        hours=old["hours"],
        satisfied=old["satisfied"],
        history=worker_history_from(worker_fields_from_format_1(old)),
        ballot=[_platforms(old)[i] for i in old["standing"]],
        round=old["round"],
        memory=old["memory"],
        fallback_counts=old["tallies"],
    )


def _answers(stored: Any) -> Any:
    """Format 1 kept a cohort's votes as one row, and its other answers above who was asked."""
    if not hasattr(stored, "ndim"):  # a cohort that has answered since
        return stored
    if stored.ndim == 1:
        return {"values": stored.astype(float), "asked": np.ones(len(stored), dtype=bool)}
    return {"values": stored[0], "asked": stored[1] > 0}


def _state(old: dict[str, Any]) -> State:
    old.setdefault("tallies", {})
    fields = fields_from_format_1(old) | {"history": old["years"], "last_change": None}
    state = state_from(Snapshot.model_validate(fields))
    # A snapshot is taken between turns, and a thread may have stopped in the middle of one.
    asked, fell_back = old["flags"]
    state["hours_answers"] = {"values": np.where(fell_back, np.nan, old["hours"]), "asked": asked}
    state["planner_history"]["scored_swf"] = old["settled_swf"]
    state["planner_messages"] = old["messages"]
    election = state["election"]
    election["promise"], election["platforms"] = old["promise"], _platforms(old)
    election["standing"], election["round"] = old["standing"], old["round"]
    state["answers"] = {cohort: _answers(answers) for cohort, answers in old["answers"].items()}
    state["fallback_counts"] |= old["fallback_counts"]
    return state


def _announcements(state: ThreadState) -> Update:
    """Format 2 kept the planner's message under keys of its own."""
    keys = {"announcement": "planner_answers", "next_announcement": "next_answers"}
    return {new: {MESSAGE: state.get(old)} for old, new in keys.items() if state.get(old)}


def upgraded(state: ThreadState) -> State:
    """A thread's state, or a cohort's task, as the nodes read it."""
    if not _is_format_1(state):
        return updated(state, answers) if (answers := _announcements(state)) else state
    return cast("State", _task({**state})) if "cohort" in state else _state({**state})


def with_upgrade(state: ThreadState, update: Update) -> Update:
    """A node's update, and with it the new state if the node met the old one.

    Cohorts run side by side and cannot all write it, so they leave that to the next node.
    """
    if "cohort" in state:
        return update
    if not _is_format_1(state):
        answers = _announcements(state)
        return (
            dict.fromkeys(["announcement", "next_announcement"]) | answers | update
            if answers
            else update
        )
    new: Update = {**_state({**state})}
    del new["answers"], new["memory"]
    counts = new["fallback_counts"] | update.get("fallback_counts", {})
    return dict.fromkeys(_OLD_KEYS) | new | update | {"fallback_counts": counts}
