"""What a failed call means: try again, ask another way, or stop. And whether it may be billed."""

import json
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any, cast

from .answers import clean
from .backends import providers
from .backends.providers import Meaning
from .settings import KEY_PREFIX, ModelSettings
from .stopping import Stop

KEY, PLANNER_KEY = "LLM_ECONOMIST_API_KEY", "LLM_ECONOMIST_PLANNER_API_KEY"
_MAX_READ, _MAX_SHOWN, _MAX_DEPTH = 20_000, 300, 8


class EndpointError(Exception):
    """An error that an endpoint sent. If it `was_accepted`, it came inside a reply of 200."""

    def __init__(
        self,
        status: int | None,
        body: Any,
        headers: Mapping[str, str],
        was_accepted: bool = False,
        usage: object = None,
    ) -> None:
        super().__init__(f"HTTP {status or 200}")
        self.status_code, self.body, self.headers = status, body, headers
        self.was_accepted, self.usage = was_accepted, usage

    @classmethod
    def inside_reply(cls, error: Any, usage: object = None) -> "EndpointError":
        """A gateway that has already sent its status of 200 can report trouble only in the body."""
        code = str(cast("Any", error).get("code")) if isinstance(error, dict) else ""
        status = int(code) if code.isdecimal() and 400 <= int(code) < 600 else None
        return cls(status, error, {}, was_accepted=True, usage=usage)


class BadPayload(Exception):
    """A 200 that is not a chat completion, as a proxy in trouble may send. It is retried."""

    def __init__(self, message: str, usage: object = None) -> None:
        super().__init__(message)
        self.usage = usage


class OversizedReply(BadPayload):
    """A reply was not read to its end."""


def _chain(error: BaseException) -> Iterator[BaseException]:
    """The error, and those that a client library has wrapped in it."""
    link: BaseException | None = error
    for _ in range(_MAX_DEPTH):
        if link is None:
            return
        yield link
        link = link.__cause__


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
    return f"{error} {getattr(error, 'body', '')}"[:_MAX_READ]


def meanings(error: BaseException) -> list[Meaning]:
    """What the error may mean, most likely first."""
    if isinstance(error, NotImplementedError):  # from a model's `bind_tools`
        return ["tools"]
    if isinstance(error, BadPayload):  # its text may be anything
        return ["wait"]
    status = status_of(error)
    text = _text(error) + (" retry-after" if "retry-after" in _headers(error) else "")
    found: list[Meaning] = [s.meaning for s in providers.ERROR_SIGNS if s.fits(status, text)]
    is_transient = isinstance(error, EndpointError) or any(
        providers.TRANSIENT_ERRORS.search(kind.__name__) for kind in type(error).__mro__
    )
    return [*found, "wait"] if status is None and is_transient else found


def may_be_billed(error: BaseException) -> bool:
    """False only if the request is known not to have reached a model."""
    if getattr(error, "was_accepted", False):
        return True
    if (status := status_of(error)) is not None:
        return status not in providers.UNBILLED_STATUSES
    kinds = (kind.__name__ for link in _chain(error) for kind in type(link).__mro__)
    unsent = isinstance(error, NotImplementedError) or any(
        map(providers.UNSENT_ERRORS.search, kinds)
    )
    return not unsent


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
        if parts := [each for each in (said or fields.get("detail"), cause) if each]:
            return ": ".join(_words(each, depth + 1) for each in parts)
    return str(cast("object", body))


def without_keys(text: str) -> str:
    """Text that can be stored, without any key that a server has echoed in it."""
    for name, value in os.environ.items():
        if name.startswith((KEY_PREFIX, "OPENAI_API_KEY")) and len(key := value.strip()) > 3:
            text = text.replace(key, "***")
    return clean(text)


def described(error: BaseException) -> str:
    """The server's own words, on one line."""
    # OpenAI's SDK calls even a refused connection a timeout, so the system's error says more.
    network = [each for each in _chain(error) if isinstance(each, OSError) and each.errno]
    body = getattr(error, "body", None)
    text = _words(body) if body else str(network[0] if network else error)
    if not text:
        is_late = isinstance(error, TimeoutError)
        text = "no whole reply came within model.timeout" if is_late else type(error).__name__
    status, line = status_of(error), " ".join(without_keys(text).split())
    return (f"HTTP {status}: " if status else "") + line[:_MAX_SHOWN].rstrip(".")


def retry_after(error: BaseException) -> float | None:
    """The seconds for which the server asks to be left alone, if it says."""
    value = _headers(error).get("retry-after")
    if not value:
        found = re.search(r"retry(?:Delay\W+| in )(\d+(?:\.\d+)?)s", _text(error))
        return float(found[1]) if found else None
    try:
        is_number = value[0].isdigit()
        seconds = (
            float(value) if is_number else parsedate_to_datetime(value).timestamp() - time.time()
        )
    except ValueError:
        return None
    return max(seconds, 0)


def stop_for(meaning: Meaning | None, error: BaseException, settings: ModelSettings) -> Stop:
    """The stop for a failure that asking again, in any way, cannot mend."""
    said = described(error)
    if meaning == "key":
        also = f", or {PLANNER_KEY} for the planner" if os.environ.get(PLANNER_KEY) else ""
        advice = f"check {settings.api_key_env}" if settings.api_key_env else f"set {KEY}{also}"
        return Stop(
            "refused", f"The endpoint refused the key (HTTP {status_of(error) or 200}); {advice}."
        )
    messages: dict[Meaning | None, str] = {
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
    kind = "" if isinstance(error, EndpointError | BadPayload) else f"{type(error).__name__}: "
    return Stop("refused", messages.get(meaning, f"The model call failed ({kind}{said})."))
