"""Experiments for which the first release solved schedules, with a solver that has since changed.

`fixtures/format-1-solved.tar.xz` was written by commit ddec83b, which ran this file with the
archive's path as its argument. Never write it again. `expected.json` holds each run's rates.
"""

import json
import os
import sys
import tarfile
import tempfile
from pathlib import Path

from llm_economist.analysis import evaluate, run_study
from llm_economist.graph import Scenario

KEYS = {"workers.kind": "rational", "year_length": 2}
STUDY = """
seeds = 1
[set]
days = 6
year_length = 2
population.size = 30
workers.kind = "rational"
planner.kind = "saez"
[[cells]]
name = "planner"
[[cells]]
name = "optimal"
schedule = "optimal"
[[cells]]
name = "saez"
schedule = "saez"
around = "planner"
"""


def plain():
    scenario = Scenario.load("isoelastic", KEYS | {"population.size": 30})
    return evaluate(scenario, ["optimal", "saez", "grid"], seeds=2, out="plain")


def weighted():
    scenario = Scenario.load("isoelastic", KEYS | {"population.source": "people.csv"})
    return evaluate(scenario, ["optimal", "saez"], out="weighted")


def study():
    return run_study("study.toml", "study")


CASES = {each.__name__: each for each in (plain, weighted, study)}

if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    os.chdir(tempfile.mkdtemp())
    rows = [f"{7_000 * i * i},{20 - i}" for i in range(1, 13)]
    Path("people.csv").write_text("\n".join(["income,weight", *rows]))
    Path("study.toml").write_text(STUDY)
    rates = {name: finish().runs["rates"].tolist() for name, finish in CASES.items()}
    Path("expected.json").write_text(json.dumps(rates))
    for unwritten in Path().glob("*/report.html"):  # each holds all of Plotly
        unwritten.unlink()
    with tarfile.open(archive, "x:xz") as tar:
        tar.add(".")
