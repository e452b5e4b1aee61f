"""The messages that a role would get in a scenario, with no model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.random import Generator

from ..agents import llm
from ..agents.personas import persona_questions
from ..agents.roles import Memory
from ..graph.cast import Models, Passed, wording_for
from ..graph.scenario import Scenario
from ..graph.society import Society
from ..graph.wiring import wire
from ..graph.world import World
from ..prompts import Prompt
from ..prompts.loader import load_pack
from ..tools.errors import InputError, suggest

# For each template: the role that uses it, its agent, and what a scenario needs for that role to act.
TEMPLATES: dict[str, tuple[str, Any, dict[str, Any]]] = {
    "worker": ("worker", llm.ModelWorker, {}),
    "satisfaction": ("judge", llm.ModelJudge, {"economy.utility": "bounded"}),
    "planner": ("planner", llm.ModelPlanner, {"elections.binding": False}),
    "analyst": ("planner", llm.Analyst, {"elections.binding": False}),
    "candidate": ("candidate", llm.ModelCandidate, {"elections.enabled": True}),
    "voter": ("voter", llm.ModelVoter, {"elections.enabled": True}),
    "persona": ("worker", None, {}),
}
_STAND_INS = {
    "workers.kind": "learner",
    "workers.judge": "rule",
    "workers.ask": "always",
    "planner.kind": "saez",
    "elections.candidate_kind": "rational",
    "elections.voter_kind": "rational",
}


class _Seen(Exception):
    pass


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


def preview(template: str, scenario: Scenario | str | Path = "demo", *, day: int = 0, worker: int = 0) -> Prompt:
    """The template's first prompt from `day` on. Rule-based agents stand in for the model until then."""
    if template not in TEMPLATES:
        raise InputError(f"There is no template '{template}'. {suggest(template, TEMPLATES)}")
    scenario = Scenario.of(scenario)
    actor, kind, needs = TEMPLATES[template]
    pack = load_pack(scenario.prompts.pack)
    society = Society.draw(
        scenario.changed(_STAND_INS | needs | {"days": max(day, 0) + scenario.year_length + 1}), pack
    )
    if not 0 <= worker < len(society.people):
        raise InputError(f"There is no worker {worker}. Give one from 0 to {len(society.people) - 1}.")
    worker = int(society.people["representative"].iloc[worker])
    if kind is None:
        return persona_questions(society.people.iloc[[worker]], pack, society.baseline.currency)[0].prompt
    world = World(society, pack, Passed(), Models({}))
    world.agents[actor] = _Watcher(world.agents[actor], day, worker)
    try:
        wire(world).invoke({})
    except _Seen as found:
        seen = found.args[0]
        agent = kind(world.askers["model"], wording_for(society, pack))
        if not hasattr(agent, "questions"):
            return agent.question(seen, {}).prompt
        return agent.questions(seen, {})[getattr(seen, "workers", seen).worker.tolist().index(worker)].prompt
    raise AssertionError(f"no {actor} acted")
