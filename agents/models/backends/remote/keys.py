"""Which of the environment's secrets may go to a host, and how they are kept out of any text."""

import base64
import os
import re
from urllib.parse import quote, unquote, urlsplit

from .....tools.errors import InputError
from ...answers import clean
from ...settings import KEY, PLANNER_KEY, ModelSettings
from ..providers import DEFAULT_HOSTS

NO_KEY = "none"
"""What a server gets in place of a key, since the SDKs insist on one."""
_SECRET_NAME = re.compile(r"(^|_)(API_?KEY|KEY|TOKEN|SECRET|PASSWORD)($|_)", re.I)
_ACCOUNT_NAME = re.compile(r"_(ORG_ID|ORGANIZATION|PROJECT_ID)$")
_LOGIN = re.compile(r"(?:\w+://)?([^\s/]+)@")
_SHORTEST = 4
"""Hiding a shorter text would garble ordinary words."""
_read_as_keys = set[str]()
"""The variables from which a key has been taken, since `model.api_key_env` may name any."""


def origin_of(url: str) -> str:
    """The scheme, host and port of a URL, or an empty text if it is none."""
    try:
        parts = urlsplit(url.strip())
        port = parts.port or {"http": 80, "https": 443}[parts.scheme]
    except (ValueError, KeyError):
        return ""
    return f"{parts.scheme}://{parts.hostname}:{port}"


def _variables_of(provider: str) -> dict[str, str]:
    """A provider's variables start with the first word of its name, as GOOGLE_API_KEY does."""
    prefix = f"{provider.partition('_')[0].upper()}_"
    return {name: value.strip() for name, value in os.environ.items() if name.startswith(prefix)}


def is_host_of(provider: str, url: str) -> bool:
    """Whether the URL is at the provider's default host, or at one that its variables name."""
    addresses = [
        value
        for name, value in _variables_of(provider).items()
        if name.endswith(("_URL", "_BASE", "_ENDPOINT", "_HOST"))
    ]
    own = [*addresses, *(f"https://{host}" for host in DEFAULT_HOSTS.get(provider, ()))]
    return origin_of(url) in map(origin_of, own)


def _custom_headers(text: str) -> list[tuple[str, str]]:
    lines = (line.partition(":") for line in text.splitlines())
    return [(name.strip().lower(), value.strip()) for name, colon, value in lines if colon]


def credentials_of(provider: str) -> set[str]:
    """What its SDK takes from the environment: keys, accounts, and headers as `name: value`."""
    found = set[str]()
    for variable, value in _variables_of(provider).items():
        if variable.endswith("_CUSTOM_HEADERS"):
            headers = [each for each in _custom_headers(value) if each[0] != "content-type"]
            found |= {f"{name}: {content}" for name, content in headers}
        elif value and (_SECRET_NAME.search(variable) or _ACCOUNT_NAME.search(variable)):
            found.add(value)
    return found


def has_key_of(provider: str) -> bool:
    """Whether the environment holds a key of the provider's own."""
    return any(value and _SECRET_NAME.search(n) for n, value in _variables_of(provider).items())


def key_in(variable: str) -> str:
    """The key in a variable, or an empty text."""
    _read_as_keys.add(variable)
    key = os.environ.get(variable, "").strip()
    if not (key.isascii() and key.isprintable()):
        raise InputError(
            f"The API key in {variable} holds a line break or another odd character. Copy it again."
        )
    return key


def chosen_key(settings: ModelSettings, planner: bool) -> str:
    """The key that the user has set for this model in particular, or an empty text."""
    if not settings.api_key_env:
        return key_in(PLANNER_KEY) if planner else ""
    if key := key_in(settings.api_key_env):
        return key
    raise InputError(
        f"model.api_key_env names {settings.api_key_env}, which is not set. Put the key in it."
    )


def api_key(settings: ModelSettings, planner: bool) -> str:
    """An endpoint's key. OPENAI_API_KEY goes only where its owner has pointed it."""
    key = chosen_key(settings, planner) or key_in(KEY)
    if not key and is_host_of("openai", settings.base_url):
        key = key_in("OPENAI_API_KEY")
    return key or NO_KEY


def _secrets_in(variable: str, value: str) -> list[str]:
    if variable.endswith("_CUSTOM_HEADERS"):
        contents = [content for _, content in _custom_headers(value)]
        return [*contents, *(content.rpartition(" ")[2] for content in contents)]
    is_address = "://" in value or variable.lower().endswith("_proxy")
    if is_address and (login := _LOGIN.match(value)):
        user, _, password = login[1].partition(":")
        as_header = base64.b64encode(os.fsencode(f"{unquote(user)}:{unquote(password)}")).decode()
        return [password or user, unquote(password or user), as_header]
    is_secret = variable in _read_as_keys or _SECRET_NAME.search(variable)
    return [value, quote(os.fsencode(value), safe="")] if is_secret else []


def secrets() -> list[str]:
    """Every key, header value and password in the environment, the longest first."""
    found = {each for n, value in os.environ.items() for each in _secrets_in(n, value.strip())}
    return sorted((each for each in found if len(each) >= _SHORTEST), key=len, reverse=True)


def without_secrets(text: str) -> str:
    """Text that can be shown and stored, whatever a server or a library has echoed in it."""
    for secret in secrets():
        text = text.replace(secret, "***")
    return clean(re.sub(r"(?<=://)[^\s/]+@", "***@", text))
