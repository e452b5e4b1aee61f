"""A model of any provider that LangChain has an integration package for."""

import json
import os
import re
from copy import deepcopy
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, cast

from langchain.chat_models import init_chat_model
from pydantic import JsonValue

from ....tools.errors import InputError, suggest
from ...settings import NO_KEY, ModelSettings
from .. import providers
from ..connection import Outgoing, uses_openai_sdk
from ..styles import RequestStyle
from ..wrappers import ChatModel
from .connection import RemoteConnection
from .http import http_client
from .keys import api_key, credentials_of, is_at_home
from .origins import is_host_of, is_loopback, require_named, variables_of
from .secrecy import note_as_sent, without_secrets

_ROUTING = re.compile(
    r"url|uri\b|host|endpoint|base\b|proxy|header|client|credential|api.?key|auth|secret", re.I
)


def _names_in(value: JsonValue) -> list[str]:
    """The keys of a table, and those of the tables inside it."""
    if isinstance(value, dict):
        return [*value, *_names_in(list(value.values()))]
    return [name for item in value for name in _names_in(item)] if isinstance(value, list) else []


def _require_no_other_route(settings: ModelSettings) -> None:
    """Some packages take an address with each call, and would send the provider's key there."""
    routing = [name for name in _names_in(settings.extra) if _ROUTING.search(name)]
    if routing or "://" in json.dumps([settings.name, settings.extra]):
        what = f"'{routing[0]}'" if routing else "a URL"
        raise InputError(
            f"With model.provider, model.name and model.extra cannot hold {what}. Give an address "
            "as model.base_url, and set the rest in the provider's environment variables."
        )


def _require_safe_client(provider: str, settings: ModelSettings) -> None:
    """Refuse a package whose own HTTP client could take a key where its owner did not send it."""
    if provider in providers.DEFAULT_HOSTS:
        return
    if provider not in providers.OWN_CLIENTS:
        known = suggest(provider, [*providers.DEFAULT_HOSTS, *providers.OWN_CLIENTS])
        raise InputError(
            f"model.provider cannot be '{provider}', since it is not known to keep its key from a "
            f"redirect. {known} Or give its OpenAI-compatible address as --base-url, or pass its "
            "chat model from Python."
        )
    is_local = provider in providers.LOCAL_PROVIDERS and is_loopback(settings.base_url)
    if not (is_at_home(settings) or is_local):
        raise InputError(
            f"The package for '{provider}' could send its own key to model.base_url. Name that "
            "address in the provider's own environment variable, or leave out model.provider "
            "if the server has OpenAI's API."
        )


def _access(provider: str, settings: ModelSettings, key: str) -> dict[str, Any]:
    """The arguments that say where the model is, and with which key it is reached."""
    url, at_home = settings.base_url, is_at_home(settings)
    access: dict[str, Any] = deepcopy(providers.OWN_CLIENTS.get(provider, {}))
    if provider in providers.DEFAULT_HOSTS:
        key = key or ("" if at_home else NO_KEY)
        # Several packages are built on OpenAI's SDK, which reads its own variables too.
        withheld = set[str]() if url and is_host_of("openai", url) else credentials_of("openai")
        credentials = credentials_of(provider)
        withheld = withheld - credentials if at_home else withheld | credentials
        # If the package is missing, LangChain will say how to install it.
        sdk = import_module(
            provider if provider == "anthropic" and find_spec(provider) else "openai"
        )
        access["http_async_client"] = http_client(sdk, url, settings.concurrency, withheld - {key})
    if url and not (provider == "azure_openai" and at_home):  # which reads its own variable
        access["base_url"] = url.removesuffix(providers.PATHS_ADDED.get(provider, ""))
    return access | ({"api_key": key} if key else {})


class ProviderConnection(RemoteConnection):
    """The model that `model.provider` and `model.name` choose."""

    def __init__(self, provider: str, settings: ModelSettings, planner: bool) -> None:
        if not settings.name:
            raise InputError(f"model.provider is '{provider}'. Name its model with --model.")
        _require_no_other_route(settings)
        _require_safe_client(provider, settings)
        self.settings, self._provider, key = settings, provider, api_key(settings, planner)
        self.key_digest = require_named(settings, key)
        note_as_sent(variables_of(provider))
        self._access = _access(provider, settings, key)
        self._model_with = cache(self._make)
        model = self._model_with(settings.temperature, settings.max_tokens, os.getpid())
        provenance = {"model": settings.name, "provider": provider}
        super().__init__(model, settings, provenance, self._access.get("http_async_client"))

    def _make(self, temperature: float | None, max_tokens: int | None, process: int) -> ChatModel:
        """Every package takes the first two when its model is made, but not all do with a call.

        A forked process makes its own, as it cannot use its parent's connections.
        """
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
            os.getpid(),
        )

    def arguments(self, model: ChatModel, bound: dict[str, Any], sent: Outgoing) -> dict[str, Any]:
        """`model.extra` goes with each call."""
        if uses_openai_sdk(model):
            return super().arguments(model, bound, sent)
        arguments = self.settings.extra | bound
        if self._provider == "ollama" and isinstance(options := arguments.get("options"), dict):
            # Given any options, the package sends none of the model's own.
            defaults = {name: getattr(model, name, None) for name in ("temperature", "num_predict")}
            kept = {name: value for name, value in defaults.items() if value is not None}
            return arguments | {"options": kept | cast("dict[str, Any]", options)}
        return arguments

    async def ollamas_models(self) -> Any:
        """Through the package's own client, which finds the same address."""
        return await import_module("ollama").AsyncClient(self._access.get("base_url")).ps()
