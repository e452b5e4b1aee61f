"""The `model` and `budget` sections of a scenario."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, JsonValue, PrivateAttr, field_validator

from ..tools.settings import Section, Seed

DEFAULT_MODEL = "HuggingFaceTB/SmolLM2-360M-Instruct"
MAX_RAISED_TOKENS = 32_768
"""How far a limit on a reply's tokens is raised, if the user has set none."""
KEY_PREFIX = "LLM_ECONOMIST_"
KEY, PLANNER_KEY = "LLM_ECONOMIST_API_KEY", "LLM_ECONOMIST_PLANNER_API_KEY"
NO_KEY = "none"
"""What a server gets in place of a key, since the SDKs insist on one."""
ORIGINS_VARIABLE = "LLM_ECONOMIST_ORIGINS"
POSTGRES_VARIABLE = "LLM_ECONOMIST_POSTGRES_URL"
_KEY_IN_QUERY = re.compile(r"key|token|secret|sig|auth|pass|code|cred|sk-|[\w%+/]{20}", re.I)
_OURS = {"messages", "model", "stream", "n", "tools", "response_format"}
_HOLDS_KEY = f"must not hold a key, which would be written down; set {KEY}"


@dataclass(frozen=True)
class Consent:
    """Where a key's owner has said that it may go. It is no setting, so no file can give it."""

    urls: frozenset[str] = field(default=frozenset(), compare=False)
    """Those that the caller gave, on the command line or from Python."""
    digests: tuple[str, ...] = field(default=(), compare=False)
    """From a run's folder: each shows that some key has been sent to some origin."""


class ModelSettings(Section):
    """The `model` section: which model, how it is reached, and what it costs."""

    base_url: str = ""
    name: str = ""
    provider: str | None = None
    api_key_env: str | None = None
    temperature: float = Field(default=0.7, ge=0, le=2)
    server_sampling: bool = False
    seed: Seed | None = None
    max_tokens: int = Field(default=512, ge=1, le=1_000_000)
    thinking_tokens: int = Field(default=0, ge=0, le=1_000_000)
    concurrency: int = Field(default=128, ge=1, le=10_000)
    timeout: float = Field(default=300, gt=0)
    retry_seconds: float | None = Field(default=None, ge=0)
    input_price: float | None = Field(default=None, ge=0)
    output_price: float | None = Field(default=None, ge=0)
    device: str | None = Field(default=None, pattern=r"^[a-z]+(:\d+)?$")
    dtype: Literal["float32", "float16", "bfloat16"] | None = None
    extra: dict[str, JsonValue] = Field(default_factory=dict[str, JsonValue])
    _consent: Consent = PrivateAttr(default=Consent())

    @field_validator("base_url", "name", mode="before")
    @classmethod
    def _none_clears(cls, value: object) -> object:
        return "" if isinstance(value, str) and value.lower() == "none" else value

    @field_validator("base_url")
    @classmethod
    def _plain_url(cls, url: str) -> str:
        parts = urlsplit(url := url.strip())
        if parts.username or parts.password or _KEY_IN_QUERY.search(parts.query):
            raise ValueError(_HOLDS_KEY)
        if url and (parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0):
            raise ValueError("must be a URL such as http://127.0.0.1:8000/v1")
        url = url.partition("?")[0].rstrip("/").removesuffix("/chat/completions")
        url = f"{url}/v1" if url and not parts.path.strip("/") else url
        return f"{url}?{parts.query}" if parts.query else url

    @field_validator("provider")
    @classmethod
    def _as_langchain_spells_it(cls, name: str | None) -> str | None:
        if name and not re.fullmatch(r"[\w-]+", name.strip(), re.ASCII):
            raise ValueError("must be a name such as anthropic; the model's goes in model.name")
        return (name or "").strip().lower().replace("-", "_") or None

    @field_validator("api_key_env")
    @classmethod
    def _own_variable(cls, name: str | None) -> str | None:
        """Else someone's study file could send any secret of the environment to its endpoint."""
        if name is not None and not re.fullmatch(rf"{KEY_PREFIX}\w+", name, re.ASCII):
            raise ValueError(
                f"must be the name of an environment variable that starts with {KEY_PREFIX}, and "
                "not the key itself"
            )
        if name and name.upper() == POSTGRES_VARIABLE:
            raise ValueError("names the database's address, which is no key for a model")
        return name

    @field_validator("extra")
    @classmethod
    def _extra_only(cls, extra: dict[str, JsonValue]) -> dict[str, JsonValue]:
        for key in extra:
            if key in _OURS:
                raise ValueError(f"'{key}' is set by the program; remove it")
            if key.lower().replace("-", "_") in ("api_key", "authorization"):
                raise ValueError(_HOLDS_KEY)
        return extra

    @property
    def consent(self) -> Consent:
        """Where the caller's key may go."""
        return self._consent

    def with_consent(self, urls: Iterable[str] = (), digests: Iterable[str] = ()) -> Self:
        """These settings, knowing of more places to which the key may go."""
        copy, known = self.model_copy(), self._consent
        copy._consent = replace(
            known,
            urls=known.urls | set(urls),
            digests=(*dict.fromkeys([*known.digests, *digests]),),
        )
        return copy

    @property
    def is_embedded(self) -> bool:
        """Whether the model runs in this process, as no endpoint or provider is given."""
        return not (self.base_url or self.provider)

    @property
    def address(self) -> str:
        """The endpoint's URL, or else the provider's name."""
        return self.base_url or self.provider or ""

    @property
    def limits_tokens(self) -> bool:
        """Whether the user has set `max_tokens`. If not, it is only where the limit starts."""
        return "max_tokens" in self.model_fields_set

    def left_behind_by(self, changes: Mapping[str, Any]) -> list[str]:
        """The keys that belong to this endpoint or provider, if the changes lead to another."""
        if changes.get("provider", self.provider) != self.provider:
            return ["name", "api_key_env", "base_url", "extra"]
        if changes.get("base_url", self.base_url) != self.base_url:
            return ["name", "api_key_env", "provider"]
        return []

    def overridden(self, other: Self) -> Self:
        """These settings with the keys that `other` sets."""
        changes = other.model_dump(exclude_unset=True)
        cleared = type(self)().model_dump(include=set(self.left_behind_by(changes)))
        return self.model_copy(update=cleared | changes)

    def cost(self, input_tokens: float, output_tokens: float) -> float | None:
        """Prices are for a million tokens."""
        if self.input_price is None and self.output_price is None:
            return None
        return (
            input_tokens * (self.input_price or 0) + output_tokens * (self.output_price or 0)
        ) / 1e6


class BudgetSettings(Section):
    """The `budget` section: limits on a whole run or study."""

    max_calls: int | None = Field(default=None, ge=0)
    max_tokens: int | None = Field(default=None, ge=0)
    max_cost: float | None = Field(default=None, ge=0)

    @property
    def has_limit(self) -> bool:
        """Whether anything could stop a run."""
        return any(limit is not None for _, limit in self)

    @property
    def is_stated(self) -> bool:
        """Whether the user has thought of the cost: there is a limit, or an explicit `none`."""
        return bool(self.model_fields_set)
