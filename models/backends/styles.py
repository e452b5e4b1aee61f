"""How requests are put to one model, and how that changes when its server objects."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self, cast

from ..questions import ChatRequest
from .providers import SCHEMA_BOUNDS, Meaning


@dataclass(frozen=True)
class RequestStyle:
    """The parts of a request that an endpoint has not rejected."""

    format: Literal["json_schema", "json_object", "grammar", "words"] = "words"
    token_limit: str | None = None
    """The field that carries `max_tokens`."""
    max_tokens: int = 0
    seed: bool = False
    temperature: bool = False
    tools: bool = True
    system: bool = True
    bounds: bool = True
    reasoning: bool | None = None
    """Whether a chat's earlier reasoning is sent back. None if this model cannot do that."""

    def without(self, part: Meaning, request: ChatRequest) -> tuple[Self, str] | None:
        """The style to try once that part is rejected, and the part's name. None if not in use."""
        next_limit = "max_completion_tokens" if self.token_limit == "max_tokens" else None
        next_format = "json_object" if self.format == "json_schema" else "words"
        has_schema = self.format == "json_schema" or bool(request.tools)
        changes: dict[str, tuple[object, object]] = {
            "bounds": (False, self.bounds and has_schema and "the bounds in a schema"),
            "reasoning": (True, self.reasoning is False and "a chat without its reasoning"),
            "token_limit": (next_limit, self.token_limit),
            "seed": (False, self.seed and "seed"),
            "temperature": (False, self.temperature and "temperature"),
            "tools": (False, request.tools and self.tools and "tools"),
            "format": (next_format, self.format.startswith("json") and self.format),
            "system": (False, self.system and "a system message"),
        }
        value, name = changes.get(part, (None, None))
        return (replace(self, **{part: value}), str(name)) if name else None


def without_bounds(schema: Any) -> Any:
    """A schema or a list of tools with no limits on its values. Replies are validated anyway."""
    if isinstance(schema, list):
        return [without_bounds(item) for item in cast("list[Any]", schema)]
    if not isinstance(schema, dict):
        return schema
    return {
        key: without_bounds(value)
        for key, value in cast("dict[str, Any]", schema).items()
        if not (key in SCHEMA_BOUNDS and isinstance(value, int | float))
    }
