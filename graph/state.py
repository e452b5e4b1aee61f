"""The graph's state: a few numeric columns and a little bounded text. History is in the record.

A column has one entry for each deciding worker, unless it is said to be for all the people. Nothing
in the state is ever changed in place.

LangGraph's savers store every channel again at every step, so the state is a few columns and a
little text. Arrays come back read-only, NumPy scalars and generators do not serialise, structured
arrays are corrupted silently, and `DeltaChannel` misorders parallel writes. So it holds plain
arrays, which are never changed in place.
"""

from typing import Annotated, Any, NotRequired, cast

import numpy as np
from langchain_core.messages import BaseMessage
from pydantic import GetPydanticSchema, WithJsonSchema
from typing_extensions import TypedDict  # before Python 3.12, pydantic takes no other

from ..mechanisms.columns import Columns
from ..prompts.variables import TaxYear
from ..tools.arrays import Bools, Floats, Ints

MAX_HISTORY = 40
Update = dict[str, Any]
"""What a node returns: the keys of the state that it changes."""


class Days(TypedDict):
    """Some days of each worker, with a row a day. NaN stands for a day that a worker lacks."""

    hours: Floats
    satisfied: Floats
    tax: NotRequired[Floats]
    consumption: NotRequired[Floats]
    bonus: NotRequired[Floats]
    """These three are what mechanisms changed on those days, as in `Changes`."""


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
    reported_before: NotRequired[Floats]


class TaxLaw(TypedDict):
    """The rates in force. `State.rates` differs from them only while a new year's are set."""

    rates: list[float]
    since_day: int
    """When the rates or the economy last changed."""
    last_change: RateChange | None
    decreed: bool
    """Whether a fork has set the coming year's rates, in place of its election and planner."""


StoredYear = dict[str, Any]
"""The fields of a `TaxYear`, as plain data for a checkpointer. The deficit is not among them."""


def stored_year(year: TaxYear) -> StoredYear:
    """A tax year as the state and a snapshot hold it."""
    return {name: value for name, value in vars(year).items() if name != "deficit"}


class Census(TypedDict):
    """What is kept for a planner who sees only totals."""

    group: Ints
    """Everyone's bracket on the last day of year 0."""
    brackets: list[dict[str, float]]
    """That day's table, in the fields of `BracketFacts`."""
    years: list[dict[str, Any]]
    """What was reported of year 0 and of the latest years, in the fields of `YearTotals`."""
    leaders: list[int | None]
    """Who held office in each of those years."""


class PlannerHistory(TypedDict):
    """What planners and candidates are shown of the past."""

    recent_swf: list[float]
    scored_swf: float
    """This year's scored days so far, each divided by their number."""
    notable_years: list[StoredYear]
    """The latest and the best years, `planner.history` of each."""
    years: list[StoredYear]
    """Every year, up to `MAX_HISTORY`."""
    census: NotRequired[Census]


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
    added: NotRequired[Columns]
    """The answers that mechanisms add, unless the workers follow a rule."""


def merged(old: dict[str, Any], new: dict[str, Any] | None) -> dict[str, Any]:
    """Cohorts write their own keys side by side. None clears one key, or all of them."""
    return (
        {} if new is None else {k: value for k, value in (old | new).items() if value is not None}
    )


def _in_json(items: str) -> WithJsonSchema:
    return WithJsonSchema({"type": "array", "items": {"type": items}})


_AS_IT_IS = GetPydanticSchema(lambda _, schema_of: schema_of(Any))
_Hours = Annotated[Floats, _AS_IT_IS, _in_json("number")]
_Verdicts = Annotated[Bools, _AS_IT_IS, _in_json("boolean")]


class Input(TypedDict, total=False):
    """What a run of the graph may be given: the rates of year 0, in percent."""

    rates: list[float] | None


class Context(TypedDict, total=False):
    """What a run of a served graph may ask for: a scenario's name, and keys to set in it."""

    scenario: str
    set: dict[str, Any]


class Output(TypedDict):
    """The public keys of the state."""

    day: int
    """The number of days that are complete. `close_day` adds one."""
    rates: list[float]
    """In percent. The planner or a binding election sets them, and `open_year` enacts them."""
    hours: _Hours
    """Weekly. `settle` writes them, and the rebate and welfare with them."""
    satisfied: _Verdicts
    """The latest verdicts. `close_day` writes them, and welfare again, if there are judges."""
    rebate: float
    swf: float
    """The latest day's welfare. A run's `summary.swf` is a mean over its scored days."""


class GameState(Output):
    """All that a planner's observation is made from. A game outside the graph needs no more."""

    planner_history: PlannerHistory
    tax_law: TaxLaw
    changes: NotRequired[dict[str, Any]]
    """The latest day's `Changes`, for all the people."""


class State(GameState):
    """The graph's other private keys, grouped by who writes them."""

    # The nodes of a day.
    worker_history: WorkerHistory
    hours_answers: Answers
    """What the workers answered today, before NaN was replaced by their last hours."""

    columns: NotRequired[Columns]
    """The mechanisms' columns and the workers' added answers, for all the people."""
    arrays: NotRequired[dict[str, Any]]
    """The mechanisms' 2-D arrays, unless there is a record to keep them."""

    calls: NotRequired[int]
    """The model calls of the days that are complete."""

    # The nodes of a year.
    planner_messages: list[BaseMessage]
    """The tool calls of the planner's present turn, and their results."""
    planner_answers: NotRequired[dict[str, Any]]
    """The answers that mechanisms add to the planner's, for the year in force."""
    next_answers: NotRequired[dict[str, Any]]
    """Those that have been given for the year that is about to open."""

    # The nodes of an election.
    election: Election

    # The nodes that act once a day at most.
    last_done: NotRequired[dict[str, int]]
    """The day on which each last did, by which new input finds where a thread has stopped."""

    # Each agent's turn, under keys such as "worker/0", or for `answers` the cohort's number.
    answers: Annotated[dict[str, Answers], merged]
    memory: Annotated[dict[str, Any], merged]
    fallback_counts: Annotated[dict[str, list[float]], merged]
    """The number of recent decisions, and how many of them fell back."""


class Spending(TypedDict):
    """What a thread's model calls have used."""

    calls: int
    tokens: int
    cost: float


class ThreadKeys(TypedDict, total=False):
    """What a thread that the caller keeps knows of itself. A run folder has its own files for this.

    Settings are JSON text, which costs a checkpointer less at each step.
    """

    scenario: str
    """The settings that may not change."""
    has_answered: bool
    """Whether a model has. From then on, it may not change either."""
    request: str
    """On a server, the `Context` that the thread's runs have asked for."""
    spent: Spending
    """On a server, what counts against the thread's budget."""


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
    changes: NotRequired[dict[str, Any]]
    columns: NotRequired[Columns]
    planner_answers: NotRequired[dict[str, Any]]
    shown: NotRequired[list[dict[str, list[Any]]]]
    """For each mechanism, what its `show` gave."""
    memory: dict[str, Any]
    fallback_counts: dict[str, list[float]]


def updated(state: State, update: Update) -> State:
    """The state as a node's update will leave it, but for the keys that are `merged`."""
    return cast("State", {**state, **update})


def done_today(state: State, node: str) -> Update:
    """The update by which a node says that it has acted today."""
    return {"last_done": state.get("last_done", {}) | {node: state["day"]}}


def with_arrays(state: State) -> State:
    """A server's client can write the public columns only as lists."""
    kinds = {"hours": float, "satisfied": bool}
    if not (lists := [key for key in kinds if isinstance(state.get(key), list)]):
        return state
    return updated(state, {key: np.array(state.get(key), kinds[key]) for key in lists})


def history_with(years: list[StoredYear], year: StoredYear) -> list[StoredYear]:
    """Add a year, and drop one if there are then too many.

    That is the oldest whose rates were used again later, or else the oldest. The best year stays.
    """
    years = [*years, year]
    if len(years) > MAX_HISTORY:
        best = max(years, key=lambda past: past["swf"])
        latest = {tuple(past["rates"]): past for past in years}
        repeated = [past for past in years if latest[tuple(past["rates"])] is not past]
        years.remove(next(past for past in repeated + years if past is not best))
    return years
