"""All that is peculiar to a provider or a server: how its errors read, and what it calls things.

A row names who is known to send it, but applies to any endpoint, since proxies pass errors on.
"""

import re
from collections.abc import Container
from dataclasses import dataclass
from typing import Literal

Rejected = Literal[
    "bounds", "reasoning", "token_limit", "seed", "temperature", "tools", "format", "system"
]
"""A part of a request that can be put another way."""
Meaning = (
    Literal["filtered", "bad_generation", "cut_off", "wait", "quota", "blocked", "key", "no_model"]
    | Literal["crowded", "too_long", "limit_too_low", "limit_too_high"]
    | Literal["certificate", "proxy", "misrouted"]
    | Rejected
)


@dataclass(frozen=True)
class ErrorSign:
    """What an error means if it has one of these statuses, and its text fits the pattern."""

    meaning: Meaning
    sent_by: str
    statuses: Container[int | None] | None
    """None stands for any."""
    pattern: str

    def fits(self, status: int | None, text: str) -> bool:
        """Whether this is such an error."""
        has_status = self.statuses is None or status in self.statuses
        return has_status and bool(re.search(self.pattern, text, re.IGNORECASE))


_BAD_REQUEST = (400, 422, 501)
_BOUND = r"\b(minimum|maximum|(min|max)(Items|Length))\b"
_UNSUPPORTED = r"(not (\w+ )?(supported|permitted|allowed)|unsupported|not support)"
_CONTEXT = (
    r"context.(length|window|size)|maximum model length|max_model_len|prompt is too long"
    r"|input token count.{0,40}exceeds"
)

ERROR_SIGNS = (
    ErrorSign("certificate", "OpenSSL", (None,), "certificate.verify.failed"),
    ErrorSign("proxy", "a proxy", (407,), ""),
    # These four come early, because some may quote a prompt or a reply, which can say anything.
    ErrorSign("cut_off", "Groq", (400,), "max completion tokens reached before generating"),
    ErrorSign(
        "bad_generation",
        "Groq",
        (400, 422),
        r"json_validate_failed|tool_use_failed|output_parse_failed|failed_generation",
    ),
    ErrorSign(
        "blocked",
        "Azure, OpenAI",
        (400, 401, 403),
        r"\b(resource|account|organi[sz]ation|project|key) (has been|is|was) (\w+ )?"
        r"(blocked|suspended|disabled|banned|deactivated|terminated)",
    ),
    ErrorSign(
        "filtered",
        "Azure, OpenAI, OpenRouter",
        (400, 403, 422, 451, None),
        r"content.?filter|content.(management.)?policy|ResponsibleAIPolicy|moderation|flagged"
        r"|prohibited.content|data.?inspection.?failed|content exists risk"
        r"|access.{0,40}for safety reasons",
    ),
    ErrorSign("quota", "OpenRouter", (402,), ""),
    ErrorSign(
        "quota",
        "OpenAI, Anthropic, LiteLLM",
        None,
        r"insufficient.(quota|balance|credit)|credit balance|out of credits|credits are depleted"
        r"|billing.hard.limit|spend(ing)?.(cap|limit)"
        r"|budget.(has been |is |was )?(exceeded|exhausted|limit)|exceeded.?budget",
    ),
    ErrorSign("quota", "Gemini, Groq", (429,), r"per.?(day|month)|daily|monthly|\blimit: 0\b"),
    # Gemini's limit for a minute has the very words of OpenAI's spent quota.
    ErrorSign(
        "wait",
        "Gemini",
        (429,),
        r"per.?(min|second|hour)|retry.?(delay|after|in)|resource.?exhausted|rate.?limit",
    ),
    ErrorSign("quota", "OpenAI", None, "exceeded your current quota"),
    # A 429 that speaks of money, and not of a rate, does not pass with time.
    ErrorSign("quota", "gateways", (429,), r"\b(budget|credits?|balance|funds)\b"),
    ErrorSign("key", "all", (401, 403), ""),
    ErrorSign("key", "Gemini", (400, None), r"api.key.(not.valid|invalid|expired)|valid.api.key"),
    ErrorSign("key", "Anthropic's SDK", (None,), "could not resolve authentication"),
    ErrorSign("wait", "all", (408, 409, 425, 429, 498), ""),
    ErrorSign(
        "wait",
        "LM Studio, Ollama, Hugging Face",
        (400, 404, 422, None),
        r"model.{0,120}(unloaded|evicted|not (yet |currently )?(loaded|ready|running)"
        r"|(still|is|currently) loading|being (re)?loaded|warming up|starting up|has crashed)"
        r"|no models? (is |are )?loaded|unloaded.{0,20}model|loading (the )?model",
    ),
    ErrorSign("crowded", "llama.cpp", (500,), rf"{_CONTEXT}|\bKV.cache"),
    ErrorSign("too_long", "all", None, _CONTEXT),
    # These two name the field for the token limit, and asking without it could cost a lot.
    ErrorSign(
        "limit_too_low",
        "OpenAI",
        (400, 422),
        r"output limit was reached|higher max_(completion_)?tokens",
    ),
    ErrorSign(
        "limit_too_high",
        "all",
        (400, 422),
        r"max_(completion_)?tokens.{0,80}?"
        r"(too (large|high|big)|at most|less than|greater than|exceed|range|<=|> \d)",
    ),
    ErrorSign("tools", "OpenRouter", (404,), r"no (endpoint|route|provider).{0,80}tool"),
    ErrorSign("format", "OpenRouter", (404,), r"no (endpoint|route|provider).{0,80}parameters"),
    ErrorSign("no_model", "all", (404,), ""),
    ErrorSign(
        "no_model",
        "all",
        (400,),
        r"model.not.found|(unknown|invalid|no such) model|model.{0,200}(not exist|not found)",
    ),
    ErrorSign(
        "bounds",
        "Anthropic",
        _BAD_REQUEST,
        rf"{_BOUND}.{{0,80}}{_UNSUPPORTED}|{_UNSUPPORTED}.{{0,80}}{_BOUND}",
    ),
    ErrorSign("reasoning", "DeepSeek", _BAD_REQUEST, "reasoning_content"),
    ErrorSign("token_limit", "OpenAI", _BAD_REQUEST, r"max_(completion_)?tokens"),
    ErrorSign("seed", "Gemini, Mistral", _BAD_REQUEST, r"\bseed\b"),
    ErrorSign("temperature", "OpenAI", _BAD_REQUEST, "temperature"),
    ErrorSign("temperature", "langchain-anthropic", (None,), rf"temperature.{{0,9}}{_UNSUPPORTED}"),
    ErrorSign("tools", "vLLM", _BAD_REQUEST, "tool|function"),
    ErrorSign("tools", "llama.cpp", (500,), "tools param requires"),
    ErrorSign("format", "DeepSeek", _BAD_REQUEST, r"response.format|schema|json|grammar|guided"),
    ErrorSign(
        "system",
        "Gemma's chat template",
        _BAD_REQUEST,
        r"system.(role|message|prompt)|role.{0,200}system|developer instruction|must alternate",
    ),
    ErrorSign("system", "llama.cpp", (500,), "system role not supported|roles must alternate"),
    ErrorSign("wait", "all", range(500, 600), ""),
)
"""The first sign that fits decides, unless it blames a part that the request did not have."""

UNBILLED_STATUSES = {*range(300, 500), 501, 503, 529} - {408}
"""These turn a request away. After any other failure, a model may have run and been paid for."""
TRANSIENT_ERRORS = re.compile(
    "connect|timeout|network|transport|protocol|payload|ratelimit|overload|unavailable", re.I
)
"""Every client library has its own exception classes, which agree on little but these words."""
UNSENT_ERRORS = re.compile(r"Connect(or\w*|ionRefused|ionTimeout)?Error|gaierror|PoolTimeout")
"""The classes of errors that come before a request has left."""

INPUT_TOKENS = ("prompt_tokens", "input_tokens", "prompt_token_count", "prompt_eval_count")
OUTPUT_TOKENS = ("completion_tokens", "output_tokens", "candidates_token_count", "eval_count")
TOTAL_TOKENS = ("total_tokens", "total_token_count")
CACHED_TOKENS = (
    "cached_tokens",
    "cache_read",
    "prompt_cache_hit_tokens",
    "cache_read_input_tokens",
)
"""The keys of `usage`, which may also be spelt in camel case."""
BESIDE_INPUT_TOKENS = ("cache_read_input_tokens", "cache_creation_input_tokens")
BESIDE_OUTPUT_TOKENS = ("thoughts_token_count",)
"""Anthropic's `input_tokens` and Gemini's count of output leave these out."""

FINISH_KEYS = ("finish_reason", "stop_reason", "done_reason", "stopReason")
CUT_OFF = ("length", "max_tokens", "max_output_tokens", "model_length")
WITHHELD = (
    *("content_filter", "content_filtered", "refusal", "safety", "prohibited_content"),
    *("recitation", "blocklist", "spii", "sensitive", "guardrail_intervened"),
)
FAILED = ("error", "network_error", "insufficient_system_resource", "abort", "aborted")
"""The reasons for finishing that mean a reply ran out of tokens, was held back, or broke off."""
MODELS_OWN = re.compile(r"none$|stop|end|eos|complete$|tool|function|repetition|finish")
"""The reasons that mean the model ended its reply. Any other is trusted only with a whole reply."""
SNAPSHOT_DATE = re.compile(r"-20\d\d-?\d\d-?\d\d$")
"""A provider may name one model both with and without this."""

REASONING_KEYS = ("reasoning_content", "reasoning", "thinking")
THINKING_MARKS = (
    ("<think>", "</think>"),
    ("<thinking>", "</thinking>"),
    ("<thought>", "</thought>"),
    ("[THINK]", "[/THINK]"),
)
FINAL_CHANNEL = re.compile(r"<\|channel\|>\s*final\b.{0,60}?<\|message\|>|assistantfinal", re.S)
OTHER_CHANNEL = re.compile(r"<\|channel\|>\s*(analysis|commentary)\b")
CHANNEL_MARKS = re.compile(r"<\|start\|>\w*|<\|channel\|>\w*|<\|(message|end|return|call)\|>")
"""gpt-oss, when its server does not parse its channels."""

SCHEMA_BOUNDS = {
    *("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"),
    *("minItems", "maxItems", "minLength", "maxLength"),
}
"""What is left out of a schema once a server has rejected its bounds."""
KEY_HEADERS = {"api-version=": "api-key"}
"""A base URL that holds such a text also gets the key in this header. Azure's does."""

DEFAULT_HOSTS = {
    "openai": ("api.openai.com",),
    "anthropic": ("api.anthropic.com",),
    "azure_openai": (),
    "deepseek": ("api.deepseek.com",),
    "together": ("api.together.xyz", "api.together.ai"),
    "xai": ("api.x.ai",),
}
"""The providers whose LangChain packages take this program's HTTP client, with their own hosts."""
OWN_CLIENTS: dict[str, dict[str, object]] = {
    # These send their key as `Authorization`, which their clients drop at another origin.
    **{name: {} for name in ("fireworks", "groq", "mistralai", "ollama", "openrouter")},
    # These follow no redirect, or make no request.
    **{name: {} for name in ("bedrock", "bedrock_converse", "huggingface")},
    "google_genai": {"client_args": {"follow_redirects": False, "allow_redirects": False}},
}
"""The other providers that may be used, with the arguments that keep a key from a redirect."""
LOCAL_PROVIDERS = ("ollama", "huggingface")
"""Those that run on the user's machine, unless they are given an address."""
VARIABLE_PREFIXES = {"MISTRALAI": "MISTRAL", "BEDROCK": "AWS"}
"""Where a provider's environment variables do not start with its name."""
PLAIN_SAMPLING = {"top_p": 1.0, "top_k": 0, "min_p": 0.0, "repetition_penalty": 1.0}
"""vLLM takes these from a model's `generation_config.json`, unless a request sets them."""
PATHS_ADDED = {"anthropic": "/v1", "ollama": "/v1", "groq": "/openai/v1"}
"""What a provider's package adds to a base URL by itself."""
TOKEN_ARGUMENTS = {"ollama": "num_predict"}
"""What a provider's package calls `max_tokens`."""
