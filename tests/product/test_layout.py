import ast
import importlib

import pytest
from helpers import ROOT

LAYERS = ["tools", "prompts", "agents", "graph", "analysis", "cli"]
PUBLIC = {
    "tools": "Limits Schedule flat_rate income_tax nonlinear_rates piecewise_rates top_rate",
    "prompts": "Prompt",
    "agents": "Fallback Memory Offer PlannerObservation Platform Politician TaxYear VoterObservation WorkerObservation",
    "graph": "DayClosed ElectionHeld Event InputError Notice Result RunStopped Scenario Stop YearOpened build_graph "
    "fork load_run replay resume run",
    "analysis": "estimate evaluate export figures preview run_study solve write_report",
    "cli": "main",
}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_only_up_the_list(layer):
    for path in (ROOT / layer).rglob("*.py"):
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not (node.module or "").startswith("llm_economist"), path
                assert node.level < depth or node.module.split(".")[0] in LAYERS[: LAYERS.index(layer)], path


@pytest.mark.parametrize("layer", LAYERS)
def test_the_public_names(layer):
    names = importlib.import_module(f"llm_economist.{layer}").__all__
    assert names == PUBLIC[layer].split()
    assert not set(names) & {path.stem for path in (ROOT / layer).iterdir()}
