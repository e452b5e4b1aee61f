"""The journal of a graph with no folder, which lies in its caller's checkpointer.

Each reply is a pending write of the step that asked for it, under a task that the graph does not
have. LangGraph passes over such writes. So a step that runs again, in any process, pays for nothing
twice, and deleting a thread deletes its replies.
"""

import asyncio
import json
import uuid
from concurrent.futures import Future
from typing import Any
from weakref import WeakKeyDictionary

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import CheckpointTuple
from langgraph.config import get_config

from ...models import Call, Journal, Key
from ..compiled import Invocation, running_invocation
from ..nodes.context import running_checkpointer
from ..state import State
from .guard import graph_namespace

_CHANNEL = "llm_economist_reply"


def _running_checkpoint() -> RunnableConfig:
    config, namespace = get_config().get("configurable", {}), graph_namespace()
    place = {"thread_id": str(config.get("thread_id")), "checkpoint_ns": namespace}
    return {"configurable": place | {"checkpoint_id": config["checkpoint_map"][namespace]}}


class _Replies:
    """The model calls of one invocation's latest day, each under a name of its own."""

    def __init__(self, invocation: Invocation, models: str) -> None:
        self._loop, self._models, self._saver = invocation.loop, models, running_checkpointer()
        self.checkpoint, self._day = _running_checkpoint(), -1
        self._calls: dict[Key, dict[str, Call]] = {}
        self.writes: list[Future[Any]] = []
        """Those that the caller's loop has yet to confirm."""
        if self._saver:
            self._read_back()

    def _ask_saver(self, method: str, *arguments: Any) -> Future[Any]:
        """A checkpointer may have only the kind of methods with which its graph was invoked."""
        if self._loop is not None:
            work = getattr(self._saver, f"a{method}")(*arguments)
            return asyncio.run_coroutine_threadsafe(work, self._loop)
        done = Future[Any]()
        done.set_result(getattr(self._saver, method)(*arguments))
        return done

    def _saved(self, config: RunnableConfig) -> CheckpointTuple | None:
        return self._ask_saver("get_tuple", config).result()

    def _read_back(self) -> None:
        """From this step and the day's earlier ones, since new input makes a new checkpoint.

        With `durability="exit"` that one is not stored, so the thread's latest stands for it.
        """
        latest = self.checkpoint.get("configurable", {}) | {"checkpoint_id": None}
        saved = self._saved(self.checkpoint) or self._saved({"configurable": latest})
        day = saved and saved.checkpoint["channel_values"].get("day")
        while saved and day is not None and saved.checkpoint["channel_values"].get("day") == day:
            for _, channel, text in saved.pending_writes or ():
                if channel == _CHANNEL:
                    name, models, fields = json.loads(text)
                    if models == self._models and fields["day"] == day:
                        self._hold(name, Call(**fields))
            saved = self._saved(saved.parent_config) if saved.parent_config else None

    def _hold(self, name: str, call: Call) -> None:
        """A call that was discarded is stored twice, in no certain order."""
        if call.day != self._day:
            self._day, self._calls = call.day, {}
        known = self._calls.setdefault(call.key, {})
        if name not in known or call.outcome == "discarded":
            known[name] = call

    def keep(self, name: str, call: Call) -> None:
        """Hold the call, and store it without its prompt, which its hash stands for."""
        self._hold(name, call)
        if self._saver:
            text = json.dumps([name, self._models, vars(call) | {"prompt": ""}])
            write = (self.checkpoint, [(_CHANNEL, text)], str(uuid.uuid4()))
            self.writes.append(self._ask_saver("put_writes", *write))

    def of(self, key: Key) -> dict[str, Call]:
        """A decision's calls."""
        return dict(self._calls.get(key, {}))

    def count_on(self, day: int) -> int:
        """How many calls were made on that day."""
        return sum(map(len, self._calls.values())) if day == self._day else 0


class ThreadJournal(Journal):
    """It answers for whichever thread is running."""

    def __init__(self, models: str) -> None:
        """`models` names those that answer, so that no other's replies are taken for theirs."""
        self._models, self._replies = models, WeakKeyDictionary[Invocation, _Replies]()

    def _running(self) -> _Replies:
        if (invocation := running_invocation()) not in self._replies:
            self._replies[invocation] = _Replies(invocation, self._models)
        return self._replies[invocation]

    def begin_step(self) -> None:
        """The replies that follow belong to the running step."""
        self._running().checkpoint = _running_checkpoint()

    async def stored(self) -> None:
        """Wait without blocking, since the caller's loop may itself be waiting for a model."""
        replies = self._running()
        for write in list(replies.writes):
            await asyncio.shield(asyncio.wrap_future(write))
        replies.writes = [write for write in replies.writes if not write.done()]

    def calls_so_far(self, state: State) -> int:
        """The thread's own calls, with those of the day that is ending."""
        return state.get("calls", 0) + self._running().count_on(state["day"])

    def lookup(self, key: Key) -> list[Call]:
        """The running thread's calls for a decision."""
        return sorted(self._running().of(key).values(), key=lambda call: call.attempt)

    def commit(self, call: Call) -> None:
        """Keep a model's reply. A person who goes back in time is asked again."""
        if call.source == "model":
            self._running().keep(uuid.uuid4().hex, call)

    def discard(self, keys: list[Key]) -> None:
        """Let these decisions of the running thread be asked afresh."""
        replies = self._running()
        for key in keys:
            for name, call in replies.of(key).items():
                call.outcome = "discarded"
                replies.keep(name, call)
