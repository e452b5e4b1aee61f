"""The messages that a role would get in a scenario, with no model."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.random import Generator

from ...agents.llm.agents import questions_of
from ...agents.observations import Agent, Memory, workers_in
from ...agents.personas import persona_questions
from ...agents.roles import LEARNING_RULES, PLANNER, ROLES, WORKER, Role
from ...graph import Scenario
from ...graph.arms import without_keys
from ...graph.setup import Society
from ...graph.setup.rules import packs_of, prompt_builder, rulebook_of
from ...mechanisms import Mechanism
from ...models import Question
from ...prompts import Prompt
from ...tools.errors import InputError, require_whole_numbers, suggest
from ..simulation import simulate_without_model

TEMPLATES = {role.template: role for role in ROLES.values()} | {
    "analyst": PLANNER,
    "persona": WORKER,
}
"""The role that uses each template."""
_NEEDS: dict[str, dict[str, Any]] = {
    "judge": {"economy.utility": "bounded"},
    "planner": {"elections.binding": False},
    "candidate": {"elections.enabled": True},
    "voter": {"elections.enabled": True},
}
"""What a scenario needs for a role to act in it."""


class _Seen(Exception):
    """It ends the run, and carries the observation that was wanted."""


@dataclass(frozen=True)
class _Watcher:
    """Acts as the stand-in does, until it gets the observation that is wanted."""

    stand_in: Any
    day: int
    worker: int

    async def act(self, seen: Any, memory: Memory, rng: Generator) -> Any:
        people = getattr(seen, "workers", seen)
        if people.day >= self.day and self.worker in getattr(people, "worker", [self.worker]):
            raise _Seen(seen)
        return await self.stand_in.act(seen, memory, rng)


@dataclass(frozen=True)
class _StandIn:
    """The scenario's own agent if it is rule-based, and else the role's first such."""

    role: Role
    kind: str
    society: Society

    async def act(self, seen: Any, memory: Memory, rng: Generator) -> Any:
        role, day = self.role, getattr(seen, "workers", seen).day
        best_rule = LEARNING_RULES[self.society.scenario.planner.sees][-1]
        usual = best_rule if role is PLANNER else next(iter(role.rule_kinds))
        make = role.rule_kinds.get(self.kind) or role.rule_kinds[usual]
        era = self.society.on_day(role.day_seen(day))
        return await make(era.economy, era.scenario).act(seen, memory, rng)


def preview(
    template: str,
    scenario: Scenario | str | Path = "demo",
    *,
    day: int = 0,
    worker: int = 0,
    mechanisms: Sequence[Mechanism] | None = None,
) -> Prompt:
    """The template's first prompt from `day` on.

    Rule-based agents stand in for the model until then.
    """
    return first_question(template, Scenario.of(scenario, mechanisms), day, worker).prompt


def first_question(
    template: str, scenario: Scenario | str | Path, day: int, worker: int
) -> Question:
    """That prompt, with the form of its answer."""
    require_whole_numbers(day=day, worker=worker)
    if template not in TEMPLATES:
        raise InputError(f"There is no template '{template}'. {suggest(template, TEMPLATES)}")
    scenario = Scenario.of(scenario)
    role, pack = TEMPLATES[template], packs_of(scenario)
    changes: dict[str, Any] = {
        "workers.ask": "always",
        "days": max(day, 0) + scenario.year_length + 1,
    }
    changes["workers.arms"] = without_keys(scenario.workers.arms, "workers.", "model.")
    society = Society.draw(scenario.changed(changes | _NEEDS.get(role.name, {})), pack)
    if not 0 <= worker < len(society.people):
        raise InputError(
            f"There is no worker {worker}. Give one from 0 to {len(society.people) - 1}."
        )
    worker = int(society.people["representative"].iloc[worker])
    if template == "persona":
        person = society.people.iloc[[worker]]
        return persona_questions(person, pack, society.baseline.currency)[0]
    stand_ins: dict[str, Agent] = {
        name: _StandIn(ROLES[name], kind, society)
        for name, kind in society.scenario.kinds.items()
        if name == role.name or kind not in ROLES[name].rule_kinds
    }
    stand_ins[role.name] = _Watcher(stand_ins[role.name], day, worker)
    try:
        simulate_without_model(society, pack, stand_ins)
    except _Seen as found:
        seen = found.args[0]
        row = workers_in(seen).worker.tolist().index(worker) if role.in_cohorts else 0
        arms = [
            arm
            for arm in society.scenario.workers.all_arms
            if role.in_cohorts and arm.name == society.people["arm"].iloc[worker]
        ]
        prompts = prompt_builder(society, pack, rulebook_of(society.scenario, pack), *arms)
        questions = questions_of(role, template, prompts, seen, {})
        return dict(questions)[row]
    raise AssertionError(f"no {role.name} acted")
