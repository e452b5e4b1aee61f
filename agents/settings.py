"""The `workers`, `planner` and `elections` sections of a scenario."""

import re
from typing import Literal, Protocol, Self

from pydantic import Field, JsonValue, field_validator, model_validator

from ..models import ModelSettings
from ..prompts.settings import PromptSettings
from ..tools.population.shocks import Shock
from ..tools.settings import EconomySettings, PopulationSettings, Section, Seed, Speech, one_or_none
from .briefing import Briefing

Options = dict[str, JsonValue]
"""The keyword arguments of an installed agent's entry point."""


MAX_ARMS = 20
_ROUNDING = 0.0011
"""Three shares of 0.333 leave nobody over."""
REST = "rest"
"""The arm of those whom the arms' shares leave over."""


class Arm(Section):
    """One of `[[workers.arms]]`: a share of the workers, and the keys that hold only for them."""

    name: str = Field(max_length=40)
    share: float = Field(gt=0, le=1)
    set: Options = Field(default_factory=Options)

    @field_validator("name")
    @classmethod
    def _is_plain(cls, name: str) -> str:
        if not re.fullmatch(r"\w[\w-]*( \w[\w-]*)*", name):
            raise ValueError("must be one or more words of letters, digits and hyphens")
        return name


class WorkerSettings(Section):
    """The `workers` section."""

    kind: str = "llm"
    options: Options = Field(default_factory=Options)
    judge: str | None = None
    judge_options: Options = Field(default_factory=Options)
    ask: Literal["always", "until_settled"] = "always"
    groups: int | None = Field(default=None, ge=1)
    foresight: bool = True
    explore_days: int = Field(default=16, ge=0)
    history: int = Field(default=5, ge=1, le=200)
    hours: float | None = Field(default=None, ge=0, le=100)
    hours_step: float | None = Field(default=None, ge=0.01, le=100)
    arms: tuple[Arm, ...] = Field(default=(), max_length=MAX_ARMS)

    @field_validator("arms", mode="before")
    @classmethod
    def _one_or_none(cls, given: object) -> object:
        return one_or_none(given)

    @model_validator(mode="after")
    def _arms_fit(self) -> Self:
        if sum(arm.share for arm in self.arms) > 1 + _ROUNDING:
            raise ValueError("the shares of workers.arms come to more than 1; lower one")
        names = [arm.name.casefold() for arm in self.all_arms]
        if len(set(names)) < len(names):
            raise ValueError(
                f"two of workers.arms have one name; '{REST}' is that of the share left over"
            )
        return self

    @property
    def all_rational(self) -> bool:
        """Whether they are of that kind, and no arm may have another."""
        return self.kind == "rational" and not any("workers" in arm.set for arm in self.arms)

    @property
    def all_arms(self) -> tuple[Arm, ...]:
        """The arms, with one more for the workers who are in none of them."""
        left = 1 - sum(arm.share for arm in self.arms)
        has_rest = self.arms and left > _ROUNDING
        return (*self.arms, Arm(name=REST, share=left)) if has_rest else self.arms


class PlannerSettings(Section):
    """The `planner` section."""

    kind: str = "llm"
    options: Options = Field(default_factory=Options)
    estimate: Literal["bands", "pooled"] = "bands"
    welfare: Literal["level", "change"] = "level"
    sees: Literal["workers", "totals"] = "workers"
    noise: float = Field(default=0, ge=0, le=100)
    noise_seed: Seed | None = None
    briefing: Briefing = Briefing()
    explore: bool = True
    exploit: bool = True
    explore_years: int = Field(default=16, ge=0)
    history: int = Field(default=5, ge=1, le=200)
    tool_rounds: int = Field(default=3, ge=1, le=20)
    announces: bool | None = None
    message: Speech = None
    model: ModelSettings = ModelSettings()

    @model_validator(mode="after")
    def _noise_needs_totals(self) -> Self:
        if self.noise and self.sees != "totals":
            raise ValueError('planner.noise is an error in totals, so set planner.sees = "totals"')
        return self

    @property
    def writes_message(self) -> bool:
        """Whether the year's announcement is the planner's own, and not the scenario's."""
        return bool(self.announces) and not self.message


class ElectionSettings(Section):
    """The `elections` section."""

    enabled: bool = False
    candidates: Literal["challengers", "workers"] = "challengers"
    rule: Literal["runoff", "plurality"] = "runoff"
    binding: bool = True
    ballot_size: int = Field(default=3, ge=2, le=20)
    candidate_kind: str | None = None
    candidate_options: Options = Field(default_factory=Options)
    voter_kind: str | None = None
    voter_options: Options = Field(default_factory=Options)


class RoleSettings(Protocol):
    """The parts of a scenario that decide who plays a role, and how."""

    year_length: int
    population: PopulationSettings
    economy: EconomySettings
    shocks: tuple[Shock, ...]
    workers: WorkerSettings
    planner: PlannerSettings
    elections: ElectionSettings
    prompts: PromptSettings


def has_participation(settings: RoleSettings) -> bool:
    """Whether some people do not work, or may stop."""
    elasticity = settings.economy.participation_elasticity
    may_stop = any(elasticity) if isinstance(elasticity, tuple) else elasticity > 0
    return may_stop or settings.population.non_workers not in (None, "drop", 0)
