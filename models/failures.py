"""What a failed call means: try again, ask another way, or stop. And whether it may be billed."""

import json
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any, cast

from langchain_core import exceptions

from .backends import providers
from .backends.providers import Meaning
from .backends.remote.keys import credentials_of
from .backends.remote.origins import is_host_of
from .backends.remote.secrecy import without_secrets
from .limits.stopping import Stop
from .settings import KEY, PLANNER_KEY, ModelSettings

_MAX_READ, _MAX_SHOWN, _MAX_DEPTH = 20_000, 300, 8
_TYPED: dict[type[Exception], Meaning] = {
    exceptions.ContextOverflowError: "too_long",
    exceptions.ModelAuthenticationError: "key",
    exceptions.ModelPermissionDeniedError: "key",
    exceptions.ModelNotFoundError: "no_model",
}
_PROXY_ADVICE = "check the proxy's address and password, or list the endpoint in NO_PROXY"


class EndpointError(Exception):
    """An error that came inside a reply of 200, which may therefore be billed."""

    def __init__(self, status: int | None, body: Any, usage: object = None) -> None:
        super().__init__(f"HTTP {status or 200}")
        self.status_code, self.body, self.usage = status, body, usage

    @classmethod
    def inside_reply(cls, error: Any, usage: object = None) -> "EndpointError":
        """A gateway that has already sent its status of 200 can report trouble only in the body."""
        code = str(cast("Any", error).get("code")) if isinstance(error, dict) else ""
        status = int(code) if code.isdecimal() and 400 <= int(code) < 600 else None
        return cls(status, error, usage)


class BadPayload(Exception):
    """A 200 that is not a chat completion, as a proxy in trouble may send. It is retried."""

    def __init__(self, message: str, usage: object = None) -> None:
        super().__init__(message)
        self.usage = usage


class OversizedReply(BadPayload):
    """A reply was not read to its end."""


class Misrouted(Exception):
    """A request cannot reach the endpoint by a safe way. The text says why, and what to do."""

    @classmethod
    def by_proxy(cls, said: str) -> "Misrouted":
        """A proxy has turned the request away."""
        return cls(f"The proxy refused the request ({said}); {_PROXY_ADVICE}.")


def _chain(error: BaseException) -> Iterator[BaseException]:
    """The error, and those that a client library has wrapped in it."""
    link: BaseException | None = error
    for _ in range(_MAX_DEPTH):
        if link is None:
            return
        yield link
        link = link.__cause__


def unwrapped(error: Exception) -> Exception:
    """An SDK reports whatever its HTTP client raises as a failed connection, even our refusals."""
    return next((e for e in _chain(error) if isinstance(e, BadPayload | Misrouted)), error)


def _is_from_proxy(error: BaseException) -> bool:
    """Every HTTP library has a class of its own for this, with that word in its name."""
    return any("Proxy" in type(link).__name__ for link in _chain(error))


def status_of(error: BaseException) -> int | None:
    """The HTTP status of an error from any client library, if it has one."""
    for link in _chain(error):
        for holder in (link, getattr(link, "response", None)):
            for name in ("status_code", "status", "code"):
                if isinstance(status := getattr(holder, name, None), int) and 300 <= status < 600:
                    return int(status)
    return None


def _headers(error: BaseException) -> Mapping[str, str]:
    return getattr(getattr(error, "response", error), "headers", None) or {}


def _text(error: BaseException) -> str:
    return " ".join(f"{link} {getattr(link, 'body', '')}" for link in _chain(error))[:_MAX_READ]


def meanings(error: BaseException) -> list[Meaning]:
    """What the error may mean, most likely first."""
    if isinstance(error, NotImplementedError):  # from a model's `bind_tools`
        return ["tools"]
    if isinstance(error, BadPayload):  # its text may be anything
        return ["wait"]
    if isinstance(error, Misrouted):
        return ["misrouted"]
    status = status_of(error)
    if _is_from_proxy(error):
        is_refusal = status < 500 if status else re.search("auth|not allowed", _text(error), re.I)
        return ["proxy" if is_refusal else "wait"]
    headers = _headers(error)
    is_invited = headers.get("x-should-retry") == "true" or retry_after(error) is not None
    text = _text(error) + (" retry-after" if is_invited else "")
    meanings: list[Meaning] = [s.meaning for s in providers.ERROR_SIGNS if s.fits(status, text)]
    meanings.extend(_TYPED[kind] for kind in _TYPED if isinstance(error, kind))
    is_transient = (
        isinstance(error, EndpointError)
        or (isinstance(error, exceptions.ModelError) and error.is_retryable)
        or any(providers.TRANSIENT_ERRORS.search(kind.__name__) for kind in type(error).__mro__)
    )
    return [*meanings, "wait"] if is_invited or (status is None and is_transient) else meanings


def may_be_billed(error: BaseException) -> bool:
    """False only if the request is known not to have reached a model."""
    if isinstance(error, EndpointError):
        return True
    if isinstance(error, Misrouted | NotImplementedError) or _is_from_proxy(error):
        return False
    if (status := status_of(error)) is not None:
        return status not in providers.UNBILLED_STATUSES
    # Some versions of the SDK report aiohttp's reset as a failure to connect.
    links = [e for e in _chain(error) if type(e).__module__.startswith("aiohttp")] or _chain(error)
    kinds = (kind.__name__ for link in links for kind in type(link).__mro__)
    return not any(map(providers.UNSENT_ERRORS.search, kinds))


def _words(body: Any, depth: int = 0) -> str:
    """An error's message, out of the lists, objects and JSON text that it may be wrapped in."""
    if isinstance(body, str):
        with suppress(ValueError, RecursionError):
            body = json.loads(body) if body.lstrip().startswith(("{", "[")) else body
    if depth < _MAX_DEPTH and body and isinstance(body, list):
        return _words(cast("list[Any]", body)[0], depth + 1)
    if depth < _MAX_DEPTH and isinstance(body, dict):
        fields = cast("dict[str, Any]", body)
        metadata: Any = fields.get("metadata")
        cause = metadata.get("raw") if hasattr(metadata, "get") else None
        inner = fields.get("error")
        said = inner if hasattr(inner, "get") else fields.get("message") or inner
        if parts := [part for part in (said or fields.get("detail"), cause) if part]:
            return ": ".join(_words(part, depth + 1) for part in parts)
    return str(cast("object", body))


def described(error: BaseException) -> str:
    """The server's own words, on one line."""
    # An SDK calls even a refused connection a timeout, so the errors beneath it say more.
    links = [link for link in _chain(error) if str(link)]
    beneath = [link for link in links if isinstance(link, OSError)] or links[-1:]
    is_vague = re.search("Connection|Timeout", type(error).__name__) and beneath
    body = getattr(error, "body", None)
    text = _words(body) if body else str(beneath[0] if is_vague else error)
    if not text:
        is_late = isinstance(error, TimeoutError)
        text = "no whole reply came within model.timeout" if is_late else type(error).__name__
    status, line = status_of(error), " ".join(without_secrets(text).split())
    return (f"HTTP {status}: " if status else "") + line[:_MAX_SHOWN].rstrip(".")


def retry_after(error: BaseException) -> float | None:
    """The seconds for which the server asks to be left alone, if it says."""
    with suppress(KeyError, ValueError):
        return max(0, float(_headers(error)["retry-after-ms"]) / 1000)
    value = _headers(error).get("retry-after")
    if not value:
        match = re.search(r"retry(?:Delay\W+| in )(\d+(?:\.\d+)?)s", _text(error))
        return float(match[1]) if match else None
    try:
        is_number = value[0].isdigit()
        seconds = (
            float(value) if is_number else parsedate_to_datetime(value).timestamp() - time.time()
        )
    except ValueError:
        return None
    return max(seconds, 0)


def _advice_on_key(settings: ModelSettings) -> str:
    if settings.api_key_env:
        return f"check {settings.api_key_env}"
    provider, url = settings.provider, settings.base_url
    if provider and (not url or is_host_of(provider, url)):
        return f"check the key in the environment variable of the provider '{provider}'"
    advice = f"set {KEY}"
    if os.environ.get(PLANNER_KEY):
        advice += f", or {PLANNER_KEY} for the planner"
    owner = provider or "openai"
    if url and credentials_of(owner) and not is_host_of(owner, url):
        prefix = owner.upper()
        advice += f". The {prefix}_ variables go only to a host that {prefix}_BASE_URL names"
    return advice


def with_proxy(message: str, proxy: str) -> str:
    """A failure may be the proxy's doing, so its message names the proxy."""
    return f"{message} The requests go through the proxy {proxy}." if proxy else message


def stop_for(meaning: Meaning | None, error: BaseException, settings: ModelSettings) -> Stop:
    """The stop for a failure that asking again, in any way, cannot mend."""
    said = described(error)
    use = ", or what it was used for" if status_of(error) == 403 else ""
    messages: dict[Meaning | None, str] = {
        "key": f"The endpoint refused the key{use} ({said}); {_advice_on_key(settings)}.",
        "misrouted": without_secrets(str(error)),
        "proxy": str(Misrouted.by_proxy(said)),
        "certificate": (
            f"The certificate of {settings.address or 'the endpoint'} is not trusted ({said}). If "
            "you trust its issuer, set SSL_CERT_FILE to a file with the issuer's certificate."
        ),
        "quota": (
            f"The account's quota is used up ({said}); add credit or wait until it is renewed, "
            "then resume."
        ),
        "blocked": f"The provider has blocked this account ({said}); resume once that is lifted.",
        "too_long": (
            f"A prompt is beyond the model's context ({said}); lower model.max_tokens, serve a "
            "longer context, or fork with shorter prompts."
        ),
        "limit_too_low": (
            f"The model ran out of tokens before it answered ({said}); raise model.max_tokens."
        ),
        "limit_too_high": (
            f"The endpoint refuses so high a token limit ({said}); lower model.max_tokens."
        ),
        "no_model": (
            f"The endpoint does not serve the model '{settings.name}' ({said}); check its name "
            "and URL."
        ),
    }
    is_from_server = isinstance(error, EndpointError | BadPayload) or status_of(error)
    kind = "" if is_from_server else f"{type(error).__name__}: "
    return Stop("refused", messages.get(meaning, f"The model call failed ({kind}{said})."))
