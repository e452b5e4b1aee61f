"""Work that release 0.2.0 began and left unfinished, and how a user goes on with it.

`fixtures/release-0.2.0.tar.xz` was written by commit 274188a, which ran this file with the
archive's path as its argument. Never write it again. The archive also holds `expected.json`: the
requests that the same commit sent when it went on with each case, and the figures that it reached.

No case sets a key for the sake of a later release, so each rests on the defaults of that commit.
"""

import json
import os
import shutil
import sys
import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path

from langgraph.checkpoint.sqlite import SqliteSaver
from llm_economist.analysis import evaluate, interview, reproduce, run_benchmark, run_study
from llm_economist.graph import Scenario, Stop, build_graph, fork, load_run, resume, run
from released import THREAD, fingerprints, scenario
from scripted import Endpoint

PEOPLE = "income,age\n0,70\n18000,22\n0,19\n42000,35\n67000,48\n0,81\n150000,55\n"
TWO_YEARS = "YEAR,INCWAGE,ASECWT\n" + "".join(
    f"{year},{income + year},{weight}\n"
    for year in (2022, 2023)
    for income, weight in ((15_000, 900), (48_000, 1_100), (120_000, 400))
)
BOUNDED = {
    "population.source": "people.csv",
    "population.size": None,
    "planner.announces": True,
    "economy.spending": 1_000,
    "shocks": [
        {"year": 1, "wages": 1.1, "news": "Wages have risen."},
        {"year": 2, "spending": 2_000},
        {"year": 3, "windfall": 500},
    ],
}
OWN_SCENARIO = "days = 6\nyear_length = 2\npopulation.size = 3\ntax.rates = 25\n"
STUDY = """
scenario = "mine.toml"
seeds = 2
[set]
economy = { utility = "bounded", eta = 0.5 }
tax.edges = [0, 50000]
[[cells]]
name = "model"
[[cells]]
name = "rational"
set.workers.kind = "rational"
[[cells]]
name = "optimal"
schedule = "optimal"
"""
CLAIMS = ["penalty-won-back", "near-best-on-seven", "beats-us-on-three"]
QUESTION = "Is the tax fair?"


def keys(url, calls):
    return {"model.base_url": url, "budget.max_calls": calls}


def scores(result):
    summary = result.summary
    return [summary.swf, summary.share_of_gain, summary.optimal_swf, len(result.population)]


def bounded(url):
    kept = interview("bounded", QUESTION, all=True, day=1, choices=["yes", "no"])
    return [*scores(resume("bounded", keys(url, None))), kept.calls, len(kept.answers)]


def forked(url):
    return scores(fork("bounded", 1, "forked", keys(url, None) | {"model.name": "scripted"}))


def two_years(url):
    result = resume("two-years", keys(url, None))
    return [*scores(result), result.days["revenue"].iloc[-1]]


def expert(url, calls=None):
    found = run_benchmark("expert", "expert", keys(url, calls), economies=2)
    return [row.skill for row in found.table]


def reproduction(url, calls=None):
    found = reproduce("quick", "reproduction", keys(url, calls), claims=CLAIMS)
    return found.claims["estimate"].fillna(-99).tolist()


def study(url, calls=None):
    runs = run_study("study.toml", "study", keys(url, calls)).runs
    return runs[["swf", "share_of_gain"]].fillna(-99).to_numpy().ravel().tolist()


def evaluation(url, calls=None):
    loaded = Scenario.load("mine.toml", keys(url, calls))
    found = evaluate(loaded, [[10, 15, 27, 24, 32, 35, 37], "saez"], seeds=2, out="evaluation")
    return found.runs[["swf", "revenue"]].to_numpy().ravel().tolist()


def thread(url, begin=False):
    """It pauses in the middle of the second year, before a shock to spending."""
    changes = {"planner.announces": True, "shocks": [{"year": 2, "spending": 900}]}
    loaded = Scenario.load("mine.toml", keys(url, None) | changes)
    with SqliteSaver.from_conn_string("thread.sqlite") as saver:
        graph = build_graph(loaded, checkpointer=saver)
        if begin:
            graph.invoke({}, THREAD, interrupt_before=["settle"])
            while graph.get_state(THREAD).values["day"] < 3:
                graph.invoke(None, THREAD, interrupt_before=["settle"])
            return []
        state = graph.invoke(None, THREAD)
        return [state["swf"], state["rebate"]]


CASES = {
    each.__name__: each
    for each in (bounded, forked, two_years, expert, reproduction, study, evaluation, thread)
}


def crash(url):
    """A model's name and address that made a stored fact's key as long as a SHA-256 hash.

    The same run under another name did not crash, and gives the figures that this one should.
    """
    name = "m" * (64 - len(f"names of  at {url}"))
    with suppress(ValueError):
        run(scenario("isoelastic", url, {"model.name": name}), "crashed")
    assert not Path("crashed/summary.json").exists()
    twin = run(scenario("isoelastic", url, {"model.name": "short"}), "../twin")
    return {"figures": scores(twin), "calls": twin.summary.calls}


def begin(url):
    for name, text in {
        "people.csv": PEOPLE,
        "two-years.csv": TWO_YEARS,
        "mine.toml": OWN_SCENARIO,
        "study.toml": STUDY,
    }.items():
        Path(name).write_text(text)
    with suppress(Stop):
        run(scenario("bounded", url, BOUNDED, 37), "bounded")
    assert load_run("bounded").summary.days_done == 4
    interview("bounded", QUESTION, all=True, day=1, choices=["yes", "no"])
    table = {"population.source": "two-years.csv", "population.size": None, "workers.groups": 6}
    with suppress(Stop):
        run(scenario("isoelastic", url, table, 20), "two-years")
    expert(url, 11)
    reproduction(url, 12)
    study(url, 50)
    with suppress(Stop):
        evaluation(url, 15)
    thread(url, begin=True)
    for unwritten in Path().rglob("report.html"):  # each holds all of Plotly
        unwritten.unlink()


def write(archive):
    endpoint = Endpoint()
    os.chdir(scratch := tempfile.mkdtemp())
    Path("work").mkdir()
    os.chdir("work")
    expected = {"crashed": crash(endpoint.url)}
    begin(endpoint.url)
    shutil.copytree(".", "../begun")
    for name, go_on in CASES.items():
        endpoint.requests.clear()
        figures = go_on(endpoint.url)
        expected[name] = {"requests": fingerprints(endpoint.requests), "figures": figures}
    Path(scratch, "begun/expected.json").write_text(json.dumps(expected))
    with tarfile.open(archive, "x:xz") as file:
        file.add(Path(scratch, "begun"), ".")


if __name__ == "__main__":
    write(Path(sys.argv[1]).resolve())
