"""Each shortcut that saves time gives what the long way does."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from llm_economist.agents.rules.stepwise import next_point
from llm_economist.analysis import run_study
from scipy.optimize import minimize


def test_a_search_that_waits_asks_for_the_points_of_one_that_does_not():
    points, losses = [], []

    def loss(point):
        points.append(point.copy())
        losses.append(float(((point - [7, -3]) ** 2).sum()))
        return losses[-1]

    minimize(loss, np.zeros(2), method="COBYLA", options={"rhobeg": 5, "tol": 0.05, "maxiter": 99})
    for told in (*range(len(points)), 4, 9, 5):
        np.testing.assert_array_equal(next_point(2, 5, 99, tuple(losses[:told])), points[told])
    assert next_point(2, 5, 99, tuple(losses)) is None


@pytest.mark.slow
def test_continuing_a_study_only_reads_its_finished_runs(endpoint, study):
    def changed():
        files = (file for run in Path("s").rglob("run.json") for file in run.parent.iterdir())
        return {file: file.stat().st_mtime_ns for file in files if "sqlite-" not in file.name}

    run_study(study, "s", seeds=1)
    before = changed()
    run_study(study, "s", seeds=2)
    assert before and before.items() < changed().items()


def test_importing_the_graph_leaves_the_heavy_libraries_for_later():
    code = "import json, sys, llm_economist.graph; print(json.dumps([*sys.modules]))"
    loaded = set(json.loads(subprocess.check_output([sys.executable, "-c", code])))
    assert not loaded & {"pandas.core", "scipy.optimize", "openai", "aiohttp", "torch", "plotly"}
