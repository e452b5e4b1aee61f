import ast
import importlib
import tomllib
from collections import Counter
from graphlib import TopologicalSorter

import pytest
from helpers import ROOT

LAYERS = [
    "tools",
    "prompts",
    "models",
    "mechanisms",
    "agents",
    "graph",
    "analysis",
    "viewer",
    "envs",
    "cli",
]
PUBLIC = {
    "tools": "Limits Schedule flat_rate income_tax nonlinear_rates piecewise_rates top_rate",
    "prompts": "Prompt",
    "mechanisms": "Choice Day Flag Mechanism Number Text get_model",
    "agents": (
        "Fallback Memory Offer PlannerObservation Platform Policy Politician TaxYear "
        "VoterObservation WorkerObservation get_model"
    ),
    "graph": (
        "DayClosed ElectionHeld Event InputError Notice Result RunStopped Scenario Stop "
        "YearOpened build_graph fork load_run replay resume run served_graph"
    ),
    "analysis": (
        "estimate evaluate export figures interview preview reproduce run_benchmark run_study "
        "solve write_report"
    ),
    "envs": "PlannerGame PolicyPlanner",
    "cli": "main",
}
"""`models` and `viewer` have no public names."""


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_only_up_the_list(layer):
    for path in (ROOT / layer).rglob("*.py"):
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not (node.module or "").startswith("llm_economist"), path
                assert (
                    node.level < depth or node.module.split(".")[0] in LAYERS[: LAYERS.index(layer)]
                ), path


@pytest.mark.parametrize("layer", PUBLIC)
def test_the_public_names(layer):
    names = importlib.import_module(f"llm_economist.{layer}").__all__
    assert names == PUBLIC[layer].split()
    assert not set(names) & {path.stem for path in (ROOT / layer).iterdir()}


def modules():
    """Each source module's tree, by the parts of its name. A package's ends in `__init__`."""
    paths = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]
    return {
        path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
        for path in paths
    }


def imports():
    """What each module imports, inside functions and for type checking too."""
    trees = modules()
    found = {name: set() for name in trees}
    for name, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*name[: -node.level], *(node.module.split(".") if node.module else ()))
                for alias in node.names:
                    places = (*base, alias.name), base, (*base, "__init__")
                    found[name].add(next(place for place in places if place in trees))
    return found


def test_no_modules_import_each_other_in_a_circle():
    TopologicalSorter(imports()).prepare()


def test_no_sibling_folders_import_each_other_in_a_circle():
    folders = TopologicalSorter()
    for name, imported in imports().items():
        siblings = {each[:2] for each in imported if len(each) > 2 and each[:2] != name[:2]}
        folders.add(name[:2], *(siblings if len(name) > 2 else ()))
    folders.prepare()


def test_no_folder_has_more_than_twelve_modules():
    sizes = Counter(name[:-1] for name in modules() if name[-1] != "__init__")
    assert max(sizes.values()) <= 12, sizes


def test_every_package_is_installed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    packages = {".".join(["llm_economist", *name[:-1]]) for name in modules()}
    assert set(settings["tool"]["setuptools"]["packages"]) == packages
