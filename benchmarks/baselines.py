"""Work out each level's blind schedule and its mean loss, which fix the environments' reward.

Run this only for a level that `envs/baselines.json` lacks: a level's version fixes its reward.
The reference economies are 256 points of a Sobol sequence, which no seed of the benchmark has.
"""

import json

import numpy as np
from llm_economist.analysis.benchmark.levels import ELASTICITIES, LEVELS, Hidden
from llm_economist.analysis.benchmark.scoring import best_for_all
from llm_economist.envs.economies import BASELINES, society_with
from llm_economist.tools.rational.optimum import climb, rational_objective
from scipy.stats import qmc

stored = json.loads(BASELINES.read_text()) if BASELINES.exists() else {}
by_brackets = {}
for name, rules in LEVELS.items():
    if (key := f"{name}-{rules.version}") in stored:
        continue
    # A shift draws from the same range, so every year has the same blind schedule and mean loss.
    if rules.edge_ranks not in by_brackets:
        size, (low, high) = len(rules.edge_ranks), np.log(ELASTICITIES)
        drawn = np.exp(low + (high - low) * qmc.Sobol(size, rng=0).random(256))
        societies = [society_with(name, Hidden(each.tolist())) for each in drawn]
        welfare = [rational_objective(each.economy, each.start.edges) for each in societies]
        bounds = np.zeros(size), np.full(size, 100.0)
        optima = np.array([climb(each, np.full(size, 50.0), *bounds, 60) for each in welfare])
        blind = best_for_all(welfare, optima, societies[0].scenario.limits).round(1)
        losses = [
            np.diff(each(np.array([blind, best])))
            for each, best in zip(welfare, optima, strict=True)
        ]
        by_brackets[rules.edge_ranks] = blind.tolist(), float(np.mean(losses))
    rates, loss = by_brackets[rules.edge_ranks]
    years = len(range(rules.moves + 1)[rules.scored_years])
    stored[key] = {"rates": rates, "loss": round(years * loss, 3)}
    BASELINES.write_text(json.dumps(stored) + "\n")
    print(key, stored[key], flush=True)
