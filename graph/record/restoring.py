"""From the graph's state to a stored snapshot, and back.

A change to `State` ends in this module, and leaves the stored format alone.
"""

from typing import Any

import numpy as np

from ..state import Decisions, Election, PlannerHistory, State, TaxLaw, WorkerHistory
from .snapshots import Snapshot

_PUBLIC = ("day", "rates", "hours", "satisfied", "rebate", "swf")


def snapshot_of(state: State) -> Snapshot:
    """The stored form of the state at a year's start."""
    workers, planner, law = state["worker_history"], state["planner_history"], state["tax_law"]
    return Snapshot.model_validate(
        {name: state[name] for name in _PUBLIC}
        | {
            "enacted": law["rates"],
            "enacted_on": law["since_day"],
            "last_change": law["last_change"],
            "decreed": law["decreed"],
            "recent_days": workers["recent"],
            "best_days": workers["best"],
            "before_last_change": workers["before_last_change"],
            "asking_hours": workers["asking"]["worker"],
            "asking_verdicts": workers["asking"]["judge"],
            "recent_swf": planner["recent_swf"],
            "years": planner["notable_years"],
            "history": planner["years"],
            "leader": state["election"]["leader"],
            "challengers": state["election"]["challengers"],
            "memory": state["memory"],
            "tallies": state["fallback_counts"],
        }
    )


def worker_history_from(stored: dict[str, Any]) -> WorkerHistory:
    """The workers' history, from a snapshot's fields."""
    return WorkerHistory(
        recent=stored["recent_days"],
        best=stored["best_days"],
        before_last_change=stored["before_last_change"],
        asking={"worker": stored["asking_hours"], "judge": stored["asking_verdicts"]},
    )


def state_from(snapshot: Snapshot) -> State:
    """The state that a snapshot stands for, with nobody's turn under way."""
    stored, nobody = snapshot.model_dump(), np.zeros(len(snapshot.hours), dtype=bool)
    return State(
        **{name: stored[name] for name in _PUBLIC},
        worker_history=worker_history_from(stored),
        hours_decisions=Decisions(asked=nobody, fell_back=nobody),
        planner_history=PlannerHistory(
            recent_swf=stored["recent_swf"],
            scored_swf=0.0,
            notable_years=stored["years"],
            years=stored["history"],
        ),
        tax_law=TaxLaw(
            rates=stored["enacted"],
            since_day=stored["enacted_on"],
            last_change=stored["last_change"],
            decreed=stored["decreed"],
        ),
        planner_messages=[],
        election=Election(
            leader=stored["leader"],
            challengers=stored["challengers"],
            promise=None,
            platforms=[],
            standing=[],
            round=0,
        ),
        answers={},
        memory=stored["memory"],
        fallback_counts=stored["tallies"],
    )
