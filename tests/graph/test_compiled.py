"""The compiled graph behaves as a LangGraph developer expects, with nothing more passed."""

import asyncio
import multiprocessing
from typing import TypedDict

import numpy as np
import pytest
from helpers import small
from langchain_core.runnables import RunnableLambda
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.checkpoint.sqlite import SqliteSaver
from langgraph.checkpoint.sqlite.aio import AsyncSqliteSaver
from langgraph.errors import GraphRecursionError
from langgraph.graph import START, StateGraph
from langgraph.types import Command
from llm_economist.graph import DayClosed, InputError, Stop, build_graph, run, served_graph

THREAD = {"configurable": {"thread_id": "one"}}


class Parent(TypedDict, total=False):
    topic: str
    day: int


def inside_a_parent(node):
    return StateGraph(Parent).add_node("economy", node).add_edge(START, "economy").compile()


async def last_event(graph):
    return [event async for event in graph.astream_events({}, version="v2")][-1]["data"]["output"]


@pytest.mark.parametrize(
    "way",
    [
        lambda graph: graph.batch([{}, {}])[1],
        lambda graph: asyncio.run(graph.abatch([{}]))[0],
        lambda graph: asyncio.run(last_event(graph)),
        lambda graph: (RunnableLambda(lambda _: {}) | graph).invoke(0),
        lambda graph: inside_a_parent(graph).batch([{"topic": "tax"}])[0],
        lambda graph: inside_a_parent(graph).invoke({"topic": "tax"}, {"recursion_limit": 5}),
        lambda graph: asyncio.run(inside_a_parent(graph).ainvoke({"topic": "tax"})),
        lambda graph: inside_a_parent(lambda state: graph.invoke(state)).invoke({"topic": "tax"}),
    ],
)
def test_it_finishes_with_no_recursion_limit_passed(way):
    assert way(build_graph(small(days=12)))["day"] == 12


def test_a_limit_that_the_caller_gives_holds():
    graph = build_graph(small())
    for limited, config in (
        (graph, {"recursion_limit": 7}),
        (graph.with_config(recursion_limit=7), None),
    ):
        with pytest.raises(GraphRecursionError):
            limited.invoke({}, config)


def test_a_misspelt_key_is_refused():
    for graph in (build_graph(small()), served_graph(small())):
        with pytest.raises(InputError, match="no key 'rate'"):
            graph.invoke({"rate": [10, 20, 30]})


def test_numpys_numbers_work_as_pythons():
    rates = list(np.array([10.0, 20, 30]))
    graph = build_graph(small(planner__kind="human", days=9), checkpointer=InMemorySaver())
    graph.invoke({"rates": rates}, THREAD)
    assert graph.get_state(THREAD).values["rates"] == [10, 20, 30]
    graph.invoke(Command(resume=list(np.array([1, 1, 1]))), THREAD)
    assert graph.get_state(THREAD).values["rates"] == [11, 21, 31]
    graph.update_state(THREAD, {"rates": rates}, as_node="planner")
    assert graph.invoke(None, THREAD)["rates"] == [10, 20, 30]


def calls_by_day(graph, config=None, given=None):
    events = graph.stream(given, config, stream_mode="custom")
    return [event.calls for event in events if isinstance(event, DayClosed)]


def test_each_thread_counts_its_own_calls(endpoint):
    scenario, saver = small(endpoint=endpoint, days=4), InMemorySaver()
    graph, alone = build_graph(scenario, checkpointer=saver), build_graph(scenario)
    for name in ("one", "two"):
        assert calls_by_day(graph, {"configurable": {"thread_id": name}}, {}) == [5, 10, 15, 21]
        assert calls_by_day(alone, given={}) == [5, 10, 15, 21]
    longer = build_graph(scenario.changed({"days": 5}), checkpointer=saver)
    assert calls_by_day(longer, THREAD, {}) == [26]


@pytest.mark.parametrize("make", [build_graph, served_graph])
@pytest.mark.parametrize("again", [None, {}])
def test_a_thread_with_no_folder_pays_for_no_call_twice_in_a_new_process(endpoint, make, again):
    scenario = small("bounded", endpoint, days=4)
    with SqliteSaver.from_conn_string("threads.sqlite") as saver, pytest.raises(Stop):
        make(scenario.changed({"budget.max_calls": 17}), checkpointer=saver).invoke({}, THREAD)

    async def go_on():
        async with AsyncSqliteSaver.from_conn_string("threads.sqlite") as saver:
            return await make(scenario, checkpointer=saver).ainvoke(again, THREAD)

    state = asyncio.run(go_on())
    assert len(endpoint.requests) == 41
    assert state["swf"] == build_graph(scenario).invoke({})["swf"]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_can_use_the_graph_and_so_can_its_parent(endpoint):
    scenario = small(endpoint=endpoint, model__timeout=20)
    graph, context = build_graph(scenario), multiprocessing.get_context("fork")
    swf, results = graph.invoke({})["swf"], context.SimpleQueue()
    child = context.Process(
        target=lambda: results.put(
            [graph.invoke({})["swf"], run(scenario, "a").days["swf"].iloc[-1]]
        )
    )
    child.start()
    child.join(100)
    child.kill()
    assert child.exitcode == 0 and results.get() == [swf, swf]
    assert graph.invoke({})["swf"] == swf and len(endpoint.requests) == 4 * 47


def test_a_thread_may_be_bound_beforehand():
    for make in (build_graph, served_graph):
        graph = make(small(days=2), checkpointer=InMemorySaver()).with_config(THREAD)
        assert graph.invoke({})["day"] == 2


@pytest.mark.parametrize(("name", "durability"), [(7, "sync"), ("one", "exit")])
def test_no_call_is_paid_twice_whatever_the_threads_name_or_durability(endpoint, name, durability):
    scenario, saver = small(endpoint=endpoint, days=4), InMemorySaver()
    config = {"configurable": {"thread_id": name}}
    with pytest.raises(Stop):
        limited = build_graph(scenario.changed({"budget.max_calls": 14}), checkpointer=saver)
        limited.invoke({}, config, durability=durability)
    build_graph(scenario, checkpointer=saver).invoke({}, config, durability=durability)
    assert len(endpoint.requests) == 21


def test_a_blocking_call_beside_an_asynchronous_one_holds_neither_up(endpoint):
    scenario = small(endpoint=endpoint, days=4)
    graph = build_graph(scenario, checkpointer=InMemorySaver())

    async def both():
        task = asyncio.create_task(graph.ainvoke({}, THREAD))
        while not endpoint.requests:
            await asyncio.sleep(0.001)
        return graph.invoke({}, {"configurable": {"thread_id": "two"}}), await task

    assert [state["day"] for state in asyncio.run(both())] == [4, 4]
