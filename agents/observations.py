"""What each role sees, and the actions that have a type of their own.

Agents keep nothing on themselves: what they need later goes in the memory that they return, which
is checkpointed. Workers, judges and voters decide for a cohort at a time, in columns with a row a
worker.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from langchain_core.messages import BaseMessage
from numpy.random import Generator

from ..prompts.variables import TaxYear, Totals
from ..tools.arrays import Bools, Floats, Ints
from ..tools.tax import Limits, Schedule, post_tax_income
from .briefing import Briefing

Memory = dict[str, Any]
"""JSON values and plain NumPy arrays. It starts empty."""


@dataclass(frozen=True)
class WorkerObservation:
    """Each worker's latest hours, and what they come to under today's schedule and rebate."""

    day: int
    day_of_year: int
    days_under_schedule: int
    schedule: Schedule
    rebate: float
    worker: Ints
    asked: Bools
    """Whose answer is wanted. The others' is ignored."""
    persona: Sequence[str]
    tolerated_rate: Floats
    hours: Floats
    income: Floats
    tax: Floats
    satisfied: Bools
    utility: Floats
    recent_hours: Floats
    """(workers, days) under this schedule, oldest first."""
    recent_utility: Floats
    best_hours: Floats
    """(workers, days), best first, padded with NaN."""
    best_utility: Floats
    previous_hours: Floats
    """Hours before the last change under this schedule, or NaN."""
    utility_change: Floats
    wage: Floats = field(default_factory=lambda: np.zeros(0))
    """The yearly income from each weekly hour."""
    announcement: str = ""
    """The planner's words for this tax year. At an election, those of the year that has ended."""
    news: str = ""
    """What the shocks so far have made known."""
    columns: Mapping[str, Any] = field(default_factory=dict[str, Any])
    """With mechanisms: each worker's latest answers, columns and `consumption`, as arrays.

    Each of the planner's answers is one value.
    """
    shown: Sequence[Mapping[str, Sequence[Any]]] = ()
    """For each mechanism, the variables that its `show` gave, with a value a worker."""

    @property
    def post_tax_income(self) -> Floats:
        """Yearly income less tax, plus the rebate."""
        return post_tax_income(self.income, self.tax, self.rebate)

    @property
    def marginal_rate(self) -> Floats:
        """The rate in percent on the next unit of income."""
        return self.schedule.marginal_rate(self.income)

    @property
    def average_rate(self) -> Floats:
        """Tax as a percentage of income."""
        return 100 * self.tax / self.income.clip(min=1e-9)


@dataclass(frozen=True)
class Politician:
    """A candidate, or the elected planner."""

    id: int
    incumbent: bool
    outlook: str
    """A challenger's outlook, or a standing worker's persona."""
    worker: int
    """The worker whose interest it has most at heart."""
    own: WorkerObservation | None
    """One row, if it is a worker who stands itself."""


@dataclass(frozen=True)
class PlannerObservation:
    """The economy on the last day of the year that has ended, with a row for every worker."""

    day: int
    year: int
    """The tax year that is starting, from 1."""
    schedule: Schedule
    limits: Limits
    rebate: float
    hours: Floats
    income: Floats
    utility: Floats
    marginal_weights: Floats
    """What one more dollar to each worker adds to welfare."""
    recent_swf: list[float]
    recent: list[TaxYear]
    best: list[TaxYear]
    politician: Politician | None = None
    promise: list[float] | None = None
    messages: Sequence[BaseMessage] = ()
    """This turn's tool calls and their results."""
    history: Sequence[TaxYear] = ()
    """Every year so far, oldest first.

    It holds 40 years. When it is full, it drops years whose rates were used again later, and
    then the oldest. The best year stays.
    """
    changed_in: int | None = None
    """The year in which the rates last changed, or None if they never have."""
    rates_before_change: list[float] | None = None
    income_before_change: Floats | None = None
    """Each worker's income on the last day before that change."""
    headcount: Floats = field(default_factory=lambda: np.zeros(0))
    """The number of people whom each worker stands for: its survey weight, or 1."""
    spending: float = 0.0
    """The yearly revenue a head that is spent and not rebated, less any windfall."""
    workers_foresee: bool = field(default=False, kw_only=True)
    """Whether workers chose their hours at the year's own rebate, and not at the day before's."""
    announces: bool = False
    """Whether the message of a `Policy` is passed on to the workers."""
    news: str = ""
    """What the shocks so far have made known."""
    totals: Totals | None = None
    """Under `planner.sees = "totals"`, all that is known of the economy.

    The workers' rows, `recent_swf` and `best` are then empty. Welfare, revenue, the rebate and
    the deficit are NaN.
    """
    briefing: Briefing = field(default_factory=Briefing)
    """What the scenario's `planner.briefing` tells it."""
    usual_income: Floats = field(default_factory=lambda: np.zeros(0))
    """What each person earned under current law, or would have if it had worked.

    It is empty unless some people do not work, or may stop.
    """
    columns: Mapping[str, Any] = field(default_factory=dict[str, Any])
    """With mechanisms: last year's own answers, and the weighted mean of each other column.

    A column of texts gives the text that everyone has, or else an empty one.
    """
    shown: Sequence[Mapping[str, Any]] = ()
    """For each mechanism, the variables that its `show` gave."""

    def __post_init__(self) -> None:
        if not len(self.headcount):
            object.__setattr__(self, "headcount", np.ones(len(self.income)))


@dataclass(frozen=True)
class Policy:
    """A planner's action with words: the change of each rate in points, and its announcement."""

    delta: Sequence[float] | Floats | None
    message: str = ""


@dataclass(frozen=True)
class Platform:
    """A candidate's action: the change of each rate in points, its words, and a private thought."""

    delta: Sequence[float]
    text: str = ""
    thought: str = ""


@dataclass(frozen=True)
class Offer:
    """A platform as voters see it."""

    candidate: int
    incumbent: bool
    worker: int | None
    text: str
    schedule: Schedule
    tax: Floats
    """Each voter's tax, and the rebate, if nobody's income changed."""
    rebate: float


@dataclass(frozen=True)
class VoterObservation:
    """A cohort of voters and their ballots. `round` is 0, or 1 in a runoff."""

    round: int
    workers: WorkerObservation
    offers: list[Offer]
    order: Ints
    """(voters, offers): each voter's ballot, as indices into `offers`."""

    @property
    def announcement(self) -> str:
        """The planner's words in the year that has ended."""
        return self.workers.announcement

    @property
    def columns(self) -> Mapping[str, Any]:
        """The voters' answers and columns."""
        return self.workers.columns

    @property
    def day(self) -> int:
        """The day of the election."""
        return self.workers.day

    @property
    def news(self) -> str:
        """What the shocks so far have made known."""
        return self.workers.news


@dataclass(frozen=True)
class Fallback:
    """An action by which an agent reports that it could not decide.

    The role's fallback is used in its place. It is counted in `summary.fallbacks` and listed in the
    `calls` table, and too many of them stop the run, as a model's do.
    """

    reason: str
    rows: Sequence[int] | Ints | Bools | None = None
    """In a cohort, the rows that fell back, as indices or a mask. By default all of them did."""
    action: Any = None
    """In a cohort, the action of the other rows, with any value in those that fell back."""


def workers_in(seen: WorkerObservation | VoterObservation) -> WorkerObservation:
    """The workers whom a cohort's observation is about."""
    return seen.workers if isinstance(seen, VoterObservation) else seen


class Agent(Protocol):
    """Whatever plays a role. `roles.py` says what each role's action is."""

    async def act(self, observation: Any, memory: Memory, rng: Generator, /) -> tuple[Any, Memory]:
        """The action, and the memory to keep until the next turn."""
        ...


Agents = Mapping[str, Agent]
"""By the role's name."""
