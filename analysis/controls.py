"""What agents that need no model score in a run's place.

A model is credited only with what it scores beyond them.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..agents.observations import Memory, PlannerObservation
from ..agents.roles import LEARNING_RULES
from ..graph import InputError, Result
from ..graph.results import share_of_gain
from ..graph.results.yardsticks import scored_economy
from ..graph.setup import Society
from ..tools.settings import with_percent_signs
from ..tools.tax import LOWEST_RATE
from .simulation import contest, simulate_without_model

FLAT_RATE = 50.0
MAX_PEOPLE, MAX_MOVES, WORKERS_YEARS = 50, 200, 3
MAX_RIVALS_PEOPLE = 400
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


def _small_copy(
    result: Result, changes: dict[str, Any], first_year: int, most: int = MAX_PEOPLE
) -> Society:
    """The run's society from its `first_year` on, with no model, elections, arms or mechanisms.

    It has at most `most` of the run's people, evenly spread over their wages.
    """
    people, economy = result.society.people, result.society.economy
    if "weight" in people or "fixed_cost" in people:
        rows, headcount = economy.stand_ins(most)
        people = people.iloc[rows].assign(weight=headcount)
    else:
        ranks = (np.arange(size := min(len(people), most)) + 0.5) * len(people) / size
        people = people.iloc[np.sort(np.argsort(economy.skill)[ranks.astype(int)])]
    rules: dict[str, Any] = {
        "workers.judge": "rule",
        "workers.ask": "always",
        "elections.enabled": False,
    }
    rules |= dict.fromkeys(("mechanisms", "workers.arms"))
    scenario = result.scenario.changed(rules | changes)
    shocks = [
        shock.model_copy(update={"year": shock.year - first_year}) for shock in scenario.shocks
    ]
    return replace(
        result.society,
        scenario=scenario.model_copy(update={"shocks": tuple(shocks)}),
        people=people.assign(representative=np.arange(len(people))),
    )


def _scored_rates(result: Result) -> list[list[float]]:
    """The run's rates, year by year up to the scored one."""
    with result.reading() as record:
        return list(record.years().values())[: (result.summary.scored_year or 0) + 1]


def _same_game(result: Result, rates: list[list[float]]) -> dict[str, Any]:
    """The keys under which another planner starts where the run's did, and makes as many moves.

    There are none if the run's planner made no move.
    """
    scenario, first = result.scenario, result.manifest.first_year
    with result.reading() as record:
        snapshot = record.snapshot(first)
    # A fork's planner starts from its parent's last rates, unless the fork set that year's.
    start = first if first == 0 or (snapshot and snapshot["tax_law"]["decreed"]) else first - 1
    if (moves := len(rates) - 1 - start) < 1:
        return {}
    return {
        "workers.kind": "rational",
        "year_length": 1,
        "days": 1 + min(moves, MAX_MOVES),
        "tax.rates": with_percent_signs(scenario.limits.within(rates[start])),
        "planner.explore_years": max(scenario.planner.explore_years - start, 0),
    }


def rivals(result: Result) -> dict[str, list[list[float]]]:
    """The rates that the learning rules set in the planner's place, up to the scored year."""
    if not (changes := _same_game(result, rates := _scored_rates(result))):
        return {}
    # The last move is the one that counts, so `search` may not spend it on a trial.
    changes["planner.explore_years"] = min(changes["planner.explore_years"], changes["days"] - 2)
    few, kinds = (
        _small_copy(result, changes, len(rates) - changes["days"], MAX_RIVALS_PEOPLE),
        LEARNING_RULES[result.scenario.planner.sees],
    )
    return dict(zip(kinds, contest(few, result.folder.pack(), kinds).paths, strict=True))


def _planner_controls(result: Result, rates: list[list[float]]) -> dict[str, float]:
    society, scenario = result.scored_society, result.scenario
    if not (changes := _same_game(result, rates)):
        return {}
    flat: list[float] = scenario.limits.within([FLAT_RATE] * len(rates[0])).tolist()
    reached = {f"flat {FLAT_RATE:g}%": flat}
    few, pack = _small_copy(result, changes, len(rates) - changes["days"]), result.folder.pack()
    for name, kind in (("constant step", "step"), ("copier", "copier")):
        with suppress(InputError):  # a user's template may fail where only the copier goes
            reached[name] = contest(few, pack, [kind]).paths[0][-1]
    shares = {
        name: share_of_gain(
            scored_economy(society), result.solution, society.start.with_rates(value)
        )
        for name, value in reached.items()
    }
    return {name: share for name, share in shares.items() if share is not None}


def _worker_controls(result: Result, rates: list[list[float]]) -> dict[str, float]:
    """Each control works under the run's last schedules. A year ends soon after it has explored."""
    first_year, rates = max(len(rates) - WORKERS_YEARS, 0), rates[-WORKERS_YEARS:]
    length = min(result.scenario.year_length, result.scenario.workers.explore_days + 4)
    changes = {
        "year_length": length,
        "days": length * len(rates),
        "workers.hours": None,
        "tax": {
            "rates": with_percent_signs(rates[0]),
            "min_rate": LOWEST_RATE,
            "max_rate": 100,
            "max_shift": 100,
        },
    }
    regret: dict[str, float] = {}
    for name, kind in (("fixed hours", "fixed"), ("copier", "copier")):
        with suppress(InputError):  # a user's template may fail where only the copier goes
            few = _small_copy(result, changes | {"workers.kind": kind}, first_year)
            state = simulate_without_model(
                few, result.folder.pack(), {"planner": _RecordedRates(rates)}
            )
            lost = few.in_year(len(rates) - 1).economy.regret(
                few.start.with_rates(rates[-1]), state["hours"], state["rebate"]
            )
            regret[name] = float(np.average(lost, weights=few.economy.headcount))
    return regret


def controls(result: Result, scores: Sequence[str] = CONTROLLED) -> Controls:
    """The controls for those of these scores that credit a model, or a person, in this run."""
    summary, scenario = result.summary, result.scenario
    credited = set(result.manifest.roles_with_model) | {
        role
        for role in scenario.roles_whose_kind(
            lambda role, kind: kind in role.prompted_kinds and kind != "copier"
        )
        if f"agents['{role}']" not in result.manifest.passed
    }
    rates = _scored_rates(result)
    return {
        score: play(result, rates)
        for score, roles, play in (
            ("share_of_gain", {"planner", "candidate", "voter"}, _planner_controls),
            ("worker_regret", {"worker"}, _worker_controls),
        )
        if score in scores and getattr(summary, score) is not None and credited & roles
    }
