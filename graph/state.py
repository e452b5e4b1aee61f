"""The graph's state: a few numeric columns and a little bounded text. History is in the record.

A column has one entry for each deciding worker. Nothing in the state is ever changed in place.
"""

from typing import Annotated, Any, TypedDict, cast

from langchain_core.messages import BaseMessage

from ..tools.arrays import Bools, Floats

MAX_HISTORY = 40
Update = dict[str, Any]
"""What a node returns: the keys of the state that it changes."""


class Days(TypedDict):
    """Some days of each worker, with a row a day. NaN stands for a day that a worker lacks."""

    hours: Floats
    satisfied: Floats


class RepeatCounts(TypedDict):
    """What `workers.ask = "until_settled"` goes by. Under `always`, the columns are empty."""

    repeats: Floats
    """How many times running each worker has given the same answer."""
    rebate: Floats
    """The rebate when each worker was last asked."""


class WorkerHistory(TypedDict):
    """The workers' past under the rates in force."""

    recent: Days
    """Oldest first."""
    best: Days
    """Best first."""
    before_last_change: Days
    """One row: the day before each worker last changed its hours."""
    asking: dict[str, RepeatCounts]
    """For the worker's hours and for the judge's verdicts, by the role's name."""


class RateChange(TypedDict):
    """The latest change of rates, and the last day before it."""

    year: int
    rates_before: list[float]
    hours_before: Floats


class TaxLaw(TypedDict):
    """The rates in force. `State.rates` differs from them only while a new year's are set."""

    rates: list[float]
    since_day: int
    last_change: RateChange | None
    decreed: bool
    """Whether a fork has set the coming year's rates, in place of its election and planner."""


class Year(TypedDict):
    """A finished tax year, with its mean welfare over the scored days."""

    year: int
    rates: list[float]
    swf: float
    leader: int | None
    revenue: float | None
    """On its last day, as is the rebate. Format 1 did not keep either."""
    rebate: float | None


class PlannerHistory(TypedDict):
    """What planners and candidates are shown of the past."""

    recent_swf: list[float]
    scored_swf: float
    """This year's scored days so far, each divided by their number."""
    notable_years: list[Year]
    """The latest and the best years, `planner.history` of each."""
    years: list[Year]
    """Every year, up to `MAX_HISTORY`."""


class Candidate(TypedDict):
    """Someone who stands for office, or holds it."""

    id: int
    worker: int
    """The worker whose interest it has most at heart."""
    outlook: str
    is_worker: bool
    """Whether it is that worker itself."""


class PublishedPlatform(TypedDict):
    """A platform, with the rates that it comes to and their rebate at today's incomes."""

    person: Candidate
    incumbent: bool
    text: str
    thought: str
    rates: list[float]
    rebate: float


class Election(TypedDict):
    """Who governs, and the vote that is under way."""

    leader: Candidate | None
    challengers: int
    """How many have stood so far, which numbers the next one."""
    promise: list[float] | None
    """The winner's rates, in an election that does not bind."""
    platforms: list[PublishedPlatform]
    standing: list[int]
    """The places in `platforms` of those on this round's ballot."""
    round: int


class Answers(TypedDict):
    """A role's value for each worker, which is NaN where it gave none, and who was asked."""

    values: Floats
    asked: Bools


def merged(old: dict[str, Any], new: dict[str, Any] | None) -> dict[str, Any]:
    """Cohorts write their own keys side by side. None clears one key, or all of them."""
    return (
        {} if new is None else {k: value for k, value in (old | new).items() if value is not None}
    )


class State(TypedDict):
    """The first six keys are public. The others are grouped by who writes them."""

    day: int
    """The number of days that are complete. `close_day` adds one."""
    rates: list[float]
    """In percent. The planner or a binding election sets them, and `open_year` enacts them."""
    hours: Floats
    """Weekly. `settle` writes them, and the rebate and welfare with them."""
    satisfied: Bools
    """The latest verdicts. `close_day` writes them, and welfare again, if there are judges."""
    rebate: float
    swf: float

    # The nodes of a day.
    worker_history: WorkerHistory
    hours_answers: Answers
    """What the workers answered today, before NaN was replaced by their last hours."""
    planner_history: PlannerHistory

    # The nodes of a year.
    tax_law: TaxLaw
    planner_messages: list[BaseMessage]
    """The tool calls of the planner's present turn, and their results."""

    # The nodes of an election.
    election: Election

    # Each agent's turn, under keys such as "worker/0", or for `answers` the cohort's number.
    answers: Annotated[dict[str, Answers], merged]
    memory: Annotated[dict[str, Any], merged]
    fallback_counts: Annotated[dict[str, list[float]], merged]
    """The number of recent decisions, and how many of them fell back."""


class CohortTask(TypedDict):
    """What one cohort's turn needs of the state. Its columns hold only that cohort's workers."""

    cohort: int
    day: int
    rates: list[float]
    rates_since_day: int
    rebate: float
    hours: Floats
    satisfied: Bools
    history: WorkerHistory
    ballot: list[PublishedPlatform]
    round: int
    memory: dict[str, Any]
    fallback_counts: dict[str, list[float]]


def updated(state: State, update: Update) -> State:
    """The state as a node's update will leave it, but for the keys that are `merged`."""
    return cast("State", {**state, **update})


def with_year(years: list[Year], year: Year) -> list[Year]:
    """Add a year. Beyond the limit the oldest goes, first of those whose rates came again.

    The best year always stays.
    """
    years = [*years, year]
    if len(years) > MAX_HISTORY:
        best = max(years, key=lambda each: each["swf"])
        latest = {tuple(each["rates"]): each for each in years}
        repeated = [each for each in years if latest[tuple(each["rates"])] is not each]
        years.remove(next(each for each in repeated + years if each is not best))
    return years
