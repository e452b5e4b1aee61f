"""Extend a run, then ask what another policy would have done from year 2 on."""

from pathlib import Path
from tempfile import TemporaryDirectory

from llm_economist.graph import Scenario, fork, replay, resume, run

scenario = Scenario.load(
    "isoelastic", {"workers.kind": "learner", "planner.kind": "saez", "days": 20, "year_length": 16}
)
with TemporaryDirectory() as folder:
    first = run(scenario, Path(folder, "saez"))
    longer = resume(first, {"days": 64})
    flat = fork(
        longer,
        year=2,
        out=Path(folder, "flat"),
        overrides={"tax.rates": 30, "planner.kind": "fixed"},
    )
    print(
        f"Welfare is {longer.summary.swf:.1f} under Saez's rates and {flat.summary.swf:.1f} under "
        "a flat 30%"
    )
    print("The fork replays identically:", replay(flat).identical)
