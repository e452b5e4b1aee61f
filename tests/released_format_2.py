"""Work that the second release began and left unfinished, and how a user goes on with it.

`fixtures/format-2-unfinished.tar.xz` was written by commit 2cb2382, which ran this file with the
archive's path as its argument. Never write it again. The archive also holds `expected.json`: the
requests that the same commit sent when it went on with each case, and the figures that it reached.
For each level of the benchmark, it has the first prompt and the controls' skills.
"""

import json
import os
import re
import shutil
import sys
import tarfile
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
from helpers import spawn, wait_until
from langgraph.checkpoint.sqlite import SqliteSaver
from llm_economist.analysis import evaluate, run_benchmark, run_study
from llm_economist.graph import Stop, build_graph, load_run, resume, run
from released import THREAD, fingerprints, scenario
from scripted import Endpoint

STUDY = """
seeds = 2
[set]
days = 6
year_length = 2
population.size = 3
tax.edges = [0, 50000]
[[cells]]
name = "planner"
[[cells]]
name = "optimal"
schedule = "optimal"
[[cells]]
name = "saez"
schedule = "saez"
around = "planner"
"""
WEIGHTED = {"population.source": "people.csv", "population.size": None, "workers.groups": 4}
LEVELS = ("easy", "medium", "hard")


def keys(url, calls):
    return {"model.base_url": url, "budget.max_calls": calls}


def mid_year(url):
    return [resume("mid-year", keys(url, None)).summary.swf]


def benchmark(url, calls=None):
    found = run_benchmark("medium", "benchmark", keys(url, calls), economies=3, shuffled=True)
    return [row.skill for row in found.table]


def study(url, calls=None):
    return run_study("study.toml", "study", keys(url, calls)).runs["swf"].tolist()


def evaluation(url, calls=None):
    loaded = scenario("isoelastic", url, {}, calls)
    found = evaluate(loaded, ["optimal", "saez", "grid"], seeds=2, out="evaluation")
    return found.runs["swf"].tolist()


def thread(url, begin=False):
    """It pauses before the third year's tools, in an economy with judges and elections."""
    changes = {"planner.kind": "analyst", "elections.binding": False}
    with SqliteSaver.from_conn_string("thread.sqlite") as saver:
        graph = build_graph(scenario("democratic", url, changes), checkpointer=saver)
        if begin:
            graph.invoke({}, THREAD, interrupt_before=["tools"])
            while graph.get_state(THREAD).values["day"] < 6:
                graph.invoke(None, THREAD, interrupt_before=["tools"])
            return []
        return [graph.invoke(None, THREAD)["swf"]]


@contextmanager
def viewer():
    """A player's browser. The viewer is killed when the player leaves."""
    process = spawn("view", "games", "--port", "0")
    try:
        address = process.stdout.readline().strip()
        base = address.partition("/?")[0]
        with httpx.Client(base_url=base, follow_redirects=True, timeout=120) as client:
            client.get(address)
            yield client
    finally:
        process.kill()
        process.communicate()


def play(client, game, moves):
    for rate in moves:
        wait_until(lambda: 'name="turn"' in client.get(f"/play?path={game}").text)
        turn = re.search(r'name="turn" value="(\w+)"', client.get(f"/play?path={game}").text)[1]
        client.post(f"/move?path={game}", data={"turn": turn, "rate": rate, "notes": f"At {rate}."})


def game(url):
    [folder] = Path("games").iterdir()
    with viewer() as client:
        client.post(f"/go-on?path={folder.name}")
        play(client, folder.name, [50, 48, 46, 44, 45])
        wait_until(lambda: (folder / "summary.json").exists())
    result = load_run(folder)
    return [result.summary.share_of_gain, *result.schedules["rate"]]


CASES = {each.__name__: each for each in (mid_year, benchmark, study, evaluation, thread, game)}


def first_prompt(endpoint, level):
    endpoint.requests.clear()
    run_benchmark(level, f"prompt-{level}", keys(endpoint.url, 1), economies=2)
    return endpoint.requests[0]


def skills(level, economies):
    found = {}
    for kind in ("fixed", "step", "copier"):
        table = run_benchmark(level, level, {"planner.kind": kind}, economies=economies).table
        found |= {row.planner: row.by_move for row in table}
    return found


def begin(url):
    rows = [f"{5_000 * i * i},{20 - i}" for i in range(1, 13)]
    Path("people.csv").write_text("\n".join(["income,weight", *rows]))
    with suppress(Stop):
        run(scenario("bounded", url, WEIGHTED, 61), "mid-year")
    stopped = load_run("mid-year")
    assert stopped.summary.days_done % 3 and stopped.calls["notes"].any()
    assert "weight" in stopped.population

    benchmark(url, 11)
    for late in ("controls/search/economy-2", "controls/saez/economy-1"):
        shutil.rmtree(Path("benchmark", late))

    Path("study.toml").write_text(STUDY)
    study(url, 66)
    with suppress(Stop):
        evaluation(url, 66)
    thread(url, begin=True)

    Path("games").mkdir()
    with viewer() as client:
        client.post("/start", data={"level": "easy", "economy": 7})
        play(client, next(Path("games").iterdir()).name, [55, 65, 52])
    for unwritten in Path().glob("*/report.html"):  # each holds all of Plotly
        unwritten.unlink()


def write(archive):
    endpoint, expected = Endpoint(), {}
    os.chdir(scratch := tempfile.mkdtemp())
    Path("work").mkdir()
    os.chdir("work")
    begin(endpoint.url)
    shutil.copytree(".", "../begun")
    for name, go_on in CASES.items():
        endpoint.requests.clear()
        figures = go_on(endpoint.url)
        expected[name] = {"requests": fingerprints(endpoint.requests), "figures": figures}
    for level in LEVELS:
        expected[level] = {
            "first_prompt": first_prompt(endpoint, level),
            "skills": skills(level, 4),
        }
    Path(scratch, "begun/expected.json").write_text(json.dumps(expected))
    with tarfile.open(archive, "x:xz") as file:
        file.add(Path(scratch, "begun"), ".")


if __name__ == "__main__":
    write(Path(sys.argv[1]).resolve())
