"""Asking a typed question: the journal first, then the model, again with the reason if the reply is invalid."""

import asyncio
import hashlib
import json
from collections.abc import Generator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, Protocol

from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, SystemMessage
from langchain_core.tools import BaseTool

from ...prompts import Prompt
from ...prompts.pack import Pack
from ...prompts.variables import Retry
from . import trouble
from .adapter import Adapter, Reply, Request, transcript
from .forms import Form, Invalid
from .halt import Halt, Stop
from .journal import Call, Journal, Key, Purse
from .limiter import Limiter
from .settings import ModelSettings

ATTEMPTS = 3
MAX_TOOL_CALLS = 8
PATIENCE, PATIENCE_UNREACHED = 600.0, 20.0


@dataclass(frozen=True)
class Question:
    prompt: Prompt
    form: Form
    tools: Sequence[BaseTool] = ()
    exchange: Sequence[BaseMessage] = ()
    """The tool calls of earlier rounds, and their results."""
    must_answer: bool = False

    @property
    def messages(self) -> list[BaseMessage]:
        system = [SystemMessage(self.prompt.system)] if self.prompt.system else []
        return [*system, HumanMessage(self.prompt.user), *self.exchange]

    def digest(self, messages: Sequence[BaseMessage]) -> str:
        """A hash of what is asked. A journalled reply answers only the question with its hash."""
        asked = json.dumps([transcript(messages), self.form.schema, [tool.name for tool in self.tools]])
        return hashlib.blake2b(asked.encode(), digest_size=8).hexdigest()


class Respondent(Protocol):
    """Whoever reads the prompts: a model, a person or the copier."""

    async def ask(self, key: Key, question: Question) -> dict[str, Any] | AIMessage | None: ...


@dataclass
class Decisions:
    made: int = 0
    failed: list[Key] = field(default_factory=list[Key])
    reason: str = ""


_decisions: ContextVar[Decisions] = ContextVar("decisions")


@contextmanager
def counted() -> Generator[Decisions]:
    """Count the decisions that models make inside the block, and those that fall back."""
    decisions = Decisions()
    token = _decisions.set(decisions)
    try:
        yield decisions
    finally:
        _decisions.reset(token)


class Unrecorded(Exception):
    """A replay asked what the run did not."""

    def __init__(self, key: Key, known: list[Call]) -> None:
        what = "was sent another prompt" if known else "was not asked"
        super().__init__(f"On day {key.day}, {key.role} {key.agent} {what} in the recorded run.")


@dataclass
class Desk:
    """What all of a run's askers share."""

    seed: int
    pack: Pack
    journal: Journal
    purses: list[Purse]
    halt: Halt
    replaying: bool = False


class Asker:
    """With no adapter it answers from the journal alone."""

    def __init__(self, adapter: Adapter | None, settings: ModelSettings, desk: Desk) -> None:
        self._adapter, self._settings, self._desk = adapter, settings, desk
        self._limiter = Limiter(min(settings.concurrency, adapter.capacity if adapter else 1), desk.halt)
        self._reached = False

    async def ask(self, key: Key, question: Question) -> dict[str, Any] | AIMessage | None:
        """The form's values; a message that calls tools; or None after three invalid replies."""
        messages = question.messages
        known = self._desk.journal.lookup(key)
        decisions = _decisions.get(Decisions())
        decisions.made += 1
        first = 1 + max((call.attempt for call in known if call.outcome == "discarded"), default=-1)
        for attempt in range(first, first + ATTEMPTS):
            digest = question.digest(messages)
            call = next((c for c in known if (c.attempt, c.request) == (attempt, digest)), None)
            if fresh := call is None:
                if self._adapter is None:
                    raise Unrecorded(key, known)
                seed = hashlib.blake2b(repr((self._desk.seed, *key, attempt)).encode(), digest_size=4).digest()
                request = Request(messages, question.form.schema, question.tools, int.from_bytes(seed) >> 1)
                request.must_call = not question.exchange
                request.must_answer = question.must_answer
                reply, seconds = await self._send(self._adapter, request)
                call = Call(*key, attempt, digest, outcome="ok", seconds=round(seconds, 4), **vars(reply))
            assert call
            try:
                return self._read(call, question)
            except Invalid as invalid:
                decisions.reason = str(invalid)
                call.outcome = "fallback" if attempt == first + ATTEMPTS - 1 else "invalid"
            finally:
                if fresh:
                    self._commit(call)
            again = self._desk.pack.render("retry", Retry(decisions.reason)).user
            messages = [*messages, AIMessage(call.reply[:300].strip() or "..."), HumanMessage(again)]
        decisions.failed.append(key)
        return None

    def _read(self, call: Call, question: Question) -> dict[str, Any] | AIMessage:
        if question.tools and call.tool_calls and not question.must_answer:
            if any(not isinstance(each["args"], dict) for each in call.tool_calls):
                raise Invalid("a tool's arguments are not a JSON object")
            # Servers make up ids at random; these keep later prompts the same from run to run.
            calls = [each | {"id": f"call{call.round:02}{i:03}"} for i, each in enumerate(call.tool_calls)]
            return AIMessage("", tool_calls=calls[:MAX_TOOL_CALLS])
        answer = question.form.read(call.reply, call.cut_off)
        call.reasoning = call.reasoning or answer.get("THOUGHT", "")
        call.notes = answer.get("NOTES", "")
        return answer

    def _commit(self, call: Call) -> None:
        try:
            self._desk.journal.commit(call)
        except Stop as stop:
            raise self._desk.halt.set(stop) from stop

    async def _send(self, adapter: Adapter, request: Request) -> tuple[Reply, float]:
        """One reply, however long the endpoint needs. Its trouble never becomes an agent's answer."""
        while True:
            async with self._limiter:
                started, style = monotonic(), adapter.style
                try:
                    reply = await self._paid(adapter, request)
                except Stop as stop:
                    raise self._desk.halt.set(stop) from stop.__cause__
                except Exception as error:
                    if stop := self._judge(error, started, adapter, style, request):
                        raise self._desk.halt.set(stop) from error
                else:
                    self._reached = True
                    self._limiter.succeeded()
                    return reply, monotonic() - started

    async def _paid(self, adapter: Adapter, request: Request) -> Reply:
        reserved: list[Purse] = []
        try:
            for purse in self._desk.purses:
                purse.reserve()
                reserved.append(purse)
            async with asyncio.timeout(adapter.timeout):
                reply = await adapter.complete(request)
        except BaseException:
            for purse in reserved:
                purse.refund()
            raise
        cost = self._settings.cost(reply.input_tokens, reply.output_tokens) or 0
        for purse in reserved:
            purse.pay(reply.input_tokens + reply.output_tokens, cost)
        return reply

    def _judge(self, error: Exception, started: float, adapter: Adapter, style: Any, request: Request) -> Stop | None:
        """Why the run must stop, or None if the call is worth making again."""
        self._reached |= trouble.status_of(error) is not None or isinstance(error, TimeoutError)
        if stop := trouble.refusal(error, self._settings.name):
            return stop
        if adapter.adapt(error, style, request):
            return None
        said = trouble.described(error)
        if not trouble.is_transient(error):
            return Stop("refused", f"The model call failed ({type(error).__name__}: {said}).")
        patience = self._settings.retry_seconds
        if patience is None:
            patience = PATIENCE if self._reached else PATIENCE_UNREACHED
        if self._limiter.failed(started, trouble.retry_after(error), patience):
            return None
        where = self._settings.base_url or "The model"
        return Stop("endpoint", f"{where} gave no answer within model.retry_seconds, {patience:g} ({said}).")
