"""The models and agents that a caller passes from Python, in place of the scenario's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from langchain_core.runnables import Runnable

from ...agents.kinds import check_kind
from ...agents.llm.human import require_terminal
from ...agents.roles import ROLES
from ...models import ChatModel
from ...tools.errors import InputError, suggest
from ..scenario import Scenario
from .seats import PLANNER_MODEL, Seat, name_key, seats_of, settings_of


@dataclass(frozen=True)
class UserObjects:
    """What the caller gave from Python, which a run folder cannot keep."""

    model: ChatModel | None = None
    planner_model: ChatModel | None = None
    agents: Mapping[str, Any] = field(default_factory=dict[str, Any])
    answers_interrupts: bool = False
    """Whether the caller invokes the graph itself."""
    plays_in_page: bool = False
    """Whether a human planner answers in the viewer."""
    roles_with_model: frozenset[str] = frozenset()
    """The roles whose own agent is known to call `get_model`."""
    is_in_experiment: bool = False
    """Whether the run is one of many, whose budget is not its own."""

    def with_model_for(self, roles: Iterable[str]) -> Self:
        """These objects, with more roles that are known to call `get_model`."""
        return replace(self, roles_with_model=self.roles_with_model | set(roles))

    def agent_for(self, seat: Seat) -> Any:
        """The caller's agent that plays in this seat, or None."""
        return None if seat.keeps_kind else self.agents.get(seat.role)

    def is_own(self, seat: Seat) -> bool:
        """Whether a user's code plays in this seat, whether it was passed or is installed."""
        return seat.is_installed or self.agent_for(seat) is not None

    def check(self, scenario: Scenario) -> None:
        """Refuse objects that do not fit the scenario, and kinds that do not exist."""
        for name, model in (("model", self.model), ("planner_model", self.planner_model)):
            if not isinstance(model, Runnable | None):  # pyright: ignore[reportUnnecessaryIsInstance]
                raise InputError(
                    f"`{name}` must be a LangChain chat model. To name one, set model.name."
                )
        for role, agent in self.agents.items():
            if role not in ROLES:
                raise InputError(f"agents: '{role}' is not a role. {suggest(role, ROLES)}")
            if role not in scenario.kinds:
                raise InputError(
                    f"agents: no {role} acts in this scenario. Check economy.utility and elections."
                )
            if isinstance(agent, type) or not callable(getattr(agent, "act", None)):
                raise InputError(
                    f"agents['{role}'] must be an object with "
                    "`async act(observation, memory, rng)`."
                )
        for seat in seats_of(scenario):
            if seat.role in ROLES and self.agent_for(seat) is None:
                check_kind(ROLES[seat.role], seat.kind, seat.scenario)

    def model_for(self, argument: str, scenario: Scenario) -> ChatModel | None:
        """The caller's model for this argument. `model` serves all that name no other."""
        given = self.planner_model if argument == PLANNER_MODEL else None
        return given or (None if name_key(argument, scenario) != "model.name" else self.model)

    def asking_seats(self, scenario: Scenario) -> list[Seat]:
        """The seats that are known to ask a model."""
        return [
            seat
            for seat in seats_of(scenario)
            if (seat.role in self.roles_with_model if self.is_own(seat) else seat.asks_model)
        ]

    def model_arguments(self, scenario: Scenario) -> list[str]:
        """The models that are known to be asked."""
        return sorted({seat.argument for seat in self.asking_seats(scenario)})

    def require_terminal_for_human(self, scenario: Scenario) -> None:
        """`run`, `resume` and `fork` cannot hand an interrupt to their caller."""
        is_answered = "planner" in self.agents or self.answers_interrupts or self.plays_in_page
        if scenario.has_human and not is_answered:
            require_terminal()

    def require_prices(self, scenario: Scenario) -> None:
        """Refuse a limit on cost where a model has no prices."""
        used = [settings_of(argument, scenario) for argument in self.model_arguments(scenario)]
        if any(None in (model.input_price, model.output_price) for model in used):
            raise InputError(
                "budget.max_cost needs prices: set model.input_price and model.output_price."
            )

    @property
    def provenance(self) -> dict[str, str]:
        """The class of each agent, for the run's manifest."""
        return {f"{role}_agent": type(agent).__qualname__ for role, agent in self.agents.items()}

    def names(self, scenario: Scenario) -> list[str]:
        """The arguments that the run depends on, which must be given again to resume it."""
        models = [
            argument
            for argument in self.model_arguments(scenario)
            if self.model_for(argument, scenario)
        ]
        used = {argument if getattr(self, argument, None) else "model" for argument in models}
        return sorted(used | {f"agents['{role}']" for role in self.agents})


NOTHING = UserObjects()
"""For a caller that passes nothing, such as the command line."""
