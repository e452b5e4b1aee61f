"""The compiled graph, with the defaults that a long run needs, and a check of its input."""

import asyncio
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import aclosing
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from langchain_core.runnables import RunnableConfig, ensure_config
from langgraph.checkpoint.base import BaseCheckpointSaver
from langgraph.config import get_config
from langgraph.graph.state import CompiledStateGraph
from langgraph.types import Command, StateUpdate

from ..tools.errors import InputError
from .state import Context, Input, Output

STEP_LIMIT = 2**31 - 1
_LIBRARY_LIMITS = (25, 10_007)
"""LangChain and LangGraph put these in a config whose caller has set no recursion limit."""
_INVOCATION = "__llm_economist_invocation"


@dataclass(frozen=True, eq=False)
class Invocation:
    """One call of `invoke`, `stream` or their like."""

    loop: asyncio.AbstractEventLoop | None
    """The caller's, if the call is asynchronous."""


def running_invocation() -> Invocation:
    """Inside a node, the call that it is a part of."""
    return get_config().get("configurable", {})[_INVOCATION]


def _plain(value: Any) -> Any:
    """The value with Python's numbers for NumPy's, which no checkpointer can store."""
    if isinstance(value, Command):
        command = cast("Command[Any]", value)
        return replace(command, update=_plain(command.update), resume=_plain(command.resume))
    if type(value) is dict:
        return {key: _plain(item) for key, item in cast("dict[Any, Any]", value).items()}
    if type(value) in (list, tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") and type(value) is not np.ndarray else value


def _plain_updates(supersteps: Sequence[Sequence[StateUpdate]]) -> list[list[StateUpdate]]:
    return [[StateUpdate(_plain(update[0]), *update[1:]) for update in step] for step in supersteps]


def _require_known_keys(given: object) -> None:
    keys = cast("Mapping[object, object]", given if isinstance(given, Mapping) else {})
    if unknown := [key for key in keys if key not in Input.__annotations__]:
        raise InputError(
            f"The graph's input has no key {unknown[0]!r:.80}. It takes only `rates`, as in "
            "{'rates': [10, 20, 30]}. All other settings belong to the scenario."
        )


class Graph(CompiledStateGraph[Any, Context, Input, Output]):
    """Every way of running a graph ends in `stream` or `astream`, so its defaults are set there."""

    def _arguments(
        self, given: Any, config: RunnableConfig | None, options: dict[str, Any], loop: Any
    ) -> dict[str, Any]:
        known, config = ensure_config(config), (config or RunnableConfig()).copy()
        configurable = known.get("configurable", {})
        # A subgraph gets its parent's whole state, and a limit that was meant for the parent.
        is_subgraph = bool(configurable.get("checkpoint_ns"))
        if not is_subgraph:
            _require_known_keys(given)
        if is_subgraph or known.get("recursion_limit") in _LIBRARY_LIMITS:
            config["recursion_limit"] = (self.config or {}).get("recursion_limit", STEP_LIMIT)
        has_saver = isinstance(self.checkpointer, BaseCheckpointSaver)
        if has_saver and not is_subgraph and options.get("durability") is None:
            options = options | {"durability": "sync"}  # or a kill could lose a finished step
        is_bound = bool((self.config or {}).get("configurable"))
        if configurable or is_bound or not has_saver:  # else LangGraph asks for a thread's name
            config["configurable"] = configurable | {_INVOCATION: Invocation(loop)}
        return {"input": _plain(given), "config": config, **options}

    def stream(
        self, input: Any, config: RunnableConfig | None = None, **options: Any
    ) -> Iterator[Any]:
        """As any graph's, but it needs no recursion limit."""
        return super().stream(**self._arguments(input, config, options, None))

    async def astream(
        self, input: Any, config: RunnableConfig | None = None, **options: Any
    ) -> AsyncIterator[Any]:
        """As any graph's, but it needs no recursion limit."""
        arguments = self._arguments(input, config, options, asyncio.get_running_loop())
        async with aclosing(cast("Any", super().astream(**arguments))) as parts:
            async for part in parts:
                yield part

    def bulk_update_state(
        self, config: RunnableConfig, supersteps: Sequence[Sequence[StateUpdate]]
    ) -> RunnableConfig:
        """`update_state` comes this way."""
        return super().bulk_update_state(config, _plain_updates(supersteps))

    async def abulk_update_state(
        self, config: RunnableConfig, supersteps: Sequence[Sequence[StateUpdate]]
    ) -> RunnableConfig:
        """`aupdate_state` comes this way."""
        return await super().abulk_update_state(config, _plain_updates(supersteps))
