import json
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, SMALL, flags, small
from llm_economist.analysis import preview, run_study
from llm_economist.analysis.experiments.previews import TEMPLATES
from llm_economist.graph import InputError, fork, resume, run

pytestmark = pytest.mark.slow
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
LOCAL = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_install_runs_from_another_folder(kind, endpoint, tmp_path):
    shutil.copytree(
        ROOT,
        "source",
        ignore=shutil.ignore_patterns(".*", "runs", "build", "*.egg-info", "__pycache__"),
    )
    if kind == "wheel":
        subprocess.run([*PIP, "wheel", *LOCAL, "./source"], check=True)
        origin = next(tmp_path.glob("*.whl"))
    else:
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "all"],
        ):
            subprocess.run(["git", "-C", "source", *step], check=True, capture_output=True)
        origin = f"git+{(tmp_path / 'source').as_uri()}"
    subprocess.run([*PIP, "install", *LOCAL, "--target", "installed", origin], check=True)
    shutil.rmtree("source")
    # -S leaves out the editable install's hook, so only the dependencies come from this
    # environment.
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(tmp_path / "installed"), *site.getsitepackages()])
    }
    command = [
        sys.executable,
        "-S",
        "installed/bin/llm-economist",
        "run",
        "democratic",
        "--out",
        "a",
        "--json",
    ]
    done = subprocess.run(
        [*command, "--base-url", endpoint.url, *flags(SMALL)],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert (
        json.loads(done.stdout)["calls"] == len(endpoint.requests)
        and Path("a/report.html").exists()
    )
    assert Path("installed/llm_economist/analysis/studies/cues.toml").exists()


def test_an_installed_plugin_changes_one_role_and_adds_a_kind(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples" / "prompt_plugin", "plugin")
    subprocess.run([*PIP, "install", *LOCAL, "--target", "installed", "./plugin"], check=True)
    monkeypatch.syspath_prepend(tmp_path / "installed")
    assert [
        role
        for role in TEMPLATES
        if preview(role, small()) != preview(role, small(prompts__pack="terse"))
    ] == ["worker"]
    assert run(small(planner__kind="steady"), "a").summary.rates == [22, 22, 22]
    stepped = small(planner__kind="steady", planner__options__step=2.5, days=6)
    assert run(stepped, "b").summary.rates == [22.5] * 3
    assert resume("b", {"days": 9}).summary.rates == [25] * 3
    assert fork("b", 2, "c", {"planner.kind": "fixed"}).summary.rates == [22.5] * 3
    with pytest.raises(InputError, match="It takes step"):
        small(planner__kind="steady", planner__options__stepp=2)
    with pytest.raises(InputError, match="for an installed kind"):
        small(planner__options__step=2)


def test_an_installed_mechanism_and_measure_run_from_a_studys_file(endpoint, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples" / "public_good", "plugin")
    subprocess.run([*PIP, "install", *LOCAL, "--target", "installed", "./plugin"], check=True)
    monkeypatch.syspath_prepend(tmp_path / "installed")
    keys = {"model.base_url": endpoint.url, "population.size": 2, "days": 2, "year_length": 2}
    study = run_study("plugin/study.toml", "s", keys, seeds=2, parallel=2)
    assert study.unfinished.empty and study.runs["free_riders"].notna().all()
    # Of two selfish workers, each gets back more than it gives only at the higher match.
    assert study.claims[["control", "control_estimate"]].to_numpy().tolist() == [["held", 100]]
    from public_good import Fund

    run(small(), "a", mechanisms=[Fund(match=9)])
    assert resume("a", {"days": 10}).days["give"].tolist() == [100] * 10
