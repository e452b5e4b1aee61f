"""A node as LangGraph calls it: with its context found, and if it asks an agent, on our loop."""

import asyncio
import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any

from langchain_core.runnables import Runnable, RunnableLambda

from ...agents.models import submit, wait_for
from ...agents.roles import ROLES
from ..state import Update
from .context import ContextSource, RunContext
from .observations import cohort_task

Node = Callable[[RunContext, Any], Any]


class _SyncOrAsync(RunnableLambda[Any, Any]):
    @cached_property
    def deps(self) -> list[Runnable[Any, Any]]:
        """None. LangChain's search for them has a cache, which would keep a run's people alive."""
        return []


class BoundNode:
    """One of the functions in `days.py`, `years.py` and `elections.py`, with its source."""

    def __init__(self, source: ContextSource, node: Node) -> None:
        self._source, self._node, self.name = source, node, node.__name__
        self._is_for_cohorts = any(r.in_cohorts and r.node == self.name for r in ROLES.values())

    def runnable(self) -> Any:
        """What is added to the graph. A node that asks an agent is a coroutine function."""
        if inspect.iscoroutinefunction(self._node):
            return _SyncOrAsync(self._run_on_loop, self._await_on_loop, name=self.name)
        return self._run_here

    def _call(self, context: RunContext, stored: Any) -> Any:
        state = self._source.state_of(stored)
        # With a single cohort no task was sent, so it is made from the state here.
        if self._is_for_cohorts and "cohort" not in state:
            return self._node(context, cohort_task(state, 0, context.cohorts[0]))
        return self._node(context, state)

    async def _ask(self, context: RunContext, stored: Any) -> Update:
        try:
            with context.at_work():
                return await context.call_context.stop_signal.guard(self._call(context, stored))
        finally:
            await context.call_context.journal.stored()

    def _context_for_asking(self, stored: Any) -> RunContext:
        context = self._source.context_of(stored)
        context.call_context.journal.begin_step()
        return context

    def _run_here(self, stored: Any) -> Update:
        update = self._call(self._source.context_of(stored), stored)
        return self._source.completed(stored, update)

    def _run_on_loop(self, stored: Any) -> Update:
        update = wait_for(self._ask(self._context_for_asking(stored), stored))
        return self._source.completed(stored, update)

    async def _await_on_loop(self, stored: Any) -> Update:
        context = await asyncio.to_thread(self._context_for_asking, stored)
        update = await asyncio.wrap_future(submit(self._ask(context, stored)))
        return await asyncio.to_thread(self._source.completed, stored, update)
