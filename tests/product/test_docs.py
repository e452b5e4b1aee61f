import importlib
import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path
from textwrap import dedent
from typing import get_args

import nbformat
import pandas as pd
import pytest
from helpers import ROOT, cli
from llm_economist.analysis.measures import MEASURES
from llm_economist.graph import Scenario, build_graph
from llm_economist.graph.results import WarningCode
from llm_economist.tools.settings import keys_of
from nbclient import NotebookClient
from variables_page import reference

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    *sorted((ROOT / "docs").glob("*.md")),
]
EXAMPLES = {
    "invoke_and_stream": "With rates set by hand, welfare is 10",
    "custom_planner": "capture 9",
    "resume_and_fork": "replays identically: True",
    "factory": "judge --> close_day",
    "parent_graph": "The best flat rate of those tried is 55%",
    "langchain_planner": "replays identically: True",
}


def doc(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


TRAINERS = {"ppo", "fine_tune", "grpo"}  # which tests/envs runs at a tiny size


@pytest.mark.parametrize(
    "path",
    [path for path in sorted((ROOT / "examples").glob("*.py")) if path.stem not in TRAINERS],
    ids=lambda path: path.stem,
)
def test_each_example_runs(path, capsys, endpoint, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(path), endpoint.url])
    runpy.run_path(str(path), run_name="__main__")
    assert EXAMPLES[path.stem] in capsys.readouterr().out


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.real_model
def test_the_tutorials_commands_run(endpoint):
    """As written, but for a scripted endpoint, and a smaller demo."""
    script = "".join(re.findall(r"```sh\n(.*?)```", doc("tutorial"), re.DOTALL))
    script = script.replace("http://127.0.0.1:8000/v1", endpoint.url)
    smaller = "--model HuggingFaceTB/SmolLM2-135M-Instruct --set population.size=2 --set days=4"
    script = script.replace("run demo", f"run demo {smaller}")
    script = script.replace("max_calls=100", "max_calls=100 || test $? = 3")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "was guided" in done.stderr and "Control planner: copier" in done.stdout
    assert "The budget is spent" in done.stderr and "hours gave you a utility of" in done.stdout
    assert "utility, decile 10" in done.stdout and Path("compared.html").exists()
    assert len(endpoint.requests) == 5 + 323 + 2 * 162 + 1  # check, run, forks and interview


@pytest.mark.slow
def test_the_code_for_changing_the_game_runs(endpoint):
    page, names = doc("extending"), {"URL": endpoint.url}
    for name, text in re.findall(r"Save this as `(.*?)`:\s+```toml\n(.*?)```", page, re.DOTALL):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    runs = names["study"].runs.set_index("cell")
    assert runs.loc["no fund", "give"].isna().all() and runs.loc["high match", "give"].min() > 0
    assert names["study"].claims[["seeds", "control"]].to_numpy().tolist() == [[3, "not held"]]


def test_the_architecture_names_what_exists():
    for name, path in re.findall(r"`([\w.]+)`\** in \[?`([\w/]+\.py)`", doc("architecture")):
        last = name.rpartition(".")[2]
        source = (ROOT / path).read_text(encoding="utf-8")
        assert re.search(rf"(def|class) {last}\b|^{last}\b", source, re.MULTILINE), (name, path)
    for folder in {path.parent.name for path in ROOT.glob("[!.]*/**/__init__.py")}:
        assert f"{folder}/" in doc("architecture") or folder == "terse_prompts"


def test_every_warning_code_is_documented():
    assert [code for code in get_args(WarningCode) if f"`{code}`" not in doc("runs")] == []


def test_links_lead_somewhere():
    for page in PAGES:
        for target, section in re.findall(
            r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if section:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
                assert section in map(str.lower, anchors), (page.name, section)


def test_every_scenario_key_is_documented():
    keys = [key for key in keys_of(Scenario) if "." in key and not key.startswith("planner.model")]
    assert [key for key in keys if f"`{key}`" not in doc("scenarios")] == []


@pytest.mark.parametrize(
    "layer", ["tools", "prompts", "mechanisms", "agents", "graph", "analysis", "envs"]
)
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


def test_the_way_from_a_survey_to_a_reform_runs():
    people, law = map(dedent, re.findall(r"```text\n(.*?)```", doc("people"), re.DOTALL))
    for name, text in (("usa", people), ("law", law), ("reform", law.replace("32%", "40%"))):
        Path(f"{name}.csv").write_text(text)
    command = re.findall(r"```sh\n(.*?)```", doc("people"), re.DOTALL)[0].replace("\\\n", "")
    done = cli(*shlex.split(command)[1:], "--parallel", 1)
    assert done.exit_code == 0 and "'PERWT' as weight" in done.stderr and "999999" in done.stderr
    table = pd.read_csv("runs/reform/table.csv").set_index(["schedule", "measure"])["mean"]
    assert table["reform.csv", "mechanical_revenue"] == pytest.approx(64 * 0.08 * 55_000)
