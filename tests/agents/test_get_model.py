"""A user's own agent that asks the run's model."""

import asyncio
import multiprocessing
import random
import runpy
import signal
from contextlib import suppress
from pathlib import Path

import pytest
from helpers import ROOT, ScriptedModel, assert_same, small, wait_until
from langchain.agents import create_agent
from langchain.agents.structured_output import ProviderStrategy
from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.tools import tool
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.checkpoint.sqlite import SqliteSaver
from langgraph.types import Command, interrupt
from llm_economist.agents import Fallback, get_model
from llm_economist.analysis import evaluate, run_study
from llm_economist.graph import (
    InputError,
    RunStopped,
    build_graph,
    fork,
    load_run,
    replay,
    resume,
    run,
)
from pydantic import BaseModel, Field
from scripted import HANG, Failure

THREAD = {"configurable": {"thread_id": "a"}}


def planner():
    """The example's agent. With the scripted endpoint it makes two calls a year."""
    return {"planner": runpy.run_path(ROOT / "examples/langchain_planner.py")["LangChainPlanner"]()}


def flat(endpoint, **more):
    settings = {"workers__kind": "rational", "tax__edges": [0], "year_length": 1, "days": 6}
    return small(endpoint=endpoint, **settings | more)


class Hours(BaseModel):
    LABOR: int = Field(ge=0, le=100)


class Workers:
    """Each worker asks the very same question twice, side by side and in a random order."""

    async def act(self, seen, memory, rng):
        async def one(worker):
            await asyncio.sleep(random.random() / 100)
            model = get_model(worker).with_structured_output(Hours)
            first, second = await asyncio.gather(*(model.ainvoke("Hours?") for _ in range(2)))
            return (first.LABOR + second.LABOR) / 2

        return await asyncio.gather(*map(one, seen.worker)), memory


class Planner:
    def __init__(self, ask):
        self.ask = ask

    async def act(self, seen, memory, rng):
        return await self.ask(), memory


def test_its_calls_are_recorded_and_replay_with_the_endpoint_down(endpoint):
    result = run(flat(endpoint), "a", agents=planner())
    assert len(endpoint.requests) == len(result.calls) == result.summary.calls == 10
    assert result.summary.input_tokens == 1000 and len(set(result.schedules["rate"])) > 1
    assert "rebate_at" in result.calls["tool_calls"].iloc[0]
    assert "Year 0: rate 20%" in result.calls["prompt"].iloc[0]
    endpoint.stop()
    assert replay("a", agents=planner()).identical


def test_it_stops_at_the_budget_and_resumes_with_no_call_repeated(endpoint):
    with pytest.raises(RunStopped) as stopped:
        run(flat(endpoint, budget__max_calls=5), "a", agents=planner())
    assert stopped.value.cause == "budget"
    assert len(endpoint.requests) == len(stopped.value.result.calls) == 5
    resumed = resume("a", {"budget.max_calls": None}, agents=planner())
    assert len(endpoint.requests) == 10
    assert_same(resumed, run(flat(endpoint), "whole", agents=planner()))


def go_on(scenario, out):
    if (out / "run.json").exists():
        resume(out, agents=planner())
    else:
        run(scenario, out, agents=planner())


@pytest.mark.slow
def test_killed_it_repeats_only_the_call_in_flight(endpoint):
    hanging = (2, 6)  # the second call of a turn, and then the first of another
    endpoint.script = lambda body, number: HANG if number in hanging else None
    for number in hanging:
        child = multiprocessing.get_context("forkserver").Process(
            target=go_on, args=(flat(endpoint), Path("a").resolve())
        )
        child.start()
        wait_until(lambda n=number, c=child: len(endpoint.requests) >= n or not c.is_alive())
        child.kill()
        child.join()
        assert child.exitcode == -signal.SIGKILL
    resumed = resume("a", agents=planner())
    assert len(endpoint.requests) == 10 + len(hanging)
    assert_same(resumed, run(flat(endpoint), "whole", agents=planner()))


@pytest.mark.parametrize("out", [None, "b"])
def test_it_plays_in_a_built_graph(endpoint, out):
    rates = run(flat(endpoint), "a", agents=planner()).summary.rates
    with SqliteSaver.from_conn_string("threads.sqlite") as saver:
        graph = build_graph(flat(endpoint), agents=planner(), checkpointer=saver, out=out)
        assert graph.invoke({}, THREAD, durability="sync")["rates"] == rates
    graph = build_graph(flat(endpoint), agents=planner())
    assert asyncio.run(graph.ainvoke({}))["rates"] == rates


def test_a_fork_shares_its_calls(endpoint):
    whole = run(flat(endpoint), "a", agents=planner())
    assert_same(fork("a", 4, "b", agents=planner()), whole)
    assert len(endpoint.requests) == 10 + 4


def test_a_model_without_tools_is_told_of_them_and_must_be_passed_again():
    result = run(flat(None, days=2), "a", agents=planner(), model=ScriptedModel())
    assert result.summary.calls and "rebate_at" in result.calls["prompt"].iloc[0]
    assert result.calls["tool_calls"].str.contains("rebate_at|Decision").all()
    with pytest.raises(InputError, match="model"):
        resume("a", {"days": 3}, agents=planner())


def test_calls_side_by_side_keep_their_own_replies(endpoint):
    endpoint.delay = 0.005
    scenario = small(endpoint=endpoint, planner__kind="fixed", days=3, model__concurrency=3)
    with pytest.raises(RunStopped):
        run(scenario.changed({"budget.max_calls": 15}), "a", agents={"worker": Workers()})
    result = resume("a", {"budget.max_calls": None}, agents={"worker": Workers()})
    assert len(endpoint.requests) == 30 and endpoint.peak <= 3
    assert len({body["seed"] for body in endpoint.requests}) == 30
    assert result.calls.groupby(["day", "agent"]).size().tolist() == [2] * 15
    assert_same(result, run(scenario, "whole", agents={"worker": Workers()}), calls=False)
    assert replay("a", agents={"worker": Workers()}).identical


def test_callbacks_see_each_call_once_with_its_owner(endpoint):
    class Watcher(BaseCallbackHandler):
        def on_chat_model_start(self, *_, metadata, **__):
            seen.append((metadata["role"], metadata["day"], metadata["year"]))

        def on_tool_start(self, serialized, *_, **__):
            tools.append(serialized["name"])

    seen, tools = [], []
    run(flat(endpoint, days=3), "a", agents=planner(), callbacks=[Watcher()])
    assert seen == [("planner", 1, 1)] * 2 + [("planner", 2, 2)] * 2
    assert tools.count("rebate_at") == 2


def test_a_tool_may_ask_the_model_too(endpoint):
    @tool
    def advice() -> str:
        """Ask an adviser."""
        return get_model().invoke("Advise me.").text

    async def ask():
        await create_agent(get_model(), [advice]).ainvoke({"messages": "Go."})
        return [1]

    def script(body, number):
        return "Done." if body["messages"][-1]["role"] == "tool" else None

    endpoint.script, agents = script, {"planner": Planner(ask)}
    assert run(flat(endpoint, days=2), "a", agents=agents).summary.calls == 3
    assert replay("a", agents=agents).identical and len(endpoint.requests) == 3


@pytest.mark.parametrize("method", ["json_schema", "function_calling"])
def test_structured_output_and_streams(endpoint, method):
    async def ask():
        model = get_model().with_structured_output(Hours, method=method, include_raw=True)
        answer = await model.ainvoke("A number?")
        text = "".join([chunk.text async for chunk in get_model().astream("Talk.")])
        assert text.startswith("scripted") and answer["raw"].usage_metadata["input_tokens"] == 100
        return [answer["parsed"].LABOR - 35]

    assert run(flat(endpoint, days=2), "a", agents={"planner": Planner(ask)}).summary.calls == 2


def test_an_agent_cannot_turn_a_stop_into_an_action(endpoint):
    async def ask():
        with suppress(Exception):
            await get_model().ainvoke("Anything?")
        return [5]

    endpoint.script = lambda body, number: Failure(401)
    with pytest.raises(RunStopped, match="refused the key") as stopped:
        run(flat(endpoint), "a", agents={"planner": Planner(ask)})
    assert set(stopped.value.result.schedules["rate"]) == {20}


def test_a_turn_that_stopped_the_run_by_its_fallback_is_asked_afresh(endpoint):
    async def ask():
        text = (await get_model().ainvoke("Up?")).text
        return [1] if text == "yes" else Fallback(f"it said {text}")

    endpoint.script, agents = lambda body, number: "no", {"planner": Planner(ask)}
    with pytest.raises(RunStopped, match="it said no"):
        run(flat(endpoint), "a", agents=agents)
    endpoint.script = lambda body, number: "yes"
    assert resume("a", agents=agents).summary.rates == [22]
    assert replay("a", agents=agents).identical


def test_a_replay_names_an_agent_that_asks_something_else(endpoint):
    def asking(text):
        async def ask():
            await get_model().ainvoke(text)

        return {"planner": Planner(ask)}

    run(flat(endpoint, days=2), "a", agents=asking("One?"))
    assert "another prompt" in replay("a", agents=asking("Two?")).difference
    assert len(endpoint.requests) == 1


def test_misuse_is_named(endpoint):
    async def blocks():
        get_model().invoke("Now.")

    async def names_a_stranger():
        get_model(worker=3)

    with pytest.raises(InputError, match="only inside"):
        get_model()
    for ask, message in ((blocks, "ainvoke"), (names_a_stranger, "does not decide")):
        with pytest.raises(InputError, match=message):
            build_graph(flat(endpoint), agents={"planner": Planner(ask)}).invoke({})


def test_in_a_study_it_plays_where_no_kind_is_set_under_the_studys_budget(endpoint):
    Path("flat.toml").write_text(flat(endpoint, days=3).to_toml())
    Path("study.toml").write_text(
        "scenario = 'flat.toml'\nseeds = 2\nmeasures = ['share_of_gain', 'tokens']\n"
        "[[cells]]\nname = 'mine'\n[[cells]]\nname = 'control'\nset.planner.kind = 'step'\n"
    )
    first = run_study("study.toml", "s", {"budget.max_calls": 5}, agents=planner())
    assert len(endpoint.requests) == 5 and len(first.unfinished) >= 1
    runs = run_study("study.toml", "s", agents=planner(), parallel=2).runs.groupby("cell")
    assert runs["tokens"].sum().to_dict() == {"mine": 880, "control": 0}
    assert len(endpoint.requests) == 8
    assert load_run("s/control/seed-0").summary.rates == [30]
    assert runs["share_of_gain: constant step"].count().to_dict() == {"mine": 2, "control": 0}
    with pytest.raises(InputError, match="would play in no cell"):
        run_study("study.toml", "t", agents={"voter": Workers()})


def test_its_workers_evaluate_a_reform(endpoint):
    scenario = small(endpoint=endpoint, year_length=1)
    evaluate(scenario, [40], agents={"worker": Workers()}, out="e")
    assert len(endpoint.requests) == 2 * 5 * 2  # schedules, workers and calls
    assert {body["messages"][0]["content"] for body in endpoint.requests} == {"Hours?"}


@pytest.mark.parametrize("began_under_run", [False, True])
def test_a_person_approves_the_reply_that_is_then_used(endpoint, began_under_run):
    async def ask():
        proposal = int((await get_model().ainvoke("A change?")).text)
        return [proposal if interrupt(proposal) else 0]

    endpoint.script, agents = lambda body, number: str(number), {"planner": Planner(ask)}
    scenario, out = flat(endpoint, days=2), "a" if began_under_run else None
    if began_under_run:
        with pytest.raises(RunStopped, match="raised an interrupt"):
            run(scenario, out, agents=agents)
    graph = build_graph(scenario, agents=agents, checkpointer=InMemorySaver(), out=out)
    assert graph.invoke({}, THREAD)["__interrupt__"][0].value == 1
    assert graph.invoke(Command(resume=True), THREAD)["rates"] == [21]
    assert len(endpoint.requests) == 1


def test_a_fence_around_a_structured_reply_is_taken_off(endpoint):
    async def ask():
        agent = create_agent(get_model(), response_format=ProviderStrategy(Hours))
        return [(await agent.ainvoke({"messages": "Go."}))["structured_response"].LABOR]

    endpoint.script = lambda body, number: 'Here it is:\n```json\n{"LABOR": 7}\n```'
    assert run(flat(endpoint, days=2), "a", agents={"planner": Planner(ask)}).summary.rates == [27]
