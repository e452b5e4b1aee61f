"""Who may ask which model: each role in each arm."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...agents.roles import MECHANISM, MODEL_KINDS, PLANNER_MODEL_ROLES, ROLES, WORKER
from ...agents.settings import Arm
from ...models import ModelSettings
from ..arms import keys_under, names_a_model
from ..scenario import Scenario
from .assignment import sizes_of

MODEL, PLANNER_MODEL = "model", "planner_model"
"""The arguments of `run`. An arm with a model of its own has one too, such as `model: told`."""


@dataclass(frozen=True)
class Seat:
    """A role, in one arm if workers play it. `persona` and `mechanism` count as roles here."""

    role: str
    kind: str
    scenario: Scenario
    """As it is for that arm."""
    arm: Arm | None = None

    @property
    def keeps_kind(self) -> bool:
        """Whether its arm sets its kind, so that an agent from Python does not take its place."""
        return self.role == WORKER.name and bool(self.arm and keys_under(self.arm, "workers.kind"))

    @property
    def is_installed(self) -> bool:
        """Whether the code that plays it is not this package's."""
        role = ROLES.get(self.role)
        return self.kind not in role.built_in_kinds if role else self.role == MECHANISM

    @property
    def asks_model(self) -> bool:
        """Whether its kind is a built-in one that does."""
        return self.kind in MODEL_KINDS and not self.is_installed

    @property
    def arm_with_model(self) -> str:
        """The name of its arm, if that has a model of its own."""
        return self.arm.name if self.arm and keys_under(self.arm, "model.") else ""

    @property
    def argument(self) -> str:
        """The argument whose model serves it."""
        if self.arm_with_model:
            return f"{MODEL}: {self.arm_with_model}"
        return PLANNER_MODEL if self.role in PLANNER_MODEL_ROLES else MODEL

    @property
    def model(self) -> ModelSettings:
        """The settings of that model."""
        return self.scenario.model_of(self.role)


def seats_of(scenario: Scenario) -> list[Seat]:
    """Every seat of a scenario."""
    arms = [(arm, scenario.in_arm(arm)) for arm in scenario.workers.all_arms]
    seats = [
        Seat(role, variant.kinds[role], variant, arm)
        for role in scenario.kinds
        for arm, variant in (arms if arms and ROLES[role].in_cohorts else [(None, scenario)])
    ]
    seats += [Seat("persona", "llm", scenario)] if scenario.population.personas == "llm" else []
    return [*seats, Seat(MECHANISM, "", scenario)] if scenario.mechanisms else seats


def settings_of(argument: str, scenario: Scenario) -> ModelSettings:
    """The scenario's settings for an argument."""
    return scenario.planner_model if argument == PLANNER_MODEL else scenario.model_of(argument)


def name_key(argument: str, scenario: Scenario) -> str:
    """The key that names an argument's model, which is the workers' unless it has another."""
    for arm in scenario.workers.arms:
        if argument == f"{MODEL}: {arm.name}" and names_a_model(arm):
            return f"workers.arms.{arm.name}.set.model.name"
    is_planners = argument == PLANNER_MODEL and scenario.planner_names_a_model
    return "planner.model.name" if is_planners else "model.name"


def deciders_in(seat: Seat, scenario: Scenario, deciders: int) -> int:
    """How many of the scenario's deciding workers are in a seat's arm."""
    if not seat.arm:
        return deciders
    arms = scenario.workers.all_arms
    return int(sizes_of([arm.share for arm in arms], deciders)[arms.index(seat.arm)])


def model_names(provenance: Mapping[str, str]) -> list[str]:
    """The names of the models in a run's provenance."""
    keys = [key for key in provenance if key.partition(": ")[0] in (MODEL, PLANNER_MODEL)]
    return list(dict.fromkeys(filter(None, map(provenance.get, sorted(keys)))))
