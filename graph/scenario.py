"""Everything that defines a run, read from a preset or a TOML file."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import tomli_w
from pydantic import Field, field_validator, model_validator

from ..agents.kinds import check_kind
from ..agents.roles import MODEL_KINDS, PLANNER_MODEL_ROLES, ROLES
from ..agents.settings import ElectionSettings, PlannerSettings, WorkerSettings
from ..models import BudgetSettings, ModelSettings
from ..prompts.settings import PromptSettings
from ..tools.errors import InputError
from ..tools.io.files import locate, read_toml
from ..tools.io.schedules import current_law, starting_schedule
from ..tools.population.calibration import CALIBRATIONS
from ..tools.population.shocks import MAX_SHOCKS, Shock
from ..tools.settings import (
    EconomySettings,
    PopulationSettings,
    Section,
    Seed,
    TaxSettings,
    may_be_fractions,
    refuse_fractions,
    validated,
    with_percent_signs,
)
from ..tools.tax import Limits
from .old_defaults import OLD_DEFAULTS, Defaults
from .overrides import (
    OPEN_TABLES,
    Overrides,
    flattened,
    nested,
    overridden,
    urls_in,
    with_paths_from,
)

PRESETS = Path(__file__).parent / "presets"
MAX_DAYS = 10_000_000
_KEY_INSIDE = re.compile(r'"([\w-]*api[-_]?key|(proxy-)?authorization)": "', re.IGNORECASE)
_MAX_WAGE_FACTOR = 1e12
_SIZES = {
    "economy.psi": (1e-250, 1e30),
    "economy.phi": (0, 1e30),
    "economy.delta": (1.001, 101),
    "economy.income_floor": (1e-9, 1e15),
    "tax.edges": (0, 1e18),
    **{
        f"{model}.{price}": (0, 1e12)
        for model in ("model", "planner.model")
        for price in ("input_price", "output_price")
    },
}
"""The smallest and the largest value, other than 0, of keys that could overflow a float."""


class Scenario(Section):
    """Every setting of a run. `docs/scenarios.md` gives each key's meaning, unit and default."""

    defaults: Defaults = "0.3"
    seed: Seed = 0
    days: int = Field(default=3000, ge=1, le=MAX_DAYS)
    year_length: int = Field(default=128, ge=1, le=MAX_DAYS)
    population: PopulationSettings = PopulationSettings()
    economy: EconomySettings = EconomySettings()
    shocks: tuple[Shock, ...] = Field(default=(), max_length=MAX_SHOCKS)
    tax: TaxSettings = TaxSettings()
    workers: WorkerSettings = WorkerSettings()
    planner: PlannerSettings = PlannerSettings()
    elections: ElectionSettings = ElectionSettings()
    prompts: PromptSettings = PromptSettings()
    model: ModelSettings = ModelSettings()
    budget: BudgetSettings = BudgetSettings()

    @model_validator(mode="before")
    @classmethod
    def _with_old_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        values = dict(cast("dict[str, Any]", given))
        for key, old in OLD_DEFAULTS.get(str(values.get("defaults")), {}).items():
            section, _, leaf = key.partition(".")
            if isinstance(stated := values.get(section, {}), dict):
                values[section] = {leaf: old, **stated}
        return values

    @field_validator("shocks", mode="before")
    @classmethod
    def _one_or_none(cls, given: object) -> object:
        if isinstance(given, str) and given.lower() == "none":
            return ()
        return [cast("object", given)] if isinstance(given, dict) else given

    @field_validator("shocks")
    @classmethod
    def _by_year(cls, shocks: tuple[Shock, ...]) -> tuple[Shock, ...]:
        return tuple(sorted(shocks, key=lambda shock: shock.year))

    @classmethod
    def load(cls, source: str | Path = "demo", overrides: Overrides | None = None) -> Self:
        """A preset by name or a TOML file, with dotted keys overridden.

        Paths in a file are relative to it.
        """
        scenario = cls.read(source).changed(overrides).checked()
        scenario.require_used_options()
        return scenario

    @classmethod
    def of(cls, given: Self | str | Path) -> Self:
        """The scenario itself, or the one that a preset's name or a file gives."""
        return cls.load(given) if isinstance(given, str | Path) else given

    @classmethod
    def read(cls, source: str | Path) -> Self:
        """A preset or a file, not yet `checked`."""
        path = locate(source, PRESETS, "The scenario")
        return cls.from_file(path, read_toml(path), source)

    @classmethod
    def from_file(cls, path: Path, table: Overrides, source: str | Path) -> Self:
        """The scenario in the table of the file at this path, which the user called `source`."""
        values = with_paths_from(path.parent, table)
        if not values:
            raise InputError(f"{path} sets no key. Write a scenario in it, or name a preset.")
        refuse_fractions(values.get("tax.rates"), f"{path}: tax.rates")
        return validated(cls, nested(values), str(source))

    def checked(self) -> Self:
        """Refuse keys that are each valid but do not fit together, or name what does not exist."""
        self._require_plausible_sizes()
        if _KEY_INSIDE.search(json.dumps([self.model.extra, self.planner.model.extra])):
            raise InputError(
                "model.extra must not hold a key, which would be written down. Set "
                "LLM_ECONOMIST_API_KEY, or for a header OPENAI_CUSTOM_HEADERS."
            )
        starting_schedule(self.tax, current_law(self.tax))
        locate(self.population.source, CALIBRATIONS, "population.source")
        for role, kind in self.kinds.items():
            check_kind(ROLES[role], kind, self)
        return self

    def _require_plausible_sizes(self) -> None:
        """These are no limits of the keys' types, so that a stored run beyond them still opens."""
        values = self.flat()
        for key, (low, high) in _SIZES.items():
            given = np.abs(np.array(values.get(key, []), dtype=float, ndmin=1))
            if (beyond := given[(given != 0) & ((given < low) | (given > high))]).size:
                raise InputError(
                    f"{key} is {beyond[0]:g}, beyond the limits of {low:g} to {high:g}, within "
                    "which scores can be computed."
                )
        lowest = highest = 1.0
        for shock in self.shocks:
            factors = shock.wages or (1.0,)
            lowest, highest = lowest * min(factors), highest * max(factors)
            if max(highest, 1 / lowest) > _MAX_WAGE_FACTOR:
                raise InputError(
                    f"By year {shock.year}, the shocks together change wages by more than the "
                    f"limit of {_MAX_WAGE_FACTOR:g} times. Each of shocks.wages multiplies the "
                    "wages that the shocks before it left."
                )

    def require_used_options(self) -> None:
        """Refuse options that no agent would get."""
        if unused := self.unused_options:
            raise InputError(
                f"{unused[0]} are for an installed kind of agent, and this scenario has none in "
                "that role. Name one, or remove them."
            )

    def changed(self, overrides: Overrides | None) -> Self:
        """A copy with dotted keys overridden. None puts a key back to its default.

        The API key may go to an address that is given here.
        """
        return self.changed_by_others(overrides).with_consent(urls_in(overrides))

    def with_consent(self, urls: Iterable[str] = (), digests: Iterable[str] = ()) -> Self:
        """The scenario, knowing of more places to which the caller's key may go."""
        return self.model_copy(update={"model": self.model.with_consent(urls, digests)})

    def with_consent_of(self, other: "Scenario") -> Self:
        """The scenario, whose key may also go wherever the other's may."""
        return self.with_consent(other.model.consent.urls, other.model.consent.digests)

    def changed_by_others(self, overrides: Overrides | None) -> Self:
        """As `changed`, for values from a file, a folder or a request, which name no origin."""
        changes = with_paths_from(Path.cwd(), overrides or {})
        refuse_fractions(changes.get("tax.rates"), "tax.rates")
        changes |= {k: "none" for k, v in changes.items() if k.startswith("budget.") and v is None}
        kept = self._dotted(self.model_dump(mode="json", exclude_none=True, exclude_unset=True))
        if any(key.startswith("shocks.") for key in changes):  # the keys of one shock
            kept.pop("shocks", None)
        for key in ("model.max_tokens", "planner.model.max_tokens"):
            if str(changes.get(key)).lower() == "none" and key in changes:
                changes[key] = None
        for key in [
            key
            for key, value in changes.items()
            if key.endswith(OPEN_TABLES) and value in (None, "none")
        ]:
            kept = {name: value for name, value in kept.items() if not name.startswith(f"{key}.")}
            del changes[key]
        return validated(type(self), nested(overridden(kept, changes))).with_consent_of(self)

    def _dotted(self, values: dict[str, Any]) -> dict[str, Any]:
        """Dumped settings as dotted keys. A budget that was set to none stays so."""
        flat = flattened(values)
        if self.economy.elasticity is not None:
            flat.pop("economy.delta", None)
        if not self.shocks:
            flat.pop("shocks", None)
        stated = [f"budget.{name}" for name in sorted(self.budget.model_fields_set)]
        return flat | {key: "none" for key in stated if key not in flat}

    def flat(self) -> dict[str, Any]:
        """Every key that has a value.

        Defaults are spelt out, so that a later release cannot change them. The exception is a
        limit on tokens that the user did not set, since a run may raise that.
        """
        values = self.model_dump(mode="json", exclude_none=True)
        values["planner"]["model"] = self.planner.model.model_dump(
            mode="json", exclude_unset=True, exclude_none=True
        )
        if not self.model.limits_tokens:
            del values["model"]["max_tokens"]
        return self._dotted(values)

    def to_toml(self) -> str:
        """The text of a scenario file, with every default written out."""
        values = nested(self.flat())
        if self.tax.rates and may_be_fractions(self.tax.rates):
            values["tax"]["rates"] = with_percent_signs(self.tax.rates)
        try:
            return tomli_w.dumps(values)
        except TypeError as error:
            raise InputError(
                f"model.extra or an agent's options hold a value that TOML cannot keep ({error}). "
                "Remove it."
            ) from error

    @property
    def limits(self) -> Limits:
        """How far the rates may move, in points a year, and their range in percent."""
        return Limits(self.tax.min_rate, self.tax.max_rate, self.tax.max_shift)

    @property
    def may_have_deficit(self) -> bool:
        """Whether there is spending, or a rate may be a credit."""
        spends = any(part.spending for part in (self.economy, *self.shocks))
        return spends or self.tax.min_rate < 0

    def news_in(self, year: int) -> str:
        """What the shocks up to this year have made known."""
        return " ".join(shock.news for shock in self.shocks if shock.year <= year and shock.news)

    @property
    def scored_days(self) -> int:
        """The last quarter of a tax year, over which its welfare is judged."""
        return max(1, self.year_length // 4)

    @property
    def planner_model(self) -> ModelSettings:
        """The settings of the planner's and the candidates' model."""
        return self.model.overridden(self.planner.model)

    @property
    def planner_names_a_model(self) -> bool:
        """Whether the planner has another model than the workers."""
        return bool({"name", "base_url", "provider"} & self.planner.model.model_fields_set)

    def model_of(self, role: str) -> ModelSettings:
        """The settings of the model that serves a role."""
        return self.planner_model if role in PLANNER_MODEL_ROLES else self.model

    @property
    def kinds(self) -> dict[str, str]:
        """The kind of each role that takes part.

        Judges and voters follow the workers unless they are set.
        """
        return {
            name: kind for name, role in ROLES.items() if (kind := role.kind_in(self)) is not None
        }

    @property
    def installed_roles(self) -> list[str]:
        """The roles whose kind comes from an installed package."""
        return [role for role, kind in self.kinds.items() if kind not in ROLES[role].built_in_kinds]

    @property
    def unused_options(self) -> list[str]:
        """The keys that hold options for which there is no installed agent."""
        return [
            str(role.options_key)
            for name, role in ROLES.items()
            if role.options_in(self) and name not in self.installed_roles
        ]

    @property
    def model_roles(self) -> list[str]:
        """The roles that ask a model."""
        asking = [role for role in self.prompted_roles if self.kinds[role] in MODEL_KINDS]
        return [*asking, "persona"] if self.population.personas == "llm" else asking

    @property
    def prompted_roles(self) -> list[str]:
        """The roles whose decisions are made from a prompt."""
        return [role for role, kind in self.kinds.items() if kind in ROLES[role].prompted_kinds]

    @property
    def has_human(self) -> bool:
        """Whether a person is the planner."""
        return self.kinds.get("planner") == "human"

    @property
    def embeds_a_model(self) -> bool:
        """Whether a role asks a model for which no endpoint is given."""
        return any(self.model_of(role).is_embedded for role in self.model_roles)
