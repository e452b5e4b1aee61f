"""What a failed call means: try again, ask another way, or stop."""

import os
import re
import time
from email.utils import parsedate_to_datetime
from typing import Any

from .settings import KEY_PREFIX, ModelSettings
from .stopping import Stop

KEY, PLANNER_KEY = "LLM_ECONOMIST_API_KEY", "LLM_ECONOMIST_PLANNER_API_KEY"

_TRANSIENT = re.compile(
    "connect|timeout|network|transport|protocol|payload|ratelimit|overload|unavailable", re.I
)
_QUOTA = re.compile(
    "insufficient.quota|exceeded your current quota|credit balance|out of credits", re.I
)
_CONTEXT = re.compile(
    r"context.(length|window|size)|maximum model length|max_model_len|prompt is too long", re.I
)
_TOO_MANY = re.compile(
    r"max_(completion_)?tokens.{0,80}?"
    r"(too (large|high|big)|at most|less than|greater than|exceed|range|<=|> \d)",
    re.I,
)
_TOO_FEW = re.compile("output limit was reached|higher max_(completion_)?tokens", re.I)
_NO_MODEL = re.compile(
    r"model.not.found|(unknown|invalid|no such) model|model.*(not exist|not found)", re.I
)


def status_of(error: BaseException) -> int | None:
    """The HTTP status of an error from any client library, if it has one."""
    status = getattr(error, "status_code", None) or getattr(
        getattr(error, "response", None), "status_code", None
    )
    return status if isinstance(status, int) else None


def _network_cause(error: BaseException) -> OSError | None:
    """The error behind the SDK's, which calls even a refused connection a timeout."""
    cause = error.__cause__
    while cause and not isinstance(cause, OSError):
        cause = cause.__cause__
    return cause if cause and cause.errno else None


def described(error: BaseException) -> str:
    """The server's own words, on one line, without any key that it echoes."""
    body: Any = getattr(error, "body", None)
    said = (
        (body.get("message") or body) if hasattr(body, "get") else (_network_cause(error) or error)
    )
    text = str(said) or type(error).__name__
    for name, value in os.environ.items():
        if name.startswith((KEY_PREFIX, "OPENAI_API_KEY")) and len(key := value.strip()) > 3:
            text = text.replace(key, "***")
    status = status_of(error)
    return (f"HTTP {status}: " if status else "") + " ".join(text.split())[:300].rstrip(".")


def retry_after(error: BaseException) -> float | None:
    """The seconds for which the server asks to be left alone, if it says."""
    headers = getattr(getattr(error, "response", None), "headers", None)
    if not headers or not (value := headers.get("retry-after")):
        return None
    try:
        seconds = (
            float(value)
            if value[0].isdigit()
            else parsedate_to_datetime(value).timestamp() - time.time()
        )
    except ValueError:
        return None
    return max(seconds, 0)


def refusal(error: BaseException, settings: ModelSettings) -> Stop | None:
    """A failure that asking again, in any way, cannot mend."""
    status = status_of(error)
    text = f"{error} {getattr(error, 'body', '')}"
    said = described(error)
    if status == 402 or _QUOTA.search(text):
        return Stop("refused", f"The account's quota is used up ({said}); add credit, then resume.")
    if status in (401, 403):
        also = f", or {PLANNER_KEY} for the planner" if os.environ.get(PLANNER_KEY) else ""
        advice = f"check {settings.api_key_env}" if settings.api_key_env else f"set {KEY}{also}"
        return Stop("refused", f"The endpoint refused the key (HTTP {status}); {advice}.")
    if status != 429 and _CONTEXT.search(text):
        advice = "lower model.max_tokens, serve a longer context, or fork with shorter prompts"
        return Stop("refused", f"A prompt is beyond the model's context ({said}); {advice}.")
    # These two name the field for the token limit, and asking without it could cost a lot.
    if status in (400, 422) and _TOO_FEW.search(text):
        return Stop(
            "refused",
            f"The model ran out of tokens before it answered ({said}); raise model.max_tokens.",
        )
    if status in (400, 422) and _TOO_MANY.search(text):
        return Stop(
            "refused",
            f"The endpoint refuses so high a token limit ({said}); lower model.max_tokens.",
        )
    if status == 404 or (status == 400 and _NO_MODEL.search(text)):
        return Stop(
            "refused",
            f"The endpoint does not serve the model '{settings.name}' ({said}); check its name "
            "and URL.",
        )
    return None


def is_transient(error: BaseException) -> bool:
    """Whether the same call may succeed later."""
    if status := status_of(error):
        return status >= 500 or status in (408, 409, 425, 429)
    # Every provider has its own exception classes, and they agree on little but these words.
    return any(_TRANSIENT.search(kind.__name__) for kind in type(error).__mro__)
