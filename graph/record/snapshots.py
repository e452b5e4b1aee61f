"""The stored form of the state at a year's start. Its names are the format's, and do not follow the code's."""

import base64
import json
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, InstanceOf

from ...agents.memory import ARRAY

VERSION = 2
Array = Annotated[Any, InstanceOf[np.ndarray]]


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Days(_Stored):
    """A row a day and a column a deciding worker. NaN stands for a day that a worker does not have."""

    hours: Array
    satisfied: Array


class Asking(_Stored):
    """For `until_settled`: how often each worker repeated its answer, and the rebate when it was last asked."""

    repeats: Array
    rebate: Array


class Year(_Stored):
    year: int
    rates: list[float]
    swf: float
    leader: int | None


class YearAccounts(Year):
    revenue: float | None
    rebate: float | None


class RateChange(_Stored):
    year: int
    rates_before: list[float]
    hours_before: Array


class Leader(_Stored):
    id: int
    worker: int
    outlook: str
    stands: bool


class Snapshot(_Stored):
    """Version 2. It is taken before the year's election, so nobody's turn is under way."""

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
    asking_hours: Asking
    asking_verdicts: Asking
    recent_swf: list[float]
    years: list[Year]
    history: list[YearAccounts]
    last_change: RateChange | None
    decreed: bool
    leader: Leader | None
    challengers: int
    memory: dict[str, Any]
    tallies: dict[str, list[float]]


def encoded(snapshot: Snapshot) -> bytes:
    """JSON, with each array as its type, its shape and its bytes in base64."""

    def array(value: Any) -> dict[str, Any]:
        return {ARRAY: [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]}

    return json.dumps(snapshot.model_dump(), default=array).encode()


def decoded(data: bytes) -> dict[str, Any]:
    """The fields of a snapshot of any version."""

    def array(value: dict[str, Any]) -> Any:
        if ARRAY not in value:
            return value
        kind, shape, data = value[ARRAY]
        return np.frombuffer(base64.b64decode(data), dtype=kind).reshape(shape)  # which refuses object arrays

    return json.loads(data, object_hook=array)
