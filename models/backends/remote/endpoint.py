"""An OpenAI-compatible endpoint, such as vLLM, as a `ChatOpenAI`.

Left to itself, `ChatOpenAI` has no timeout, drops reasoning text, can switch to the Responses API,
and fails when it is reused across event loops.
"""

import json
import os
from collections.abc import Sequence
from typing import Any
from urllib.parse import parse_qsl

import openai
from langchain_core.globals import get_llm_cache
from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_core.runnables import RunnableConfig
from langchain_openai import ChatOpenAI
from pydantic import SecretStr

from ...loop import wait_for
from ...settings import ModelSettings
from ..connection import Outgoing
from ..providers import KEY_HEADERS, PLAIN_SAMPLING
from ..styles import RequestStyle
from ..wrappers import ChatModel
from .completions import as_listed, json_in, read_completion
from .connection import RemoteConnection
from .discovery import describe_server, get_json, root_of
from .http import HttpClient, http_client
from .keys import api_key, credentials_of
from .origins import is_host_of, require_named, variables_of
from .secrecy import note_as_sent
from .tracing import is_watched


class EndpointModel(ChatOpenAI):
    """A call's arguments go into the request's body, as do those in its `extra_body`."""

    async def reply(self, messages: Sequence[BaseMessage], options: dict[str, Any]) -> AIMessage:
        """One request, of which no callback hears."""
        options = {name: value for name, value in options.items() if value is not None}
        with_reasoning = options.pop("send_reasoning", False)
        body = {
            "model": self.model_name,
            "messages": [as_listed(message, with_reasoning) for message in messages],
            **options.pop("extra_body", {}),
            **options,
        }
        # The SDK's `create` would take twice the time, to convert both bodies to its own types.
        answer = await self.root_async_client.post(
            "chat/completions", content=json.dumps(body).encode(), cast_to=bytes
        )
        return read_completion(json_in(answer))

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


def _clients(settings: ModelSettings, key: str) -> tuple[openai.AsyncOpenAI, HttpClient]:
    """The SDK's client and the one beneath it. They never retry, since the asker does."""
    url = settings.base_url
    headers: dict[str, Any] = {name: key for sign, name in KEY_HEADERS.items() if sign in url}
    withheld = set[str]()
    if not is_host_of("openai", url):
        withheld = credentials_of("openai") - {key}
        headers["Authorization"] = f"Bearer {key}"  # or one in the environment would replace it
        # The SDK would fail on these before they could be withheld.
        lines = os.environ.get("OPENAI_CUSTOM_HEADERS", "").splitlines()
        headers |= {x.partition(":")[0].strip(): openai.omit for x in lines if not x.isascii()}
    http = http_client(openai, url, settings.concurrency, withheld)
    address, _, query = url.partition("?")
    sdk = openai.AsyncOpenAI(
        base_url=address,
        default_query=dict(parse_qsl(query, keep_blank_values=True)),
        api_key=key,
        default_headers=headers,
        http_client=http,
        timeout=http.timeout,
        max_retries=0,
    )
    return sdk, http


class EndpointConnection(RemoteConnection):
    """The endpoint at `model.base_url`, which is asked at once what it serves."""

    def __init__(self, settings: ModelSettings, planner: bool) -> None:
        key = api_key(settings, planner)
        self.key_digest = require_named(settings, key)
        note_as_sent(variables_of("openai"))
        provenance, listed = wait_for(describe_server(*_clients(settings, key), settings))
        sdk, http = _clients(settings, key)
        self._endpoint = EndpointModel(
            model=provenance["model"],
            base_url=settings.base_url,
            api_key=SecretStr(sdk.api_key),
            root_async_client=sdk,
            async_client=sdk,
            client=sdk,
            use_responses_api=False,
            disable_streaming=True,
        )
        named = settings.model_copy(update={"name": provenance["model"]})
        super().__init__(self._endpoint, named, provenance, http)
        self.context = listed.context
        self._sampling = PLAIN_SAMPLING if listed.is_vllm and not settings.server_sampling else {}

    async def ollamas_models(self) -> Any:
        """Ollama serves this beside OpenAI's API."""
        sdk = self._endpoint.root_async_client
        return await get_json(sdk, f"{root_of(self.settings)}/api/ps", 5)

    def first_style(self) -> RequestStyle:
        """Everything is sent, until the server objects to it."""
        limit = self.settings.max_tokens
        return RequestStyle(
            "json_schema", "max_tokens", limit, seed=True, temperature=True, reasoning=False
        )

    def arguments(self, model: ChatModel, bound: dict[str, Any], sent: Outgoing) -> dict[str, Any]:
        """The settings go with each call, as the server may come to reject one."""
        style, fields = sent.style, sent.openai_fields | self._sampling
        if style.token_limit:
            fields[style.token_limit] = style.max_tokens
        if style.temperature:
            fields["temperature"] = self.settings.temperature
        body = fields | bound.get("extra_body", {}) | self.settings.extra
        unset = {name: value for name, value in body.items() if name not in bound}
        return bound | {"extra_body": unset, "send_reasoning": style.reasoning}

    async def send(self, sent: Outgoing, config: RunnableConfig) -> object:
        """`ainvoke` costs as much as the request, so it is left out if no callback listens."""
        if sent.tools or config.get("callbacks") or is_watched() or get_llm_cache():
            return await super().send(sent, config)
        options = self.arguments(self._endpoint, sent.options, sent)
        return await self._endpoint.reply(sent.messages, options)
