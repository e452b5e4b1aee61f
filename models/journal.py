"""A model call as it is kept, and the interface of the journal that keeps it."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple


class Key(NamedTuple):
    """What tells one decision from all the others."""

    day: int
    role: str
    """The name of the role's template, so `satisfaction` for the judge."""
    agent: int
    """The number of the worker or the candidate. The planner's is 0."""
    round: int = 0
    """The round of the vote, or of the planner's tool calls."""


@dataclass
class Call:
    """One attempt at a decision, with its reply. It is a row of the `calls` table."""

    day: int
    role: str
    agent: int
    round: int
    attempt: int
    request: str = ""
    """A hash of what was asked."""
    prompt: str = ""
    reply: str = ""
    reasoning: str = ""
    tool_calls: list[dict[str, Any]] = field(default_factory=list[dict[str, Any]])
    cut_off: bool = False
    outcome: Literal["ok", "invalid", "fallback", "discarded", "cut_off"] = "ok"
    """`cut_off` marks a reply that was asked for again with more tokens, as the same attempt."""
    input_tokens: int = 0
    output_tokens: int = 0
    cached_tokens: int = 0
    seconds: float = 0.0
    notes: str = ""
    source: Literal["model", "human", "agent"] = "model"
    """A person's answer and an agent's own report of a fallback are kept too, but are no calls."""
    message: dict[str, Any] | None = None
    """A reply that a chat goes on from, in its provider's form, if that has more than these."""
    declined: Literal["", "refusal", "filter"] = ""
    """Whether the model refused, or a filter kept the prompt from it. `reply` has their words."""
    problem: str = ""
    """Why the reply could not be used."""
    estimated: bool = False
    """Whether the model did not report all its tokens."""
    arm: str = ""
    """The arm whose own model answered, if it was not the scenario's."""

    @property
    def account(self) -> str:
        """What its tokens are counted and priced under."""
        return f"{self.role}: {self.arm}" if self.arm else self.role

    @property
    def key(self) -> Key:
        """The decision that the call belongs to."""
        return Key(self.day, self.role, self.agent, self.round)

    @property
    def has_reasoned(self) -> bool:
        """Whether it shows reasoning, or was billed for far more tokens than it shows."""
        shown = len(self.reply.encode()) + len(str(self.tool_calls))
        return bool(self.reasoning) or self.output_tokens > 50 + shown


class Journal:
    """Where calls are kept. This one keeps none; a run folder has a `StoredJournal`."""

    def lookup(self, key: Key) -> list[Call]:
        """Every call that was made for a decision."""
        return []

    def replies(self, key: Key, request: str) -> list[Call]:
        """A decision's replies to the request with this hash, oldest first.

        One that was asked for again with more tokens is no reply.
        """
        calls = self.lookup(key)
        return [call for call in calls if call.request == request and call.outcome != "cut_off"]

    def commit(self, call: Call) -> None:
        """Keep a call for good, before its reply is used."""

    def begin_step(self) -> None:
        """Called before each step that asks an agent, on a thread that may block."""

    async def stored(self) -> None:
        """Wait until all that was committed or discarded has been written."""

    def discard(self, keys: list[Key]) -> None:
        """Keep these decisions' calls, but let the decisions be asked afresh."""

    def add_lost(
        self,
        role: str,
        requests: int,
        input_tokens: int,
        output_tokens: int = 0,
        in_flight: int = 0,
    ) -> None:
        """Count requests that have no reply here, though they may have been billed.

        `in_flight` changes the number of them that are still being waited for.
        """

    def remember(self, name: str, value: object) -> None:
        """Keep a JSON value that has been learnt about a model, for when the run is resumed."""

    def recall(self, name: str) -> Any:
        """What `remember` kept, or None."""


class Unrecorded(Exception):
    """A replay asked what the run did not."""

    def __init__(self, key: Key, known: list[Call]) -> None:
        what = "was sent another prompt" if known else "was not asked"
        super().__init__(f"On day {key.day}, {key.role} {key.agent} {what} in the recorded run.")
