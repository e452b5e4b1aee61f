"""Everything that defines a run, read from a preset or a TOML file."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Self, cast

import tomli_w
from pydantic import Field, JsonValue, PrivateAttr, field_validator, model_validator

from ..agents.kinds import check_kind
from ..agents.roles import MODEL_KINDS, PLANNER_MODEL_ROLES, ROLES, Role
from ..agents.settings import Arm, ElectionSettings, PlannerSettings, WorkerSettings
from ..mechanisms import Mechanism
from ..mechanisms.registry import Passed, entry_of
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
    one_or_none,
    refuse_fractions,
    validated,
    with_percent_signs,
)
from ..tools.tax import Limits
from .arms import keys_under, normalised, scenario_keys
from .old_defaults import OLD_DEFAULTS, Defaults
from .overrides import (
    LISTS,
    OPEN_TABLES,
    Overrides,
    flattened,
    nested,
    overridden,
    spelt_out,
    urls_in,
    with_lists_edited,
    with_paths_from,
)
from .plausible import require_plausible_sizes

PRESETS = Path(__file__).parent / "presets"
MAX_DAYS, MAX_MECHANISMS = 10_000_000, 50
_KEY_INSIDE = re.compile(r'"([\w-]*api[-_]?key|(proxy-)?authorization)": "', re.IGNORECASE)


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
    mechanisms: tuple[dict[str, JsonValue], ...] = Field(default=(), max_length=MAX_MECHANISMS)
    _passed: Passed = PrivateAttr(default=Passed())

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

    @field_validator("shocks", "mechanisms", mode="before")
    @classmethod
    def _one_or_none(cls, given: object) -> object:
        return one_or_none(given)

    @field_validator("mechanisms")
    @classmethod
    def _with_kinds(cls, entries: tuple[dict[str, Any], ...]) -> tuple[dict[str, Any], ...]:
        if not all(isinstance(entry.get("kind"), str) for entry in entries):
            raise ValueError('each needs its `kind`, as in kind = "evasion"')
        return entries

    @field_validator("workers")
    @classmethod
    def _with_checked_arms(cls, workers: WorkerSettings) -> WorkerSettings:
        arms = tuple(map(normalised, workers.arms))
        return workers.model_copy(update={"arms": arms}) if arms else workers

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
    def of(cls, given: Self | str | Path, mechanisms: Sequence[Mechanism] | None = None) -> Self:
        """The scenario itself, or the one that a preset's name or a file gives, with these too."""
        if not isinstance(given, str | Path):
            return given.with_mechanisms(mechanisms)
        scenario = cls.read(given).with_mechanisms(mechanisms).checked()
        scenario.require_used_options()
        return scenario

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
        return validated(cls, nested(with_lists_edited(values)), str(source))

    def checked(self) -> Self:
        """Refuse keys that are each valid but do not fit together, or name what does not exist."""
        require_plausible_sizes(self.flat(), self.shocks)
        if _KEY_INSIDE.search(
            json.dumps(
                [
                    self.model.extra,
                    self.planner.model.extra,
                    *(keys_under(arm, "model.extra.") for arm in self.workers.arms),
                ]
            )
        ):
            raise InputError(
                "model.extra must not hold a key, which would be written down. Set "
                "LLM_ECONOMIST_API_KEY, or for a header OPENAI_CUSTOM_HEADERS."
            )
        starting_schedule(self.tax, current_law(self.tax))
        locate(self.population.source, CALIBRATIONS, "population.source")
        for scenario in self._variants:
            for role, kind in scenario.kinds.items():
                check_kind(ROLES[role], kind, scenario)
        self.built_mechanisms()
        return self

    def require_used_options(self) -> None:
        """Refuse options that no agent would get."""
        of_arms = [
            self.in_arm(arm) for arm in self.workers.arms if keys_under(arm, "workers.options.")
        ]
        if unused := [key for scenario in (self, *of_arms) for key in scenario.unused_options]:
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

    def inheriting(self, other: "Scenario") -> Self:
        """The scenario with what no file can give it: the other's consent, and its objects."""
        heir = self.with_consent(other.model.consent.urls, other.model.consent.digests)
        heir._passed = (
            Passed((*other._passed.mechanisms, *self._passed.mechanisms))
            if self._passed.mechanisms
            else other._passed
        )
        return heir

    def with_mechanisms(self, given: Sequence[Mechanism] | None) -> Self:
        """The scenario with these too. Each takes the place of an entry of its kind, if any."""
        if given is None:
            return self
        entries, passed = self._passed.joined(self.mechanisms, given)
        joined = self.model_copy(update={"mechanisms": entries})
        joined._passed = passed
        return joined

    def built_mechanisms(self) -> list[Mechanism]:
        """The mechanisms of its entries. This loads their code, which reading a run never needs."""
        return [self._passed.mechanism_of(entry) for entry in self.mechanisms]

    def with_settings_of_mechanisms(self) -> Self:
        """The scenario with their defaults spelt out, which no later release can then change."""
        pairs = zip(self.built_mechanisms(), self.mechanisms, strict=True)
        entries = tuple(entry_of(mechanism, str(entry["kind"])) for mechanism, entry in pairs)
        return self.model_copy(update={"mechanisms": entries})

    @property
    def has_passed_mechanisms(self) -> bool:
        """Whether some came from Python, so that another process may not have their code."""
        return bool(self._passed.mechanisms)

    def in_arm(self, arm: Arm) -> Self:
        """The scenario as it is for an arm's workers. It has no arms itself."""
        try:
            return self.changed_by_others(scenario_keys(arm, self.model, self.workers.kind))
        except InputError as error:
            raise InputError(f"The arm '{arm.name}': {error}") from None

    @property
    def _variants(self) -> list[Self]:
        """The scenario of each arm, or with no arms the scenario itself."""
        return [self.in_arm(arm) for arm in self.workers.all_arms] or [self]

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
        return validated(
            type(self), nested(with_lists_edited(overridden(kept, changes)))
        ).inheriting(self)

    def _dotted(self, values: dict[str, Any]) -> dict[str, Any]:
        """Dumped settings as dotted keys. A budget that was set to none stays so."""
        flat = flattened(values)
        if self.economy.elasticity is not None:
            flat.pop("economy.delta", None)
        for key in ("shocks", *LISTS):
            if not flat.get(key):
                flat.pop(key, None)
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

    def spelt_out(self) -> dict[str, Any]:
        """The same, with keys of their own for each arm and mechanism."""
        return spelt_out(self.flat())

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

    def model_of(self, account: str) -> ModelSettings:
        """The settings of the model of a role, or of a role in an arm, as in `worker: told`."""
        role, _, name = account.partition(": ")
        for arm in self.workers.arms:
            if arm.name == name:
                return self.in_arm(arm).model
        return self.planner_model if role in PLANNER_MODEL_ROLES else self.model

    @property
    def kinds(self) -> dict[str, str]:
        """The kind of each role that takes part.

        Judges and voters follow the workers unless they are set.
        """
        return {
            name: kind for name, role in ROLES.items() if (kind := role.kind_in(self)) is not None
        }

    def roles_whose_kind(self, fits: Callable[[Role, str], bool]) -> list[str]:
        """The roles that have such a kind of agent, in any arm."""
        pairs = [pair for scenario in self._variants for pair in scenario.kinds.items()]
        return list(dict.fromkeys(role for role, kind in pairs if fits(ROLES[role], kind)))

    @property
    def installed_roles(self) -> list[str]:
        """The roles whose kind comes from an installed package."""
        return self.roles_whose_kind(lambda role, kind: kind not in role.built_in_kinds)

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
        asking = self.roles_whose_kind(
            lambda role, kind: kind in MODEL_KINDS and kind in role.prompted_kinds
        )
        return [*asking, "persona"] if self.population.personas == "llm" else asking

    @property
    def prompted_roles(self) -> list[str]:
        """The roles whose decisions are made from a prompt."""
        return self.roles_whose_kind(lambda role, kind: kind in role.prompted_kinds)

    @property
    def is_plain(self) -> bool:
        """Whether it has neither arms nor mechanisms."""
        return not (self.workers.arms or self.mechanisms)

    @property
    def has_human(self) -> bool:
        """Whether a person is the planner."""
        return self.kinds.get("planner") == "human"

    @property
    def embeds_a_model(self) -> bool:
        """Whether a role asks a model for which no endpoint is given."""
        return any(
            one.model_of(role).is_embedded for one in self._variants for role in one.model_roles
        )
