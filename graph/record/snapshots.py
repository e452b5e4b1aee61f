"""The stored form of the state at a year's start.

Its names are the format's, and do not follow the code's.

A change to `State` ends in `snapshot_of` and `state_from`, and leaves the stored format alone.
"""

import base64
import json
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, InstanceOf, PlainSerializer

from ...agents.memory import ARRAY
from ...prompts.variables import TaxYear
from ..state import Answers, Election, PlannerHistory, State, TaxLaw, WorkerHistory, stored_year

VERSION = 3
_PUBLIC = ("day", "rates", "hours", "satisfied", "rebate", "swf")
_OF_MECHANISMS = ("planner_answers", "columns", "changes")
Array = Annotated[Any, InstanceOf[np.ndarray]]
_IF_ANY: Any = Field(default=None, exclude_if=lambda value: value is None)
"""A field that is stored only if it has a value."""


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Days(_Stored):
    """A row a day and a column a deciding worker.

    NaN stands for a day that a worker does not have.
    """

    hours: Array
    satisfied: Array
    tax: Array | None = _IF_ANY
    consumption: Array | None = _IF_ANY
    bonus: Array | None = _IF_ANY


class RepeatCounts(_Stored):
    """How often each worker repeated its answer, and the rebate when it was last asked."""

    repeats: Array
    rebate: Array


_Year = Annotated[TaxYear, PlainSerializer(stored_year)]


class RateChange(_Stored):
    """The latest change of rates, and the last day before it."""

    year: int
    rates_before: list[float]
    hours_before: Array
    reported_before: Array | None = _IF_ANY


class Leader(_Stored):
    """Whoever holds office."""

    id: int
    worker: int
    outlook: str
    is_worker: bool


class Census(_Stored):
    """Everyone's bracket in year 0, that year's table, and the totals that were reported."""

    group: Array
    brackets: list[dict[str, int | float]]
    years: list[dict[str, Any]]
    leaders: list[int | None]


class Snapshot(_Stored):
    """Version 3. It is taken before the year's election, so nobody's turn is under way."""

    day: int
    rates: list[float]
    hours: Array
    satisfied: Array
    rebate: float
    swf: float
    enacted: list[float]
    enacted_on: int
    recent_days: Days
    best_days: Days
    before_last_change: Days
    asking_hours: RepeatCounts
    asking_verdicts: RepeatCounts
    recent_swf: list[float]
    years: list[_Year]
    history: list[_Year]
    last_change: RateChange | None
    decreed: bool
    leader: Leader | None
    challengers: int
    memory: dict[str, Any]
    tallies: dict[str, list[float]]
    census: Census | None = _IF_ANY
    """For a planner who sees totals."""
    planner_answers: dict[str, Any] | None = _IF_ANY
    """Those of the year that has ended. This and the next two are for a run with mechanisms."""
    columns: dict[str, Any] | None = _IF_ANY
    changes: dict[str, Any] | None = _IF_ANY


def encoded(fields: Mapping[str, Any]) -> bytes:
    """JSON, with each array as its type, its shape and its bytes in base64."""

    def array(value: Any) -> dict[str, Any]:
        return {ARRAY: [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]}

    return json.dumps(fields, default=array).encode()


def decoded(data: bytes) -> dict[str, Any]:
    """The fields that were `encoded`."""

    def array(value: dict[str, Any]) -> Any:
        if ARRAY not in value:
            return value
        kind, shape, data = value[ARRAY]
        # This refuses object arrays.
        return np.frombuffer(base64.b64decode(data), dtype=kind).reshape(shape)

    return json.loads(data, object_hook=array)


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
            "census": planner.get("census"),
            "leader": state["election"]["leader"],
            "challengers": state["election"]["challengers"],
            "memory": state["memory"],
            "tallies": state["fallback_counts"],
        }
        | {name: state.get(name) for name in _OF_MECHANISMS}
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
    past = PlannerHistory(
        recent_swf=stored["recent_swf"],
        scored_swf=0.0,
        notable_years=stored["years"],
        years=stored["history"],
    )
    if snapshot.census:
        past["census"] = stored["census"]
    return State(
        **{name: stored[name] for name in _PUBLIC},
        worker_history=worker_history_from(stored),
        hours_answers=Answers(values=snapshot.hours, asked=nobody),
        planner_history=past,
        tax_law=TaxLaw(
            rates=stored["enacted"],
            since_day=stored["enacted_on"],
            last_change=stored["last_change"],
            decreed=stored["decreed"],
        ),
        planner_messages=[],
        **{name: stored[name] for name in _OF_MECHANISMS if name in stored},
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
