import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import ScriptedModel, cli, spawn, wait_until
from llm_economist.analysis import run_study
from llm_economist.analysis.study_file import STUDIES, Design
from llm_economist.graph import InputError, load_run
from scripted import HANG, Failure

STUDY = """
seeds = 2
[set]
days = 6
year_length = 3
population.size = 4
model.concurrency = 4
tax.edges = [0]
[[cells]]
name = "100% _of_ <b>|"
[[cells]]
name = "cold"
set.model.temperature = 0
"""
COMPARED = ["cell", "seed", "swf", "share_of_gain", "calls"]


def hang_on_the_second_day(body, number):
    return HANG if "Recent:" in body["messages"][-1]["content"] else None


@pytest.fixture
def study(endpoint):
    Path("study.toml").write_text(STUDY.replace("[set]", f"[set]\nmodel.base_url = '{endpoint.url}'"))
    return "study.toml"


def test_one_budget_one_limit_and_continuing(study, endpoint):
    endpoint.delay = 0.02
    first = cli("study", study, "--out", "s", "--parallel", 2, "--set", "budget.max_calls=60")
    assert first.exit_code == 3 and len(endpoint.requests) == 60 and endpoint.peak <= 4
    assert pd.read_csv("s/runs.csv")["status"].tolist() == ["finished"] * 2 + ["stopped"] * 2
    done = run_study(study, "s")
    assert (
        len(endpoint.requests)
        == done.runs["calls"].sum()
        == json.loads(cli("study", study, "--dry-run", "--json").stdout)["calls"]
    )
    pd.testing.assert_frame_equal(done.runs[COMPARED], run_study(study, "alone").runs[COMPARED])
    assert "the population and the agents' random choices" in done.varied
    assert r"100\% \_of\_ \textless{}b\textgreater{}\textbar{} & 2 of 2" in Path("s/table.tex").read_text()
    assert r"| 100% \_of\_ \<b\>\| | 2 of 2 |" in Path("s/table.md").read_text()


def test_a_study_is_not_continued_with_other_settings(study):
    given = {"economy.psi": 0.001}
    run_study(study, "s", given, seeds=1)
    for changes, key in (({}, "economy.psi"), (given | {"model.name": "other"}, "model.name")):
        with pytest.raises(InputError, match=f"another {key}"):
            run_study(study, "s", changes)


def test_a_wide_grid_has_a_folder_for_each_cell():
    keys = "planner.explore", "planner.exploit", "prompts.reasoning", "elections.binding"
    Path("wide.toml").write_text("[grid]\n" + "".join(f"{key} = [true, false]\n" for key in keys))
    assert len(Design.load("wide.toml").cells) == 16


def test_one_failing_cell_does_not_end_the_rest(study, endpoint):
    endpoint.script = lambda body, number: Failure(401) if body["temperature"] else None
    found = run_study(study, "s")
    assert found.runs["status"].tolist() == ["stopped", "finished"] * 2
    assert "refused the key" in Path("s/report.html").read_text()


def test_sigterm_stops_a_study_and_its_processes(study, endpoint):
    endpoint.script = hang_on_the_second_day
    process = spawn("study", study, "--out", "s", "--parallel", 2)
    wait_until(lambda: endpoint.active == 4 and len(endpoint.requests) == 12)
    process.send_signal(signal.SIGTERM)
    process.communicate(timeout=100)
    assert process.returncode == 130 and set(pd.read_csv("s/runs.csv")["cause"]) == {"interrupted"}


def test_a_full_study_can_be_costed_with_no_endpoint_and_run_on_a_passed_model():
    assert json.loads(cli("study", "satisfaction", "--dry-run", "--json").stdout)["calls"] == 6 * 5 * 128 * 100
    tiny = {"days": 1, "population.size": 1, "tax.edges": [0], "tax.rates": 20}
    assert run_study("satisfaction", "s", tiny, seeds=1, model=ScriptedModel()).runs["calls"].tolist() == [1] * 6


def test_a_script_needs_no_main_guard_and_a_killed_process_is_replaced(study, endpoint):
    psutil = pytest.importorskip("psutil")
    Path("script.py").write_text(
        "from llm_economist.analysis import run_study\n"
        "print('begun')\n"
        "print(run_study('study.toml', 's', seeds=1, parallel=2).runs['status'].tolist())\n"
    )
    endpoint.script = hang_on_the_second_day
    with subprocess.Popen(
        [sys.executable, "script.py"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as script:
        wait_until(lambda: endpoint.active == 4 and len(endpoint.requests) == 12)
        endpoint.script = lambda body, number: None
        for child in psutil.Process(script.pid).children():
            child.kill()
        assert script.communicate(timeout=100)[0] == "begun\n['finished', 'finished']\n"
    assert len(endpoint.requests) == pd.read_csv("s/runs.csv")["calls"].sum() + 4


def test_processes_end_with_a_killed_study(study, endpoint):
    endpoint.script = hang_on_the_second_day
    with spawn("study", study, "--out", "s", "--parallel", 2) as process:
        wait_until(lambda: endpoint.active == 4 and len(endpoint.requests) == 12)
        process.kill()
        wait_until(lambda: endpoint.active == 0)
    endpoint.script = lambda body, number: None
    assert run_study(study, "s", seeds=1).unfinished.empty


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[grid]\ndayz = [1]", "Did you mean 'days'"),
        ("[grid]\ndays = 1", "must be a list"),
        ("[grid]\nseed = [1, 2]", "shared by all cells"),
        ("reference = 'x'\n[grid]\ndays = [1]", "not a cell"),
        ("measures = ['regret']\n[grid]\ndays = [1]", "worker_regret"),
        ("[[cells]]\nname = 'a'\n[[cells]]\nname = 'A'", "two cells"),
        ("[[cells]]\nname = 'a'\nschedule = 'saez'\naround = 'b'", "`around` names a cell"),
        ("", "neither"),
    ],
)
def test_a_bad_study_is_refused(text, message):
    Path("bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        run_study("bad.toml", "s")
    assert not Path("s").exists()


@pytest.mark.parametrize("name", sorted(path.stem for path in STUDIES.iterdir()))
def test_each_bundled_study_runs_quick_and_loads_in_full(name, endpoint):
    with pytest.raises(InputError, match="--base-url"):
        run_study(name, "s")
    assert len(Design.load(name).cells) > 1
    found = run_study(name, "s", {"model.base_url": endpoint.url, "tax.edges": [0], "tax.rates": 20}, quick=True)
    assert found.unfinished.empty and found.runs["calls"].sum() > 0


CLUSTER = """
import sys
from ray.cluster_utils import Cluster
node = {"num_cpus": 1, "object_store_memory": 80_000_000, "node_ip_address": "127.0.0.1"}
cluster = Cluster(initialize_head=True, head_node_args=node | {"include_dashboard": False})
cluster.add_node(**node)
print("address", cluster.address, flush=True)
sys.stdin.read()
cluster.shutdown()
"""


def test_a_ray_cluster_of_two_nodes_survives_a_killed_worker(study, endpoint, monkeypatch):
    psutil = pytest.importorskip("psutil")
    pytest.importorskip("ray")
    expected = run_study(study, "local").runs[COMPARED]
    endpoint.requests.clear()
    endpoint.script = hang_on_the_second_day
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")  # which keeps Ray on loopback
    with subprocess.Popen(
        [sys.executable, "-c", CLUSTER], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as cluster:
        address = next(line for line in cluster.stdout if line.startswith("address")).split()[1]
        process = spawn("study", study, "--out", "s", "--executor", "ray", "--address", address)
        try:
            wait_until(lambda: (endpoint.active == 4 and len(endpoint.requests) == 12) or process.poll() is not None)
            assert process.poll() is None, process.stderr.read()
            ours = psutil.Process(cluster.pid).children(recursive=True)
            busy = [each for each in ours if each.cmdline()[:1] == ["ray::execute"]]
            assert len({each.ppid() for each in busy}) == 2
            listening = {c.laddr.ip for each in ours for c in each.net_connections() if c.status == "LISTEN"}
            assert listening <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
            endpoint.script = lambda body, number: None
            for each in busy:
                os.kill(each.pid, signal.SIGKILL)
            printed = process.communicate(timeout=300)[1]
        finally:
            process.kill()
    assert process.returncode == 0, printed
    found = pd.read_csv("s/runs.csv")
    pd.testing.assert_frame_equal(found[COMPARED], expected, check_dtype=False)
    assert len(endpoint.requests) == sum(load_run(f"s/{run}").summary.calls for run in found["run"]) + 4
