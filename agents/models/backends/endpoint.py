"""An OpenAI-compatible endpoint, such as vLLM."""

import asyncio
import json
import os
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import openai
from langchain_core.messages import AIMessage, BaseMessage, convert_to_openai_messages
from langchain_core.messages.tool import default_tool_parser
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_openai import ChatOpenAI
from pydantic import SecretStr

from ....tools.errors import InputError
from .. import failures
from ..settings import ModelSettings

_ROLES = {"system": "system", "human": "user"}


class BadPayload(Exception):
    """A 200 that is not a chat completion, as a proxy in trouble may send. It is retried."""


def api_key(settings: ModelSettings, planner: bool) -> str:
    """OPENAI_API_KEY goes only where its owner has pointed it, whatever a scenario says."""
    if variable := settings.api_key_env:
        if key := os.environ.get(variable, "").strip():
            return key
        raise InputError(
            f"model.api_key_env names {variable}, which is not set. Put the key in it."
        )
    names = [failures.PLANNER_KEY, failures.KEY] if planner else [failures.KEY]
    target = urlsplit(settings.base_url)[:2]
    if target in (("https", "api.openai.com"), urlsplit(os.environ.get("OPENAI_BASE_URL", ""))[:2]):
        names.append("OPENAI_API_KEY")
    return next((key for name in names if (key := os.environ.get(name, "").strip())), "none")


def _message(text: str) -> AIMessage:
    try:
        answer = json.loads(text)
        choice, usage = answer["choices"][0], answer.get("usage")
        given: Any = choice["message"]
        asked: list[Any] = given.get("tool_calls") or []
        calls, invalid = default_tool_parser([{"id": ""} | each for each in asked])
        message = AIMessage(
            given.get("content") or "",
            tool_calls=calls,
            invalid_tool_calls=invalid,
            additional_kwargs={
                "reasoning_content": given.get("reasoning") or given.get("reasoning_content")
            },
            response_metadata={
                "finish_reason": choice.get("finish_reason"),
                "model_name": answer.get("model"),
            },
        )
        if usage:
            read = int(usage.get("prompt_tokens") or 0)
            written = int(usage.get("completion_tokens") or 0)
            details: Any = usage.get("prompt_tokens_details") or {}
            message.usage_metadata = {
                "input_tokens": read,
                "output_tokens": written,
                "total_tokens": read + written,
                "input_token_details": {"cache_read": int(details.get("cached_tokens") or 0)},
            }
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise BadPayload(f"not a chat completion: {text[:200]}") from error
    return message


class EndpointModel(ChatOpenAI):
    """ChatOpenAI on a shorter path, which keeps reasoning and skips the SDK's typed bodies."""

    async def _agenerate(
        self,
        messages: list[BaseMessage],
        stop: list[str] | None = None,
        run_manager: Any = None,
        **kwargs: Any,
    ) -> ChatResult:
        listed = [
            {"role": _ROLES[each.type], "content": each.content}
            if each.type in _ROLES
            else convert_to_openai_messages(each)
            for each in messages
        ]
        body = {
            "model": self.model_name,
            "messages": listed,
            **kwargs.pop("extra_body", {}),
            **kwargs,
            **({"stop": stop} if stop else {}),
        }
        text = await self.root_async_client.post("/chat/completions", body=body, cast_to=str)
        return ChatResult(generations=[ChatGeneration(message=_message(text))])


def endpoint_model(settings: ModelSettings, planner: bool) -> EndpointModel:
    """A chat model for the endpoint. It never retries, since the asker does."""
    import httpx2

    key = api_key(settings, planner)
    # Servers close idle connections after five seconds, and a closing one resets the call that
    # takes it.
    pool = httpx2.Limits(max_connections=settings.concurrency, keepalive_expiry=3)
    transport = openai.DefaultAioHttpClient(limits=pool, follow_redirects=False)
    client = openai.AsyncOpenAI(
        api_key=key,
        base_url=settings.base_url,
        timeout=settings.timeout,
        max_retries=0,
        http_client=transport,
    )
    if key != os.environ.get("OPENAI_API_KEY"):
        client.organization = client.project = None
    return EndpointModel(
        model=settings.name,
        base_url=settings.base_url,
        api_key=SecretStr(key),
        root_async_client=client,
        async_client=client.chat.completions,
        client=client.chat.completions,  # never called; it saves building a second client
        use_responses_api=False,
        disable_streaming=True,
    )


async def describe_server(settings: ModelSettings, planner: bool) -> dict[str, str]:
    """The model's name, by default the only one listed, and the server's version."""
    found = {"model": settings.name}
    async with endpoint_model(settings, planner).root_async_client as client:
        if not settings.name:
            try:
                listed = json.loads(await asyncio.wait_for(client.get("/models", cast_to=str), 20))
                names = [str(each["id"]) for each in listed["data"]]
            except (openai.OpenAIError, TimeoutError, ValueError, LookupError, TypeError) as error:
                if failures.status_of(error) in (401, 403):
                    raise InputError(str(failures.refusal(error, settings))) from None
                raise InputError(
                    f"Cannot list the models at {settings.base_url} "
                    f"({failures.described(error)}). Check that the server is up, or name the "
                    "model with --model."
                ) from None
            if len(names) != 1:
                shown = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
                raise InputError(
                    f"{settings.base_url} lists {len(names)} models ({shown}). Name one with "
                    "--model."
                )
            found["model"] = names[0]
        with suppress(openai.OpenAIError, TimeoutError, ValueError, LookupError, TypeError):
            url = settings.base_url.removesuffix("/v1") + "/version"
            found["server_version"] = str(
                json.loads(await asyncio.wait_for(client.get(url, cast_to=str), 2))["version"]
            )
    return found
