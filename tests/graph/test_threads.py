"""The graph among other graphs: its schemas, its parents, and the threads that callers keep."""

import asyncio
import json
import operator
import shutil
from pathlib import Path
from typing import Annotated, TypedDict

import numpy as np
import pytest
from helpers import ScriptedModel, assert_same, small, write_pack
from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.messages import HumanMessage
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, MessagesState, StateGraph
from llm_economist.graph import InputError, Stop, build_graph, fork, load_run, run

THREAD = {"configurable": {"thread_id": "a"}}
PUBLIC = {"day", "rates", "hours", "satisfied", "rebate", "swf"}


def test_the_schemas_are_json_and_the_output_is_the_public_keys():
    graph = build_graph(small("bounded"))
    schemas = (
        graph.get_input_jsonschema(),
        graph.get_output_jsonschema(),
        graph.get_context_jsonschema(),
    )
    given, output, context = (each["properties"] for each in json.loads(json.dumps(schemas)))
    assert (set(given), set(output), set(context)) == ({"rates"}, PUBLIC, {"scenario", "set"})
    assert output["hours"]["items"] == {"type": "number"}
    state = graph.invoke({})
    assert set(state) == PUBLIC and isinstance(state["hours"], np.ndarray)


@pytest.mark.parametrize("has_saver", [False, True])
@pytest.mark.parametrize("preset", ["isoelastic", "tyranny"])
def test_a_parents_keys_never_meet_private_state(preset, has_saver):
    class Parent(MessagesState):
        round: int
        memory: Annotated[list, operator.add]
        recent: str
        election: str
        tax_law: str
        scenario: str
        request: str
        swf: float

    own = {"round": 7, "memory": ["mine"], "recent": "a", "election": "b", "tax_law": "c"}
    own |= {"scenario": "d", "request": "e"}
    inner = build_graph(small(preset, population__size=3))
    parent = StateGraph(Parent).add_node("economy", inner).add_edge(START, "economy")
    given = own | {"messages": [HumanMessage("Hello.")]}
    state = parent.compile(InMemorySaver() if has_saver else None).invoke(given, THREAD)
    assert [message.text for message in state.pop("messages")] == ["Hello."]
    assert state == own | {"swf": inner.invoke({})["swf"]}


def test_a_parents_context_is_not_taken_for_ours():
    class Parent(TypedDict):
        day: int

    graph = build_graph(small())
    parent = StateGraph(Parent).add_node("economy", graph).add_edge(START, "economy").compile()
    assert parent.invoke({}, context={"scenario": "the parent's own"}) == {"day": 9}
    with pytest.raises(InputError, match="served_graph"):
        graph.invoke({}, context={"scenario": "bounded"})


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"population.size": 6},
        {"economy.delta": 2},
        {"tax.baseline": "uk-2024"},
        {"planner.kind": "fixed"},
        {"prompts.pack": "guided"},
        {"year_length": 2},
    ],
    ids=lambda change: next(iter(change)),
)
@pytest.mark.parametrize("paused_at", [None, "planner", "settle"])
def test_a_thread_refuses_another_scenario_and_goes_on_in_its_own(change, paused_at):
    saver, first, longer = InMemorySaver(), small(days=4), small(days=6)
    pauses, given = ([paused_at], None) if paused_at else ([], {})
    build_graph(first, checkpointer=saver, interrupt_before=pauses).invoke({}, THREAD)
    with pytest.raises(InputError, match=f"another {next(iter(change))}"):
        build_graph(longer.changed(change), checkpointer=saver).invoke(given, THREAD)
    state = build_graph(longer, checkpointer=saver).invoke(given, THREAD)
    assert (state["day"], state["swf"]) == (6, build_graph(longer).invoke({})["swf"])


def test_a_thread_may_change_what_resume_may(endpoint):
    saver, scenario = InMemorySaver(), small(endpoint=endpoint, budget__max_calls=7)
    with pytest.raises(Stop, match="budget"):
        build_graph(scenario, checkpointer=saver).invoke({}, THREAD)
    endpoint.models = ["scripted", "other"]
    other = scenario.changed({"budget.max_calls": None, "model.name": "other"})
    with pytest.raises(InputError, match=r"another model\.name"):
        build_graph(other, checkpointer=saver).invoke(None, THREAD)
    same = other.changed({"model.name": "scripted", "model.concurrency": 2, "days": 10})
    assert build_graph(same, checkpointer=saver).invoke(None, THREAD)["day"] == 10


def test_a_thread_knows_a_file_by_what_it_holds():
    saver, pack = InMemorySaver(), write_pack(Path("mine"), voter="Vote.")
    build_graph(small(days=2, prompts__pack=pack), checkpointer=saver).invoke({}, THREAD)
    shutil.move("mine", "moved")
    graph = build_graph(small(days=3, prompts__pack="moved"), checkpointer=saver)
    assert graph.invoke({}, THREAD)["day"] == 3
    write_pack(Path("moved"), voter="Vote well.")
    with pytest.raises(InputError, match=r"another prompts\.pack"):
        build_graph(small(days=4, prompts__pack="moved"), checkpointer=saver).invoke({}, THREAD)


def checkpoint_before(graph, node, day):
    history = graph.get_state_history(THREAD)
    return next(s.config for s in history if s.next == (node,) and s.values["day"] == day)


@pytest.mark.parametrize("new_graph", [False, True])
@pytest.mark.parametrize("node", ["planner", "workers", "close_day"])
def test_going_back_in_time_leaves_the_record_alone(node, new_graph):
    saver, scenario = InMemorySaver(), small()
    graph = build_graph(scenario, checkpointer=saver, out="a")
    graph.invoke({}, THREAD)
    past = checkpoint_before(graph, node, 3)
    graph = build_graph(scenario, checkpointer=saver, out="a") if new_graph else graph
    with pytest.raises(InputError, match="use `fork` at year 1"):
        graph.invoke(None, past)
    with pytest.raises(InputError, match="use `fork` at year 1"):
        graph.invoke(None, graph.update_state(past, {"rates": [1, 2, 3]}, as_node="planner"))
    assert_same(load_run("a"), run(scenario, "whole"))


def test_without_a_folder_a_thread_may_go_back_in_time():
    graph = build_graph(small(days=6), checkpointer=InMemorySaver())
    graph.invoke({}, THREAD)
    past = checkpoint_before(graph, "planner", 3)
    branch = graph.update_state(past, {"rates": [1, 2, 3]}, as_node="planner")
    assert graph.invoke(None, branch)["rates"] == [1, 2, 3]


def test_a_thread_that_a_kill_left_behind_its_folder_catches_up():
    saver, scenario = InMemorySaver(), small(workers__kind="llm")
    first = build_graph(scenario, model=ScriptedModel(), checkpointer=saver, out="a")
    first.invoke({}, THREAD)
    kept = checkpoint_before(first, "workers", 4)["configurable"]["checkpoint_id"]
    checkpoints = saver.storage["a"][""]
    for lost in [name for name in checkpoints if name > kept]:
        del checkpoints[lost]
    model = ScriptedModel()
    graph = build_graph(scenario, model=model, checkpointer=saver, out="a")
    assert graph.invoke(None, THREAD)["day"] == 9 and model.calls == 0
    assert_same(load_run("a"), run(scenario, "whole", model=ScriptedModel()))


@pytest.mark.parametrize("way", ["invoke", "ainvoke", "run"])
def test_each_call_says_whose_it_is(way, endpoint):
    class Watcher(BaseCallbackHandler):
        def on_chat_model_start(self, *_, metadata, **__):
            seen.append(tuple(metadata[key] for key in ("role", "agent", "day", "year")))

    seen, scenario = [], small("tyranny", endpoint, population__size=3, days=4)
    if way == "run":
        run(scenario, "a", callbacks=[Watcher()])
    elif way == "invoke":
        build_graph(scenario, out="a").invoke({}, {"callbacks": [Watcher()]})
    else:
        asyncio.run(build_graph(scenario, out="a").ainvoke({}, {"callbacks": [Watcher()]}))
    calls = load_run("a").calls
    assert sorted(seen) == sorted((c.role, c.agent, c.day, c.day // 3) for c in calls.itertuples())
    assert {role for role, *_ in seen} == {"worker", "satisfaction", "candidate", "voter"}


def test_rates_that_would_be_ignored_are_refused():
    scenario, low, high = small(planner__kind="fixed"), {"rates": [10] * 3}, {"rates": [50] * 3}
    for options, message in (
        ({"out": "a"}, "began with other rates"),
        ({"checkpointer": InMemorySaver()}, "reached its last day"),
    ):
        graph = build_graph(scenario, **options)
        first = graph.invoke(low, THREAD)
        with pytest.raises(InputError, match=message):
            graph.invoke(high, THREAD)
        assert graph.invoke(low, THREAD)["swf"] == first["swf"]
    with pytest.raises(InputError, match="list of numbers"):
        build_graph(scenario).invoke({"rates": "x"})


def test_after_going_back_was_refused_a_thread_goes_on_from_its_last_checkpoint():
    saver = InMemorySaver()
    graph = build_graph(small(days=6), checkpointer=saver, out="a")
    graph.invoke({}, THREAD)
    last = graph.get_state(THREAD).config
    with pytest.raises(InputError, match="checkpoint of its latest day"):
        graph.invoke(None, checkpoint_before(graph, "planner", 3))
    assert build_graph(small(), checkpointer=saver, out="a").invoke({}, last)["day"] == 9


@pytest.mark.parametrize(
    "changes",
    [
        {"elections.enabled": False, "planner.kind": "analyst", "planner.announces": True},
        {"elections.binding": False, "elections.rule": "runoff", "economy.utility": "bounded"},
        {"elections.binding": True, "workers.kind": "learner", "population.size": 300},
    ],
)
def test_new_input_at_any_step_gives_nobody_a_second_turn(changes, endpoint):
    scenario = small("democratic", endpoint, days=2, year_length=1).changed(changes)
    run(scenario, "unbroken")
    graph = build_graph(scenario, checkpointer=InMemorySaver(), out="a")
    state, nodes = graph.invoke({}, THREAD, interrupt_after=["start"]), []
    while state["day"] < scenario.days:
        node = graph.get_state(THREAD).next[0]
        nodes.append(node)
        graph.invoke(None, THREAD, interrupt_after=[node])
        if not (waiting := graph.get_state(THREAD).next):
            break
        state = graph.invoke({}, THREAD, interrupt_before=[waiting[0]])
        assert len(nodes) < 60
    assert {"planner", "open_year", "workers", "settle", "close_day"} <= set(nodes)
    assert_same(load_run("a"), load_run("unbroken"))


def test_new_input_leaves_the_rates_that_a_fork_decreed():
    run(small(), "parent")
    stopped = {"budget.max_calls": 1, "workers.kind": "llm", "tax.rates": [40, 40, 40]}
    with pytest.raises(Stop):
        fork("parent", 1, "a", stopped, model=ScriptedModel())
    scenario = load_run("a").scenario.changed({"budget.max_calls": None, "days": 4})
    graph = build_graph(scenario, model=ScriptedModel(), checkpointer=InMemorySaver(), out="a")
    graph.invoke({}, THREAD, interrupt_before=["workers"])
    assert graph.invoke({}, THREAD)["rates"] == [40, 40, 40]
