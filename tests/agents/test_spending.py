"""Budgets under trouble, models that think, and `check`."""

import asyncio
import json
import random
from pathlib import Path

import pytest
from helpers import cli, flags, small, spawn, stopped, wait_until
from llm_economist.analysis import estimate, run_study
from llm_economist.graph import load_run, replay, resume, run
from scripted import HANG, Failure, Raw, answer, completion, key_of

QUICK = {
    "model__timeout": 0.2,
    "model__input_price": 1000,
    "model__output_price": 0,
    "population__size": 8,
}


@pytest.mark.slow
@pytest.mark.parametrize("reply", [HANG, Raw("<html>")], ids=["timeouts", "malformed"])
@pytest.mark.parametrize("limit", [{"max_calls": 5}, {"max_tokens": 900}, {"max_cost": 0.9}])
def test_requests_with_no_reply_use_up_a_budget_for_good(endpoint, reply, limit):
    endpoint.script = lambda body, number: reply
    stop = stopped(small(endpoint=endpoint, budget=limit, model__concurrency=1, **QUICK), "a")
    sent = len(endpoint.requests)
    assert stop.cause == "budget" and 2 <= sent == stop.result.summary.lost_calls <= 5
    assert stopped("a", start=resume).cause == "budget" and len(endpoint.requests) == sent


@pytest.mark.slow
def test_requests_in_flight_at_a_kill_still_count(endpoint):
    endpoint.script = lambda body, number: HANG if number > 3 else None
    keys = {"model.base_url": endpoint.url, "population.size": 5, "budget.max_calls": 7}
    process = spawn("run", "isoelastic", "--out", "a", *flags(keys))
    wait_until(lambda: len(endpoint.requests) == 5)
    process.kill()
    process.communicate()
    endpoint.script = lambda body, number: None
    assert stopped("a", start=resume).cause == "budget" and len(endpoint.requests) <= 7


def test_a_studys_budget_counts_lost_requests_when_it_is_continued(endpoint, study):
    endpoint.script = lambda body, number: Raw("")
    for _ in range(2):
        run_study(study, "s", {"budget.max_calls": 3})
        assert len(endpoint.requests) == 3


def test_the_tokens_that_a_failed_reply_reports_count(endpoint):
    usage = {"prompt_tokens": 100, "completion_tokens": 50_000}
    endpoint.script = lambda body, number: Raw(completion({}, usage, "error"))
    scenario = small(endpoint=endpoint, budget__max_tokens=10_000, model__concurrency=1)
    assert stopped(scenario, "a").cause == stopped("a", start=resume).cause == "budget"
    assert len(endpoint.requests) == 1


@pytest.mark.slow
def test_a_benchmark_is_not_continued_with_another_model(endpoint):
    command = ["benchmark", "--economies", "2", "--level", "easy", "--base-url", endpoint.url]
    command += ["--out", "b", "--set", "model.concurrency=1", "--set"]
    cli(*command, "budget.max_calls=8")
    endpoint.models = ["other"]
    refused = cli(*command, "budget.max_calls=99")
    assert refused.exit_code and "had the model 'scripted', but now it is 'other'" in refused.stderr
    assert len(endpoint.requests) == 8
    endpoint.models = ["scripted"]
    assert cli(*command, "budget.max_calls=99").exit_code == 0
    assert [body["model"] for body in endpoint.requests] == ["scripted"] * 16


GROQ = {"failed_generation": "max completion tokens reached before generating a valid document"}
OUT_OF_TOKENS = {
    "hidden": completion({"content": '{"LAB'}, {"prompt_tokens": 9, "total_tokens": 521}, "length"),
    "unmarked": completion({"content": "Okay, so the worker wants"}, finish_reason="length"),
    "no message": {"choices": [{"finish_reason": "length"}]},
    "an error": {"error": {"code": "json_validate_failed"} | GROQ},
}


@pytest.mark.parametrize("name", OUT_OF_TOKENS)
def test_reasoning_that_is_not_shown_as_such_gets_room_too(endpoint, name):
    cut_off = Raw(OUT_OF_TOKENS[name], 400 if name == "an error" else 200)
    endpoint.script = lambda body, number: cut_off if body["max_tokens"] < 1000 else None
    result = run(small(endpoint=endpoint, days=2, population__size=1), "a")
    assert result.calls["outcome"].tolist() == ["cut_off", "ok", "ok"]


def test_check_gives_its_findings_though_a_request_with_tools_fails(endpoint):
    endpoint.script = lambda body, number: Failure(400, "Odd.") if "tools" in body else None
    found = json.loads(cli("check", "--base-url", endpoint.url, "--json").stdout)
    assert found["tools"] == "rejected" and found["schemas"] == "enforced"


def thinker(needs, context=10**6):
    def script(body, number):
        if body["max_tokens"] > context:
            return Failure(400, f"This model's maximum context length is {context} tokens.")
        if body["max_tokens"] < needs:
            return {"content": None, "reasoning": "Well, " * 9, "finish_reason": "length"}
        return {"content": answer(body), "reasoning": "Well."}

    return script


def test_an_unset_token_limit_is_raised_for_a_model_that_thinks(endpoint):
    calm = run(small(endpoint=endpoint, days=4), "calm")
    endpoint.script = thinker(3000)
    endpoint.barrier = asyncio.Barrier(5)  # a worker who asked late would skip the lower limits
    result = run(small(endpoint=endpoint, days=2), "a")
    endpoint.barrier = None
    assert result.calls["outcome"].value_counts().to_dict() == {"ok": 10, "cut_off": 10}
    assert sum("raised as needed" in text for text in result.summary.warnings) == 1
    assert "max_tokens" not in Path("a/scenario.toml").read_text()
    endpoint.requests.clear()
    result = resume("a", {"days": 4})
    assert {body["max_tokens"] for body in endpoint.requests} == {8192}
    assert result.workers.equals(calm.workers) and replay("a").identical


@pytest.mark.parametrize(
    ("script", "keys", "highest"),
    [
        (thinker(3000), {"model__max_tokens": 512}, 512),
        (thinker(3000), {"model__extra": {"max_tokens": 600}}, 600),
        (thinker(10**6), {}, 32_768),
        (lambda body, number: {"content": '{"LABOR": ', "finish_reason": "length"}, {}, 512),
    ],
)
def test_the_limit_stays_where_it_is_set_or_at_its_ceiling(endpoint, script, keys, highest):
    endpoint.script = script
    assert stopped(small(endpoint=endpoint, **keys), "a").cause == "fallbacks"
    assert max(body["max_tokens"] for body in endpoint.requests) == highest


def test_a_raised_limit_comes_back_to_what_the_server_takes(endpoint):
    endpoint.script = thinker(3000, context=5000)
    assert run(small(endpoint=endpoint, days=2), "a").summary.fallbacks == 0
    assert endpoint.requests[-1]["max_tokens"] == 4096


def test_a_limit_can_be_set_and_unset(endpoint):
    scenario = small(endpoint=endpoint, days=1, model__max_tokens=512)
    assert run(scenario, "a").scenario.model.limits_tokens
    resume("a", {"model.max_tokens": "none"})
    model = load_run("a").scenario.model
    assert (model.limits_tokens, model.max_tokens) == (False, 512)


def test_the_estimate_has_a_range_for_a_model_that_thinks(endpoint):
    scenario = small(endpoint=endpoint, model__output_price=1)
    free, fixed = estimate(scenario), estimate(scenario.changed({"model.max_tokens": 1000}))
    assert free.thinking_output_tokens[0] > free.output_tokens[0]
    assert (free.thinking_output_tokens[1], fixed.thinking_output_tokens[1]) == (
        47 * 32_768,
        47_000,
    )
    assert fixed.thinking_cost[1] == pytest.approx(0.047)


def checked(endpoint, *more):
    done = cli("check", "--base-url", endpoint.url, "--json", *more)
    return done.exit_code, json.loads(done.stdout)


def test_check_finds_that_all_works(endpoint):
    code, found = checked(endpoint)
    wanted = {"schemas": "enforced", "tools": "work", "seeds": "work", "usage": True}
    assert code == 0 and (wanted | {"thinks": False, "input_tokens": 100}).items() <= found.items()
    assert found["calls"] == len(endpoint.requests) == 5 and not list(Path().iterdir())
    assert "Seconds a call" in cli("check", "--base-url", endpoint.url).stdout


def test_check_finds_what_does_not(endpoint):
    def script(body, number):
        if "tools" in body:
            return Failure(400, "tools are not supported")
        if body["max_tokens"] < 1000:
            return {"content": "<think>Well", "finish_reason": "length"}
        text = answer(body) if key_of(body) == "LABOR" else f"Ship {random.random()}"
        return Raw(completion({"content": f"<think>Well.</think>{text}"}, None))

    endpoint.script = script
    code, found = checked(endpoint)
    wanted = {"schemas": "ignored", "tools": "rejected", "seeds": "ignored", "usage": False}
    assert code == 0 and (wanted | {"thinks": True}).items() <= found.items()
    assert any("model.max_tokens=2048" in each for each in found["advice"])
    code, found = checked(endpoint, "--set", "model.max_tokens=100")
    assert code == 3 and "raise model.max_tokens" in str(found["advice"])
    endpoint.script = lambda body, number: Failure(401)
    assert "refused the key" in cli("check", "--base-url", endpoint.url).stderr
    assert "--base-url" in cli("check").stderr
