"""Prints the time of one large solve, and the best welfare found in twenty seeded economies.

It uses only public names, so that it also runs on an earlier release.
"""

import json
import time
from statistics import median

from llm_economist.analysis import solve
from llm_economist.graph import Scenario

welfare, seconds = [], []
for seed in range(200, 220):
    keys = {
        "seed": seed,
        "population.size": (300, 100, 1000, 30)[seed % 4],
        "economy.utility": "isoelastic",
        "economy.delta": (3.5, 2, 6, 1.7, 3.5)[seed % 5],
        "economy.eta": (0.5, 1, 0.25, 2, 1.5)[seed // 4 % 5] if seed % 4 == 1 else 0,
    }
    preset = ("bounded", "bounded", "isoelastic")[seed % 3]
    welfare.append(solve(Scenario.load(preset, keys)).optimal.swf)
for seed in range(3):
    began = time.perf_counter()
    keys = {"population.size": 1000, "seed": seed, "economy.utility": "isoelastic"}
    solve(Scenario.load("bounded", keys))
    seconds.append(time.perf_counter() - began)
print(json.dumps({"seconds": median(seconds), "welfare": welfare}))
