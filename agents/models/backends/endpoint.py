"""An OpenAI-compatible endpoint, such as vLLM, as a LangChain chat model."""

import asyncio
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, cast

import aiohttp
from langchain_core.language_models import BaseChatModel, LanguageModelInput
from langchain_core.messages import AIMessage, BaseMessage, convert_to_openai_messages
from langchain_core.messages.tool import default_tool_parser
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_core.runnables import Runnable
from langchain_core.utils.function_calling import convert_to_openai_tool
from pydantic import Field, InstanceOf

from ....tools.errors import InputError
from .. import failures
from ..answers import clean
from ..failures import BadPayload, EndpointError
from ..loop import wait_for
from ..settings import ModelSettings
from .http import Client
from .replies import reasoning_in, split_content, token_counts
from .wrappers import ENDPOINT_TYPE

_ROLES = {"system": "system", "human": "user"}
_MISSHAPEN = (ValueError, LookupError, TypeError, AttributeError, RecursionError)
_UNANSWERED = (aiohttp.ClientError, TimeoutError, EndpointError, BadPayload, *_MISSHAPEN)


def _usage_in(answer: Any) -> object:
    fields = cast("dict[str, Any]", answer if isinstance(answer, dict) else {})
    return fields.get("usage") or fields.get("usageMetadata")


def _raise_error_in(answer: Any) -> None:
    first: Any = cast("Any", answer[0]) if isinstance(answer, list) else answer
    choice: Any = first["choices"][0] if first.get("choices") else dict[str, Any]()
    if error := first.get("error") or choice.get("error"):
        raise EndpointError.inside_reply(error, _usage_in(first))


def _as_openai_has_it(tool_call: Any) -> dict[str, Any]:
    """Some servers send a tool's arguments as an object, and its id as a number or not at all."""
    arguments = tool_call["function"].get("arguments") or "{}"
    text = arguments if isinstance(arguments, str) else json.dumps(arguments)
    function = {"name": tool_call["function"]["name"], "arguments": text}
    return {"id": str(tool_call.get("id") or ""), "function": function}


def _message(answer: Any) -> AIMessage:
    try:
        _raise_error_in(answer)
        choice = answer["choices"][0]
        # Gemini sends no message if it has held the reply back, or has spent its tokens thinking.
        is_empty = choice.get("message") is None and choice["finish_reason"] not in (None, "stop")
        given: dict[str, Any] = {} if is_empty else choice["message"]
        asked: list[Any] = given.get("tool_calls") or []
        calls, invalid = default_tool_parser(list(map(_as_openai_has_it, asked)))
        thought, text = split_content(given.get("content"))
        message = AIMessage(
            text,
            id=None,
            tool_calls=calls,
            invalid_tool_calls=invalid,
            additional_kwargs={"reasoning_content": reasoning_in(given) or thought or None},
            response_metadata={
                "finish_reason": choice.get("finish_reason"),
                "model_name": clean(str(answer.get("model") or "")),
            },
        )
        if given.get("refusal"):
            message.additional_kwargs["refusal"] = given["refusal"]
        read, written, total, cached = token_counts(_usage_in(answer))
    except _MISSHAPEN as error:
        raise BadPayload(
            f"not a chat completion: {str(answer)[:200]}", _usage_in(answer)
        ) from error
    if read or written or total:
        message.usage_metadata = {
            "input_tokens": read,
            "output_tokens": written,
            "total_tokens": total or (read + written if read and written else 0),
            "input_token_details": {"cache_read": cached},
        }
    return message


def _listed(message: BaseMessage, with_reasoning: bool) -> dict[str, Any]:
    if message.type in _ROLES:
        return {"role": _ROLES[message.type], "content": message.content}
    listed = convert_to_openai_messages(message)
    if with_reasoning and message.type == "ai":
        listed["reasoning_content"] = reasoning_in(message.additional_kwargs)
    return listed


class EndpointModel(BaseChatModel):
    """A call's arguments go into the request's body, as do those in its `extra_body`."""

    model_name: str
    client: InstanceOf[Client] = Field(exclude=True, repr=False)

    @property
    def _llm_type(self) -> str:
        return ENDPOINT_TYPE

    @property
    def _identifying_params(self) -> dict[str, Any]:
        return {"model": self.model_name, "model_name": self.model_name}

    def bind_tools(
        self, tools: Sequence[Any], *, tool_choice: str | None = None, **kwargs: Any
    ) -> Runnable[LanguageModelInput, AIMessage]:
        """`tool_choice` is `any`, or the name of the tool to call."""
        if tool_choice:
            named = {"type": "function", "function": {"name": tool_choice}}
            kwargs["tool_choice"] = "required" if tool_choice == "any" else named
        return self.bind(tools=[convert_to_openai_tool(tool) for tool in tools], **kwargs)

    async def reply(self, messages: Sequence[BaseMessage], options: dict[str, Any]) -> AIMessage:
        """One request, of which no callback hears."""
        options = {name: value for name, value in options.items() if value is not None}
        with_reasoning = options.pop("send_reasoning", False)
        body = {
            "model": self.model_name,
            "messages": [_listed(each, with_reasoning) for each in messages],
            **options.pop("extra_body", {}),
            **options,
        }
        return _message(await self.client.request("chat/completions", body))

    async def _agenerate(
        self,
        messages: list[BaseMessage],
        stop: list[str] | None = None,
        run_manager: Any = None,
        **kwargs: Any,
    ) -> ChatResult:
        message = await self.reply(messages, kwargs | {"stop": stop})
        return ChatResult(generations=[ChatGeneration(message=message)])

    def _generate(
        self,
        messages: list[BaseMessage],
        stop: list[str] | None = None,
        run_manager: Any = None,
        **kwargs: Any,
    ) -> ChatResult:
        return wait_for(self._agenerate(messages, stop, None, **kwargs))


def endpoint_model(settings: ModelSettings, planner: bool) -> EndpointModel:
    """A chat model for the endpoint. It never retries, since the asker does."""
    client = Client(settings, planner)
    return EndpointModel(model_name=settings.name, client=client, disable_streaming=True)


async def _served(client: Client, seconds: float) -> dict[str, str]:
    """Each listed model's name, with what else the server says of its weights."""
    served: dict[str, str] = {}
    for each in (await asyncio.wait_for(client.request("models"), seconds))["data"]:
        name, meta = clean(str(each["id"])), cast("dict[str, Any]", each.get("meta") or {})
        facts = [name, each.get("root"), meta.get("n_params"), meta.get("size")]
        served[name] = clean(", ".join(dict.fromkeys(str(fact) for fact in facts if fact)))
    return served


async def _only_model(client: Client, settings: ModelSettings) -> dict[str, str]:
    try:
        served = await _served(client, 20)
    except _UNANSWERED as error:
        if failures.status_of(error) in (401, 403):
            raise InputError(str(failures.stop_for("key", error, settings))) from None
        raise InputError(
            f"Cannot list the models at {settings.base_url} ({failures.described(error)}). Check "
            "that the server is up, or name the model with --model."
        ) from None
    if len(served) != 1:
        shown = ", ".join([*served][:8]) + (", ..." if len(served) > 8 else "")
        raise InputError(
            f"{settings.base_url} lists {len(served)} models ({shown}). Name one with --model."
        )
    return served


async def describe_server(settings: ModelSettings, planner: bool) -> dict[str, str]:
    """The model's name, by default the only one listed, what is served by it, and the version.

    A server with one model may answer to any name.
    """
    client, served = Client(settings, planner), dict[str, str]()
    try:
        if not settings.name:
            served = await _only_model(client, settings)
        else:
            with suppress(*_UNANSWERED):
                served = await _served(client, 5)
        found = {"model": settings.name or next(iter(served))}
        if served:
            other = (
                next(iter(served.values())) if len(served) == 1 else "a model that is not listed"
            )
            found["served"] = served.get(found["model"], other)
        with suppress(*_UNANSWERED):
            version = (await asyncio.wait_for(client.request("../version"), 2))["version"]
            found["server_version"] = clean(str(version))
    finally:
        await client.close()
    return found
