"""The journal of a graph with no folder, which lies in its caller's checkpointer.

Each reply is a pending write of the step that asked for it, under a task that the graph does not
have. LangGraph passes over such writes. So a step that runs again, in any process, pays for nothing
twice, and deleting a thread deletes its replies.
"""

import asyncio
import json
import uuid
from collections.abc import Generator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

from langchain_core.runnables import RunnableConfig
from langgraph.config import get_config

from ...agents.models import Call, Journal, Key
from ..compiled import Invocation, running_invocation
from ..nodes.context import running_checkpointer
from ..state import State
from .threads import graph_namespace

_CHANNEL = "llm_economist_reply"


def _running_checkpoint() -> RunnableConfig:
    config, namespace = get_config().get("configurable", {}), graph_namespace()
    place = {"thread_id": config.get("thread_id"), "checkpoint_ns": namespace}
    return {"configurable": place | {"checkpoint_id": config["checkpoint_map"][namespace]}}


class _Replies:
    """The model calls of one invocation's latest day, each under a name of its own."""

    def __init__(self, invocation: Invocation, models: str) -> None:
        self._loop, self._models, self._saver = invocation.loop, models, running_checkpointer()
        self.checkpoint, self._day = _running_checkpoint(), -1
        self._calls: dict[Key, dict[str, Call]] = {}
        if self._saver:
            self._read_back()

    def _ask_saver(self, method: str, *arguments: Any) -> Any:
        """A checkpointer may have only the kind of methods with which its graph was invoked."""
        if self._loop is None:
            return getattr(self._saver, method)(*arguments)
        work = getattr(self._saver, f"a{method}")(*arguments)
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def _read_back(self) -> None:
        """From this step and the day's earlier ones, since new input makes a new checkpoint."""
        saved = self._ask_saver("get_tuple", self.checkpoint)
        day = saved and saved.checkpoint["channel_values"].get("day")
        while saved and day is not None and saved.checkpoint["channel_values"].get("day") == day:
            for _, channel, text in saved.pending_writes or ():
                if channel == _CHANNEL:
                    name, models, fields = json.loads(text)
                    if models == self._models and fields["day"] == day:
                        self._hold(name, Call(**fields))
            saved = saved.parent_config and self._ask_saver("get_tuple", saved.parent_config)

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
            self._ask_saver("put_writes", self.checkpoint, [(_CHANNEL, text)], str(uuid.uuid4()))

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

    @contextmanager
    def in_step(self) -> Generator[None]:
        """Enter this around an agent's turn, whose replies belong to the running step."""
        self._running().checkpoint = _running_checkpoint()
        yield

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
