"""The graph's state: a few numeric columns and a little bounded text. Full history lives in the record.

Columns have one entry for each deciding worker, on their last axis, and are never changed in place.
"""

from typing import Annotated, Any, TypedDict, cast

from langchain_core.messages import BaseMessage

from ..tools.arrays import Bools, Floats


def merged(old: dict[str, Any], new: dict[str, Any] | None) -> dict[str, Any]:
    """Cohorts write their own keys side by side. None clears one key, or all of them."""
    return {} if new is None else {key: value for key, value in (old | new).items() if value is not None}


class Year(TypedDict):
    year: int
    rates: list[float]
    swf: float
    leader: int | None


class YearAccounts(Year):
    revenue: float | None
    rebate: float | None


class RateChange(TypedDict):
    """The latest change of rates, and the last day before it."""

    year: int
    rates_before: list[float]
    hours_before: Floats


class Contender(TypedDict):
    """A candidate or leader."""

    id: int
    worker: int
    outlook: str
    stands: bool
    """Whether it is that worker itself."""


class Bid(TypedDict):
    """A published platform."""

    person: Contender
    incumbent: bool
    text: str
    thought: str
    rates: list[float]
    rebate: float


class State(TypedDict):
    # These six are public.
    day: int
    """The days that are complete."""
    rates: list[float]
    hours: Floats
    satisfied: Bools
    rebate: float
    swf: float

    # The workers' past under this schedule. The arrays are (days, 2, workers), of hours and whether satisfied.
    enacted: list[float]
    enacted_on: int
    recent: Floats
    best: Floats
    previous: Floats
    """The day before each worker's last change of hours."""
    calm: Floats
    """(2, 2, workers): for hours and for verdicts, how often the answer was kept, and the rebate when last asked."""
    flags: Bools
    """(2, workers): today's `asked` and `fallback`."""

    # The planner's past, and its turn.
    recent_swf: list[float]
    settled_swf: float
    years: list[Year]
    """The latest and the best, `planner.history` of each."""
    history: list[YearAccounts]
    last_change: RateChange | None
    decreed: bool
    """A fork has set this year's rates, so there is no election and the planner is not asked."""
    messages: list[BaseMessage]

    # The election.
    leader: Contender | None
    challengers: int
    promise: list[float] | None
    bids: list[Bid]
    standing: list[int]
    round: int

    answers: Annotated[dict[str, Any], merged]
    memory: Annotated[dict[str, Any], merged]
    tallies: Annotated[dict[str, Any], merged]
    """Recent decisions and fallbacks, by role and cohort."""


Update = dict[str, Any]


def updated(state: State, update: Update) -> State:
    """The state as a node's update will leave it, but for the keys that are `merged`."""
    return cast("State", {**state, **update})


MAX_HISTORY = 40


def history_of(state: State) -> list[YearAccounts]:
    """A thread of the first release has no `history`, but knows its latest and best years."""
    return state.get("history") or [YearAccounts(**each, revenue=None, rebate=None) for each in state["years"]]


def with_year(history: list[YearAccounts], year: YearAccounts) -> list[YearAccounts]:
    """Beyond the limit, the oldest year whose rates came again goes, or else the oldest that is not the best."""
    years = [*history, year]
    if len(years) > MAX_HISTORY:
        best = max(years, key=lambda each: each["swf"])
        repeated = [each for i, each in enumerate(years) if any(each["rates"] == y["rates"] for y in years[i + 1 :])]
        years.remove(next(each for each in repeated + years if each is not best))
    return years
