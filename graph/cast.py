"""Who plays each role: the scenario's kinds and models, and whatever the caller passes in their place."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from langchain_core.language_models import BaseChatModel

from ..agents.copier import Copier
from ..agents.human import Human, require_terminal
from ..agents.kinds import MODEL_DRIVEN, OTHER_READERS, Givens, check_kind, rule_based
from ..agents.models.adapter import Adapter
from ..agents.models.asker import Asker, Desk
from ..agents.models.connect import Connection, connect
from ..agents.models.journal import PLANNER_ROLES
from ..agents.models.settings import ModelSettings
from ..agents.models.trouble import PLANNER_KEY
from ..agents.wording import Wording
from ..prompts.pack import Pack
from ..tools.errors import InputError, suggest
from .scenario import KIND_KEYS, Scenario
from .society import Society


def slot_of(role: str) -> str:
    return "planner_model" if role in PLANNER_ROLES else "model"


def settings_of(slot: str, scenario: Scenario) -> ModelSettings:
    return scenario.model if slot == "model" else scenario.planner_model


@dataclass(frozen=True)
class Passed:
    """What the caller gave from Python, which a run folder cannot keep."""

    model: BaseChatModel | None = None
    planner_model: BaseChatModel | None = None
    agents: Mapping[str, Any] = field(default_factory=dict[str, Any])
    answers_interrupts: bool = False
    """Whether the caller invokes the graph itself."""

    def check(self, scenario: Scenario) -> None:
        for name, model in (("model", self.model), ("planner_model", self.planner_model)):
            if not isinstance(model, BaseChatModel | None):  # pyright: ignore[reportUnnecessaryIsInstance]
                raise InputError(f"`{name}` must be a LangChain chat model. To name one, set model.name.")
        for role, agent in self.agents.items():
            if role not in KIND_KEYS:
                raise InputError(f"agents: '{role}' is not a role. {suggest(role, KIND_KEYS)}")
            if role not in scenario.kinds:
                raise InputError(f"agents: no {role} acts in this scenario. Check economy.utility and elections.")
            if isinstance(agent, type) or not callable(getattr(agent, "act", None)):
                raise InputError(f"agents['{role}'] must be an object with `async act(observation, memory, rng)`.")
        for role, kind in scenario.kinds.items():
            if role not in self.agents:
                check_kind(role, kind, KIND_KEYS[role])

    def model_for(self, slot: str, scenario: Scenario) -> BaseChatModel | None:
        if slot == "model":
            return self.model
        return self.planner_model or (None if scenario.planner_names_a_model else self.model)

    def slots(self, scenario: Scenario) -> list[str]:
        """The models that will be asked."""
        return sorted({slot_of(role) for role in scenario.model_roles if role not in self.agents})

    def require_terminal_for_human(self, scenario: Scenario) -> None:
        """`run`, `resume` and `fork` cannot hand an interrupt to their caller."""
        if scenario.kinds.get("planner") == "human" and "planner" not in self.agents and not self.answers_interrupts:
            require_terminal()

    def require_prices(self, scenario: Scenario) -> None:
        used = [settings_of(slot, scenario) for slot in self.slots(scenario)]
        if any(None in (each.input_price, each.output_price) for each in used):
            raise InputError("budget.max_cost needs prices: set model.input_price and model.output_price.")

    @property
    def provenance(self) -> dict[str, str]:
        return {f"{role}_agent": type(agent).__qualname__ for role, agent in self.agents.items()}

    def names(self, scenario: Scenario) -> list[str]:
        models = [slot for slot in self.slots(scenario) if self.model_for(slot, scenario)]
        used = {slot if getattr(self, slot) else "model" for slot in models}
        return sorted(used | {f"agents['{role}']" for role in self.agents})


@dataclass(frozen=True)
class Models:
    connections: dict[str, Connection]

    @classmethod
    def connect(cls, scenario: Scenario, passed: Passed) -> "Models":
        if scenario.budget.max_cost is not None:
            passed.require_prices(scenario)
        connections: dict[str, Connection] = {}
        for slot in passed.slots(scenario):
            settings = settings_of(slot, scenario)
            apart = passed.planner_model or scenario.planner.model.model_fields_set
            if connections and not (apart or (settings.base_url and os.environ.get(PLANNER_KEY))):
                connections[slot] = connections["model"]
            else:
                connections[slot] = connect(settings, passed.model_for(slot, scenario), slot != "model")
        return cls(connections)

    def named_in(self, scenario: Scenario) -> Scenario:
        """The scenario with the names that were found, so that a resumed run asks for the same models."""
        planners = "planner.model.name" if scenario.planner_names_a_model else "model.name"
        keys = {"model": "model.name", "planner_model": planners}
        return scenario.changed(
            {keys[slot]: each.settings.name for slot, each in self.connections.items() if each.ours}
        )

    @property
    def provenance(self) -> dict[str, str]:
        found = {slot: each.provenance for slot, each in self.connections.items()}
        planner = {f"planner_{key}": value for key, value in found.get("planner_model", {}).items()}
        return found.get("model", found.get("planner_model", {})) | planner

    def askers(self, scenario: Scenario, desk: Desk, notify: Callable[[str], None]) -> dict[str, Asker]:
        """One for each slot. A slot with no connection answers from the journal alone."""
        made: dict[int, Asker] = {}
        for each in self.connections.values():
            made[id(each)] = Asker(
                Adapter(each.model, each.settings, each.ours, desk.pack, notify), each.settings, desk
            )
        offline = Asker(None, scenario.model, desk)
        return {slot: made.get(id(self.connections.get(slot)), offline) for slot in ("model", "planner_model")}

    def close(self) -> None:
        for connection in self.connections.values():
            connection.close()


def wording_for(society: Society, pack: Pack) -> Wording:
    s = society.scenario
    return Wording(pack, society.baseline.currency, s.prompts.reasoning, s.economy, s.workers, s.planner)


def cast_agents(society: Society, desk: Desk, passed: Passed, askers: dict[str, Asker]) -> dict[str, Any]:
    scenario, agents = society.scenario, dict(passed.agents)
    wording = wording_for(society, desk.pack)
    for role, kind in scenario.kinds.items():
        if role in agents:
            continue
        if kind in MODEL_DRIVEN[role]:
            agents[role] = MODEL_DRIVEN[role][kind](askers[slot_of(role)], wording)
        elif kind in OTHER_READERS.get(role, ()):
            reader = Human(desk) if kind == "human" else Copier(scenario.year_length)
            agents[role] = MODEL_DRIVEN[role]["llm"](reader, wording)
        else:
            agents[role] = rule_based(role, kind, Givens(society.economy, scenario.workers, scenario.planner))
    return agents
