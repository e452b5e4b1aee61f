"""Games among rational workers, played side by side and a tax year at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...agents.memory import normalised
from ...agents.observations import Agent, Memory, PlannerObservation
from ...tools.arrays import seeded
from ...tools.rational.game import foreseen_rebate, side_by_side, tax_year
from ..setup import Society
from .planner_view import enacted, first_state, planner_sees, remembered


def is_rational_game(society: Society) -> bool:
    """Whether `Games` can play it: each worker is rational, and only a planner sets the rates."""
    kinds = society.scenario.kinds
    return (
        (kinds["worker"], kinds.get("judge", "rule")) == ("rational", "rule")
        and not society.scenario.elections.enabled
        and society.scenario.is_plain
        and not society.scenario.workers.hours_step
        and len(society.deciders) == len(society.economy)
    )


class Games:
    """One game for each society. They have the same people, wages and rules, but not preferences.

    Year 0 is played at once, so that the planners have something to see.
    """

    def __init__(self, societies: Sequence[Society]) -> None:
        self._societies, self.states = societies, list(map(first_state, societies))
        self.paths = [list[list[float]]() for _ in societies]
        """Each game's rates, by year."""
        self._play_year([state["rates"] for state in self.states])

    @property
    def is_over(self) -> bool:
        """Whether the scenario's last tax year has been played."""
        return self.states[0]["day"] >= self._societies[0].scenario.days

    def observations(self) -> list[PlannerObservation]:
        """What each game's planner sees before its move."""
        return list(map(planner_sees, self._societies, self.states))

    def step(self, changes: Sequence[Iterable[float] | None]) -> None:
        """Move each game's rates by so many points, within the limits, and play the year."""
        limits = self._societies[0].scenario.limits
        self._play_year(
            [
                state["rates"] if change is None else limits.shifted(state["rates"], change)
                for state, change in zip(self.states, changes, strict=True)
            ]
        )

    def _play_year(self, rates: list[list[float]]) -> None:
        first = self._societies[0]
        scenario, games = first.scenario, list(zip(self._societies, rates, strict=True))
        economies = [society.on_day(self.states[0]["day"]).economy for society in self._societies]
        foreseen = [
            foreseen_rebate(economy, first.start.with_rates(game_rates), scenario.workers.foresight)
            for economy, game_rates in zip(economies, rates, strict=True)
        ]
        economy = side_by_side(economies)
        if "judge" in scenario.kinds:
            economy = replace(
                economy, tolerated_rate=first.people["tolerated_rate"].to_numpy(float)
            )
        year = tax_year(
            economy,
            np.array(first.start.edges),
            np.array(rates),
            np.array([state["rebate"] for state in self.states]),
            scenario.year_length,
            np.array(foreseen, dtype=float),
        )
        for i, (society, game_rates) in enumerate(games):
            state = self.states[i]
            state["tax_law"], state["rates"] = enacted(society, state, game_rates), game_rates
            state["hours"], state["satisfied"] = year.hours[i], year.satisfied[i]
            state["rebate"] = float(year.rebate[i])
            for swf in year.swf[i].tolist():
                state["swf"] = swf
                state["planner_history"] = remembered(society, state, float(year.revenue[i]))
                state["day"] += 1
            self.paths[i].append(game_rates)


async def play(societies: Sequence[Society], planners: Sequence[Agent]) -> Games:
    """Play each game to its end. A planner has the memory and the random numbers of the graph's.

    The planners follow rules, so their moves are not checked, and nothing is journalled.
    """
    games, memories = Games(societies), [Memory() for _ in planners]
    while not games.is_over:
        changes: list[Iterable[float] | None] = []
        for i, seen in enumerate(games.observations()):
            rng = seeded(societies[i].scenario.seed, seen.day, "planner", 0, 0)
            change, memory = await planners[i].act(seen, memories[i], rng)
            memories[i] = normalised(memory, "planner", len(societies[i].economy))
            changes.append(
                change["delta"] if hasattr(change, "keys") else getattr(change, "delta", change)
            )
        games.step(changes)
    return games
