import importlib
import json
import re
import runpy

import nbformat
import pytest
from helpers import ROOT
from llm_economist.analysis.measures import MEASURES
from llm_economist.graph import Scenario, build_graph
from llm_economist.tools.settings import _keys
from nbclient import NotebookClient
from variables_page import reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    "invoke_and_stream": "With rates set by hand, welfare is 10",
    "custom_planner": "capture 9",
    "resume_and_fork": "replays identically: True",
    "factory": "settle --> close_day",
}


def doc(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_each_example_runs(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert EXAMPLES[path.stem] in capsys.readouterr().out


def test_the_notebook_runs():
    notebook = NotebookClient(
        nbformat.read(ROOT / "examples" / "notebook.ipynb", 4), timeout=300
    ).execute()
    assert "application/vnd.plotly.v1+json" in notebook.cells[-1].outputs[-1].data


def test_langgraph_json_points_at_a_graph():
    path, name = json.loads((ROOT / "langgraph.json").read_text())["graphs"]["economist"].split(":")
    assert runpy.run_path(str(ROOT / path))[name]().invoke({})["day"] == 48


def test_the_readmes_code_runs():
    names = {}
    for block in re.findall(
        r"```python\n(.*?)```", PAGES[0].read_text(encoding="utf-8"), re.DOTALL
    ):
        exec(block, names)
    assert names["result"].summary.status == "finished"


def test_links_lead_somewhere():
    for page in PAGES:
        for target, section in re.findall(
            r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if section:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                assert section in [each.lower().replace(" ", "-") for each in headings], (
                    page.name,
                    section,
                )


def test_every_scenario_key_is_documented():
    keys = [key for key in _keys(Scenario) if "." in key and not key.startswith("planner.model")]
    assert [key for key in keys if f"`{key}`" not in doc("scenarios")] == []


@pytest.mark.parametrize("layer", ["tools", "prompts", "agents", "graph", "analysis"])
def test_every_public_name_is_documented(layer):
    names = importlib.import_module(f"llm_economist.{layer}").__all__
    assert [name for name in names if not re.search(rf"`{name}\b", doc("python"))] == []


def test_every_measure_is_documented():
    assert [name for name in MEASURES if f"`{name}`" not in doc("studies")] == []


def test_the_drawing_is_the_graph():
    scenario = Scenario.load("tyranny", {"workers.kind": "rational"})
    edges = {(edge.source, edge.target) for edge in build_graph(scenario).get_graph().edges}
    assert set(re.findall(r"^ +(\w+) -[-.]-?> (\w+)$", doc("python"), re.MULTILINE)) == edges


def test_the_page_of_variables_follows_the_types():
    assert doc("variables") == reference(), "run tests/variables_page.py"
