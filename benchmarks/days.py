"""Print the seconds that so many rational workers take for so many days, in any release."""

import sys
import time

from llm_economist.graph import DayClosed, Scenario, run

workers, days = map(int, sys.argv[1:])
keys = {"workers.kind": "rational", "planner.kind": "saez", "tax.edges": [0]}
scenario = Scenario.load("isoelastic", keys | {"population.size": workers, "days": days + 1})
closed = []
run(
    scenario,
    "run",
    on_event=lambda event: isinstance(event, DayClosed) and closed.append(time.perf_counter()),
)
print(closed[-1] - closed[0])
