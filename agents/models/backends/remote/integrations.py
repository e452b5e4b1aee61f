"""A model of any provider that LangChain has an integration package for."""

import json
import re
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from langchain.chat_models import init_chat_model
from pydantic import JsonValue

from .....tools.errors import InputError
from ...settings import KEY, ModelSettings
from .. import providers
from ..connection import Outgoing, uses_openai_sdk
from ..styles import RequestStyle
from ..wrappers import ChatModel
from .connection import RemoteConnection
from .http import http_client
from .keys import (
    NO_KEY,
    chosen_key,
    credentials_of,
    has_key_of,
    is_host_of,
    key_in,
    without_secrets,
)

_ROUTING = re.compile(
    r"url|uri\b|host|endpoint|base\b|proxy|header|client|credential|api.?key|auth|secret", re.I
)


def _names_in(value: JsonValue) -> list[str]:
    """The keys of a table, and those of the tables inside it."""
    if isinstance(value, dict):
        return [*value, *_names_in(list(value.values()))]
    return [name for each in value for name in _names_in(each)] if isinstance(value, list) else []


def _require_no_other_route(settings: ModelSettings) -> None:
    """Some packages take an address with each call, and would send the provider's key there."""
    routing = [name for name in _names_in(settings.extra) if _ROUTING.search(name)]
    if routing or "://" in json.dumps([settings.name, settings.extra]):
        what = f"'{routing[0]}'" if routing else "a URL"
        raise InputError(
            f"With model.provider, model.name and model.extra cannot hold {what}. Give an address "
            "as model.base_url, and set the rest in the provider's environment variables."
        )


def _access(provider: str, settings: ModelSettings, planner: bool) -> dict[str, Any]:
    """The arguments that say where the model is, and with which key it is reached."""
    url, key = settings.base_url, chosen_key(settings, planner)
    is_at_home = not url or is_host_of(provider, url)
    takes_our_client = provider in providers.DEFAULT_HOSTS
    if not (is_at_home or takes_our_client):
        raise InputError(
            f"The package for '{provider}' could send its own key to model.base_url. Name that "
            "address in the provider's own environment variable, or leave out model.provider "
            "if the server has OpenAI's API."
        )
    access: dict[str, Any] = {}
    if takes_our_client:
        if not (is_at_home and has_key_of(provider)):
            key = key or key_in(KEY) or ("" if is_at_home else NO_KEY)
        # Several packages are built on OpenAI's SDK, which reads its own variables too.
        withheld = set[str]() if url and is_host_of("openai", url) else credentials_of("openai")
        own = credentials_of(provider)
        withheld = withheld - own if is_at_home else withheld | own
        # If the package is missing, LangChain will say how to install it.
        sdk = import_module(
            provider if provider == "anthropic" and find_spec(provider) else "openai"
        )
        access["http_async_client"] = http_client(sdk, url, settings.concurrency, withheld - {key})
    if url and not (provider == "azure_openai" and is_at_home):  # which reads its own variable
        access["base_url"] = url.removesuffix(providers.PATHS_ADDED.get(provider, ""))
    return access | ({"api_key": key} if key else {})


class ProviderConnection(RemoteConnection):
    """The model that `model.provider` and `model.name` choose."""

    def __init__(self, provider: str, settings: ModelSettings, planner: bool) -> None:
        if not settings.name:
            raise InputError(f"model.provider is '{provider}'. Name its model with --model.")
        _require_no_other_route(settings)
        self.settings, self._provider = settings, provider
        self._access = _access(provider, settings, planner)
        self._model_with = cache(self._make)
        model = self._model_with(settings.temperature, settings.max_tokens)
        found = {"model": settings.name, "provider": provider}
        super().__init__(model, settings, found, self._access.get("http_async_client"))

    def _make(self, temperature: float | None, max_tokens: int | None) -> ChatModel:
        """Every package takes these two when its model is made, but not all do with a call."""
        limit = providers.TOKEN_ARGUMENTS.get(self._provider, "max_tokens")
        chosen = {"temperature": temperature, limit: max_tokens, "max_retries": 0}
        given: dict[str, Any] = {name: v for name, v in chosen.items() if v is not None}
        make: Any = init_chat_model
        try:
            return make(
                self.settings.name,
                model_provider=self._provider,
                disable_streaming=True,
                **given,
                **self._access,
            )
        except Exception as error:  # LangChain names a missing package, or lists the providers
            # Pydantic would go on to quote the arguments, with the key among them.
            said = " ".join(str(error).partition("[type=")[0].split())
            raise InputError(
                f"Cannot use the provider '{self._provider}': {without_secrets(said)}"
            ) from None

    def first_style(self) -> RequestStyle:
        """As for a model from Python, but with the scenario's temperature and token limit."""
        return replace(
            super().first_style(),
            token_limit="max_tokens",
            max_tokens=self.settings.max_tokens,
            temperature=True,
        )

    def model_for(self, style: RequestStyle) -> ChatModel:
        """The model with this style's token limit and temperature."""
        return self._model_with(
            self.settings.temperature if style.temperature else None,
            style.max_tokens if style.token_limit else None,
        )

    def arguments(self, model: ChatModel, bound: dict[str, Any], sent: Outgoing) -> dict[str, Any]:
        """`model.extra` goes with each call."""
        if uses_openai_sdk(model):
            return super().arguments(model, bound, sent)
        return self.settings.extra | bound
