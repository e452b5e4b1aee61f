"""The benchmark's levels, and the economies of each.

A level's scores can be compared only while its `Rules` stay. Any change needs a new `version`.
"""

import hashlib
import re
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ...agents.roles import LEARNING_RULES
from ...graph import InputError, Scenario
from ...graph.overrides import Overrides, flattened
from ...prompts.loader import load_pack
from ...prompts.pack import Pack
from ...tools.arrays import seeded
from ...tools.errors import require_whole_numbers, suggest
from ...tools.population.calibration import load_calibration
from ...tools.settings import keys_of

DEFAULT_ECONOMIES, MIN_ECONOMIES, MAX_ECONOMIES = 24, 2, 500
ELASTICITIES = (0.1, 2.0)
"""The range from which they are drawn, evenly on a log scale."""

_COMMON: dict[str, Any] = {
    "year_length": 1,
    "population": {"source": "acs-2023", "size": 200, "draw": "midpoint", "personas": "none"},
    "population.non_workers": "drop",
    "economy": {
        "preset": "calibrated",
        "utility": "isoelastic",
        "eta": 0,
        "weights": "baseline_income",
        "inequality_aversion": 1,
        "income_floor": 15_080,
    },
    "tax": {"baseline": "flat-40", "rates": 40, "min_rate": 0, "max_rate": 100, "max_shift": 20},
    "workers": {"kind": "rational", "foresight": False},
}
_ENTRANTS_KEYS = re.compile(
    r"(model|budget|prompts)\..+"
    r"|planner\.(kind|estimate|explore|exploit|history|tool_rounds|options|(options|model)\..+)"
)


def pack_of_facts(name: str) -> Pack:
    """The pack, unless it is known to name the answer."""
    if (pack := load_pack(name)).options.guided:
        raise InputError(
            f"The pack '{pack.name}' names the answer, so its score would not be the "
            "entrant's. Give a pack that states only facts, such as `default`."
        )
    return pack


@dataclass(frozen=True)
class Rules:
    """All that sets one level apart from the others."""

    edge_ranks: tuple[float, ...]
    """The ranks of income at which its brackets start. It has as many elasticities."""
    version: int = 1
    moves: int = 8
    every_year_counts: bool = False
    """If not, only the last move is scored, and the planner is told to explore until then."""
    noise: float | None = None
    """The error in percent, if the planner sees only totals."""
    shift_years: tuple[int, int] | None = None
    """The first and the last year in which the elasticities may be drawn again."""
    draws_of: tuple[str, int] | None = None
    """Another level and its version, whose economies this one starts with."""

    @property
    def scored_years(self) -> slice:
        """Year 0 is nobody's choice, so it never counts."""
        return slice(1 if self.every_year_counts else self.moves, None)

    @property
    def controls(self) -> tuple[str, ...]:
        """The kinds of planner that stand beside an entrant. The last is the best."""
        return LEARNING_RULES["workers" if self.noise is None else "totals"]

    @property
    def keys(self) -> dict[str, Any]:
        """The scenario's keys that all its economies share."""
        incomes = load_calibration(_COMMON["population"]["source"]).gb2
        edges = [0, *incomes.quantile(np.array(self.edge_ranks[1:])).round().tolist()]
        planner: dict[str, Any] = {"explore_years": self.moves - 1, "welfare": "change"}
        if self.every_year_counts:
            planner |= {"explore_years": 0, "exploit": False, "briefing.counted_moves": self.moves}
        if self.noise is not None:
            planner |= {
                "sees": "totals",
                "noise": self.noise,
                "briefing.elasticities": ELASTICITIES,
            }
        if self.shift_years:
            planner |= {"briefing.shift_years": self.shift_years}
        return _COMMON | {"days": self.moves + 1, "tax.edges": edges, "planner": planner}


_FIVE_BRACKETS = (0, 0.25, 0.5, 0.7, 0.9)
LEVELS = {
    "easy": Rules((0,)),
    "medium": Rules((0, 0.4, 0.8)),
    "hard": Rules(_FIVE_BRACKETS),
    "expert": Rules(
        _FIVE_BRACKETS,
        moves=16,
        every_year_counts=True,
        noise=3,
        shift_years=(7, 11),
        draws_of=("hard", 1),
    ),
}


@dataclass(frozen=True)
class Hidden:
    """All in which one economy differs from the others of its level."""

    elasticities: list[float]
    """From the poorest band to the richest."""
    shift_year: int | None = None
    later_elasticities: list[float] | None = None
    noise_seed: int | None = None

    @classmethod
    def draw(cls, rules: Rules, first: np.random.Generator, more: np.random.Generator) -> Self:
        """`first` gives the elasticities that it starts with, and `more` all else."""

        def elasticities(rng: np.random.Generator) -> list[float]:
            low, high = np.log(ELASTICITIES)
            return np.exp(rng.uniform(low, high, len(rules.edge_ranks))).round(4).tolist()

        return cls(
            elasticities(first),
            int(more.integers(*rules.shift_years, endpoint=True)) if rules.shift_years else None,
            elasticities(more) if rules.shift_years else None,
            None if rules.noise is None else int(more.integers(2**63)),
        )

    @property
    def keys(self) -> dict[str, Any]:
        """The same as keys of a scenario."""
        keys = {"economy.elasticity": self.elasticities, "planner.noise_seed": self.noise_seed}
        shock = {"year": self.shift_year, "elasticity": self.later_elasticities}
        return keys | ({"shocks": [shock]} if self.shift_year else {})


@dataclass(frozen=True)
class Level:
    """A level with a seed, which together fix its economies."""

    name: str = "medium"
    seed: int = field(default=0, repr=False)
    size: int = DEFAULT_ECONOMIES
    is_private: bool = False
    """Whether the seed is a secret, which no title, result or page may give away."""

    def __post_init__(self) -> None:
        if self.name not in LEVELS:
            raise InputError(f"There is no level '{self.name}'. {suggest(self.name, LEVELS)}")
        require_whole_numbers(economies=self.size)
        if not MIN_ECONOMIES <= self.size <= MAX_ECONOMIES:
            raise InputError(
                f"The number of economies must be from {MIN_ECONOMIES} to {MAX_ECONOMIES}, not "
                f"{self.size}."
            )

    @property
    def rules(self) -> Rules:
        """The level's description."""
        return LEVELS[self.name]

    @property
    def seed_digest(self) -> str | None:
        """It tells secret seeds apart, and is too short to tell which one a seed is."""
        return hashlib.sha256(str(self.seed).encode()).hexdigest()[:8] if self.is_private else None

    @property
    def title(self) -> str:
        """What the benchmark's folder is said to hold. More economies may join those in it."""
        seed = f"private seed {self.seed_digest}" if self.is_private else f"seed {self.seed}"
        return f"the benchmark '{self.name}', version {self.rules.version}, {seed}"

    def hidden(self, economy: int) -> Hidden:
        """What a planner must find out about one economy."""
        identity = self.name, self.rules.version
        first = seeded(self.seed, "benchmark", *(self.rules.draws_of or identity), economy)
        return Hidden.draw(
            self.rules, first, seeded(self.seed, "benchmark", *identity, economy, "more")
        )

    def scenario(self, entrant: Overrides | None = None) -> Scenario:
        """All that the economies share, with the keys that describe a planner."""
        keys = flattened(entrant or {})
        rules = Scenario().changed(self.rules.keys | {"seed": self.seed})
        if fixed := [key for key in keys if not _ENTRANTS_KEYS.fullmatch(key)]:
            if fixed[0] not in keys_of(Scenario):
                rules.changed(keys)  # which suggests the key that was meant
            raise InputError(
                f"{fixed[0]} cannot be set, since a level fixes its economies and its rules. Set "
                "only the entrant (planner.kind, its options, prompts.*), model.* and budget.*."
            )
        scenario = rules.changed(keys).checked()
        scenario.require_used_options()
        pack_of_facts(scenario.prompts.pack)
        return scenario

    def economies(self, scenario: Scenario) -> list[Scenario]:
        """The scenario with what each economy hides.

        All have one seed, so a rule that ignores what it sees does the same in each.
        """
        return [scenario.changed(self.hidden(economy).keys) for economy in range(self.size)]
