"""The economies that a game is played in, and the reward at its end."""

from dataclasses import dataclass, replace
from functools import cache
from numbers import Integral
from pathlib import Path

import numpy as np
from pydantic import BaseModel, TypeAdapter

from ..analysis.benchmark.levels import Hidden, Level
from ..graph import InputError
from ..graph.setup import Society
from ..tools.arrays import Floats, seeded
from ..tools.io.files import read_text
from ..tools.population.shocks import Shock

BASELINES = Path(__file__).parent / "baselines.json"


class Baseline(BaseModel):
    """What a level's rewards are measured against. `benchmarks/baselines.py` works it out."""

    rates: list[float]
    """The blind schedule of its reference economies."""
    loss: float
    """What that loses in one of them, on average, over the years that count."""

    def reward(self, welfare: Floats, blind_welfare: Floats) -> Floats:
        """From the welfare of each year that counts, along the last axis."""
        return (welfare - blind_welfare).sum(axis=-1) / self.loss


@cache
def baseline_of(level: str) -> Baseline:
    """The level's, which stays as it is for as long as its version does."""
    stored = TypeAdapter(dict[str, Baseline]).validate_json(read_text(BASELINES))
    return stored[f"{level}-{Level(level).rules.version}"]


@cache
def people_of(level: str) -> Society:
    """One economy of the level. Its people and its rules are those of all the others."""
    chosen = Level(level)
    return Society.draw(chosen.scenario().changed(chosen.hidden(0).keys))


def society_with(level: str, hidden: Hidden) -> Society:
    """The level's people in another economy, without the time that drawing them takes.

    A shock to the elasticities calibrates them as a scenario would, so the first come as one.
    """
    people, eras = people_of(level), {0: hidden.elasticities}
    if hidden.shift_year and hidden.later_elasticities:
        eras[hidden.shift_year] = hidden.later_elasticities
    shocks = [
        Shock.model_validate({"year": 1, "elasticity": economy}).model_copy(update={"year": year})
        for year, economy in eras.items()
    ]
    planner = people.scenario.planner.model_copy(update={"noise_seed": hidden.noise_seed})
    scenario = people.scenario.model_copy(update={"shocks": tuple(shocks), "planner": planner})
    return replace(people, scenario=scenario, shocks_so_far=1)


@dataclass(frozen=True)
class Draws:
    """Which economies a game is played in.

    With a `seed` they are the benchmark's. Without, they come from streams of random numbers that
    no seed of the benchmark has.
    """

    level: str
    seed: int | None = None
    economy: int | None = None

    def __post_init__(self) -> None:
        Level(self.level)
        for name, given in (("seed", self.seed), ("economy", self.economy)):
            is_whole = not isinstance(given, bool) and isinstance(given, Integral)
            if given is not None and not (is_whole and 0 <= given < 2**63):
                raise InputError(f"`{name}` must be a whole number from 0, not {given!r:.40}.")

    def hidden(self, game: int, rng: np.random.Generator, place: int = 0) -> Hidden:
        """The economy of a game. Games are numbered from 0, and may have a `place` in a batch."""
        level = Level(self.level, self.seed or 0)
        number = game if self.economy is None else self.economy + place
        if self.seed is not None:
            return level.hidden(number)
        if self.economy is not None:
            rng = seeded(0, "training", self.level, number)
        return Hidden.draw(level.rules, rng, rng)
