"""The model calls that a user's own agent makes in one turn, and their place in the journal.

A call is known by what it asks and not by when, so calls may run side by side in any order.
"""

import asyncio
import hashlib
import json
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Generator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, cast

from langchain_core.exceptions import OutputParserException
from langchain_core.messages import AIMessage, BaseMessage, ToolMessage
from langchain_core.messages.tool import invalid_tool_call, tool_call
from langchain_core.runnables import RunnableConfig
from langchain_core.runnables.config import var_child_runnable_config
from langgraph.checkpoint.base import BaseCheckpointSaver

from ..tools.errors import InputError
from .answers import InvalidReply, objects_as_written
from .asker import Asker
from .backends.remote.secrecy import without_sent_secrets
from .call_context import CallContext
from .journal import Call, Key, Unrecorded
from .limits.stopping import Stop
from .questions import ChatRequest

_REPLY_ID = "llm-economist-"
current_calls: ContextVar["AgentCalls | None"] = ContextVar("current_calls", default=None)


def _digest(*parts: object) -> str:
    """It is the same whether an earlier reply in the chat was new, or was stored and scrubbed."""
    text = without_sent_secrets(json.dumps(parts, sort_keys=True, default=str))
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


def _identity(message: BaseMessage) -> list[object]:
    """What counts of a message. LangGraph draws ids at random, so only our own do.

    They keep apart two chats that read the same so far.
    """
    own_id = message.id if (message.id or "").startswith(_REPLY_ID) else None
    calls = message.tool_calls if isinstance(message, AIMessage) else []
    failed = isinstance(message, ToolMessage) and message.status == "error"
    asked = [[call["name"], call["args"]] for call in calls]
    return [message.type, message.content, asked, failed, own_id]


def _content(call: Call, request: ChatRequest) -> str:
    """A model that is only told of a schema may put a fence or prose around its JSON."""
    if request.schema and not call.tool_calls:
        with suppress(InvalidReply):
            if (
                len(written := objects_as_written(call.reply)) == 1
                and call.reply.lstrip()[0] != "["
            ):
                return json.dumps(written[0])
    return call.reply


def _json_text(text: str) -> str:
    """The same for any two spellings of one JSON object."""
    with suppress(InvalidReply):
        if written := objects_as_written(text):
            return json.dumps(written)
    return text.strip()


def _as_message(call: Call, request: ChatRequest) -> AIMessage:
    """A reply as the agent gets it. It is the same whether it is new or from the journal."""
    name = _digest(*call.key, call.request)
    fields: dict[str, Any] = {
        "content": _content(call, request),
        "tool_calls": [],
        "invalid_tool_calls": [],
        "additional_kwargs": {"reasoning_content": call.reasoning} if call.reasoning else {},
        "response_metadata": {"finish_reason": "length" if call.cut_off else "stop"},
    }
    if call.declined:
        fields["content"], fields["additional_kwargs"]["refusal"] = "", call.reply
    for number, made in enumerate(call.tool_calls):
        # Servers make up ids at random. These are the same in every run, and have the nine
        # characters on which some providers insist.
        known = {"name": made["name"], "id": _digest(name, number)[:9]}
        if isinstance(made["args"], dict):
            arguments = cast("dict[str, Any]", made["args"])
            fields["tool_calls"].append(tool_call(args=arguments, **known))
        else:
            fields["invalid_tool_calls"].append(invalid_tool_call(args=str(made["args"]), **known))
    if call.message and (call.message["tool_calls"] or not call.tool_calls):
        fields = call.message
    usage = {
        "input_tokens": call.input_tokens,
        "output_tokens": call.output_tokens,
        "total_tokens": call.input_tokens + call.output_tokens,
    }
    # The agent may change what it gets, and the journal keeps its calls in memory.
    return AIMessage(**fields, id=_REPLY_ID + name, usage_metadata=usage).model_copy(deep=True)


class AgentCalls:
    """The calls of one turn. Each is a row of the journal, numbered by its `attempt`."""

    def __init__(
        self,
        context: CallContext,
        key: Key,
        workers: Collection[int],
        connect: Callable[[], Awaitable[Asker]],
    ) -> None:
        """`key` is for the calls that name none of the cohort's `workers`."""
        self.key, self._workers = key, workers
        self._context, self._connect = context, connect
        self._repeats = Counter[tuple[Key, str]]()
        self._numbers: dict[Key, int] = {}
        self._in_flight: set[asyncio.Future[Call]] = set()
        self._failure: Exception | None = None
        self._is_over = False
        self._latest: dict[Key, Call] = {}

    def key_of(self, worker: int | None) -> Key:
        """The key of the calls that are made for this worker, or for nobody in particular."""
        if worker is None:
            return self.key
        if worker not in self._workers:
            raise InputError(
                f"get_model(worker={worker!r}): this turn does not decide for that worker. Give "
                "one of the observation's `worker`, or leave it out."
            )
        return self.key._replace(agent=int(worker))

    @property
    def keys(self) -> set[Key]:
        """The keys under which the agent has asked anything."""
        return {key for key, _ in self._repeats}

    @contextmanager
    def _as_current(self) -> Generator[None]:
        """A graph that the agent runs keeps our callbacks, but not our checkpointer.

        That one may not be asynchronous. After a stop, the journal brings such a graph back.
        """
        outer = var_child_runnable_config.get() or RunnableConfig()
        inner = outer.copy()
        inner.pop("recursion_limit", None)
        inner["metadata"] = {**outer.get("metadata", {}), **self._context.metadata(self.key)}
        inner["configurable"] = {
            name: value
            for name, value in outer.get("configurable", {}).items()
            if not (isinstance(value, BaseCheckpointSaver) or name.endswith("durability"))
        }
        calls_before, config_before = current_calls.set(self), var_child_runnable_config.set(inner)
        try:
            yield
        finally:
            var_child_runnable_config.reset(config_before)
            current_calls.reset(calls_before)

    async def during(self, act: Callable[[], Awaitable[Any]]) -> Any:
        """Let the agent act. What stopped a call stops the run, even if the agent catches it."""
        try:
            with self._as_current():
                answer = await act()
        except OutputParserException as error:
            await self._finish()
            if stop := self._stop_for_unreadable(error):
                raise stop from error
            raise
        except Exception:
            await self._finish()
            raise
        except asyncio.CancelledError:
            for call in self._in_flight:
                call.cancel()
            raise
        await self._finish()
        return answer

    def _stop_for_unreadable(self, error: OutputParserException) -> Stop | None:
        """Discard the replies that a parser failed on, or resuming would fail on them again."""

        def is_meant(call: Call) -> bool:
            failed = _json_text(error.llm_output or "")
            return bool(call.declined) or failed == _json_text(call.reply)

        latest = list(self._latest.values())
        if not (calls := list(filter(is_meant, latest)) or latest):
            return None
        self._context.journal.discard([call.key for call in calls])
        said = without_sent_secrets(calls[0].reply)[:200]
        return Stop(
            "fallbacks",
            f"The {self.key.role}'s agent could not read a reply ({said!r}). "
            "Resume to ask again, or catch OutputParserException in `act` and return a Fallback.",
        )

    async def _finish(self) -> None:
        """Wait for the calls that the agent left behind, as they are paid for."""
        self._is_over = True
        await asyncio.gather(*self._in_flight, return_exceptions=True)
        if self._failure:
            raise self._failure from self._failure.__cause__

    async def reply(self, key: Key, request: ChatRequest, config: RunnableConfig) -> AIMessage:
        """The journal's reply if it has one. Otherwise a new one, which is journalled first."""
        if self._is_over:
            raise InputError("A model from get_model() can be called only while `act` is running.")
        asked = _digest(
            list(map(_identity, request.messages)),
            request.schema,
            request.tools,
            request.tool_choice,
            request.options,
        )
        self._repeats[key, asked] += 1
        digest = _digest(asked, self._repeats[key, asked])
        same = self._context.journal.replies(key, digest)
        if same and same[-1].outcome != "discarded":
            self._latest[key] = same[-1]
            return _as_message(same[-1], request)
        known = self._context.journal.lookup(key)
        number = self._numbers.get(key, 1 + max((call.attempt for call in known), default=-1))
        self._numbers[key] = number + 1
        blank = Call(*key, number, digest)
        call = asyncio.ensure_future(self._send(request, blank, (digest, len(same)), config))
        self._in_flight.add(call)
        # When one branch of an agent fails, LangGraph cancels the others. Their replies are kept.
        return _as_message(await asyncio.shield(call), request)

    async def _send(
        self, request: ChatRequest, blank: Call, draw: object, config: RunnableConfig
    ) -> Call:
        try:
            asker = await self._connect()
            call = await asker.send(request, blank, draw, config)
        except (Stop, Unrecorded, InputError) as failure:
            self._failure = self._failure or failure
            raise
        self._latest[call.key] = call
        return call
