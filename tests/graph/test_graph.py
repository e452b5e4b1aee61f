import asyncio
import gc
import json
import pickle
import subprocess
import sys
import weakref
from pathlib import Path
from typing import TypedDict

import numpy as np
import pytest
from helpers import ROOT, ScriptedModel, assert_same, small
from langchain_core.callbacks import BaseCallbackHandler
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.checkpoint.sqlite import SqliteSaver
from langgraph.graph import START, StateGraph
from langgraph.graph.state import CompiledStateGraph
from llm_economist.graph import (
    DayClosed,
    InputError,
    Stop,
    YearOpened,
    build_graph,
    fork,
    load_run,
    replay,
    resume,
    run,
)

THREAD = {"configurable": {"thread_id": "a"}}


class Acts:
    def __init__(self, action, memory=None):
        self.result = action, memory

    async def act(self, seen, memory, rng):
        return self.result


def test_every_way_of_invoking_agrees(endpoint):
    scenario = small("bounded", endpoint)
    graph = build_graph(scenario)
    assert isinstance(graph, CompiledStateGraph)

    async def inside_a_loop():
        return graph.invoke({}), run(scenario, "a")

    states = [
        asyncio.run(graph.ainvoke({})),
        asyncio.run(graph.ainvoke({})),
        *graph.stream({}, stream_mode="values"),
    ]
    state, result = asyncio.run(inside_a_loop())
    assert (
        states[0]["swf"]
        == states[1]["swf"]
        == states[-1]["swf"]
        == state["swf"]
        == result.days["swf"].iloc[-1]
    )


def test_events_and_callbacks():
    class Watcher(BaseCallbackHandler):
        def __init__(self):
            self.seen = []

        def on_tool_start(self, serialized, *_, **__):
            self.seen.append(serialized["name"])

        def on_chat_model_start(self, *_, **__):
            self.seen.append("model")

    watcher, graph = (
        Watcher(),
        build_graph(small(workers__kind="llm", days=4), model=ScriptedModel()),
    )
    events = list(graph.stream({}, {"callbacks": [watcher]}, stream_mode="custom"))
    assert [type(event) for event in events] == [
        YearOpened,
        *[DayClosed] * 3,
        YearOpened,
        DayClosed,
    ]
    assert watcher.seen == (["model"] * 5 + ["income_tax", "social_welfare"]) * 4
    assert events[-1].calls == 20


def test_rates_can_be_set_by_hand():
    graph = build_graph(
        small(days=5), checkpointer=InMemorySaver(), interrupt_before=["planner"], out="a"
    )
    assert graph.invoke({}, THREAD)["day"] == 3
    graph.update_state(THREAD, {"rates": [5, 55, 75]}, as_node="planner")
    assert graph.invoke(None, THREAD)["rates"] == load_run("a").summary.rates == [5, 55, 75]
    assert json.loads(Path("a/summary.json").read_text())["status"] == "finished"
    assert resume("a", {"days": 6}).summary.rates == [5, 55, 75]


def test_as_a_subgraph():
    class Outer(TypedDict):
        swf: float
        day: int

    outer = (
        StateGraph(Outer)
        .add_node("economy", build_graph(small(days=30)))
        .add_edge(START, "economy")
    )
    assert outer.compile(checkpointer=InMemorySaver()).invoke({"day": 0}, THREAD)["day"] == 30


@pytest.mark.slow
def test_the_callers_saver_alone_resumes_in_a_new_process():
    scenario = small("bounded", workers__kind="llm", planner__kind="search")
    Path("a.toml").write_text(scenario.to_toml())
    with SqliteSaver.from_conn_string("saver.db") as saver:
        with pytest.raises(Stop, match="the script ends here"):
            build_graph(scenario, model=ScriptedModel(fail_after=43), checkpointer=saver).invoke(
                {}, THREAD
            )
        assert len(list(saver.list(THREAD))) > 15
    code = f"""
import sys; sys.path.insert(0, {str(ROOT / "tests")!r})
from helpers import ScriptedModel
from langgraph.checkpoint.sqlite import SqliteSaver
from llm_economist.graph import build_graph
with SqliteSaver.from_conn_string("saver.db") as saver:
    model = ScriptedModel()
    graph = build_graph("a.toml", model=model, checkpointer=saver)
    print(graph.invoke(None, {THREAD})["swf"], model.calls)
"""
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert printed.split() == [
        str(build_graph(scenario, model=ScriptedModel()).invoke({})["swf"]),
        str(9 * 5 * 2 - 43),  # hours and verdicts, less those that the first process paid for
    ]


def test_a_stopped_graph_can_be_invoked_again():
    model = ScriptedModel(fail_after=7)
    graph = build_graph(small(workers__kind="llm"), model=model, checkpointer=InMemorySaver())
    with pytest.raises(Stop):
        graph.invoke({}, THREAD)
    model.fail_after = 999
    assert graph.invoke(None, THREAD)["day"] == 9


def test_a_graph_with_a_folder_extends_its_run():
    first = build_graph(small(days=4), out="a")
    first.invoke({})
    build_graph(small(), out="a").invoke({})
    assert_same(load_run("a"), run(small(), "b"))


@pytest.mark.slow
def test_six_thousand_days_need_no_setting():
    scenario = small(
        days=6000, year_length=128, workers__kind="fixed", planner__kind="fixed", population__size=1
    )
    assert build_graph(scenario).invoke({})["day"] == 6000


def test_what_was_passed_must_be_passed_again():
    scenario = small(workers__kind="llm", planner__kind="llm", days=4)
    workers, planner = ScriptedModel(), ScriptedModel()
    run(scenario, "a", model=workers, planner_model=planner)
    assert (workers.calls, planner.calls) == (20, 1)
    with pytest.raises(InputError, match="with model and planner_model"):
        resume("a", {"days": 9})
    with pytest.raises(InputError, match="with model"):
        fork("a", 1, "b", planner_model=planner)
    with pytest.raises(InputError, match="is 'scripted', not 'other'"):
        resume("a", {"days": 9}, model=ScriptedModel(model_name="other"), planner_model=planner)
    assert resume("a", {"days": 9}, model=workers, planner_model=planner).summary.calls == 47
    assert fork("a", 1, "b", {"workers.kind": "fixed", "planner.kind": "saez"}).summary.calls == 15


def test_a_users_agent_keeps_its_memory_across_a_resume():
    class Counting:
        async def act(self, seen, memory, rng):
            assert not memory or (type(memory["pair"]), type(memory["number"])) == (list, float)
            memory["turns"] = memory.get("turns", np.zeros(3))
            memory["turns"] += 1
            return memory["turns"], memory | {"pair": (1, 2), "number": np.float64(1)}

    run(small(days=5), "a", agents={"planner": Counting()})
    with pytest.raises(InputError, match=r"agents\['planner'\]"):
        resume("a", {"days": 12})
    assert resume("a", {"days": 12}, agents={"planner": Counting()}).summary.rates == [26, 26, 26]
    assert replay("a", agents={"planner": Counting()}).identical


@pytest.mark.parametrize(
    ("agents", "message"),
    [
        ({"worker": Acts(140)}, "from 0 to 100"),
        ({"worker": Acts([1, 2])}, "5 numbers"),
        ({"planner": Acts(None, {"x": {1, 2}})}, "cannot be checkpointed"),
        ({"planner": Acts(None, {"x": np.array([None])})}, "cannot be checkpointed"),
        ({"planner": Acts(None, {"x": "a" * 2_000_000})}, "beyond the limit"),
        ({"planer": Acts(None)}, "Did you mean 'planner'"),
        ({"voter": Acts(0)}, "no voter acts"),
        ({"planner": Acts}, "must be an object"),
    ],
)
def test_a_faulty_agent_is_named(agents, message):
    with pytest.raises(InputError, match=message):
        run(small(), "a", agents=agents)


def test_model_written_personas_are_kept_and_used(endpoint):
    scenario = small("tyranny", endpoint, population__personas="llm", days=2)
    with pytest.raises(InputError, match="needs `out`"):
        build_graph(scenario)
    run(scenario, "a")
    result = resume("a", {"days": 4})
    calls, personas = result.calls, result.population["persona"]
    assert (calls["role"] == "persona").sum() == 5 and personas.str.startswith(
        "scripted text"
    ).all()
    assert all(
        personas[call.agent] in call.prompt
        for call in calls.query("role != 'persona'").itertuples()
    )
    assert calls.query("role == 'satisfaction'")["reasoning"].str.startswith("scripted text").all()
    assert replay("a").identical
    assert_same(fork("a", 0, "b"), result)


@pytest.mark.slow
def test_until_settled_asks_less_for_the_same_welfare():
    keys = {"days": 256, "year_length": 128, "population__size": 50}
    always, lazy = (
        run(small(**keys, workers__ask=ask), ask) for ask in ("always", "until_settled")
    )
    assert always.workers["asked"].all() and lazy.workers["asked"].mean() <= 0.12
    assert lazy.workers.query("day == 128")["asked"].all()
    assert lazy.summary.swf == pytest.approx(always.summary.swf, rel=0.005)


def test_only_those_asked_cost_a_call(endpoint):
    endpoint.script = lambda body, number: '{"LABOR": 40, "SATISFIED": true}'
    result = run(
        small("bounded", endpoint, workers__ask="until_settled", year_length=20, days=20), "a"
    )
    assert result.summary.calls == len(endpoint.requests) == result.days["asked"].sum() < 30


def test_groups_stand_for_everyone():
    keys = {
        "workers__kind": "rational",
        "planner__kind": "fixed",
        "tax__rates": [60, 45, 50],
        "population__size": 3000,
        "days": 4,
    }
    whole = build_graph(small(**keys)).invoke({})
    result = run(small("democratic", **keys, workers__groups=200), "a")
    assert result.days["swf"][0] == pytest.approx(whole["swf"], rel=0.01)
    assert len(result.workers) <= 4 * 200 and len(result.population) == 3000
    assert (
        result.ballots.query("round == 0")["weight"].sum()
        == result.workers.query("day == 0")["weight"].sum()
        == 3000
    )


def test_a_new_thread_may_bring_its_first_rates():
    graph = build_graph(small(days=2))
    assert graph.invoke({"rates": [55, 45, 35]})["rates"] == [55, 45, 35]
    assert (
        graph.invoke({"rates": None})["rates"] == graph.invoke({"rates": []})["rates"] == [20] * 3
    )
    for rates, message in (([0.5, 0.4, 0.3], "fractions"), ([55], "Give 3 rates")):
        with pytest.raises(InputError, match=message):
            graph.invoke({"rates": rates})


@pytest.mark.parametrize("size", [5, 300])
def test_rates_given_in_mid_year_are_refused_and_the_thread_goes_on(size):
    saver, scenario = InMemorySaver(), small(population__size=size, tax__edges=[0])
    state = build_graph(scenario.changed({"days": 4}), checkpointer=saver, out="a").invoke(
        {}, THREAD
    )
    graph = build_graph(scenario, checkpointer=saver, out="a")
    for given in ({"rates": [70]}, {"rates": np.array([70.0])}):
        with pytest.raises(InputError, match="middle of a tax year"):
            graph.invoke(given, THREAD)
    graph.invoke({} if size == 5 else {"rates": state["rates"]}, THREAD)
    assert_same(load_run("a"), run(scenario, "b"))


@pytest.mark.parametrize("node", ["workers", "settle", "judge", "close_day"])
def test_rates_set_by_hand_in_mid_year_never_reach_the_record(node):
    scenario = small(economy__utility="bounded")
    graph = build_graph(scenario, checkpointer=InMemorySaver(), out="a")
    graph.invoke({}, THREAD, interrupt_before=[node])
    with pytest.raises(InputError, match="middle of a tax year"):
        graph.update_state(THREAD, {"rates": [70] * 3})
        graph.invoke(None, THREAD)
    assert load_run("a").days.empty


def test_a_folder_serves_one_thread_of_one_graph():
    graph = build_graph(small(days=4), checkpointer=InMemorySaver(), out="a")
    graph.invoke({}, THREAD)
    with pytest.raises(InputError, match="serves the thread 'a'"):
        graph.invoke({}, {"configurable": {"thread_id": "b"}})
    first, second = build_graph(small(), out="c"), build_graph(small(), out="c")
    with pytest.raises(InputError, match="opened again"):
        first.invoke({})
    assert second.invoke({})["day"] == 9


def test_a_stopped_run_is_a_stop_that_can_cross_processes():
    with pytest.raises(Stop) as caught:
        run(small(workers__kind="llm"), "a", model=ScriptedModel(fail_after=7))
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.cause, str(copy), copy.result.summary.calls) == ("refused", str(caught.value), 7)


def test_a_fork_keeps_a_memory_only_for_the_same_class_of_agent():
    class Remembers:
        async def act(self, seen, memory, rng):
            return [memory.get("turns", 0)] * 3, {"turns": memory.get("turns", 0) + 1}

    class Another(Remembers):
        pass

    run(small(), "a", agents={"planner": Remembers()})
    assert fork("a", 2, "same", agents={"planner": Remembers()}).summary.rates == [21] * 3
    assert fork("a", 2, "other", agents={"planner": Another()}).summary.rates == [20] * 3


def test_a_finished_run_holds_no_memory():
    agent = Acts(None)
    run(small(), "a", agents={"planner": agent})
    build_graph(small(), agents={"planner": agent}).invoke({})
    alive = weakref.ref(agent)
    del agent
    gc.collect()
    assert alive() is None
