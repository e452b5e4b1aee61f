import multiprocessing
import os
import random
import resource
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import pytest
from helpers import SMALL, assert_same, flags, small, spawn, wait_until
from llm_economist.graph import InputError, RunStopped, load_run, resume, run
from scripted import HANG

pytestmark = pytest.mark.slow
POSTGRES = os.environ.get("TEST_POSTGRES_URL")
CONCURRENCY = 3

# Children start from a server that has done the imports, so that twenty kills take seconds.
processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload(
    ["llm_economist.graph", "llm_economist.models.backends.remote.endpoint", "helpers"]
)


def go_on(scenario, out, environment):
    os.environ.update(environment)
    resume(out) if (out / "run.json").exists() else run(scenario, out)


def kill_repeatedly(endpoint, scenario, kills, seed, environment):
    """Kill after a random number of further calls and a random pause; some kills land in the resume
    itself.
    """
    rng, out = random.Random(seed), Path("killed").resolve()
    for _ in range(kills):
        target = len(endpoint.requests) + rng.choice([0, *range(1, 22, 4)])
        child = processes.Process(target=go_on, args=(scenario, out, environment))
        child.start()
        wait_until(
            lambda target=target, child=child: (
                len(endpoint.requests) >= target or not child.is_alive()
            )
        )
        time.sleep(rng.uniform(0, rng.choice([0.03, 0.3])))
        child.kill()
        child.join()
        assert child.exitcode == -signal.SIGKILL


@pytest.mark.parametrize(
    ("preset", "kills"), [("isoelastic", 7), ("bounded", 7), ("democratic", 7)]
)
def test_kills_at_random_moments_lose_only_calls_in_flight(endpoint, preset, kills):
    scenario = small(
        preset, endpoint, days=24 if preset == "bounded" else 45, model__concurrency=CONCURRENCY
    )
    endpoint.delay = 0.02
    kill_repeatedly(endpoint, scenario, kills, preset, {})
    endpoint.delay = 0
    resumed = resume("killed")
    assert len(endpoint.requests) <= resumed.summary.calls + kills * CONCURRENCY
    assert_same(resumed, run(scenario, "whole"))


def test_a_run_that_speaks_is_killed_on_both_sides_of_each_shock(endpoint):
    shocks = [{"year": 1, "wages": 0.8, "news": "A slump."}, {"year": 2, "elasticity": [0.8, 0.3]}]
    scenario = small(
        endpoint=endpoint, shocks=shocks, planner__announces=True, model__concurrency=1
    )
    whole = run(scenario, "whole")
    # The calls of the planner before each shock, and of the second worker after it.
    for fatal in [endpoint.requests[number] for number in (15, 17, 31, 33)]:
        endpoint.script = lambda body, number, fatal=fatal: HANG if body == fatal else None
        endpoint.requests.clear()
        child = processes.Process(target=go_on, args=(scenario, Path("killed").resolve(), {}))
        child.start()
        wait_until(lambda fatal=fatal: fatal in endpoint.requests, 60)
        child.kill()
        child.join()
    endpoint.script = lambda body, number: None
    assert_same(resumed := resume("killed"), whole)
    assert resumed.years.equals(whole.years) and resumed.announcements.equals(whole.announcements)


@pytest.mark.skipif(
    not POSTGRES, reason="no Postgres: set TEST_POSTGRES_URL to test checkpoints in one"
)
def test_postgres_keeps_the_checkpoints(endpoint, monkeypatch):
    import psycopg

    scenario, environment = (
        small("bounded", endpoint, days=24),
        {"LLM_ECONOMIST_POSTGRES_URL": POSTGRES},
    )
    whole = run(scenario, "whole")
    kill_repeatedly(endpoint, scenario, 3, 1, environment)
    monkeypatch.setenv("LLM_ECONOMIST_POSTGRES_URL", POSTGRES)
    resume("killed", {"days": 23})
    days = []
    resumed = resume("killed", {"days": 24}, on_event=days.append)
    assert [event.day for event in days] == [
        23
    ]  # from the checkpoint, not from the year's snapshot
    assert_same(resumed, whole)
    assert not Path("killed/checkpoints.sqlite").exists()
    with psycopg.connect(POSTGRES) as database:
        query = "SELECT count(*) FROM {} WHERE thread_id LIKE %s"
        counts = [
            database.execute(query.format(t), [f"{resumed.manifest.id}%"]).fetchone()[0]
            for t in ("checkpoints", "checkpoint_blobs")
        ]
    assert counts[0] == 1 and counts[1] < 40


def test_an_unreachable_postgres_stops_the_run_without_its_password(monkeypatch, tmp_path):
    monkeypatch.setenv("LLM_ECONOMIST_POSTGRES_URL", f"postgresql://me:hunter2@/db?host={tmp_path}")
    with pytest.raises(RunStopped, match="Postgres") as stop:
        run(small(), "a")
    assert "hunter2" not in str(stop.value)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_cancels_hung_calls_and_prints_how_to_resume(endpoint, number):
    endpoint.script = lambda body, count: HANG if count > 12 else None
    process = spawn(
        "run", "isoelastic", "--out", "my run", "--base-url", endpoint.url, *flags(SMALL)
    )
    wait_until(lambda: len(endpoint.requests) == 15 and load_run("my run").summary.calls == 12)
    with pytest.raises(InputError, match="in use by another process"):
        resume("my run")
    process.send_signal(number)
    _, printed = process.communicate(timeout=100)
    assert process.returncode == 130 and "llm-economist resume 'my run'" in printed
    endpoint.script = lambda body, count: None
    assert_same(resume("my run"), run(small(endpoint=endpoint), "whole"))


def test_a_signal_that_does_not_wake_the_main_thread_still_stops_the_run(endpoint):
    endpoint.script = lambda body, count: HANG
    stopped, was_noticed = threading.Event(), []

    def signal_this_thread():
        wait_until(lambda: endpoint.requests)
        signal.pthread_kill(threading.get_ident(), signal.SIGINT)
        was_noticed.append(stopped.wait(30))
        if not stopped.is_set():
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    sender = threading.Thread(target=signal_this_thread)
    sender.start()
    with pytest.raises(RunStopped, match="interrupted"):
        run(small(endpoint=endpoint), "a")
    stopped.set()
    sender.join()
    assert was_noticed == [True]


def run_out_of_space(scenario, out):
    resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))
    try:
        run(scenario, out)
    except RunStopped as stop:
        os._exit(3 if stop.cause == "disk" else 1)


def test_a_full_disk_stops_the_run_resumably(endpoint):
    scenario = small(endpoint=endpoint, days=15)
    child = processes.Process(target=run_out_of_space, args=(scenario, Path("a").resolve()))
    child.start()
    child.join()
    assert child.exitcode == 3 and endpoint.requests
    assert_same(resume("a"), run(scenario, "whole"))


@pytest.fixture
def pooled_postgres():
    """The address of a PgBouncer in transaction mode, which has two connections to share."""
    if not (POSTGRES and shutil.which("pgbouncer")):
        pytest.skip("no Postgres, or no pgbouncer on the PATH")
    import psycopg

    database = psycopg.conninfo.make_conninfo(**psycopg.conninfo.conninfo_to_dict(POSTGRES))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        Path(folder, "settings.ini").write_text(
            f"[databases]\npooled = {database}\n"
            f"[pgbouncer]\nunix_socket_dir = {folder}\nauth_type = any\npool_mode = transaction\n"
            "default_pool_size = 2\nserver_round_robin = 1\n"
        )
        user = ["--user", "postgres"] if os.geteuid() == 0 else []
        with subprocess.Popen(["pgbouncer", *user, f"{folder}/settings.ini"]) as pooler:
            try:
                wait_until(Path(folder, ".s.PGSQL.6432").exists, 20)
                yield f"postgresql://me@/pooled?host={folder}&port=6432"
            finally:
                pooler.kill()


def test_checkpoints_go_through_a_pooler(pooled_postgres, monkeypatch):
    monkeypatch.setenv("LLM_ECONOMIST_POSTGRES_URL", pooled_postgres)
    assert_same(run(small(), "a"), run(small(), "b"))
    assert resume("a", {"days": 12}).summary.days_done == 12


@pytest.mark.skipif(not POSTGRES, reason="TEST_POSTGRES_URL is not set")
def test_a_connection_that_postgres_closed_while_it_was_idle_is_made_again(endpoint, monkeypatch):
    import psycopg

    name, closed = f"idle_{os.getpid()}", []
    url = psycopg.conninfo.make_conninfo(POSTGRES, application_name=name)
    monkeypatch.setenv("LLM_ECONOMIST_POSTGRES_URL", url)

    def close_idle_connections(body, number):
        if number == 4:
            time.sleep(0.5)  # a long call, by whose end the checkpoints are written
            query = (
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = %s"
            )
            with psycopg.connect(POSTGRES) as database:
                closed.extend(database.execute(query, [name]).fetchall())

    endpoint.script = close_idle_connections
    assert run(small(endpoint=endpoint, population__size=1), "a").summary.days_done == 9 and closed


@pytest.mark.slow
def test_a_run_of_rules_keeps_no_checkpoints_and_survives_a_kill():
    keys = {"workers.kind": "learner", "planner.kind": "search", "population.size": 12}
    keys |= {"days": 400, "year_length": 50}
    process = spawn(
        "run",
        "democratic",
        "--out",
        "killed",
        "--set",
        "mechanisms=[{kind='evasion'}]",
        *flags(keys),
    )
    wait_until(lambda: Path("killed/run.json").exists() and len(load_run("killed").days) > 60)
    process.kill()
    process.communicate()
    stopped = load_run("killed")
    assert stopped.summary.days_done < 400 and not Path("killed/checkpoints.sqlite").exists()
    assert_same(resume("killed"), run(stopped.scenario, "whole"))
