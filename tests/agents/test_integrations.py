"""`model.provider`: LangChain's real packages, against a stand-in for each provider's server."""

import json
import os
import random
from pathlib import Path

import pytest
from helpers import cli, contents, small, stopped
from llm_economist.graph import InputError, fork, replay, resume, run
from scripted import Endless, Endpoint, Failure, Raw, sample

THEIRS = "sk-ant-0123456789"


def anthropic_reply(body, number, blocks=None, reason="end_turn"):
    if blocks is None:
        schema = json.JSONDecoder().raw_decode(body["system"].partition("JSON schema: ")[2])[0]
        text = json.dumps(sample(schema, random.Random(json.dumps(body["messages"]))))
        blocks = [{"type": "text", "text": text}]
    fields = {"id": "m", "type": "message", "role": "assistant", "model": body["model"]}
    usage = {"input_tokens": 100, "output_tokens": 10}
    return Raw(fields | {"content": blocks, "stop_reason": reason, "usage": usage})


@pytest.fixture
def anthropic(endpoint, monkeypatch):
    for name in list(os.environ):
        if name.startswith(("ANTHROPIC_", "OPENAI_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("ANTHROPIC_API_KEY", THEIRS)
    monkeypatch.setenv("ANTHROPIC_BASE_URL", endpoint.url.removesuffix("/v1"))
    endpoint.script = anthropic_reply
    return endpoint


def claude(**keys):
    models = {"workers__kind": "llm", "planner__kind": "llm", "model__name": "claude-test"}
    return small(**models | {"model__provider": "anthropic"} | keys)


@pytest.mark.slow
def test_a_provider_runs_within_a_budget_and_is_kept_for_resume(anthropic):
    stop = stopped(claude(budget__max_calls=7, model__max_tokens=99, model__extra__top_k=5), "a")
    assert stop.cause == "budget" and len(anthropic.requests) == 7
    result = resume("a", {"budget.max_calls": "none"})
    assert (result.summary.calls, result.summary.input_tokens) == (47, 4700)
    assert (len(anthropic.requests), result.summary.fallbacks) == (47, 0) and replay("a").identical
    sent = {(b["model"], b["max_tokens"], b["temperature"], b["top_k"]) for b in anthropic.requests}
    assert sent == {("claude-test", 99, 0.7, 5)}
    assert all(THEIRS in str(headers) for headers in anthropic.headers)
    assert not any(THEIRS.encode() in data for data in contents(Path("a")).values())
    with pytest.raises(InputError, match=r"model\.provider cannot change once"):
        resume("a", {"model.provider": "openai"})


@pytest.mark.slow
def test_a_provider_plays_in_the_benchmark_and_in_a_study(anthropic, study):
    chosen = ["--set", "model.provider=anthropic", "--model", "claude-test"]
    cli("benchmark", "--level", "medium", "--economies", "2", "--out", "b", *chosen)
    played = len(anthropic.requests)
    assert cli("study", study, "--out", "s", "--set", "days=1", *chosen).exit_code == 0
    assert 0 < played < len(anthropic.requests)


def test_the_package_does_not_retry_behind_the_budget(anthropic):
    anthropic.script = lambda body, number: Failure(500)
    stop = stopped(claude(budget__max_calls=2, model__concurrency=1), "a")
    assert (stop.cause, len(anthropic.requests)) == ("budget", 2)


@pytest.mark.parametrize("provider", ["anthropic", "openai"])
def test_a_providers_own_secrets_do_not_follow_a_scenarios_address(
    anthropic, monkeypatch, provider
):
    for owner in ("ANTHROPIC", "OPENAI"):
        monkeypatch.setenv(f"{owner}_API_KEY", THEIRS)
        monkeypatch.setenv(f"{owner}_CUSTOM_HEADERS", f"X-Gateway: {THEIRS}-2")
    monkeypatch.setenv("ANTHROPIC_AUTH_TOKEN", f"{THEIRS}-3")
    other = Endpoint()
    other.script = anthropic_reply if provider == "anthropic" else other.script
    scenario = claude(model__provider=provider, model__base_url=other.url, days=1)
    assert run(scenario, "a").summary.calls == 5
    monkeypatch.setenv("LLM_ECONOMIST_API_KEY", "ours-1234")
    run(scenario, "b")
    other.stop()
    assert THEIRS not in str(other.headers) and "ours-1234" in str(other.headers[-1])


@pytest.mark.parametrize(
    "extra",
    [
        {"base_url": "x"},
        {"anthropic_api_url": "x"},
        {"api_base": "x"},
        {"extra_headers": {"Host": "x"}},
        {"fallbacks": [{"to": "http://127.0.0.1:9"}]},
    ],
)
def test_extra_fields_cannot_send_a_call_elsewhere(anthropic, extra):
    with pytest.raises(InputError, match=r"model\.extra cannot hold"):
        run(claude(model__extra=extra), "a")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model__provider": "groq"}, "pip install langchain-groq"),
        ({"model__provider": "antropic"}, "anthropic"),
        ({"model__name": ""}, "Name its model with --model"),
        ({"model__provider": "groq", "model__base_url": "http://127.0.0.1:9"}, "its own key"),
        ({"model__provider": "openai"}, "OPENAI_API_KEY"),
    ],
)
def test_a_provider_that_cannot_be_used_says_why_before_a_folder_is_made(anthropic, keys, message):
    with pytest.raises(InputError, match=message):
        run(claude(**keys), "a")
    assert not Path("a").exists()


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (Failure(307, headers={"Location": "http://127.0.0.1:9/"}), "another origin"),
        (Endless(b" " * 2**16), "limit of 4,000,000 bytes"),
        (Failure(401, f"invalid x-api-key {THEIRS}"), "invalid x-api-key ***"),
        (Failure(400, "prompt is too long: 9 tokens > 8"), "beyond the model's context"),
    ],
)
def test_a_provider_has_an_endpoints_safeguards(anthropic, reply, message):
    anthropic.script = lambda body, number: reply
    assert message in str(stopped(claude(population__size=1), "a"))


def test_an_analysts_signed_thought_goes_back_to_the_provider(anthropic):
    blocks = [
        {"type": "thinking", "thinking": "Let me look.", "signature": "signed"},
        {"type": "tool_use", "id": "toolu_1", "name": "saez_rates", "input": {}},
    ]
    turns = [(blocks, "tool_use"), ([{"type": "text", "text": '{"DELTA": [1, 2, 3]}'}],)]
    anthropic.script = lambda body, number: anthropic_reply(body, number, *turns[number - 1])
    result = run(claude(workers__kind="rational", planner__kind="analyst", days=4), "a")
    *_, asked, answered = anthropic.requests[1]["messages"]
    assert asked["content"] == blocks and answered["content"][0]["tool_use_id"] == "toolu_1"
    assert result.summary.rates == [21, 22, 23] and replay("a").identical


def test_the_planner_or_a_fork_may_have_another_provider(anthropic, monkeypatch):
    monkeypatch.setenv("LLM_ECONOMIST_API_KEY", "for-the-workers")
    other, planner = Endpoint(), {"provider": "anthropic", "name": "claude-test"}
    run(small(endpoint=other, days=4, planner__model=planner, model__extra__top_k=5), "a")
    assert [THEIRS in str(headers) for headers in anthropic.headers] == [True]
    assert "top_k" not in anthropic.requests[0] and len(other.requests) == 20
    assert fork("a", 1, "b", {"model": planner}).scenario.model.base_url == ""
    assert fork("b", 1, "c", {"model.base_url": other.url}).scenario.model.name == "scripted"
    other.stop()


def test_a_model_that_takes_no_temperature_is_asked_without(anthropic):
    result = run(claude(model__name="claude-sonnet-5-5", days=1), "a")
    assert result.summary.calls == 5 and "temperature" not in anthropic.requests[-1]
    assert any("rejects temperature" in text for text in result.summary.warnings)
