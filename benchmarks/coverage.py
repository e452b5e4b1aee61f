"""How often the benchmark's 95% intervals hold the truth, for stand-ins of known quality.

The truth is a stand-in's skill in 500 economies of `medium`. Each trial draws 24 of those, finds
their blind schedule afresh, and lets the stand-ins make new errors.
"""

import numpy as np
from llm_economist.analysis.benchmark.intervals import ratio_with_interval, skill_with_interval
from llm_economist.analysis.benchmark.levels import Level
from llm_economist.graph.setup import Society
from llm_economist.tools.rational.optimum import climb, rational_objective

TRIALS, SIZE, GAMES = 1_000, 24, 40
rng, level = np.random.default_rng(0), Level("medium", seed=1, size=500)
societies = map(Society.draw, level.economies(level.scenario()))
welfare = [rational_objective(each.economy, each.start.edges) for each in societies]
optima = np.array(
    [climb(each, np.full(3, 50.0), np.zeros(3), np.full(3, 100.0), 30) for each in welfare]
)


def losses(rates: np.ndarray) -> np.ndarray:
    """For rates shaped (economies, games, brackets), or the same games in every economy."""
    rates = np.broadcast_to(rates, (len(welfare), *rates.shape[-2:])).clip(0, 100)
    games = zip(welfare, optima, rates, strict=True)
    return np.array([each(best[None]) - each(own) for each, best, own in games])


def missing_by(points: float) -> np.ndarray:
    return optima[:, None] + rng.normal(0, points, (len(optima), GAMES, 3))


ruined = np.where(rng.random((len(optima), GAMES, 1)) < 1 / 24, 100, missing_by(5))
stand_ins = {
    "Misses each best rate by about 5 points": losses(missing_by(5)),
    "Misses by about 15": losses(missing_by(15)),
    "Stays at 40%": losses(np.full((1, 3), 40.0)),
    "Misses by 5, but ends one game in 24 at 100%": losses(ruined),
}
near, far = list(stand_ins.values())[:2]
candidates = losses(optima.mean(axis=0) + rng.uniform(-15, 15, (600, 3)))
true_blind = candidates.mean(axis=0).min()
covered: dict[str, list[bool]] = {}
for _ in range(TRIALS):
    drawn = rng.integers(len(optima), size=SIZE)
    blind = candidates[drawn, candidates[drawn].sum(axis=0).argmin()]
    for name, own in stand_ins.items():
        _, low, high = skill_with_interval(own[drawn, rng.integers(own.shape[1], size=SIZE)], blind)
        covered.setdefault(name, []).append(low <= 1 - own.mean() / true_blind <= high)
    for name, other in (("Two that miss by 5", near), ("The first less the second", far)):
        a, b = (each[drawn, rng.integers(GAMES, size=SIZE)] for each in (near, other))
        _, low, high = ratio_with_interval(b - a, blind)
        covered.setdefault(name, []).append(low <= (other - near).mean() / true_blind <= high)
for name, hits in covered.items():
    print(f"| {name} | {100 * np.mean(hits):.0f} |")
