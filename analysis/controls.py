"""What agents that need no model score in a run's place.

A model is credited only with what it scores beyond them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..agents.observations import Memory, PlannerObservation
from ..graph import Result
from ..graph.nodes.context import RunContext
from ..graph.setup import Models, Society, UserObjects
from ..graph.wiring import wire
from ..prompts.pack import Pack
from ..tools.settings import with_percent_signs

FLAT_RATE = 50.0
MAX_PEOPLE, MAX_MOVES, WORKERS_YEARS = 50, 200, 3
CONTROLLED = ("share_of_gain", "worker_regret")
Controls = dict[str, dict[str, float]]
"""By score, and then by the control's name."""


@dataclass(frozen=True)
class _RecordedRates:
    """A planner that sets the rates that the run had."""

    by_year: list[list[float]]

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[Any, Memory]:
        return np.subtract(self.by_year[seen.year], seen.schedule.rates), memory


def _sample(result: Result, changes: dict[str, Any]) -> Society:
    """At most `MAX_PEOPLE` of the run's people, evenly spread over its wages, with no model and no
    elections.
    """
    people = result.society.people
    ranks = (np.arange(size := min(len(people), MAX_PEOPLE)) + 0.5) * len(people) / size
    people = people.iloc[np.sort(np.argsort(people["skill"].to_numpy())[ranks.astype(int)])]
    rules = {"workers.judge": "rule", "workers.ask": "always", "elections.enabled": False}
    scenario = result.scenario.changed(rules | changes)
    return replace(
        result.society, scenario=scenario, people=people.assign(representative=np.arange(size))
    )


def _last_state(society: Society, pack: Pack, **agents: Any) -> dict[str, Any]:
    return wire(RunContext(society, pack, UserObjects(agents=agents), Models({}))).invoke({})


def _planner_controls(result: Result, pack: Pack, moves: int) -> dict[str, float]:
    """Each control makes as many moves as the run's planner did, among rational workers."""
    society, solution = result.society, result.solution
    rates = {
        f"flat {FLAT_RATE:g}%": result.scenario.limits.within(
            [FLAT_RATE] * len(society.start.rates)
        )
    }
    for name, kind in (("constant step", "step"), ("copier", "copier")):
        changes = {"workers.kind": "rational", "planner.kind": kind, "year_length": 1}
        rates[name] = _last_state(
            _sample(result, changes | {"days": 1 + min(moves, MAX_MOVES)}), pack
        )["rates"]
    law, best = solution.baseline.swf, solution.optimal.swf
    welfare = {
        name: society.economy.equilibrium(society.start.with_rates(each)).swf
        for name, each in rates.items()
    }
    return {name: (swf - law) / (best - law) for name, swf in welfare.items()}


def _worker_controls(result: Result, pack: Pack, year: int) -> dict[str, float]:
    """Each control works under the run's last few schedules.

    A year ends soon after its exploring days.
    """
    with result.reading() as record:
        by_year = [
            rates for each, rates in record.years().items() if year - WORKERS_YEARS < each <= year
        ]
    length = min(result.scenario.year_length, result.scenario.workers.explore_days + 4)
    changes = {"year_length": length, "days": length * len(by_year), "workers.hours": None}
    changes |= {"tax.rates": with_percent_signs(by_year[0]), "tax.min_rate": 0, "tax.max_rate": 100}
    regret: dict[str, float] = {}
    for name, kind in (("fixed hours", "fixed"), ("copier", "copier")):
        society = _sample(result, changes | {"workers.kind": kind, "tax.max_shift": 100})
        state = _last_state(society, pack, planner=_RecordedRates(by_year))
        schedule = society.start.with_rates(by_year[-1])
        regret[name] = float(
            society.economy.regret(schedule, state["hours"], state["rebate"]).mean()
        )
    return regret


def controls(result: Result, scores: Sequence[str] = CONTROLLED) -> Controls:
    """The controls for those of these scores that credit a model, or a person, in this run."""
    summary, scenario, year = result.summary, result.scenario, result.summary.scored_year
    user_objects = result.manifest.passed
    judged = {role for role in scenario.prompted_roles if f"agents['{role}']" not in user_objects}
    judged -= {role for role, kind in scenario.kinds.items() if kind == "copier"}
    found: Controls = {}
    if year is None:
        return found
    if (
        "share_of_gain" in scores
        and summary.share_of_gain is not None
        and judged & {"planner", "candidate", "voter"}
    ):
        found["share_of_gain"] = _planner_controls(result, result.folder.pack(), year)
    if "worker_regret" in scores and summary.worker_regret is not None and "worker" in judged:
        found["worker_regret"] = _worker_controls(result, result.folder.pack(), year)
    return found
