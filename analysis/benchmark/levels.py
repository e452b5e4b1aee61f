"""The benchmark's levels, and the economies of each.

Scores can be compared only while nothing here changes. Any change needs a new `VERSION`.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...graph import InputError, Scenario
from ...graph.scenario import Overrides, flattened
from ...prompts.loader import load_pack
from ...tools.arrays import seeded
from ...tools.errors import suggest
from ...tools.population.calibration import load_calibration
from ...tools.settings import keys_of

VERSION = 1
MOVES = 8
DEFAULT_ECONOMIES, MIN_ECONOMIES, MAX_ECONOMIES = 24, 2, 500
LOWEST_ELASTICITY, HIGHEST_ELASTICITY = 0.1, 2.0
EDGE_RANKS = {"easy": (0,), "medium": (0, 0.4, 0.8), "hard": (0, 0.25, 0.5, 0.7, 0.9)}
"""The ranks of income at which each level's brackets start. It has as many elasticities."""

_RULES: dict[str, Any] = {
    "days": MOVES + 1,
    "year_length": 1,
    "population": {"source": "acs-2023", "size": 200, "draw": "midpoint", "personas": "none"},
    "economy": {
        "preset": "calibrated",
        "utility": "isoelastic",
        "eta": 0,
        "weights": "baseline_income",
        "inequality_aversion": 1,
        "income_floor": 15_080,
    },
    "tax": {"baseline": "flat-40", "rates": 40, "min_rate": 0, "max_rate": 100, "max_shift": 20},
    "workers": {"kind": "rational"},
    "planner": {"welfare": "change", "explore_years": MOVES - 1},
}
_ENTRANTS_KEYS = re.compile(
    r"(model|budget|prompts)\..+"
    r"|planner\.(kind|estimate|explore|exploit|history|tool_rounds|options|(options|model)\..+)"
)


@dataclass(frozen=True)
class Level:
    """A level with a seed, which together fix its economies."""

    name: str = "medium"
    seed: int = 0
    size: int = DEFAULT_ECONOMIES

    def __post_init__(self) -> None:
        if self.name not in EDGE_RANKS:
            raise InputError(f"There is no level '{self.name}'. {suggest(self.name, EDGE_RANKS)}")
        if not MIN_ECONOMIES <= self.size <= MAX_ECONOMIES:
            raise InputError(
                f"The number of economies must be from {MIN_ECONOMIES} to {MAX_ECONOMIES}, not "
                f"{self.size}."
            )

    @property
    def title(self) -> str:
        """What the benchmark's folder is said to hold. More economies may join those in it."""
        return f"the benchmark '{self.name}', version {VERSION}, seed {self.seed}"

    def elasticities(self, economy: int) -> list[float]:
        """One economy's, from the poorest band to the richest, log-uniform within the range."""
        rng = seeded(self.seed, "benchmark", self.name, VERSION, economy)
        low, high = np.log([LOWEST_ELASTICITY, HIGHEST_ELASTICITY])
        return np.exp(rng.uniform(low, high, len(EDGE_RANKS[self.name]))).round(4).tolist()

    def scenario(self, entrant: Overrides | None = None) -> Scenario:
        """All that the economies share, with the keys that describe a planner."""
        keys = flattened(entrant or {})
        incomes = load_calibration(_RULES["population"]["source"]).gb2
        edges = [0, *incomes.quantile(np.array(EDGE_RANKS[self.name][1:])).round().tolist()]
        rules = Scenario().changed(_RULES | {"seed": self.seed, "tax.edges": edges})
        if fixed := [key for key in keys if not _ENTRANTS_KEYS.fullmatch(key)]:
            if fixed[0] not in keys_of(Scenario):
                rules.changed(keys)  # which suggests the key that was meant
            raise InputError(
                f"{fixed[0]} cannot be set, since a level fixes its economies and its rules. Set "
                "only the entrant (planner.kind, its options, prompts.*), model.* and budget.*."
            )
        scenario = rules.changed(keys).checked()
        scenario.require_used_options()
        if (pack := load_pack(scenario.prompts.pack)).options.guided:
            raise InputError(
                f"The pack '{pack.name}' names the answer, so its score would not be the "
                "entrant's. Give a pack that states only facts, such as `default`."
            )
        return scenario

    def economies(self, scenario: Scenario) -> list[Scenario]:
        """The scenario with each economy's elasticities.

        All have one seed, so a planner that ignores what it sees does the same in each.
        """
        return [
            scenario.changed({"economy.elasticity": self.elasticities(economy)})
            for economy in range(self.size)
        ]
