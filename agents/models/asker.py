"""Asking a question: the journal first, then the model, and again if the reply is invalid."""

import asyncio
import hashlib
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any, Protocol

from langchain_core.messages import AIMessage, HumanMessage
from langchain_core.runnables import RunnableConfig

from ...prompts.pack import Pack
from ...prompts.variables import Retry
from ..observations import Fallback
from . import failures
from .answers import InvalidReply
from .backends.adapter import Adapter, RequestStyle
from .budget import Budget
from .journal import Call, Journal, Key
from .limiter import Limiter
from .questions import ChatRequest, Question
from .settings import ModelSettings
from .stopping import Stop, StopSignal

ATTEMPTS = 3
MAX_TOOL_CALLS = 8
PATIENCE, PATIENCE_UNREACHED = 600.0, 20.0
Answer = dict[str, Any] | AIMessage | Fallback
"""The values of the answer's fields, a message that calls tools, or a fallback."""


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
    year_length: int
    pack: Pack
    journal: Journal
    budgets: list[Budget]
    stop_signal: StopSignal
    replaying: bool = False
    may_use_terminal: bool = True
    """A server's terminal is its operator's, so there a person is asked by an interrupt."""

    def metadata(self, key: Key) -> dict[str, Any]:
        """What callbacks and traces are told about a call."""
        year = key.day // self.year_length
        return {"role": key.role, "agent": key.agent, "day": key.day, "year": year}

    def commit(self, call: Call) -> None:
        """Journal a call. If that fails, no other call starts."""
        try:
            self.journal.commit(call)
        except Stop as stop:
            raise self.stop_signal.set(stop) from stop


class Asker:
    """It asks one model. With no adapter, it answers from the journal alone."""

    def __init__(
        self, adapter: Adapter | None, settings: ModelSettings, context: CallContext
    ) -> None:
        self._adapter, self._settings, self.context = adapter, settings, context
        self._limiter = Limiter(
            min(settings.concurrency, adapter.capacity if adapter else 1), context.stop_signal
        )
        self._reached = False

    async def ask(self, key: Key, question: Question) -> Answer:
        """Use the journal's reply if it has one. Otherwise get one, and journal it first."""
        known, reason = self.context.journal.lookup(key), ""
        # Attempts that were discarded after a stop keep their numbers.
        first = 1 + max((call.attempt for call in known if call.outcome == "discarded"), default=-1)
        for attempt in range(first, first + ATTEMPTS):
            recorded = {(c.attempt, c.request): c for c in known}.get((attempt, question.digest))
            blank = Call(*key, attempt, question.digest)
            call = recorded or await self.send(question.request, blank, attempt)
            try:
                answer = self._read(call, question)
            except InvalidReply as invalid:
                answer, reason = None, str(invalid)
                call.outcome = "fallback" if attempt == first + ATTEMPTS - 1 else "invalid"
            if not recorded:
                self.context.commit(call)
            if answer is not None:
                return answer
            again = self.context.pack.render("retry", Retry(reason)).user
            said = AIMessage(call.reply[:300].strip() or "...")
            question = replace(question, retries=[*question.retries, said, HumanMessage(again)])
        return Fallback(reason)

    def _read(self, call: Call, question: Question) -> dict[str, Any] | AIMessage:
        """The reply's tool calls or its answer. An answer's thought and notes go into the call."""
        if question.tools and call.tool_calls and not question.must_answer:
            if any(not isinstance(each["args"], dict) for each in call.tool_calls):
                raise InvalidReply("a tool's arguments are not a JSON object")
            # Servers make up ids at random; these keep later prompts the same from run to run.
            calls = [
                each | {"id": f"call{call.round:02}{i:03}"}
                for i, each in enumerate(call.tool_calls)
            ]
            return AIMessage("", tool_calls=calls[:MAX_TOOL_CALLS])
        answer = question.answer_schema.read(call.reply, call.cut_off)
        call.reasoning = call.reasoning or answer.get("THOUGHT", "")
        call.notes = answer.get("NOTES", "")
        return answer

    async def send(
        self, request: ChatRequest, blank: Call, draw: object, config: RunnableConfig | None = None
    ) -> Call:
        """One reply, however long the endpoint needs. Its trouble never becomes an answer.

        `draw` tells apart the calls of one decision, so that each has its own seed.
        """
        if (adapter := self._adapter) is None:
            raise Unrecorded(blank.key, self.context.journal.lookup(blank.key))
        name = repr((self.context.seed, *blank.key, draw)).encode()
        seed = int.from_bytes(hashlib.blake2b(name, digest_size=4).digest()) >> 1
        config = (config or RunnableConfig()).copy()
        config["metadata"] = {**config.get("metadata", {}), **self.context.metadata(blank.key)}
        while True:
            async with self._limiter:
                started, style = monotonic(), adapter.style
                try:
                    reply = await self._call_within_budget(adapter, request, blank, seed, config)
                except Stop as stop:
                    raise self.context.stop_signal.set(stop) from stop.__cause__
                except Exception as error:
                    if stop := self._reason_to_stop(error, started, adapter, style, request):
                        raise self.context.stop_signal.set(stop) from error
                else:
                    self._reached = True
                    self._limiter.succeeded()
                    return replace(reply, seconds=round(monotonic() - started, 4))

    async def _call_within_budget(
        self, adapter: Adapter, request: ChatRequest, blank: Call, seed: int, config: RunnableConfig
    ) -> Call:
        reserved: list[Budget] = []
        try:
            for budget in self.context.budgets:
                budget.reserve()
                reserved.append(budget)
            async with asyncio.timeout(adapter.timeout):
                reply = await adapter.complete(request, blank, seed, config)
        except BaseException:
            for budget in reserved:
                budget.add(calls=-1)
            raise
        cost = self._settings.cost(reply.input_tokens, reply.output_tokens) or 0
        for budget in reserved:
            budget.add(tokens=reply.input_tokens + reply.output_tokens, cost=cost)
        return reply

    def _reason_to_stop(
        self,
        error: Exception,
        started: float,
        adapter: Adapter,
        style: RequestStyle,
        request: ChatRequest,
    ) -> Stop | None:
        """Why the run must stop, or None if the call is worth making again."""
        self._reached |= failures.status_of(error) is not None or isinstance(error, TimeoutError)
        if stop := failures.refusal(error, self._settings):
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
        return Stop(
            "endpoint", f"{where} gave no answer within model.retry_seconds, {patience:g} ({said})."
        )
