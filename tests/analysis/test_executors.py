import os
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import psutil
import pytest
from helpers import COMPARED, spawn, wait_until
from llm_economist.analysis import run_study
from llm_economist.analysis.execution.executors import Ray
from llm_economist.graph import load_run
from scripted import HANG

pytestmark = pytest.mark.slow


def hang_on_the_second_day(body, number):
    return HANG if "Recent:" in body["messages"][-1]["content"] else None


def test_sigterm_stops_a_study_and_its_processes(study, endpoint):
    endpoint.script = hang_on_the_second_day
    process = spawn("study", study, "--out", "s", "--parallel", 2)
    wait_until(lambda: endpoint.active == 4 and len(endpoint.requests) == 12)
    process.send_signal(signal.SIGTERM)
    process.communicate(timeout=100)
    assert process.returncode == 130 and set(pd.read_csv("s/runs.csv")["cause"]) == {"interrupted"}


def test_a_script_needs_no_main_guard_and_a_killed_process_is_replaced(study, endpoint):
    psutil = pytest.importorskip("psutil")
    Path("script.py").write_text(
        "from llm_economist.analysis import run_study\n"
        "print('begun')\n"
        "print(run_study('study.toml', 's', seeds=1, parallel=2).runs['status'].tolist())\n"
    )
    endpoint.script = hang_on_the_second_day
    with subprocess.Popen(
        [sys.executable, "-W", "ignore::UserWarning", "script.py"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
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
            wait_until(
                lambda: (
                    (endpoint.active == 4 and len(endpoint.requests) == 12)
                    or process.poll() is not None
                )
            )
            assert process.poll() is None, process.stderr.read()
            ours = psutil.Process(cluster.pid).children(recursive=True)
            busy = [each for each in ours if each.cmdline()[:1] == ["ray::execute"]]
            assert len({each.ppid() for each in busy}) == 2
            listening = {
                c.laddr.ip for each in ours for c in each.net_connections() if c.status == "LISTEN"
            }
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
    assert (
        len(endpoint.requests)
        == sum(load_run(f"s/{run}").summary.calls for run in found["run"]) + 4
    )


def test_a_ray_task_that_fails_is_one_failed_run_with_its_cause(study, monkeypatch):
    pytest.importorskip("ray")

    def fail(*arguments):
        raise RuntimeError("this node has no such module")

    monkeypatch.setattr("llm_economist.analysis.execution.executors.execute", fail)
    runs = run_study(study, "s", seeds=1, executor="ray").runs
    assert runs["status"].tolist() == ["failed", "failed"]
    assert runs["message"].str.endswith("RuntimeError: this node has no such module").all()


@pytest.mark.slow
def test_a_ray_worker_that_may_have_used_a_gpu_ends_with_its_task():
    with closing(Ray(None)) as ray:
        process = psutil.Process(ray.call(os.getpid, gpus=1))
        wait_until(lambda: not process.is_running() or process.status() == psutil.STATUS_ZOMBIE)
        assert psutil.pid_exists(ray.call(os.getpid))
