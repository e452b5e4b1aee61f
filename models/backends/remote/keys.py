"""Which of the environment's keys a model gets."""

import os
import re

from ....tools.errors import InputError
from ...settings import KEY, NO_KEY, PLANNER_KEY, ModelSettings
from ..providers import DEFAULT_HOSTS, LOCAL_PROVIDERS
from .origins import addresses_of, is_host_of, is_loopback, variables_of
from .secrecy import SECRET_NAME, custom_headers, read_as_keys

_ACCOUNT_NAME = re.compile(r"_(ORG_ID|ORGANIZATION|PROJECT_ID)$")


def credentials_of(provider: str) -> set[str]:
    """What its SDK takes from the environment: keys, accounts, and headers as `name: value`."""
    secrets = set[str]()
    for variable, value in variables_of(provider).items():
        if variable.endswith("_CUSTOM_HEADERS"):
            headers = [header for header in custom_headers(value) if header[0] != "content-type"]
            secrets |= {f"{name}: {content}" for name, content in headers}
        elif value and (SECRET_NAME.search(variable) or _ACCOUNT_NAME.search(variable)):
            secrets.add(value)
    return secrets


def _has_key_of(provider: str) -> bool:
    return any(value and SECRET_NAME.search(n) for n, value in variables_of(provider).items())


def _key_in(variable: str) -> str:
    read_as_keys.add(variable)
    key = os.environ.get(variable, "").strip()
    if not (key.isascii() and key.isprintable()):
        raise InputError(
            f"The API key in {variable} holds a line break or another odd character. Copy it again."
        )
    return key


def _chosen_key(settings: ModelSettings, planner: bool) -> str:
    """The key that the user has set for this model in particular, or an empty text."""
    if not settings.api_key_env:
        return _key_in(PLANNER_KEY) if planner else ""
    if key := _key_in(settings.api_key_env):
        return key
    raise InputError(
        f"model.api_key_env names {settings.api_key_env}, which is not set. Put the key in it."
    )


def is_at_home(settings: ModelSettings) -> bool:
    """Whether the model is at its provider's own host, which for an endpoint is OpenAI's."""
    return not settings.base_url or is_host_of(settings.provider or "openai", settings.base_url)


def api_key(settings: ModelSettings, planner: bool) -> str:
    """The key that this program gives the model. Empty if a provider's package finds its own.

    A provider's own key goes only to that provider's host.
    """
    key, provider = _chosen_key(settings, planner), settings.provider
    if provider is None:
        key = key or _key_in(KEY)
        if not key and is_at_home(settings):
            key = _key_in("OPENAI_API_KEY")
        return key or NO_KEY
    finds_its_own = provider not in DEFAULT_HOSTS or (
        is_at_home(settings) and _has_key_of(provider)
    )
    return key if finds_its_own else key or _key_in(KEY)


def may_bill(settings: ModelSettings, planner: bool) -> bool:
    """Whether the model is on another machine, and is reached with a key."""
    if settings.is_embedded:
        return False
    provider = settings.provider or "openai"
    addresses = [settings.base_url] if settings.base_url else addresses_of(provider)
    if all(map(is_loopback, addresses)) if addresses else provider in LOCAL_PROVIDERS:
        return False
    if api_key(settings, planner) not in ("", NO_KEY):
        return True
    # A provider's package may also find a key in a file of its own.
    has_own = credentials_of(provider) or (settings.provider and provider not in LOCAL_PROVIDERS)
    return is_at_home(settings) and bool(has_own)
