"""Keeping the environment's secrets out of all that is shown or stored."""

import base64
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, cast
from urllib.parse import quote, unquote

from ...answers import clean

T = TypeVar("T")
SECRET_NAME = re.compile(r"(^|_)(API_?KEY|KEY|TOKEN|SECRET|PASSWORD)($|_)", re.I)
_LOGIN = re.compile(r"(?:\w+://)?([^\s/]+)@")
_SHORTEST = 4
"""Hiding a shorter text would garble ordinary words."""
read_as_keys = set[str]()
"""The variables from which a key has been taken, since `model.api_key_env` may name any."""
_sent: list[str] = []
"""The secrets that this process's requests may carry, the longest first."""


def custom_headers(text: str) -> list[tuple[str, str]]:
    """The names and values in a variable such as OPENAI_CUSTOM_HEADERS."""
    lines = (line.partition(":") for line in text.splitlines())
    return [(name.strip().lower(), value.strip()) for name, colon, value in lines if colon]


def _secrets_in(variable: str, value: str) -> list[str]:
    if variable.endswith("_CUSTOM_HEADERS"):
        contents = [content for _, content in custom_headers(value)]
        return [*contents, *(content.rpartition(" ")[2] for content in contents)]
    is_address = "://" in value or variable.lower().endswith("_proxy")
    if is_address and (login := _LOGIN.match(value)):
        user, _, password = login[1].partition(":")
        as_header = base64.b64encode(os.fsencode(f"{unquote(user)}:{unquote(password)}")).decode()
        return [password or user, unquote(password or user), as_header]
    is_secret = variable in read_as_keys or SECRET_NAME.search(variable)
    return [value, quote(os.fsencode(value), safe="")] if is_secret else []


def _secrets(variables: Mapping[str, str]) -> list[str]:
    """Every key, header value and password in these variables, the longest first."""
    secrets = {
        secret for name, value in variables.items() for secret in _secrets_in(name, value.strip())
    }
    return sorted((secret for secret in secrets if len(secret) >= _SHORTEST), key=len, reverse=True)


def without_secrets(text: str) -> str:
    """An error's text that can be shown and stored, whatever a server or a library put in it."""
    for secret in _secrets(os.environ):
        text = text.replace(secret, "***")
    return clean(re.sub(r"(?<=://)[^\s/]+@", "***@", text))


def _could_be_no_word(secret: str) -> bool:
    """A stand-in for a key, such as "anything", may well be a word of a reply."""
    return len(secret) >= 8 and not (secret.isalpha() or secret.isdigit())


def note_as_sent(providers_variables: Iterable[str]) -> None:
    """Note that requests may carry the keys read so far, a proxy's login, and these variables."""
    names = {*read_as_keys, *providers_variables}
    sent = {n: v for n, v in os.environ.items() if n in names or n.lower().endswith("_proxy")}
    _sent[:] = sorted({*_sent, *filter(_could_be_no_word, _secrets(sent))}, key=len, reverse=True)


def without_sent_secrets(value: T) -> T:
    """A reply's text or JSON as it may be stored.

    A server can echo only what it was sent, so no other text is touched.
    """
    given: Any = value
    if _sent and isinstance(value, str):
        for secret in _sent:
            given = given.replace(secret, "***")
    elif _sent and isinstance(value, list):
        given = [without_sent_secrets(secret) for secret in given]
    elif _sent and isinstance(value, dict):
        given = {without_sent_secrets(k): without_sent_secrets(v) for k, v in given.items()}
    return cast("T", given)
