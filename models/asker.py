"""Asking a question: the journal first, then the model, and again if the reply is invalid."""

import asyncio
import hashlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Any, NamedTuple, get_args

from langchain_core.runnables import RunnableConfig

from . import failures
from .backends.adapter import Adapter
from .backends.providers import Rejected
from .backends.remote.secrecy import without_sent_secrets
from .backends.replies import reported_tokens
from .backends.styles import RequestStyle
from .call_context import CallContext
from .journal import Call, Key, Unrecorded
from .limits.budget import Charge
from .limits.limiter import Limiter
from .limits.stopping import Stop
from .questions import Answer, ChatRequest, NoAnswer, Question
from .reading import Reading
from .settings import ModelSettings

ATTEMPTS = 3
"""For a valid answer. It is also how often a request may meet a failure that could be its own."""
PATIENCE, PATIENCE_UNREACHED = 600.0, 20.0
_TOO_MANY_TOKENS = ("crowded", "too_long", "limit_too_high")


@dataclass
class _Sending:
    """One request, which is sent as often as it takes to get a reply."""

    request: ChatRequest
    blank: Call
    seed: int
    config: RunnableConfig
    failures: Counter[str] = field(default_factory=Counter[str])

    def may_repeat_after(self, failure: str) -> bool:
        """Count a failure that may be this request's own, and not the endpoint's."""
        self.failures[failure] += 1
        return self.failures[failure] < ATTEMPTS

    def call_in(self, error: Exception, style: RequestStyle) -> Call | None:
        """The record of an error that stands where the model's reply would be. None for trouble."""
        meaning = next(iter(failures.meanings(error)), None)
        if meaning == "cut_off":
            fields: dict[str, Any] = {"cut_off": True, "output_tokens": style.max_tokens}
        elif meaning == "filtered":
            fields = {"reply": failures.described(error), "declined": "filter"}
        elif meaning == "bad_generation" and not self.may_repeat_after(meaning):
            fields = {"reply": failures.described(error), "declined": "refusal"}
        else:
            return None
        prompt, read = self.request.transcript, self.request.estimated_tokens
        return replace(self.blank, prompt=prompt, input_tokens=read, estimated=True, **fields)


class _Attempt(NamedTuple):
    """How things stood when a request was sent."""

    started: float
    style: RequestStyle
    alone: bool
    replies_before: int


def _may_be_billed(error: Exception) -> bool:
    """A botched generation was paid for, whatever its status. One that found no room was not."""
    meaning = next(iter(failures.meanings(error)), None)
    return meaning == "bad_generation" or (meaning != "crowded" and failures.may_be_billed(error))


class Asker:
    """It asks one model. With no adapter, it answers from the journal alone."""

    def __init__(
        self, adapter: Adapter | None, settings: ModelSettings, context: CallContext, arm: str = ""
    ) -> None:
        """`arm` names the arm that has this model to itself."""
        self._arm = arm
        self._adapter, self._settings, self.context = adapter, settings, context
        ceiling = min(settings.concurrency, adapter.connection.capacity if adapter else 1)
        self._limiter = Limiter(ceiling, settings.timeout, context.stop_signal)
        self._reached, self._explained = False, set[str]()
        self._overflows = 0
        """How many requests in a row have overflowed the server's context on their own."""

    async def ask(self, key: Key, question: Question) -> Answer:
        """Use the journal's reply if it has one. Otherwise get one, and journal it first."""
        known = self.context.journal.lookup(key)
        # Attempts that were discarded after a stop keep their numbers.
        first = 1 + max((call.attempt for call in known if call.outcome == "discarded"), default=-1)
        attempt = first
        while True:
            reading = Reading(question, attempt == first + ATTEMPTS - 1)
            replies = self.context.journal.replies(key, question.digest)
            if call := next(
                (reply for reply in reversed(replies) if reply.attempt == attempt), None
            ):
                reading.read(call)
            else:
                blank = Call(*key, attempt, question.digest)
                call = await self.send(question.request, blank, attempt, read=reading.read)
            if reading.answer is not None:
                return reading.answer
            if reading.is_last:
                return self._fall_back(call, reading.reason)
            reply, reason = without_sent_secrets([call.reply, reading.reason])
            question = question.again(reply, reason, self.context.pack)
            attempt += 1

    def _fall_back(self, call: Call, reason: str) -> NoAnswer:
        """A cause that lies with the provider is told once."""
        problem = without_sent_secrets(call.problem)
        if call.declined:
            self.context.declined.add(call.key)
        if self._adapter and call.problem != reason and call.declined not in self._explained:
            self._explained.add(call.declined)
            self._adapter.notify(f"A {call.role}'s decision fell back ({problem}).")
        return NoAnswer(problem)

    async def send(
        self,
        request: ChatRequest,
        blank: Call,
        draw: object,
        config: RunnableConfig | None = None,
        read: Callable[[Call], None] = lambda call: None,
    ) -> Call:
        """One journalled reply, however long the endpoint needs. Trouble never becomes an answer.

        `draw` tells apart the calls of one decision, so that each has its own seed. `read` sees
        the reply just before it is journalled.
        """
        if (adapter := self._adapter) is None:
            raise Unrecorded(blank.key, self.context.journal.lookup(blank.key))
        own_seed = self._settings.seed
        root = self.context.seed if own_seed is None else own_seed
        name = repr((root, *blank.key, draw)).encode()
        seed = int.from_bytes(hashlib.blake2b(name, digest_size=4).digest()) >> 1
        config = (config or RunnableConfig()).copy()
        config["metadata"] = {**config.get("metadata", {}), **self.context.metadata(blank.key)}
        sending = _Sending(request, replace(blank, arm=self._arm), seed, config)
        while True:
            async with self._limiter:
                try:
                    call = await self._send_once(adapter, sending, read)
                except Stop as stop:
                    raise self.context.stop_signal.set(stop) from stop.__cause__
            await self.context.journal.stored()
            if call:
                return call

    async def _send_once(
        self, adapter: Adapter, sending: _Sending, read: Callable[[Call], None]
    ) -> Call | None:
        """None if the request is to be sent again."""
        context, request = self.context, sending.request
        started, style = monotonic(), adapter.style
        attempt = _Attempt(started, style, self._limiter.is_serial, self._limiter.replies)
        charge = Charge(
            context.budgets, context.journal, self._settings, sending.blank.account, request
        )
        try:
            async with asyncio.timeout(adapter.connection.timeout):
                call = await adapter.complete(request, sending.blank, sending.seed, sending.config)
        except (Stop, asyncio.CancelledError):
            charge.lose()
            raise
        except Exception as raised:
            error = failures.unwrapped(raised)
            if (call := sending.call_in(error, style)) is None:
                if _may_be_billed(error):
                    charge.lose(*reported_tokens(error))
                else:
                    charge.refund()
                if stop := self._reason_to_stop(adapter, error, sending, attempt):
                    message = failures.with_proxy(str(stop), adapter.connection.proxy)
                    raise Stop(stop.cause, message) from error
                return None
        self._reached = context.has_answered = True
        self._overflows = 0
        call.seconds = round(monotonic() - started, 4)
        self._limiter.succeeded(call.seconds)
        stop = adapter.stop_for_full_context(call)
        if stop or adapter.raise_token_limit(call, style, request):
            call.outcome = "cut_off"
        else:
            read(call)
        context.journal.commit(Call(**without_sent_secrets(vars(call))))
        charge.settle(call)
        if stop:
            raise stop
        return None if call.outcome == "cut_off" else call

    def _reason_to_stop(
        self, adapter: Adapter, error: Exception, sending: _Sending, attempt: _Attempt
    ) -> Stop | None:
        """Why the run must stop, or None if the request is worth sending again."""
        started, style, alone, replies_before = attempt
        if isinstance(error, TimeoutError) and self._limiter.queued(replies_before):
            adapter.notify(
                "Calls waited at the server for longer than model.timeout, so fewer are sent at "
                "once. Set model.concurrency to what it serves at a time."
            )
        self._reached |= failures.status_of(error) is not None or failures.may_be_billed(error)
        if isinstance(error, failures.OversizedReply) and not sending.may_repeat_after("size"):
            return Stop("refused", f"The endpoint's reply was refused, as {error}. Check its URL.")
        for meaning in failures.meanings(error):
            if meaning == "bad_generation" or adapter.adapt(meaning, error, style, sending.request):
                return None
            if meaning == "crowded" and not alone:
                self._limiter.crowded(started)
                adapter.notify(
                    "Calls in parallel overflowed the server's context, so fewer are sent at once."
                )
                return None
            # Alone in this run, a request may still have shared the server with another run's.
            self._overflows += meaning == "crowded"
            if meaning == "wait" or (meaning == "crowded" and self._overflows < ATTEMPTS):
                return self._pause(error, started)
            if meaning in _TOO_MANY_TOKENS and adapter.lower_token_limit(style):
                return None
            if meaning not in get_args(Rejected):
                kind = "too_long" if meaning == "crowded" else meaning
                return failures.stop_for(kind, error, self._settings)
        return failures.stop_for(None, error, self._settings)

    def _pause(self, error: Exception, started: float) -> Stop | None:
        """Hold back all calls for a while, unless the endpoint has failed for too long."""
        patience = self._settings.retry_seconds
        if patience is None:
            patience = PATIENCE if self._reached else PATIENCE_UNREACHED
        if self._limiter.failed(started, failures.retry_after(error), patience):
            return None
        where, said = self._settings.address or "The model", failures.described(error)
        return Stop(
            "endpoint", f"{where} gave no answer within model.retry_seconds, {patience:g} ({said})."
        )
