"""A run has the model that was asked for, samples as it says, and reads replies as they came."""

import json
from pathlib import Path

import pytest
from helpers import contents, small, stopped
from langchain_openai import ChatOpenAI
from llm_economist.agents import get_model
from llm_economist.analysis import run_benchmark
from llm_economist.graph import InputError, Stop, build_graph, replay, resume, run
from llm_economist.models.backends.remote import integrations
from scripted import Failure, Raw, answer, completion, key_of

KEY = "sk-mine-0123456789"
VLLM = {"id": "scripted", "owned_by": "vllm", "max_model_len": 900}


def workers(endpoint, **keys):
    return small(endpoint=endpoint, planner__kind="fixed", **{"days": 1} | keys)


def usage(read, written):
    return {"prompt_tokens": read, "completion_tokens": written, "total_tokens": read + written}


def test_a_name_and_address_of_any_length_end_a_run(endpoint):
    for length in (63, 64):
        name = "m" * (length - len(f"names of  at {endpoint.url}"))
        assert run(workers(endpoint, days=3, model__name=name), name).summary.share_of_gain


def test_vllm_is_asked_to_sample_as_the_embedded_model_does(endpoint):
    plain = {"top_p": 1, "top_k": 0, "min_p": 0, "repetition_penalty": 1}
    run(workers(endpoint), "other")
    assert not plain.keys() & endpoint.requests[-1].keys()
    endpoint.models = [VLLM]
    result = run(workers(endpoint, model__extra={"top_p": 0.9}), "a")
    sent = plain | {"top_p": 0.9, "temperature": 0.7, "max_tokens": 512}
    assert sent.items() <= endpoint.requests[-1].items()
    assert json.loads(result.summary.provenance["sampling"]) == sent | {
        "api": "/v1/chat/completions"
    }
    run(workers(endpoint, model__server_sampling=True), "b")
    assert not plain.keys() & endpoint.requests[-1].keys()


def test_a_reply_that_the_context_cut_off_stops_the_run_and_is_kept(endpoint):
    thought = {"content": "", "reasoning_content": "Let me think"}
    endpoint.models = [VLLM]
    endpoint.script = lambda body, number: Raw(completion(thought, usage(880, 20), "length"))
    stop = stopped(workers(endpoint, model__concurrency=1), "a")
    assert "filled the model's context of 900" in str(stop) and len(endpoint.requests) == 1
    assert stop.result.calls["outcome"].tolist() == ["cut_off"]
    endpoint.script = lambda body, number: None
    assert resume("a").summary.fallbacks == 0


@pytest.mark.parametrize(
    ("fingerprint", "context", "tokens", "stops"),
    [
        ("fp_ollama", 300, 300, True),
        ("fp_ollama", 4096, 300, False),
        ("fp_ollama", None, 90, True),
        (None, None, 128, True),
        (None, None, 90, False),
    ],
)
def test_a_prompt_that_the_server_truncated_stops_the_run(
    endpoint, fingerprint, context, tokens, stops
):
    endpoint.loaded = [{"model": "scripted:latest", "context_length": context}]
    endpoint.script = lambda body, number: Raw(
        completion({"content": answer(body)}, usage(tokens, 5))
        | {"system_fingerprint": fingerprint}
    )
    if stops:
        stop = stopped(workers(endpoint), "a")
        assert "its context is too short" in str(stop) and stop.result.calls.empty
    else:
        assert run(workers(endpoint), "a").summary.calls == 5


def test_ollamas_options_keep_the_temperature_and_the_token_limit(endpoint, monkeypatch):
    pytest.importorskip("langchain_ollama")
    message = {"role": "assistant", "content": '{"LABOR": 40}'}
    endpoint.script = lambda body, number: Raw(
        {"model": "m", "message": message, "done": True, "done_reason": "stop"}
    )
    keys = {"model__provider": "ollama", "model__name": "m", "model__temperature": 0.2}
    run(workers(endpoint, model__extra={"options": {"num_ctx": 8192}}, **keys), "a")
    assert endpoint.requests[-1]["options"] == {
        "num_ctx": 8192,
        "temperature": 0.2,
        "num_predict": 512,
    }


def test_a_temperature_that_langchain_drops_is_told_and_not_recorded(endpoint):
    result = run(workers(endpoint, model__provider="openai", model__name="gpt-5-mini"), "a")
    sent = json.loads(result.summary.provenance["sampling"])
    assert "temperature" not in endpoint.requests[-1] and "temperature" not in sent
    assert sent["api"] == "/v1/chat/completions" and sent["max_completion_tokens"] == 512
    assert any("no temperature" in text for text in result.summary.warnings)


def test_a_provider_that_could_follow_a_redirect_with_its_key_is_refused(monkeypatch):
    with pytest.raises(InputError, match="keep its key from a redirect"):
        run(small(workers__kind="llm", model__provider="nvidia", model__name="m"), "a")
    made = {}
    monkeypatch.setattr(
        integrations, "init_chat_model", lambda name, **given: made.update(given) or 1 / 0
    )
    with pytest.raises(InputError, match="division by zero"):
        run(small(workers__kind="llm", model__provider="google_genai", model__name="m"), "a")
    assert made["client_args"] == {"follow_redirects": False, "allow_redirects": False}


def test_a_passed_model_neither_streams_nor_retries_behind_the_budget(endpoint):
    model = ChatOpenAI(model="m", base_url=endpoint.url, api_key="k", streaming=True)
    scenario = small(workers__kind="llm", days=2, model__concurrency=1)
    graph = build_graph(scenario.changed({"budget.max_tokens": 3 * 110}), model=model)
    with pytest.raises(Stop, match="budget"):
        list(graph.stream({}, stream_mode="messages"))
    assert [bool(body.get("stream")) for body in endpoint.requests] == [False] * 3
    endpoint.script = lambda body, number: Failure(500)
    stopped(scenario.changed({"budget.max_calls": 2}), "a", model=model.bind(top_p=0.5))
    assert len(endpoint.requests) == 3 + 2 and endpoint.requests[-1]["top_p"] == 0.5


def test_replies_are_read_as_they_came_and_only_a_sent_key_is_kept_from_the_disk(
    endpoint, monkeypatch
):
    class Asking:
        async def act(self, seen, memory, rng):
            first = await get_model().ainvoke("Who are you?")
            heard.append(first.text)
            await get_model().ainvoke(["Who are you?", first, "Again?"])
            return None, memory

    monkeypatch.setenv("MODEL_KEY", name := "Qwen/Qwen3-8B")
    monkeypatch.setenv("LLM_ECONOMIST_API_KEY", KEY)
    said, heard = json.dumps({"NOTES": f"{name} {KEY}", "LABOR": 41}), []
    endpoint.models, endpoint.script = [name], lambda body, number: said
    result = run(workers(endpoint, days=4), "a", agents={"planner": Asking()})
    assert heard == [said] and result.scenario.model.name == name
    assert set(result.calls["reply"]) == {said.replace(KEY, "***")}
    assert KEY not in result.calls.to_csv() and KEY.encode() not in b"".join(
        contents(Path()).values()
    )
    assert replay("a", agents={"planner": Asking()}).identical


@pytest.mark.parametrize(
    ("preset", "key", "lost", "kept"),
    [
        ("isoelastic", "DELTA", "share_of_gain", "worker_regret"),
        ("democratic", "VOTE", "share_of_gain", "worker_regret"),
        ("isoelastic", "LABOR", "worker_regret", "share_of_gain"),
    ],
)
def test_a_role_that_decided_nothing_has_no_score(endpoint, preset, key, lost, kept):
    scenario = small(preset, endpoint, population__size=1, days=4, year_length=1)
    endpoint.script = lambda body, number: "Hm." if key_of(body) == key else None
    result = run(scenario, "a")
    assert getattr(result.summary, lost) is None and getattr(result.summary, kept) is not None
    assert result.summary.share_of_optimum is None and "no_scores" in result.summary.warning_codes
    assert result.years["share_of_gain"].isna().sum() == (0 if key == "LABOR" else 3)
    endpoint.script = lambda body, number: None
    assert getattr(resume("a", {"days": 5}).summary, lost) is not None


def test_an_entrant_that_decided_nothing_has_no_skill(endpoint):
    endpoint.script = lambda body, number: {"content": None, "refusal": "No."}
    found = run_benchmark("easy", "a", {"model.base_url": endpoint.url}, economies=2)
    assert found.table[0].skill is None and found.table[0].fallbacks == 16
    assert "decided nothing" in found.warnings[-1] and found.table[-1].skill > 0.9
