"""The seconds that a whole level takes with rule-based planners, in two processes."""

import time

from llm_economist.analysis import run_benchmark

began = time.perf_counter()
run_benchmark("medium", "out", {"planner.kind": "step"}, parallel=2)
print(time.perf_counter() - began)
