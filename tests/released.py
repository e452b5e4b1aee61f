"""Work that the first release began and left unfinished, and how a user goes on with it.

`fixtures/format-1-unfinished.tar.xz` was written by commit ddec83b, which ran this file with the
archive's path as its argument. Never write it again. The archive also holds `expected.json`: the
requests that the same commit sent when it went on with each case, the welfare that it reached, and
its requests under each pack.
"""

import hashlib
import json
import os
import shutil
import sys
import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path

from langgraph.checkpoint.sqlite import SqliteSaver
from llm_economist.analysis import evaluate, run_study
from llm_economist.cli.app import app
from llm_economist.graph import Scenario, Stop, build_graph, resume, run
from scripted import Endpoint
from typer.testing import CliRunner

THREAD = {"configurable": {"thread_id": "released"}}
SMALL = {
    "population.size": 4,
    "days": 12,
    "year_length": 3,
    "planner.explore_years": 2,
    "planner.history": 2,
}
STUDY = """
seeds = 2
[set]
days = 6
year_length = 2
population.size = 3
[[cells]]
name = "paper"
set.prompts.pack = "paper"
[[cells]]
name = "default"
[[cells]]
name = "mine"
set.prompts.pack = "mine"
"""
MY_PLANNER = '{% include "_rules.j2" %}\n{% include "_office.j2" %}\n{% include "_economy.j2" %}'
RUNS = {
    "mid-year": ("bounded", {"planner.kind": "analyst", "prompts.reasoning": True}, 63),
    "mid-vote": ("democratic", {"elections.binding": False}, 42),
}
# A preset, its keys, and the node before which the thread pauses for the given time.
THREADS = {
    "before-workers": ("bounded", {"workers.ask": "until_settled"}, "workers", 8),
    "before-settle": ("isoelastic", {}, "settle", 5),
    "before-close-day": ("bounded", {}, "close_day", 6),
    "before-tools": ("isoelastic", {"planner.kind": "analyst"}, "tools", 4),
    "before-voters": ("tyranny", {}, "voters", 2),
    "before-tally": ("democratic", {"elections.binding": False}, "tally", 2),
    "before-open-year": ("democratic", {}, "open_year", 3),
    "finished": ("isoelastic", {}, None, 1),
}
PACKS = ("default", "paper", "unguided")


def scenario(preset, url, keys, calls=None):
    return Scenario.load(preset, SMALL | {"model.base_url": url, "budget.max_calls": calls} | keys)


def fingerprints(requests):
    return sorted(
        hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()[:16]
        for body in requests
    )


def study(url, calls=None, out="study"):
    return (
        run_study("study.toml", out, {"model.base_url": url, "budget.max_calls": calls})
        .runs["swf"]
        .tolist()
    )


def evaluation(url, calls=None):
    loaded = Scenario.load("demo", {"model.base_url": url, "budget.max_calls": calls})
    return evaluate(loaded, ["40"], seeds=2, out="evaluation").runs["swf"].tolist()


def graph_with_folder(url, calls=None):
    with SqliteSaver.from_conn_string("graph.sqlite") as saver:
        graph = build_graph(scenario("democratic", url, {}, calls), checkpointer=saver, out="graph")
        return [graph.invoke({} if calls else None, THREAD)["swf"]]


def thread(name, url, pack):
    """A thread keeps no pack, so the caller names the one to go on with."""
    preset, keys, node, _ = THREADS[name]
    with SqliteSaver.from_conn_string(f"{name}.sqlite") as saver:
        graph = build_graph(
            scenario(preset, url, keys | {"prompts.pack": pack}), checkpointer=saver
        )
        return [graph.invoke(None if node else {}, THREAD)["swf"]]


def cohorts(url, pack, calls=None):
    """Two cohorts. The thread stopped when one had answered and the other had not."""
    keys = {"population.size": 258, "days": 2, "prompts.pack": pack}
    with SqliteSaver.from_conn_string("cohorts.sqlite") as saver:
        graph = build_graph(scenario("isoelastic", url, keys, calls), checkpointer=saver)
        return [graph.invoke({} if calls else None, THREAD, durability="sync")["swf"]]


def go_on(case, url, pack):
    """Finish a case in the current folder, and return the welfare of its runs."""
    if case in RUNS:
        return [resume(case, {"model.base_url": url, "budget.max_calls": None}).summary.swf]
    if case in THREADS:
        return thread(case, url, pack)
    if case == "cohorts":
        return cohorts(url, pack)
    if case == "barely-begun":
        return study(url, out=case)
    return {"study": study, "evaluation": evaluation, "graph": graph_with_folder}[case](url)


CASES = [*RUNS, "study", "barely-begun", "evaluation", "graph", *THREADS, "cohorts"]


def ask_every_role(url, pack):
    for i, keys in enumerate(
        ({"planner.kind": "analyst"}, {"prompts.reasoning": True, "population.personas": "llm"})
    ):
        keys |= {"prompts.pack": pack, "elections.binding": False, "workers.explore_days": 2}
        run(scenario("tyranny", url, keys), f"{pack}-{i}")


def begin(endpoint):
    url = endpoint.url
    Path("study.toml").write_text(STUDY)
    Path("mine").mkdir()
    Path("mine/pack.toml").write_text('extends = "default"\n')
    Path("mine/planner.j2").write_text(MY_PLANNER)
    for pack in PACKS:
        CliRunner().invoke(
            app, ["prompts", "copy", pack, f"copy-of-{pack}"], catch_exceptions=False
        )
    for name, (preset, keys, calls) in RUNS.items():
        with suppress(Stop):
            run(scenario(preset, url, keys, calls), name)
    study(url, 70)
    study(url, 5, "barely-begun")
    # As after a kill, some runs have not begun.
    for late in (
        "study/default/seed-1",
        "barely-begun/default",
        "barely-begun/mine",
        "barely-begun/paper/seed-1",
    ):
        shutil.rmtree(late)
    for unwritten in (*Path().glob("*/report.html"), *Path().glob("*/runs.csv")):
        unwritten.unlink()
    with suppress(Stop):
        evaluation(url, 18)
    shutil.rmtree("evaluation/40/seed-1")
    with suppress(Stop):
        graph_with_folder(url, 25)
    for name, (preset, keys, node, times) in THREADS.items():
        with SqliteSaver.from_conn_string(f"{name}.sqlite") as saver:
            loaded = scenario(preset, url, keys if node else keys | {"days": 7})
            graph = build_graph(loaded, checkpointer=saver, interrupt_before=[node] if node else [])
            for time in range(times):
                graph.invoke(None if time else {}, THREAD)
            assert graph.get_state(THREAD).next == ((node,) if node else ())
    # The large cohort fails on its last requests, after the small cohort has its answers.
    endpoint.requests.clear()
    endpoint.script = lambda body, number: "no answer" if number > 258 + 200 else None
    with suppress(Stop):
        cohorts(url, "default", 10_000)
    endpoint.script = lambda body, number: None


def write(archive):
    endpoint, expected = Endpoint(), {}
    os.chdir(scratch := tempfile.mkdtemp())
    Path("work").mkdir()
    os.chdir("work")
    begin(endpoint)
    shutil.copytree(".", "../begun")
    for case in CASES:
        endpoint.requests.clear()
        swf = go_on(case, endpoint.url, "default")
        expected[case] = {"requests": fingerprints(endpoint.requests), "swf": swf}
    for pack in PACKS:
        endpoint.requests.clear()
        ask_every_role(endpoint.url, pack)
        expected[pack] = {"requests": fingerprints(endpoint.requests)}
    Path(scratch, "begun/expected.json").write_text(json.dumps(expected))
    with tarfile.open(archive, "x:xz") as file:
        file.add(Path(scratch, "begun"), ".")


if __name__ == "__main__":
    write(Path(sys.argv[1]).resolve())
