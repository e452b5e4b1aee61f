import socket
import threading
import time
from pathlib import Path

import pytest
from helpers import assert_same, contents, small, stopped
from langchain_openai import ChatOpenAI
from llm_economist.graph import InputError, Scenario, replay, resume, run
from llm_economist.models import ModelSettings
from llm_economist.models.backends.connect import connect
from llm_economist.models.backends.remote import connection as remote_connection
from llm_economist.models.backends.remote.keys import api_key
from llm_economist.models.loop import wait_for
from scripted import HANG, RESET, Endpoint, Failure, key_of, tool_call


def test_calls_are_concurrent_seeded_and_under_a_schema(endpoint):
    endpoint.delay = 0.2
    extra = {"chat_template_kwargs": {"enable_thinking": False}, "reasoning_effort": "low"}
    result = run(small(endpoint=endpoint, days=2, model__concurrency=3, model__extra=extra), "a")
    assert endpoint.peak == 3
    assert len({body["seed"] for body in endpoint.requests}) == result.summary.calls == 10
    assert (extra | {"model": "scripted", "temperature": 0.7}).items() <= endpoint.requests[
        0
    ].items()
    assert (result.summary.input_tokens, result.summary.output_tokens) == (1000, 100)


@pytest.mark.slow
def test_trouble_is_retried_and_never_becomes_an_action(endpoint):
    calm = run(small(endpoint=endpoint), "calm")
    endpoint.requests.clear()
    failures = {
        2: Failure(500),
        9: Failure(429, headers={"Retry-After": "0.2"}),
        15: RESET,
        22: HANG,
        30: Failure(503),
    }
    endpoint.script = lambda body, number: failures.get(number)
    assert_same(run(small(endpoint=endpoint, model__timeout=3), "rough"), calm)
    assert len(endpoint.requests) == calm.summary.calls + len(failures)


@pytest.mark.slow
def test_retry_after_is_obeyed_and_concurrency_falls(endpoint):
    times, crowd = [], []

    def script(body, number):
        times.append(time.monotonic())
        crowd.append(endpoint.active)
        return Failure(429, headers={"Retry-After": "1"}) if number <= 8 else None

    endpoint.script, endpoint.delay = script, 0.5
    run(small(endpoint=endpoint, days=1, population__size=8, model__concurrency=8), "a")
    assert times[8] - times[7] >= 1
    assert sum(moment < times[8] + 0.45 for moment in times[8:]) <= 4


def test_a_restart_is_waited_out(endpoint):
    def restart(event):
        if getattr(event, "day", None) == 2:
            endpoint.stop()
            threading.Timer(0.5, endpoint.start).start()

    assert_same(
        run(small(endpoint=endpoint), "a", on_event=restart), run(small(endpoint=endpoint), "b")
    )


def test_a_server_that_is_down_is_not_said_to_be_slow():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match=f"Cannot connect to host {address}"):
            run(Scenario.load("demo", {"model.base_url": f"http://{address}/v1"}), "a")


def test_a_long_outage_stops_the_run_resumably(endpoint):
    endpoint.script = lambda body, number: Failure(502) if number > 12 else None
    stop = stopped(small(endpoint=endpoint, model__retry_seconds=0.3), "a")
    assert (stop.cause, stop.result.summary.calls, stop.result.summary.fallbacks) == (
        "endpoint",
        12,
        0,
    )
    elsewhere = Endpoint()
    assert_same(resume("a", {"model.base_url": elsewhere.url}), run(small(endpoint=elsewhere), "b"))
    elsewhere.stop()


@pytest.mark.parametrize(
    ("failure", "message"),
    [
        (Failure(401, "Incorrect key sk-secret"), "set LLM_ECONOMIST_API_KEY"),
        (Failure(404, "The model does not exist"), "does not serve the model 'scripted'"),
        (Failure(429, "You exceeded your current quota, sk-secret"), "quota is used up"),
        (
            Failure(400, "This model's maximum context length is 10 tokens; reduce max_tokens"),
            "beyond the model's context",
        ),
        (
            Failure(400, "max_tokens is too large: 512. This model supports at most 256"),
            "lower model.max_tokens",
        ),
        (
            Failure(400, "max_tokens: 512 > 256, which is the most allowed"),
            "lower model.max_tokens",
        ),
        (
            Failure(400, "Unfinished, as max_tokens or the output limit was reached"),
            "raise model.max_tokens",
        ),
        (Failure(400, "no"), "HTTP 400: no"),
    ],
)
def test_a_refusal_stops_at_once_and_no_key_is_written(endpoint, monkeypatch, failure, message):
    monkeypatch.setenv("LLM_ECONOMIST_API_KEY", "sk-secret")
    endpoint.script = lambda body, number: failure
    assert message in str(stopped(small(endpoint=endpoint, model__concurrency=1), "a"))
    assert len(endpoint.requests) == 1 and endpoint.keys == {"Bearer sk-secret"}
    assert not any(b"sk-secret" in data for data in contents(Path("a")).values())


def test_the_openai_key_goes_only_where_its_owner_points_it(endpoint, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", "sk-openai")
    run(small(endpoint=endpoint, days=1), "a")
    assert endpoint.keys == {"Bearer none"}

    def key_for(url):
        return api_key(ModelSettings(base_url=url), False)

    assert key_for("https://api.openai.com/v1") == "sk-openai"
    assert key_for("https://api.openai.com.example.test/v1") == "none"
    monkeypatch.setenv("OPENAI_BASE_URL", endpoint.url)
    assert key_for(endpoint.url) == "sk-openai"


def test_the_planner_may_have_its_own_key_on_the_same_endpoint(endpoint, monkeypatch):
    monkeypatch.setenv("LLM_ECONOMIST_API_KEY", "workers")
    monkeypatch.setenv("LLM_ECONOMIST_PLANNER_API_KEY", "planner")
    run(small(endpoint=endpoint, days=4), "a")
    assert endpoint.keys == {"Bearer workers", "Bearer planner"}


def test_a_server_with_several_models_needs_a_name(endpoint):
    endpoint.models = ["a", "b"]
    with pytest.raises(InputError, match=r"lists 2 models \(a, b\)"):
        run(small(endpoint=endpoint), "a")


@pytest.mark.parametrize(
    "fields",
    [
        ["seed"],
        ["temperature"],
        ["max_tokens"],
        ["max_tokens", "max_completion_tokens"],
        ["json_schema"],
    ],
)
def test_a_rejected_field_is_dropped_with_one_notice(endpoint, fields):
    def script(body, number):
        used = [
            field for field in fields if field in body or field in body.get("response_format", {})
        ]
        return Failure(400, f"Unsupported parameter: '{used[0]}'") if used else None

    endpoint.script = script
    summary = run(small(endpoint=endpoint), "a").summary
    assert (summary.calls, summary.fallbacks) == (47, 0)
    assert sum("The endpoint rejects" in text for text in summary.warnings) == len(fields)
    assert replay("a").identical


def test_an_invalid_reply_is_asked_again_and_then_falls_back(endpoint):
    replies = [
        '<think>hm</think>{"LABOR": 33}',
        {"content": None},
        '{"LABOR": 400}',
        {"content": '{"LABOR": 3', "finish_reason": "length"},
    ]
    replies += ["\ud83d", {"content": '{"LABOR": 20}', "reasoning": "because"}]
    endpoint.script = lambda body, number: replies[number - 1]
    result = run(small(endpoint=endpoint, days=3, population__size=1), "a")
    assert result.workers[["hours", "fallback"]].to_numpy().tolist() == [
        [33, False],
        [33, True],
        [20, False],
    ]
    assert result.calls["outcome"].tolist() == [
        "ok",
        "invalid",
        "invalid",
        "fallback",
        "invalid",
        "ok",
    ]
    assert result.calls["reasoning"].iloc[[0, -1]].tolist() == ["hm", "because"]
    assert "from 0 to 100" in endpoint.requests[3]["messages"][-1]["content"]
    assert result.summary.fallbacks == 1


def test_too_many_fallbacks_stop_the_run_and_are_asked_afresh(endpoint):
    scenario = small(endpoint=endpoint, population__size=10)
    endpoint.script = lambda body, number: "no idea" if number > 20 else None
    stop = stopped(scenario, "a")
    assert (stop.cause, stop.result.summary.days_done) == ("fallbacks", 2)
    endpoint.script = lambda body, number: None
    result = resume("a")
    assert not result.workers["fallback"].any()
    assert result.calls["outcome"].value_counts().to_dict() == {"ok": 92, "discarded": 30}
    assert replay("a").identical


@pytest.mark.parametrize(
    ("key", "limit"), [("max_calls", 12), ("max_tokens", 12 * 110), ("max_cost", 12 * 0.12 - 1e-9)]
)
def test_a_budget_stops_the_run_and_survives_a_resume(endpoint, key, limit):
    prices = {"model__input_price": 1000, "model__output_price": 2000, "model__concurrency": 2}
    stop = stopped(small(endpoint=endpoint, **prices, **{f"budget__{key}": limit}), "a")
    assert (
        stop.cause == "budget" and 12 <= stop.result.summary.calls == len(endpoint.requests) <= 13
    )
    assert stopped("a", start=resume).result.summary.calls == stop.result.summary.calls
    result = resume("a", {f"budget.{key}": "none"})
    assert (len(endpoint.requests), result.summary.cost) == (47, pytest.approx(47 * 0.12))


def test_a_limit_on_cost_needs_prices(endpoint):
    with pytest.raises(InputError, match="needs prices"):
        run(small(endpoint=endpoint, budget__max_cost=1), "a")


def test_the_planner_may_have_its_own_model(endpoint):
    other = Endpoint()
    other.models = ["wise"]
    result = run(
        small(
            "democratic",
            endpoint,
            planner__model__base_url=other.url,
            planner__model__temperature=0,
            days=4,
        ),
        "a",
    )
    assert {(key_of(body), body["model"], body["temperature"]) for body in other.requests} == {
        ("DELTA", "wise", 0)
    }
    assert {key_of(body) for body in endpoint.requests} == {"LABOR", "VOTE"}
    assert result.summary.provenance["planner_model"] == "wise"
    assert resume("a", {"days": 7}).summary.days_done == 7
    other.stop()


def test_a_callers_chat_openai_is_held_to_the_schema(endpoint):
    model = ChatOpenAI(model="mine", base_url=endpoint.url, api_key="k", temperature=0.1)
    assert run(small(workers__kind="llm", days=2), "a", model=model).summary.calls == 10
    assert {
        (body["temperature"], body["response_format"]["type"]) for body in endpoint.requests
    } == {(0.1, "json_schema")}


def analyst(endpoint, **keys):
    return small(
        endpoint=endpoint,
        workers__kind="rational",
        planner__kind="analyst",
        population__size=100,
        **keys,
    )


def test_the_analyst_calls_tools_and_hears_of_its_mistakes(endpoint):
    turn = [
        tool_call("no_such_tool"),
        tool_call("try_rates", '{"rates": [5]}'),
        tool_call("try_rates", "{oops"),
    ]
    turn += [
        tool_call("try_rates", '{"rates": [40, 40, 40.0]}'),
        tool_call("estimate_elasticity"),
        '{"DELTA": [20, 20, 20]}',
    ]
    endpoint.script = lambda body, number: turn[(number - 1) % len(turn)]
    result = run(analyst(endpoint, planner__tool_rounds=5), "a")
    first, second = (
        [m["content"] for m in endpoint.requests[i]["messages"] if m["role"] == "tool"]
        for i in (5, 11)
    )
    assert "not a valid tool" in first[0] and "at least 3 items" in first[1]
    assert '"assumed": true' in first[3] and '"elasticity": 0.4,' in second[3]
    assert f'"welfare": {result.days["swf"][5]:.6g}' in second[2]
    assert (result.calls["tool_calls"] != "").sum() == 10
    assert result.summary.rates == [60, 60, 60] and replay("a").identical


def test_the_analyst_must_answer_after_its_rounds(endpoint):
    result = run(analyst(endpoint, planner__tool_rounds=2, days=4), "a")
    assert ["tools" in body for body in endpoint.requests] == [True, True, False]
    assert result.calls["round"].tolist() == [0, 1, 2]


def test_a_server_without_tool_calls_gets_them_by_schema(endpoint):
    endpoint.script = lambda body, number: (
        Failure(400, '"auto" tool choice requires a parser') if "tools" in body else None
    )
    result = run(analyst(endpoint, days=4), "a")
    assert result.calls["tool_calls"][0] and result.summary.fallbacks == 0


def test_a_connection_that_is_collected_on_the_loop_does_not_hold_it_up(endpoint, monkeypatch):
    connection = connect(ModelSettings(base_url=endpoint.url), None)
    waits = []
    monkeypatch.setattr(remote_connection, "wait", lambda *_, **__: waits.append("waited"))

    async def close_on_the_loop():
        connection.close()

    wait_for(close_on_the_loop())
    assert not waits
    connection.close()
    assert waits == ["waited"]
