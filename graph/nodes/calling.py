"""How LangGraph calls a node: with its context, and on our event loop if it asks an agent."""

import asyncio
import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any

from langchain_core.runnables import Runnable, RunnableLambda

from ...models import submit, wait_for
from ..record.migration.threads import upgraded, with_upgrade
from ..state import State, Update, with_arrays
from .context import RunContext

Node = Callable[[RunContext, Any], Any]
Resolver = Callable[[Any], RunContext]
"""It finds the context for a thread's state or a cohort's task. It may block, or refuse them."""


class _SyncOrAsync(RunnableLambda[Any, Any]):
    @cached_property
    def deps(self) -> list[Runnable[Any, Any]]:
        """Report no subgraphs.

        LangChain caches its search for them, which would keep the population in memory.
        """
        return []


def state_of(stored: Any) -> State:
    """The state in the present format, and with arrays where a client has written lists."""
    return with_arrays(upgraded(stored))


def _completed(context: RunContext, stored: Any, update: Update) -> Update:
    """Cohorts run side by side, so they leave the thread's own keys to the next node."""
    is_cohorts = bool(update.get("answers"))
    return with_upgrade(stored, update) | ({} if is_cohorts else context.thread_keys(stored))


def as_runnable(node: Node, context_of: Resolver) -> Any:
    """What is added to the graph for a function of `days.py`, `years.py` or `elections.py`."""

    def run(stored: Any) -> Update:
        context = context_of(stored)
        return _completed(context, stored, node(context, state_of(stored)))

    def begin(stored: Any) -> RunContext:
        context = context_of(stored)
        context.call_context.journal.begin_step()
        return context

    async def ask(context: RunContext, stored: Any) -> Update:
        return await context.guarded(node(context, state_of(stored)))

    def ask_and_wait(stored: Any) -> Update:
        context = begin(stored)
        return _completed(context, stored, wait_for(ask(context, stored)))

    async def ask_and_await(stored: Any) -> Update:
        context = await asyncio.to_thread(begin, stored)
        update = await asyncio.wrap_future(submit(ask(context, stored)))
        return await asyncio.to_thread(_completed, context, stored, update)

    if inspect.iscoroutinefunction(node):
        return _SyncOrAsync(ask_and_wait, ask_and_await, name=node.__name__)
    return run
