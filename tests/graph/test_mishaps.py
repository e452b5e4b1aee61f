"""Edited settings, another model, read-only and full disks, signals, and paths in reports."""

import errno
import os
import re
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import (
    RULES,
    SMALL,
    cli,
    contents,
    flags,
    small,
    spawn,
    stopped,
    wait_until,
    write_pack,
)
from llm_economist.analysis import evaluate, run_study, write_report
from llm_economist.graph import InputError, Stop, fork, load_run, resume, run
from llm_economist.graph.record import Folder, database
from llm_economist.graph.running.checkpoints import own_saver
from scripted import HANG, Endpoint, Raw, answer, completion

EDITS = {
    "edited": lambda text: text.replace("max_shift = 20", "max_shift = 5"),
    "more days": lambda text: text.replace("days = 3", "days = 30", 1),
    "cut between keys": lambda text: text.partition("[planner]")[0],
    "cut in the budget": lambda text: text.removesuffix("0\n"),
    "cut in a key": lambda text: text.partition("isoelastic")[0],
    "emptied": lambda text: "",
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_scenario_is_refused(edit):
    scenario, path = small(days=3, budget__max_calls=100), Path("a/scenario.toml")
    run(scenario, "a")
    text = path.read_text()
    path.write_text(EDITS[edit](text))
    before = contents(Path("a"))
    with pytest.raises(InputError, match=r"scenario\.toml is not as the run wrote it.*`fork"):
        resume("a", {"days": 6})
    assert contents(Path("a")) == before
    if edit != "cut in a key":
        assert fork("a", 0, "b").scenario == load_run("a").scenario
        assert load_run("a").scenario.budget.max_calls == 100
    path.write_text("# Comments and line ends are no edits.\r\n" + text.replace("\n", "\r\n"))
    assert resume("a", {"days": 6}).summary.days_done == 6


@pytest.mark.parametrize("writes", [1, 2])
def test_a_kill_while_the_scenario_is_replaced_is_no_edit(monkeypatch, writes):
    run(small(days=3), "a")
    left, replace = [writes], Path.replace

    def replace_until_killed(self, target):
        left[0] -= 1
        return replace(self, target) if left[0] >= 0 else 1 / 0

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Path, "replace", replace_until_killed)
        Folder("a").save_scenario(load_run("a").scenario.changed({"days": 5}))
    assert resume("a", {"days": 6}).summary.days_done == 6


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("", ["a"], ["b"]),
        ("a", ["a", "b"], ["b", "c"]),
        ("any", ["a.gguf"], ["b.gguf"]),
        ("", [{"id": "alias", "root": "org/a"}], [{"id": "alias", "root": "org/b"}]),
    ],
)
def test_another_model_behind_the_address_is_refused(endpoint, name, before, after):
    endpoint.models = before
    run(small(endpoint=endpoint, days=1, model__name=name), "a")
    endpoint.models = after
    with pytest.raises(InputError, match=r"now serves .*`fork`"):
        resume("a", {"days": 2})
    assert len(endpoint.requests) == 5
    assert fork("a", 0, "b", {"model.name": None} if len(after) == 1 else {}).summary.calls == 5
    endpoint.models = before
    assert resume("a", {"days": 2}).summary.calls == 10


def test_another_name_in_the_replies_stops_a_run_until_the_first_is_back(endpoint):
    def answering_as(*names):
        return lambda body, number: Raw(
            completion({"content": answer(body)}, model=names[number % len(names)])
        )

    endpoint.script = answering_as("may", "june")
    stop = stopped(small(endpoint=endpoint, days=1, model__concurrency=1), "a")
    assert "now answers as 'may', but this run's model was 'june'" in str(stop)
    assert (stop.result.summary.calls, stop.result.summary.lost_calls) == (1, 1)
    endpoint.script = answering_as("june", "june-2026-06-01")
    assert resume("a").summary.status == "finished"
    for other in ("july", "june-2026-06-02"):
        endpoint.script = answering_as(other)
        stop = stopped("a", {"days": 2}, start=resume)
        assert f"now answers as '{other}'" in str(stop) and stop.result.summary.days_done == 1
    elsewhere = Endpoint()
    assert resume("a", {"model.base_url": elsewhere.url}).summary.days_done == 2
    elsewhere.stop()


@pytest.mark.slow
def test_a_killed_run_opens_where_nothing_can_be_written(endpoint, monkeypatch):
    endpoint.script = lambda body, number: HANG if number > 12 else None
    process = spawn("run", "isoelastic", "--out", "a", "--base-url", endpoint.url, *flags(SMALL))
    wait_until(lambda: len(endpoint.requests) == 15)
    process.kill()
    process.communicate()
    Path("a/record.sqlite-shm").unlink()
    connect = sqlite3.connect

    def without_an_index(address, *args, **kwargs):
        """Root may write anywhere, so SQLite is told that it may not."""
        is_inside = address.startswith(Path("a").resolve().as_uri())
        return connect(address + "&readonly_shm=1" * is_inside, *args, **kwargs)

    monkeypatch.setattr(database.sqlite3, "connect", without_an_index)
    before = contents(Path("a"))
    result = load_run("a")
    assert (result.summary.days_done, len(result.workers)) == (2, 10) and len(result.calls) >= 10
    assert write_report("a", "report.html").exists() and contents(Path("a")) == before


@pytest.mark.slow
def test_no_report_says_where_its_files_lie(tmp_path_factory):
    private = tmp_path_factory.mktemp("Secret & Co").resolve()
    (private / "people.csv").write_text("income\n20000\n0\n50000\n90000\n")
    (private / "law.toml").write_text("edges = [0]\nrates = [20]")
    keys = RULES | {"days": 2, "year_length": 1, "tax.edges": [0], "tax.rates": 20}
    keys |= {"population.source": private / "people.csv", "tax.baseline": private / "law.toml"}
    scenario = small().changed(keys | {"prompts.pack": write_pack(private / "pack")})
    runs = [run(scenario, private / name / "run") for name in "ab"]
    Path("s.toml").write_text(f"seeds = 1\n[grid]\ntax.baseline = ['{private / 'law.toml'}']")
    pages = [write_report(runs[0]), write_report(runs)]
    pages += [run_study("s.toml", "s", keys).path / "report.html"]
    pages += [evaluate(scenario, [private / "law.toml", runs[0]], out="e").path / "report.html"]
    for page in pages:
        text = page.read_text()
        assert "Secret" not in text and str(private.parent) not in text, page
    assert "people.csv" in pages[0].read_text() and "a/run" in pages[1].read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["solve", "run"])
def test_sigterm_outside_the_days_is_said_and_exits_as_ctrl_c_does(name):
    keys = RULES | {"days": 1, "population.size": 2000, "economy.eta": 0.5}
    process = spawn(name, "bounded", *flags(keys), *(["--out", "a"] if name == "run" else []))
    status = Path(f"/proc/{process.pid}/status")

    def is_ready():
        caught = int(re.search(r"SigCgt:\s*(\w+)", status.read_text())[1], 16)
        return caught >> (signal.SIGTERM - 1) & 1 and (name == "solve" or is_solving())

    def is_solving():
        if not Folder("a").holds_run:
            return False
        with load_run("a").reading() as record:
            return record.days_done and record.fact("seconds")  # which is saved after the days

    wait_until(is_ready)
    process.terminate()
    assert "interrupted" in process.communicate()[1].lower()
    # Under `-m`, Python ends itself by SIGINT if the signal came inside an `exec`, as it may during
    # an import. A shell shows that as 130 too.
    assert process.returncode in (130, -signal.SIGINT)


def test_evaluate_does_not_swallow_a_signal_that_comes_as_it_ends():
    def signal_at_the_end(result):
        if result.out.parent.name != "baseline":
            os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(Stop, match="interrupted"):
        evaluate(small(), [30], out="e", on_end=signal_at_the_end)
    assert len(evaluate(small(), [30], out="e").runs) == 2


@pytest.mark.slow
@pytest.mark.parametrize("file", ["experiment.json", "run.json", "table.csv", "report.html"])
def test_a_full_disk_stops_a_study_or_an_evaluation_which_then_goes_on(monkeypatch, file):
    Path("s.toml").write_text("seeds = 1\n[grid]\ntax.rates = [10]")
    commands = [["study", "s.toml", "--out", "s"], ["evaluate", "--schedule", 30, "--out", "e"]]
    commands = [[*each, *flags(SMALL | RULES), "--parallel", 1] for each in commands]
    replace = Path.replace

    def replace_unless_full(self, target):
        if target.name == file:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(self, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace_unless_full)
        for done in [cli(*each) for each in commands]:
            assert done.exit_code in (2, 3) and "No space left on device" in done.stderr
    assert [cli(*each).exit_code for each in commands] == [0, 0]


@pytest.mark.skipif("TEST_POSTGRES_URL" not in os.environ, reason="TEST_POSTGRES_URL is not set")
def test_several_runs_set_up_one_fresh_database(monkeypatch):
    import psycopg

    url, name = os.environ["TEST_POSTGRES_URL"], f"fresh_{os.getpid()}"
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        monkeypatch.setenv(
            "LLM_ECONOMIST_POSTGRES_URL", psycopg.conninfo.make_conninfo(url, dbname=name)
        )

        def threads_in_it(_):
            with own_saver(Path()) as saver:
                return list(saver.list(None))

        with ThreadPoolExecutor(6) as pool:
            assert list(pool.map(threads_in_it, range(6))) == [[]] * 6
        connection.execute(f"DROP DATABASE {name}")
