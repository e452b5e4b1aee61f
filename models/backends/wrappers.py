"""Seeing through `bind`, `with_config`, `with_retry` and `with_fallbacks` to the chat models."""

from collections.abc import Callable
from typing import Any, cast

from langchain_core.runnables import Runnable, RunnableWithFallbacks
from langchain_core.runnables.base import RunnableBindingBase

ChatModel = Runnable[Any, Any]
"""A LangChain chat model, or any runnable that takes messages and gives a message."""


def inner_models(model: ChatModel) -> list[ChatModel]:
    """The models that may answer, the usual one first. Another kind of wrapper counts as one."""
    if isinstance(model, RunnableBindingBase):
        return inner_models(model.bound)
    if isinstance(model, RunnableWithFallbacks):
        return [inner for runnable in model.runnables for inner in inner_models(runnable)]
    return [model]


def with_inner_models(
    model: ChatModel,
    change: Callable[[ChatModel, dict[str, Any]], ChatModel],
    bound: dict[str, Any],
) -> ChatModel:
    """The same wrappers around changed models.

    `change` gets each model and the arguments that are bound to it, which it must bind again.
    Calling `bind_tools` on a wrapper would not do: some lack it, and others lose their arguments.
    """
    if isinstance(model, RunnableBindingBase):
        inner = with_inner_models(model.bound, change, {**model.kwargs, **bound})
        return model.model_copy(update={"bound": inner, "kwargs": {}})
    if isinstance(model, RunnableWithFallbacks):
        first, *others = (
            with_inner_models(runnable, change, bound) for runnable in model.runnables
        )
        return model.model_copy(update={"runnable": first, "fallbacks": others})
    return change(model, bound)


def name_of(model: ChatModel) -> str:
    """The name of the model that usually answers, or else of its class."""
    inner = inner_models(model)[0]
    bound = cast("dict[str, Any]", model.kwargs if isinstance(model, RunnableBindingBase) else {})
    name = bound.get("model") or getattr(inner, "model_name", None) or getattr(inner, "model", None)
    return name if isinstance(name, str) else type(inner).__name__
