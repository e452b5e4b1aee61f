"""The served graph, in this process and under the real `langgraph dev`."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from helpers import ROOT, RULES, SMALL, small, wait_until
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command
from langgraph_sdk import get_sync_client
from llm_economist.graph import InputError, Scenario, Stop, build_graph, served_graph
from scripted import Endpoint

HUMAN = SMALL | RULES | {"planner.kind": "human"}


def thread(name):
    return {"configurable": {"thread_id": name}}


def asking(scenario=None, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return {"scenario": scenario, "set": SMALL | changes}


@pytest.mark.parametrize("preset", ["isoelastic", "bounded", "democratic", "tyranny"])
@pytest.mark.parametrize("size", [3, 300])
def test_a_served_scenario_ends_as_a_built_one(preset, size):
    changes = SMALL | RULES | {"population.size": 3 if preset == "tyranny" else size, "days": 5}
    served = served_graph(small()).invoke({}, context={"scenario": preset, "set": changes})
    built = build_graph(Scenario.load(preset, changes)).invoke({})
    assert (served["rates"], served["swf"]) == (built["rates"], built["swf"])


def test_a_thread_keeps_its_scenario_across_servers():
    saver = InMemorySaver()

    def invoke(given, **options):
        return served_graph(small(), checkpointer=saver).invoke(given, thread("a"), **options)

    assert invoke({}, context={"scenario": "bounded", "set": HUMAN | {"days": 4}})["day"] == 3
    assert len(invoke(Command(resume=[1] * 7))["rates"]) == 7
    with pytest.raises(InputError, match=r"another economy\.utility"):
        invoke({}, context={"set": {"economy.utility": "isoelastic"}})
    assert invoke({}, context={"set": {"days": 5}})["day"] == 5


def test_each_thread_has_a_budget_that_outlasts_the_server(endpoint):
    saver, default = InMemorySaver(), small(endpoint=endpoint, days=2, budget__max_calls=12)
    graph = served_graph(default, checkpointer=saver)
    assert [graph.invoke({}, thread(name))["day"] for name in "ab"] == [2, 2]
    later = served_graph(default, checkpointer=saver)
    for given in ({}, None):
        with pytest.raises(Stop, match="budget"):
            later.invoke(given, thread("a"), context={"set": {"days": 3}})
    assert len(endpoint.requests) == 12 + 10


def test_a_thread_that_pauses_before_its_first_node_keeps_its_scenario():
    saver, context = InMemorySaver(), {"scenario": "bounded", "set": RULES | SMALL}
    graph = served_graph(small(), checkpointer=saver)
    graph.invoke({}, thread("a"), context=context, interrupt_before="*")
    assert len(served_graph(small(), checkpointer=saver).invoke(None, thread("a"))["rates"]) == 7


def test_a_deleted_threads_name_has_a_new_budget(endpoint):
    saver = InMemorySaver()
    graph = served_graph(small(endpoint=endpoint, days=2, budget__max_calls=10), checkpointer=saver)
    for _ in range(2):
        assert graph.invoke({}, thread("a"))["day"] == 2
        saver.delete_thread("a")
    assert len(endpoint.requests) == 20


def test_a_stopped_thread_pays_for_no_reply_twice(endpoint):
    graph = served_graph(small(endpoint=endpoint, days=2), checkpointer=InMemorySaver())
    with pytest.raises(Stop, match="budget"):
        graph.invoke({}, thread("a"), context={"set": {"budget.max_calls": 7}})
    assert graph.invoke(None, thread("a"), context={"set": {"budget.max_calls": 10}})["day"] == 2
    assert len(endpoint.requests) == 10


@pytest.fixture
def other_endpoint():
    server = Endpoint()
    yield server
    server.stop()


def test_a_request_names_no_file_endpoint_model_or_code(endpoint, other_endpoint):
    Path("people.csv").write_text("income\n" + "\n".join(str(1000 * i) for i in range(20, 60)))
    Path("mine.toml").write_text(small().to_toml())
    Path("law.csv").write_text("lower_edge,rate\n0,10\n")
    shutil.copytree(ROOT / "prompts/packs/guided", "pack")
    graph = served_graph(small(endpoint=endpoint, budget__max_calls=100))
    refused = [
        asking("mine.toml"),
        asking(str(Path("mine.toml").resolve())),
        asking(population__source="people.csv"),
        asking(population={"source": "people.csv"}),
        asking(tax__baseline="law.csv"),
        asking(prompts__pack="pack"),
        asking(model__base_url=other_endpoint.url),
        asking(model={"base_url": other_endpoint.url}),
        asking(model__base_url=None),
        asking(model=None),
        asking(planner__model__base_url=other_endpoint.url),
        asking(model__name="another"),
        asking(model__provider="anthropic"),
        asking(planner__model__provider="anthropic"),
        asking(model__device="cuda"),
        asking(model__extra__model="another"),
        asking(model__api_key_env="LLM_ECONOMIST_OTHER"),
        asking(model__input_price=0),
        asking(planner__kind="steady"),
        asking(elections__voter_kind="mine"),
        asking(planner__options__path="people.csv"),
        asking(budget__max_calls=101),
        asking(budget__max_calls=None),
        asking(budget__max_calls="none"),
    ]
    for context in refused:
        with pytest.raises(InputError, match=r"may not set|offers no scenario|is a section"):
            graph.invoke({}, context=context)
    assert not endpoint.requests and not other_endpoint.keys


def test_a_request_that_is_written_into_the_state_is_checked_too(other_endpoint):
    graph = served_graph(small(workers__kind="llm"), checkpointer=InMemorySaver())
    request = json.dumps(asking(model__base_url=other_endpoint.url))
    with pytest.raises(InputError, match="may not set"):
        graph.update_state(thread("a"), {"request": request}, as_node="planner")
        graph.invoke(None, thread("a"))
    assert not other_endpoint.keys


def test_the_operator_may_allow_more(endpoint):
    Path("mine.toml").write_text(small(days=2).to_toml())
    allow = {"model.base_url": [endpoint.url]}
    graph = served_graph(small(), scenarios={"mine": "mine.toml"}, allow=allow)
    changes = {"model.base_url": endpoint.url, "workers.kind": "llm"}
    assert graph.invoke({}, context={"scenario": "mine", "set": changes})["day"] == 2
    assert len(endpoint.requests) == 10


@pytest.mark.parametrize(
    ("context", "message"),
    [
        ({"scenario": "bouded"}, "bounded"),
        ({"set": {"dayz": 3}}, "days"),
        ({"set": {"days": -1}}, "days"),
        ({"set": ["days"]}, "table of keys"),
        ({"scenario": 3}, "is a name"),
        ({"days": 3}, "has no key 'days'"),
        ({"sets": {"days": 3}}, "has no key 'sets'"),
    ],
)
def test_a_bad_request_is_named_and_leaves_the_thread_usable(context, message):
    graph = served_graph(small(), checkpointer=InMemorySaver())
    with pytest.raises(InputError, match=message):
        graph.invoke({}, thread("a"), context=context)
    assert graph.invoke({}, thread("a"))["day"] == 9


@pytest.fixture
def server(endpoint):
    """`langgraph dev` on a copy of the checkout's two files, since it writes beside them."""
    shutil.copy(ROOT / "langgraph.json", ".")
    Path("examples").mkdir()
    shutil.copy(ROOT / "examples/factory.py", "examples")
    Path("default.toml").write_text(small(endpoint=endpoint, budget__max_calls=60).to_toml())
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    quiet = {"LANGGRAPH_CLI_NO_ANALYTICS": "1", "LANGGRAPH_NO_VERSION_CHECK": "true"}
    options = ["--host", "127.0.0.1", "--port", str(port), "--no-browser", "--no-reload"]
    with Path("server.log").open("w") as log:
        process = subprocess.Popen(
            [Path(sys.executable).with_name("langgraph"), "dev", *options],
            env=os.environ | quiet | {"LLM_ECONOMIST_SCENARIO": "default.toml"},
            stdout=log,
            stderr=log,
            start_new_session=True,
        )

    def is_up():
        assert process.poll() is None, Path("server.log").read_text()
        try:
            return httpx.get(f"http://127.0.0.1:{port}/ok", trust_env=False).is_success
        except httpx.TransportError:
            return False

    try:
        wait_until(is_up)
        yield get_sync_client(url=f"http://127.0.0.1:{port}", api_key=None)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.mark.slow
def test_langgraph_dev_serves_two_scenarios_on_two_threads(server, endpoint):
    first, second, third = (server.threads.create()["thread_id"] for _ in range(3))

    def events(name, **options):
        parts = list(server.runs.stream(name, "economist", stream_mode="custom", **options))
        assert [part.data for part in parts if part.event == "error"] == []
        return [part.data for part in parts if part.event == "custom"]

    played = events(first, input={}, context={"scenario": "bounded", "set": HUMAN | {"days": 6}})
    assert [each["type"] for each in played] == ["YearOpened", *["DayClosed"] * 3]
    elected = events(second, input={}, context=asking("democratic", days=6))
    assert "ElectionHeld" in [each["type"] for each in elected]

    # From here on, no request for the first thread has a context.
    paused = server.threads.get_state(first)
    assert paused["next"] == ["planner"] and "move 1" in paused["interrupts"][0]["value"]["prompt"]
    assert [type(each) for each in paused["values"]["hours"]] == [float] * 5
    assert [type(each) for each in paused["values"]["satisfied"]] == [bool] * 5
    server.threads.update_state(first, {"hours": paused["values"]["hours"]}, as_node="close_day")
    server.runs.wait(first, "economist")
    opened = events(first, command={"resume": [1] * 7})[0]
    assert opened["rates"] == [rate + 1 for rate in played[0]["rates"]]
    assert server.threads.get_state(first)["values"]["day"] == 6

    built = build_graph(small("democratic", endpoint, days=6)).invoke({})
    assert server.threads.get_state(second)["values"]["hours"] == built["hours"].tolist()

    # The third thread is refused a file, and then has the whole of its own budget.
    with pytest.raises(Exception, match="may not set"):
        server.runs.wait(third, "economist", input={}, context=asking(prompts__pack="examples"))
    assert server.runs.wait(third, "economist", input={})["day"] == 9
    assert events(third, input={}, context={"set": {"days": 10}})[-1]["calls"] == 53

    # A long run needs no recursion limit, and many workers no other topology.
    many = asking("isoelastic", population__size=600, days=40, **RULES)
    assert len(server.runs.wait(None, "economist", input={}, context=many)["hours"]) == 600
    schemas = server.assistants.get_schemas(server.assistants.search()[0]["assistant_id"])
    assert set(schemas["context_schema"]["properties"]) == {"scenario", "set"}
    assert "hours" in schemas["output_schema"]["properties"] and schemas["input_schema"]
    assert "Blocking" not in Path("server.log").read_text()
