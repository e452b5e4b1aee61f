"""An evaluation on a weighted table that the first release left half done, and a `saez` run.

`fixtures/format-1-weighted.tar.xz` was written by commit ddec83b, which ran this file with the
archive's path as its argument. Never write it again. `expected.json` holds the revenue and the
rates that the same commit reached when it went on.
"""

import json
import os
import sys
import tarfile
import tempfile
from pathlib import Path

from llm_economist.analysis import evaluate
from llm_economist.graph import Scenario, resume, run

KEYS = {"population.source": "people.csv", "workers.kind": "rational", "year_length": 1}


def go_on():
    found = evaluate(Scenario.load("isoelastic", KEYS), [40, 50], out="evaluation")
    return found.runs["revenue"].tolist() + resume("saez", {"days": 6}).summary.rates


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    os.chdir(tempfile.mkdtemp())
    rows = [f"{7_000 * i * i},{20 - i}" for i in range(1, 13)]
    Path("people.csv").write_text("\n".join(["income,weight", *rows]))
    evaluate(Scenario.load("isoelastic", KEYS), [40], out="evaluation")
    run(Scenario.load("isoelastic", KEYS | {"planner.kind": "saez", "days": 3}), "saez")
    with tarfile.open(archive, "w:xz") as tar:
        for name in ("people.csv", "evaluation", "saez"):
            tar.add(name)
        Path("expected.json").write_text(json.dumps(go_on()))
        tar.add("expected.json")
