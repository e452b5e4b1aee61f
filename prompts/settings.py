"""The `prompts` section of a scenario, and a pack's manifest."""

from collections.abc import Callable
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..tools.settings import Section
from .answers import Answer, Choice, Flag, Number, Text

FORMAT_VERSION = 2
AnsweringRole = Literal["worker", "planner"]
RoleName = Literal["worker", "judge", "voter", "candidate", "planner"]
_KINDS: dict[frozenset[str], type[Answer]] = {
    frozenset({"low", "high"}): Number,
    frozenset({"options"}): Choice,
    frozenset({"length"}): Text,
}


class PromptSettings(Section):
    """The `prompts` section."""

    pack: str = "default"
    reasoning: bool = False
    states_shocks: bool = True


class AnswerSettings(Section):
    """An answer in a `pack.toml`. Its keys tell which kind it is."""

    low: float | None = None
    high: float | None = None
    options: tuple[str, ...] | None = None
    length: int | None = None
    default: bool | float | str | None = None
    question: str = ""

    @field_validator("default", mode="wrap")
    @classmethod
    def _none_may_be_an_option(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        return value if isinstance(value, str) else validate(value)

    @property
    def answer(self) -> Answer:
        """What it declares."""
        given = self.model_dump(exclude_none=True)
        keys = frozenset(given) - {"default", "question"}
        is_flag = not keys and isinstance(self.default, bool)
        if (kind := Flag if is_flag else _KINDS.get(keys)) is None:
            raise ValueError(
                "give `low` and `high` for a number, `options` for a choice, `length` for a text, "
                "or for a flag only a `default` of true or false"
            )
        return kind(**given)

    @model_validator(mode="after")
    def _is_an_answer(self) -> Self:
        _ = self.answer
        return self


class PackOptions(Section):
    """What a `pack.toml` says of the pack's prompts and answers. Lengths are in characters."""

    guided: bool = False
    """Whether the prompts name the answer."""
    thought_length: int = Field(default=140, ge=1, le=50_000)
    notes_length: int = Field(default=400, ge=1, le=2_000)
    answers: dict[AnsweringRole, dict[str, AnswerSettings]] = Field(default={})
    """More fields of a role's reply, by their names."""
    facts: dict[str, dict[RoleName, str]] = Field(default={})
    """The pack's own wording of a mechanism's facts, by the mechanism's name and the role."""


class PackManifest(PackOptions):
    """A `pack.toml`."""

    format_version: int = FORMAT_VERSION
    name: str = ""
    description: str = ""
    extends: str = "default"
