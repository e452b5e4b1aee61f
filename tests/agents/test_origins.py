"""A key goes only where its owner sent it, and no large bill begins unasked.

The other machine is a stand-in on loopback, behind a proxy that takes its name there.
"""

import json
import os
import pickle
from pathlib import Path

import pytest
from helpers import SMALL, cli, contents, flags, small, stopped
from langchain_openai import ChatOpenAI
from langgraph.checkpoint.memory import InMemorySaver
from llm_economist.agents import get_model
from llm_economist.analysis import evaluate, interview, reproduce, run_benchmark, run_study
from llm_economist.graph import (
    InputError,
    Scenario,
    Stop,
    build_graph,
    fork,
    resume,
    run,
    served_graph,
)
from proxy import Proxy
from scripted import Endpoint, Failure

KEY, ORIGIN = "sk-mine-0123456789", "http://other.made-up.test:8000"
URL = f"{ORIGIN}/v1"
THREAD = {"configurable": {"thread_id": "one"}}
STUDY = """
seeds = 1
[set]
days = 2
year_length = 1
population.size = 2
tax.edges = [0]
[[cells]]
name = "mine"
[[cells]]
name = "theirs"
"""


@pytest.fixture
def other(monkeypatch):
    server = Endpoint()
    proxy = Proxy(server.port)
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HTTP_PROXY", f"http://{proxy.address}")
    monkeypatch.setenv("LLM_ECONOMIST_API_KEY", KEY)
    server.proxy = proxy
    yield server
    proxy.stop()
    server.stop()


def theirs(key="model.base_url", **more):
    lines = [f"{name} = {json.dumps(value)}" for name, value in (SMALL | {key: URL} | more).items()]
    Path("theirs.toml").write_text("\n".join(lines))
    return "theirs.toml"


def their_folder(monkeypatch):
    with monkeypatch.context() as they:
        they.setenv("LLM_ECONOMIST_API_KEY", "sk-theirs-0123456789")
        run(small(workers__kind="llm", model__base_url=URL, days=3), "theirs")
    return "theirs"


def their_study(key):
    Path("study.toml").write_text(f"{STUDY}set.{key} = '{URL}'\n")
    return "study.toml"


WAYS_IN = {
    "run": lambda own, folder: run(theirs(), "a"),
    "a provider": lambda own, folder: run(
        theirs(**{"model.provider": "openai", "model.name": "m"}), "a"
    ),
    "the planner": lambda own, folder: run(
        Scenario.load(theirs("planner.model.base_url"), own), "a"
    ),
    "changed": lambda own, folder: run(Scenario.load(theirs()).changed({"seed": 1}), "a"),
    "graph": lambda own, folder: build_graph(theirs()).invoke({}),
    "graph in a folder": lambda own, folder: build_graph(
        Scenario.load(f"{folder}/scenario.toml", {"days": 4}), out=folder
    ).invoke({}),
    "resume": lambda own, folder: resume(folder, {"days": 4}),
    "fork": lambda own, folder: fork(folder, 1, "a", {"days": 4}),
    "interview": lambda own, folder: interview(folder, "Why?", worker=0),
    "evaluate": lambda own, folder: evaluate(small(), [30], around=folder, out="a"),
    "study": lambda own, folder: run_study(their_study("model.base_url"), "a", own),
    "a study's planner": lambda own, folder: run_study(
        their_study("planner.model.base_url"), "a", own
    ),
    "served": lambda own, folder: served_graph(theirs()).invoke({}),
    "a request": lambda own, folder: served_graph(
        small(workers__kind="llm"), allow={"model.base_url": [URL]}
    ).invoke({}, context={"set": {"model.base_url": URL}}),
}


@pytest.mark.parametrize("way", WAYS_IN)
def test_an_origin_that_only_others_name_gets_no_key(other, endpoint, monkeypatch, way):
    folder, own = their_folder(monkeypatch), {"model.base_url": endpoint.url}
    with pytest.raises(InputError, match=f"set LLM_ECONOMIST_ORIGINS={ORIGIN},"):
        WAYS_IN[way](own, folder)
    assert KEY.encode() not in other.proxy.seen and not endpoint.requests
    assert not list(Path().glob("a/**/run.json"))
    monkeypatch.setenv("LLM_ECONOMIST_ORIGINS", f"https://unused.test, {ORIGIN}")
    WAYS_IN[way](own, folder)
    assert f"Bearer {KEY}" in other.keys


@pytest.mark.slow
@pytest.mark.parametrize(
    "work",
    [
        lambda own: run(pickle.loads(pickle.dumps(Scenario.load(theirs(), own))), "a"),
        lambda own: run(Scenario.load(theirs(), own).changed({"seed": 1}), "a"),
        lambda own: run_study(their_study("model.base_url"), "a", own, parallel=2),
        lambda own: run_benchmark("easy", "a", own, economies=2),
        lambda own: reproduce("quick", "a", own, claims=["near-best-on-seven"]),
        lambda own: served_graph(Scenario.load("demo", own)).invoke(
            {}, context={"scenario": "demo"}
        ),
    ],
)
def test_an_origin_that_the_caller_gives_gets_the_key(other, work):
    work({"model": {"base_url": ORIGIN}})
    assert other.keys == {f"Bearer {KEY}"}


@pytest.mark.slow
def test_a_named_origin_reaches_rays_workers(other):
    study = run_study(their_study("model.base_url"), "a", {"model.base_url": URL}, executor="ray")
    assert study.unfinished.empty and other.keys == {f"Bearer {KEY}"}


@pytest.mark.slow
def test_ones_own_run_goes_on_with_no_further_step_until_its_key_or_origin_changes(
    other, monkeypatch
):
    assert cli("run", theirs(), "--base-url", URL, "--out", "a").exit_code == 0
    assert cli("resume", "a", "--set", "days=10").exit_code == 0
    assert (
        fork("a", 1, "b").summary.status == "finished" == resume("b", {"days": 11}).summary.status
    )
    assert interview("a", "Why?", worker=0).calls == 1
    assert not any(KEY.encode() in data for data in contents(Path()).values())
    monkeypatch.setenv("LLM_ECONOMIST_API_KEY", "sk-another-0123456789")
    assert "was not sent" in cli("resume", "a", "--set", "days=11").stderr
    monkeypatch.setenv("LLM_ECONOMIST_API_KEY", KEY)
    for file in (Path("a/scenario.toml"), Path("a/run.json")):
        file.write_text(file.read_text().replace(":8000", ":8001"))
    assert (
        "was not sent to http://other.made-up.test:8001"
        in cli("resume", "a", "--set", "days=11").stderr
    )


def test_with_no_key_any_origin_is_reached(other, monkeypatch):
    monkeypatch.delenv("LLM_ECONOMIST_API_KEY")
    assert run(theirs(), "a").summary.calls == 47 and other.keys == {"Bearer none"}


def test_a_name_that_only_looks_like_loopback_is_not_named(other):
    for host in ("127.0.0.1.made-up.test", "localhost.made-up.test", "made-up.test\\.localhost"):
        with pytest.raises(InputError, match="was not sent"):
            run(theirs(**{"model.base_url": f"http://{host}"}), "a")
    assert not other.proxy.seen


@pytest.mark.parametrize(
    ("command", "count"),
    [
        (["run", "isoelastic", "--base-url", URL], "300,023"),
        (["run", "isoelastic", "--set", "model.provider=anthropic", "--model", "m"], "300,023"),
        (["evaluate", "isoelastic", "--schedule", "30", "--base-url", URL], "25,600"),
        (["study", "cues", "--base-url", URL], ""),
        (["reproduce", "--base-url", URL], ""),
        (["benchmark", "--economies", "500", "--repeats", "3", "--base-url", URL], "12,000"),
    ],
)
def test_a_large_job_on_a_paid_model_needs_a_budget(other, command, count):
    done = cli(*command, "--out", "a")
    assert done.exit_code == 2 and f"{count} calls to a model that may bill" in done.stderr
    assert "budget.max_calls" in done.stderr and not other.requests and not Path("a").exists()


def test_a_budget_of_none_a_keyless_model_and_loopback_lift_that(other, endpoint, monkeypatch):
    other.script = endpoint.script = lambda body, number: Failure(402)
    large = Scenario.load("isoelastic", {"model.base_url": URL, "model.concurrency": 1})
    for number, budget in enumerate(("none", None)):
        lifted = large.changed({"budget.max_calls": budget}).changed({"seed": 1})
        assert "quota" in str(stopped(lifted, f"none-{number}"))
    assert "quota" in str(stopped(large.changed({"model.base_url": endpoint.url}), "loopback"))
    monkeypatch.delenv("LLM_ECONOMIST_API_KEY")
    assert "quota" in str(stopped(large, "keyless"))
    monkeypatch.setenv("LLM_ECONOMIST_API_KEY", KEY)
    assert "quota" in str(stopped("keyless", {"model.base_url": URL}, start=resume))


@pytest.mark.slow
def test_a_fork_counts_only_its_own_days_and_an_experiment_is_asked_once(other):
    run(small(workers__kind="rational", population__size=500, days=21, year_length=20), "a")
    paid = {"workers.kind": "llm", "model.base_url": URL, "model.concurrency": 1}
    other.script = lambda body, number: Failure(402) if number > 3 else None
    with pytest.raises(InputError, match="10,500 calls"):
        fork("a", 0, "b", paid)
    assert "quota" in str(stopped("a", 1, "b", paid, start=fork))
    other.requests.clear()
    for budget in (["--set", "budget.max_calls=2"], []):
        done = cli("evaluate", "isoelastic", "--schedule", 30, "--out", "c", *flags(paid), *budget)
        assert done.exit_code == 3 and other.requests


def test_a_new_thread_needs_a_budget_and_one_that_goes_on_does_not(other):
    large, saver = Scenario.load("isoelastic", {"model.base_url": URL}), InMemorySaver()
    passed = ChatOpenAI(model="m", base_url=URL, api_key="sk-passed")
    for graph in (build_graph(large), build_graph("isoelastic", model=passed), served_graph(large)):
        with pytest.raises(InputError, match="300,023 calls"):
            graph.invoke({})
    for budget in ("none", 10**9):
        with pytest.raises(InputError, match="300,023 calls"):
            served_graph(large).invoke({}, context={"set": {"budget.max_calls": budget}})
    assert not other.requests
    with pytest.raises(Stop, match="budget"):
        build_graph(large.changed({"budget.max_calls": 3}), checkpointer=saver).invoke({}, THREAD)
    graph = build_graph(large, checkpointer=saver, interrupt_before=["close_day"])
    graph.invoke(None, THREAD)
    assert len(other.requests) == 100


def test_an_agent_of_ones_own_is_counted_when_it_first_asks(other):
    class Asking:
        async def act(self, seen, memory, rng):
            await get_model().ainvoke("How many hours?")
            return 40, memory

    large = Scenario.load("isoelastic", {"model.base_url": URL, "planner.kind": "fixed"})
    with pytest.raises(InputError, match="300,000 calls"):
        run(large, "a", agents={"worker": Asking()})
    assert not other.requests


def test_a_small_job_that_grows_is_asked_again(other):
    large = Scenario.load("isoelastic", {"model.base_url": URL, "population.size": 5})
    graph = served_graph(large, checkpointer=InMemorySaver())
    graph.invoke({}, THREAD, context={"set": {"days": 1}})
    with pytest.raises(InputError, match="may bill"):
        graph.invoke({}, THREAD, context={"set": {"days": 3000}})
    short = large.changed({"year_length": 3})
    evaluate(short, ["30"], out="a", seeds=1)
    with pytest.raises(InputError, match="11,970 calls"):
        evaluate(short, ["30"], out="a", seeds=400)


def test_neither_a_local_proxy_nor_a_key_from_a_function_hides_a_paid_model(other):
    for given in ({"api_key": "sk-a", "openai_proxy": "http://127.0.0.1:9"}, {"api_key": str}):
        graph = build_graph("isoelastic", model=ChatOpenAI(model="m", base_url=URL, **given))
        with pytest.raises(InputError, match="300,023 calls"):
            graph.invoke({})
