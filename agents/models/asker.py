"""Asking a typed question: the journal first, then the model, again with the reason if the reply is invalid."""

import asyncio
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any, Protocol

from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, SystemMessage
from langchain_core.tools import BaseTool

from ...prompts import Prompt
from ...prompts.pack import Pack
from ...prompts.variables import Retry
from ..observations import Fallback
from . import failures
from .answers import AnswerSchema, InvalidReply
from .backends.adapter import Adapter, Reply, Request, transcript
from .budget import Budget
from .journal import Call, Journal, Key
from .limiter import Limiter
from .settings import ModelSettings
from .stopping import Stop, StopSignal

ATTEMPTS = 3
MAX_TOOL_CALLS = 8
PATIENCE, PATIENCE_UNREACHED = 600.0, 20.0
Answer = dict[str, Any] | AIMessage | Fallback
"""The values of the answer's fields; a message that calls tools; or, after three invalid replies, why."""


@dataclass(frozen=True)
class Question:
    prompt: Prompt
    answer_schema: AnswerSchema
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
        asked = json.dumps([transcript(messages), self.answer_schema.schema, [tool.name for tool in self.tools]])
        return hashlib.blake2b(asked.encode(), digest_size=8).hexdigest()


class Respondent(Protocol):
    """Whoever reads the prompts: a model, a person or the copier."""

    async def ask(self, key: Key, question: Question) -> Answer:
        """The answer to the question of one decision."""
        ...


class Unrecorded(Exception):
    """A replay asked what the run did not."""

    def __init__(self, key: Key, known: list[Call]) -> None:
        what = "was sent another prompt" if known else "was not asked"
        super().__init__(f"On day {key.day}, {key.role} {key.agent} {what} in the recorded run.")


@dataclass
class CallContext:
    """What all of a run's askers share."""

    seed: int
    pack: Pack
    journal: Journal
    budgets: list[Budget]
    stop_signal: StopSignal
    replaying: bool = False


class Asker:
    """With no adapter it answers from the journal alone."""

    def __init__(self, adapter: Adapter | None, settings: ModelSettings, context: CallContext) -> None:
        self._adapter, self._settings, self.context = adapter, settings, context
        self._limiter = Limiter(min(settings.concurrency, adapter.capacity if adapter else 1), context.stop_signal)
        self._reached = False

    async def ask(self, key: Key, question: Question) -> Answer:
        """A reply that is in the journal is used again. A new one is journalled before it is used."""
        messages, known, reason = question.messages, self.context.journal.lookup(key), ""
        first = 1 + max((call.attempt for call in known if call.outcome == "discarded"), default=-1)
        for attempt in range(first, first + ATTEMPTS):
            digest = question.digest(messages)
            recorded = next((c for c in known if (c.attempt, c.request) == (attempt, digest)), None)
            call = recorded or await self._call_model(key, attempt, question, messages, digest)
            try:
                return self._read(call, question)
            except InvalidReply as invalid:
                reason = str(invalid)
                call.outcome = "fallback" if attempt == first + ATTEMPTS - 1 else "invalid"
            finally:
                if not recorded:
                    self._commit(call)
            again = self.context.pack.render("retry", Retry(reason)).user
            messages = [*messages, AIMessage(call.reply[:300].strip() or "..."), HumanMessage(again)]
        return Fallback(reason)

    async def _call_model(
        self, key: Key, attempt: int, question: Question, messages: list[BaseMessage], digest: str
    ) -> Call:
        if self._adapter is None:
            raise Unrecorded(key, self.context.journal.lookup(key))
        seed = hashlib.blake2b(repr((self.context.seed, *key, attempt)).encode(), digest_size=4)
        request = Request(
            messages,
            question.answer_schema.schema,
            question.tools,
            seed=int.from_bytes(seed.digest()) >> 1,
            must_call=not question.exchange,
            must_answer=question.must_answer,
        )
        reply, seconds = await self._send(self._adapter, request)
        return Call(*key, attempt, digest, seconds=round(seconds, 4), **vars(reply))

    def _read(self, call: Call, question: Question) -> dict[str, Any] | AIMessage:
        if question.tools and call.tool_calls and not question.must_answer:
            if any(not isinstance(each["args"], dict) for each in call.tool_calls):
                raise InvalidReply("a tool's arguments are not a JSON object")
            # Servers make up ids at random; these keep later prompts the same from run to run.
            calls = [each | {"id": f"call{call.round:02}{i:03}"} for i, each in enumerate(call.tool_calls)]
            return AIMessage("", tool_calls=calls[:MAX_TOOL_CALLS])
        answer = question.answer_schema.read(call.reply, call.cut_off)
        call.reasoning = call.reasoning or answer.get("THOUGHT", "")
        call.notes = answer.get("NOTES", "")
        return answer

    def _commit(self, call: Call) -> None:
        try:
            self.context.journal.commit(call)
        except Stop as stop:
            raise self.context.stop_signal.set(stop) from stop

    async def _send(self, adapter: Adapter, request: Request) -> tuple[Reply, float]:
        """One reply, however long the endpoint needs. Its trouble never becomes an agent's answer."""
        while True:
            async with self._limiter:
                started, style = monotonic(), adapter.style
                try:
                    reply = await self._call_within_budget(adapter, request)
                except Stop as stop:
                    raise self.context.stop_signal.set(stop) from stop.__cause__
                except Exception as error:
                    if stop := self._reason_to_stop(error, started, adapter, style, request):
                        raise self.context.stop_signal.set(stop) from error
                else:
                    self._reached = True
                    self._limiter.succeeded()
                    return reply, monotonic() - started

    async def _call_within_budget(self, adapter: Adapter, request: Request) -> Reply:
        reserved: list[Budget] = []
        try:
            for budget in self.context.budgets:
                budget.reserve()
                reserved.append(budget)
            async with asyncio.timeout(adapter.timeout):
                reply = await adapter.complete(request)
        except BaseException:
            for budget in reserved:
                budget.refund()
            raise
        cost = self._settings.cost(reply.input_tokens, reply.output_tokens) or 0
        for budget in reserved:
            budget.pay(reply.input_tokens + reply.output_tokens, cost)
        return reply

    def _reason_to_stop(
        self, error: Exception, started: float, adapter: Adapter, style: Any, request: Request
    ) -> Stop | None:
        """Why the run must stop, or None if the call is worth making again."""
        self._reached |= failures.status_of(error) is not None or isinstance(error, TimeoutError)
        if stop := failures.refusal(error, self._settings.name):
            return stop
        if adapter.adapt(error, style, request):
            return None
        said = failures.described(error)
        if not failures.is_transient(error):
            return Stop("refused", f"The model call failed ({type(error).__name__}: {said}).")
        patience = self._settings.retry_seconds
        if patience is None:
            patience = PATIENCE if self._reached else PATIENCE_UNREACHED
        if self._limiter.failed(started, failures.retry_after(error), patience):
            return None
        where = self._settings.base_url or "The model"
        return Stop("endpoint", f"{where} gave no answer within model.retry_seconds, {patience:g} ({said}).")
