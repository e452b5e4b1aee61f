"""The agent in each seat."""

from typing import Any

from ...agents.kinds import build_agent
from ...agents.llm.prompting import PromptBuilder
from ...agents.observations import Agent
from ...agents.roles import ROLES
from ..setup import Society, UserObjects
from ..setup.seats import Seat
from .askers import Askers


class Player:
    """Whoever plays a role, in one arm if workers play it."""

    def __init__(
        self,
        seat: Seat,
        society: Society,
        prompts: PromptBuilder,
        user_objects: UserObjects,
        askers: Askers,
    ) -> None:
        self.seat, self.prompts, self._society = seat, prompts, society
        role, passed = ROLES[seat.role], user_objects.agent_for(seat)
        self.is_own = user_objects.is_own(seat)
        """Whether it is a user's code, which may call `get_model`."""
        self.follows_a_rule = passed is None and seat.kind in role.rule_kinds
        self.agent: Any = passed
        if passed is None:
            self.agent = build_agent(role, seat.kind, society.economy, prompts, askers.of(seat))
        self._after_shocks: dict[int, Agent] = {0: self.agent}

    def on_day(self, day: int) -> Agent:
        """The agent of this day. A rational one knows the economy, so a shock makes it anew."""
        if not (self.follows_a_rule and self.seat.kind == "rational"):
            return self.agent
        era = self._society.on_day(day)
        if era.shocks_so_far not in self._after_shocks:
            agent = build_agent(ROLES[self.seat.role], "rational", era.economy, self.prompts, None)
            self._after_shocks[era.shocks_so_far] = agent
        return self._after_shocks[era.shocks_so_far]
