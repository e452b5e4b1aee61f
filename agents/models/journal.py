"""A model call as it is kept, where it is kept, and what all the calls may cost."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from .halt import Stop
from .settings import BudgetSettings

PLANNER_ROLES = ("planner", "candidate")
"""The roles that `planner.model` serves."""


class Key(NamedTuple):
    """One decision."""

    day: int
    role: str
    agent: int
    round: int = 0


@dataclass
class Call:
    day: int
    role: str
    agent: int
    round: int
    attempt: int
    request: str
    """A hash of what was asked."""
    prompt: str
    reply: str
    reasoning: str
    tool_calls: list[dict[str, Any]]
    cut_off: bool
    outcome: Literal["ok", "invalid", "fallback", "discarded"]
    input_tokens: int
    output_tokens: int
    cached_tokens: int
    seconds: float
    notes: str = ""
    human: bool = False
    """A person's answer is kept like a model's reply, but counts toward no total or budget."""


class Journal(Protocol):
    def lookup(self, key: Key) -> list[Call]:
        """Every call that was made for a decision."""
        ...

    def commit(self, call: Call) -> None: ...

    def discard(self, keys: list[Key]) -> None:
        """Keep these decisions' calls, but let the decisions be asked afresh."""
        ...


class NoJournal:
    """For a graph with no run folder."""

    def lookup(self, key: Key) -> list[Call]:
        return []

    def commit(self, call: Call) -> None:
        pass

    def discard(self, keys: list[Key]) -> None:
        pass


@dataclass
class Purse:
    """What has been spent. A call is counted as it starts, so only tokens and cost can overshoot."""

    limits: BudgetSettings
    calls: int = 0
    tokens: int = 0
    cost: float = 0.0

    def reserve(self) -> None:
        for name, spent in (("calls", self.calls), ("tokens", self.tokens), ("cost", self.cost)):
            limit = getattr(self.limits, f"max_{name}")
            if limit is not None and spent >= limit:
                raise Stop("budget", f"The budget is spent (budget.max_{name} is {limit:,}); raise it to go on.")
        self.calls += 1

    def pay(self, tokens: int, cost: float) -> None:
        self.tokens += tokens
        self.cost += cost

    def refund(self) -> None:
        """The call that was reserved got no reply."""
        self.calls -= 1
