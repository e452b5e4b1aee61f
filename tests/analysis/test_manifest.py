"""An experiment's folder states its kind, and keeps the definitions that it began with."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import small
from llm_economist.analysis import evaluate, run_study
from llm_economist.analysis.execution.manifest import manifest_in
from llm_economist.analysis.study import design
from llm_economist.graph import InputError
from llm_economist.viewer.folders import kind_of

STUDY = """
seeds = 1
[set]
days = 2
year_length = 1
population.size = 3
tax.edges = [0]
workers.kind = "rational"
planner.kind = "fixed"
[grid]
tax.rates = [%d]
"""


def test_a_bundled_study_may_change_under_a_folder_that_has_begun(monkeypatch):
    (studies := Path("studies").resolve()).mkdir()
    monkeypatch.setattr(design, "STUDIES", studies)
    (studies / "mine.toml").write_text(STUDY % 20)
    run_study("mine", "old")
    (studies / "mine.toml").write_text(STUDY % 45)
    assert run_study("mine", "old", seeds=2).runs["rates"].tolist() == [[20], [20]]
    assert run_study("mine", "new").runs["rates"].tolist() == [[45]]


def test_a_folder_without_a_manifest_has_the_definitions_of_its_release():
    Path("old").mkdir()
    Path("old/title.txt").write_text("the study 'cues'\n")
    manifest = manifest_in(Path("old"))
    assert (manifest.kind, manifest.defaults) == ("study", "0.2")
    cues = design.StudyDesign.for_folder("old", "cues", {}, None, False)
    assert len(cues.base.tax.edges) == 3 and cues.base.tax.baseline == "us-2024"


def test_the_kind_does_not_depend_on_the_title():
    evaluate(small(workers__kind="rational"), [30], out="a")
    shutil.copytree("a", "b")
    path = Path("b/experiment.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"title": "the study 'x'"}))
    assert kind_of(Path("a")) == kind_of(Path("b")) == "evaluation"
    with pytest.raises(InputError, match="holds an evaluation"):
        run_study("cues", "a", quick=True)
