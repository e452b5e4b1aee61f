"""What hosted providers and other servers send, as their documents and users' reports give it."""

import json
import random

import pytest
from helpers import ScriptedModel, assert_same, small, stopped
from langchain_core.messages import AIMessage, ToolMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_openai import ChatOpenAI
from llm_economist.agents import get_model
from llm_economist.graph import InputError, RunStopped, Scenario, replay, resume, run
from llm_economist.models import failures
from pydantic import BaseModel
from scripted import HANG, RESET, Endless, Failure, Raw, answer, completion, tool_call

QUOTA_TEXT = "You exceeded your current quota, please check your plan and billing details."


def error(code, message="trouble", sent_as=None, **more):
    return Raw({"error": {"code": code, "message": message} | more}, sent_as or code)


def gemini_limit(period):
    violation = {"quotaId": f"GenerateRequestsPer{period}PerProjectPerModel-FreeTier"}
    details = [{"violations": [violation]}, {"retryDelay": "0.01s"}]
    found = error(429, QUOTA_TEXT, status="RESOURCE_EXHAUSTED", details=details)
    return Raw([found.body], 429)


BOTCHED = error("json_validate_failed", "Failed to generate JSON.", 400, failed_generation="seed {")
AZURE_FILTER = error("content_filter", "The prompt triggered the content management policy.", 400)
MODERATION = error(403, "This model requires moderation.", metadata={"reasons": ["harassment"]})
CROWDED = error(500, "Context size has been exceeded.")
UNBILLED = {
    "a minute's quota": gemini_limit("Minute"),
    "a quota with a time to wait": Failure(429, QUOTA_TEXT, {"Retry-After": "0"}),
    "a busy server": Failure(503),
    "no spare capacity": error(498, "capacity_exceeded"),
    "a busy balancer": Failure(429, "Too many requests: the load balancer is suspended"),
    "an evicted model": Failure(400, "The model was evicted from memory"),
    "an unloaded model": Failure(400, "Model unloaded."),
    "a model that is loading": Failure(404, "The model 'scripted' is still loading"),
    "an invitation to try again": Failure(400, "Odd", {"x-should-retry": "true"}),
    "a rate that money would raise": Failure(429, "Rate limit reached. Add a payment method."),
}
BILLED = {
    "429 inside 200": error(429, "Rate limited upstream", 200),
    "502 inside 200": error(502, "Provider returned error", 200),
    "an error with no code": Raw({"error": "trouble \ud83d"}),
    "an error as the finish": Raw(completion({"content": '{"LABOR": 1}'}, finish_reason="error")),
    "a finish for want of servers": Raw(
        completion({}, finish_reason="insufficient_system_resource")
    ),
    "an abort": Raw(completion({"content": '{"LABOR": 1}'}, finish_reason="abort")),
    "a new reason for half a reply": Raw(completion({"content": '{"LA'}, finish_reason="evicted")),
    "a page": Raw("<html>Bad gateway: context length</html>"),
    "no choices": Raw({"choices": []}),
    "deep JSON": Raw("[" * 100_000),
    "a botched generation": BOTCHED,
    "a gateway's timeout": Failure(504),
    "a reset": RESET,
}


def one_worker(endpoint, **keys):
    return small(endpoint=endpoint, **{"days": 1, "population__size": 1} | keys)


def analyst(endpoint):
    return small(endpoint=endpoint, workers__kind="rational", planner__kind="analyst", days=4)


def warnings(result):
    return " ".join(result.summary.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", UNBILLED | BILLED)
def test_trouble_is_sent_again_unchanged_and_counts_if_it_may_be_billed(endpoint, name):
    endpoint.script = lambda body, number: (UNBILLED | BILLED)[name] if number < 3 else None
    result = run(one_worker(endpoint), "a")
    assert endpoint.requests == [endpoint.requests[0]] * 3
    assert result.calls["outcome"].tolist() == ["ok"] and "rejects" not in warnings(result)
    assert result.summary.lost_calls == 2 * (name in BILLED)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (gemini_limit("Day"), f"quota is used up (HTTP 429: {QUOTA_TEXT[:-1]})"),
        (error("insufficient_quota", "Rate limit: no credit", 429), "quota is used up"),
        (error(402, "Add credits", 200), "quota is used up"),
        (Raw([error(400, "Odd field").body], 400), "(HTTP 400: Odd field)"),
        (error(400, "API key not valid."), "refused the key"),
        (error(403, "Forbidden"), "refused the key"),
        (error(403, "Not in your region"), "what it was used for (HTTP 403: Not in your region)"),
        (error(401, "Expired"), "(HTTP 401: Expired)"),
        (error(429, "RateLimitError: too much", type="budget_exceeded"), "quota is used up"),
        (error(429, "Rate limit exceeded: budget limit reached"), "quota is used up"),
        (error(429, "The team's balance is 0"), "quota is used up"),
        (error("invalid_api_key", "Wrong.", 200), "refused the key"),
        (
            error(403, "Your resource has been temporarily blocked under our content policy."),
            "has blocked this account",
        ),
        (
            error(400, "Provider returned error", metadata={"raw": '{"error": "Region barred"}'}),
            "Provider returned error: Region barred",
        ),
        (error(400, "half a pair \ud83d"), "half a pair ?"),
        (error(400, "request (9 tokens) exceeds the available context size"), "beyond the model's"),
    ],
)
def test_a_stop_shows_the_providers_own_cause(endpoint, reply, message):
    endpoint.script = lambda body, number: reply
    stop = stopped(one_worker(endpoint), "a")
    assert message in str(stop) and len(endpoint.requests) == 1
    assert stop.result.summary.stop_reason == str(stop)


@pytest.mark.parametrize(
    ("usage", "tokens"),
    [
        ({"prompt_tokens": 100, "completion_tokens": 10, "total_tokens": 900}, (100, 800)),
        ({"input_tokens": 70, "output_tokens": 7}, (70, 7)),
        ({"input_tokens": 3, "cache_read_input_tokens": 90, "output_tokens": 7}, (93, 7)),
        ({"prompt_tokens": 93, "cache_read_input_tokens": 90, "completion_tokens": 7}, (93, 7)),
        ({"promptTokenCount": 70, "candidatesTokenCount": 7, "thoughtsTokenCount": 90}, (70, 97)),
        ({"promptTokenCount": "70", "candidatesTokenCount": 7.0, "totalTokenCount": 80}, (70, 10)),
        ({"prompt_tokens": 0, "completion_tokens": 0, "total_tokens": 0}, None),
        ({"prompt_tokens": None, "completion_tokens": None, "prompt_tokens_details": None}, None),
        ({"prompt_tokens": 1e30, "completion_tokens": -5, "total_tokens": float("nan")}, None),
        ({"prompt_tokens": 10**400, "completion_tokens": [1], "total_tokens": "many"}, None),
        ("plenty", None),
        (None, None),
    ],
)
def test_usage_is_read_or_estimated_and_the_budget_stays_on(endpoint, usage, tokens):
    endpoint.script = lambda body, number: Raw(completion({"content": answer(body)}, usage))
    stop = stopped(one_worker(endpoint, days=3, budget__max_tokens=50), "a")
    call = stop.result.calls.iloc[0]
    estimated = len(call["prompt"]) // 3, len(call["reply"]) // 3
    assert (call["input_tokens"], call["output_tokens"]) == (tokens or estimated)
    assert stop.cause == "budget" and len(endpoint.requests) == 1


@pytest.mark.parametrize(
    "message",
    [
        {
            "content": [
                {"type": "thinking", "thinking": [{"type": "text", "text": 'Or {"LABOR": 1}?'}]},
                {"type": "text", "text": '{"LABOR": 33}'},
            ]
        },
        {
            "content": '<|channel|>analysis<|message|>Or {"LABOR": 1}?<|end|><|start|>assistant'
            '<|channel|>final <|constrain|>json<|message|>{"LABOR": 33}<|return|>'
        },
        {"content": 'analysisOr {"LABOR": 1}?assistantfinal{"LABOR": 33}'},
        {"content": '[THINK]Or {"LABOR": 1}?[/THINK]{"LABOR": 33}'},
    ],
)
def test_a_draft_in_the_reasoning_is_recorded_and_is_no_answer(endpoint, message):
    endpoint.script = lambda body, number: message
    result = run(one_worker(endpoint), "a")
    assert result.workers["hours"].tolist() == [33]
    assert result.calls["reasoning"].tolist() == ['Or {"LABOR": 1}?']


def test_an_answer_in_the_reasoning_field_is_read_only_if_it_is_whole(endpoint):
    thoughts = [' {"LABOR": 33}\n', *['Perhaps {"LABOR": 1}, but'] * 3]
    endpoint.script = lambda body, number: {"content": "", "reasoning": thoughts[number - 1]}
    result = run(one_worker(endpoint, days=2), "a")
    assert result.workers[["hours", "fallback"]].to_numpy().tolist() == [[33, False], [33, True]]
    assert "reasoning parser is the likely cause" in warnings(result)
    assert replay("a").identical


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reply", "requests", "reason"),
    [
        (AZURE_FILTER, 1, "the prompt was filtered: HTTP 400: The prompt triggered"),
        (MODERATION, 1, "the prompt was filtered: HTTP 403"),
        ({"content": None, "refusal": "I will not."}, 3, "the model refused: I will not."),
        ({"content": None, "finish_reason": "content_filter"}, 3, "withheld (content_filter)"),
        (Raw({"choices": [{"finish_reason": "content_filter: OTHER"}]}), 3, "withheld"),
        (BOTCHED, 9, "Failed to generate JSON"),
    ],
)
def test_a_persona_that_is_always_refused_falls_back_and_the_run_goes_on(
    endpoint, reply, requests, reason
):
    keys = {"population__size": 2, "days": 12, "planner__kind": "fixed"}
    persona = run(small(**keys), "rules").population["persona"][0]
    endpoint.script = lambda body, number: (
        reply if persona in str(body["messages"][1]["content"]) else None
    )
    result = run(small(endpoint=endpoint, **keys), "a")
    assert result.workers.groupby("worker")["fallback"].mean().tolist() == [1, 0]
    assert len(endpoint.requests) == 12 * (1 + requests) and warnings(result).count(reason) == 1
    assert all("json_schema" in body["response_format"] for body in endpoint.requests)
    assert result.calls["reply"].str.len().min() > 0 and replay("a").identical


def test_a_run_whose_every_prompt_is_filtered_stops(endpoint):
    endpoint.script = lambda body, number: AZURE_FILTER
    stop = stopped(small(endpoint=endpoint, population__size=50), "a")
    assert stop.cause == "fallbacks" and "content management policy" in str(stop)


def test_a_query_in_the_address_is_kept_unless_it_holds_a_key(endpoint, monkeypatch):
    monkeypatch.setenv("LLM_ECONOMIST_API_KEY", "azure-key")
    address = f"{endpoint.url}/chat/completions?api-version=2025-01-01-preview"
    run(one_worker(endpoint, model__base_url=address), "a")
    assert endpoint.latest.query_string == "api-version=2025-01-01-preview"
    assert endpoint.latest.headers["api-key"] == "azure-key"
    assert resume("a", {"days": 2}).summary.calls == 2
    for query in ("key=abc", "api-version=1&subscription-key=abc", "x=abc" + "0" * 30):
        with pytest.raises(InputError, match="must not hold a key") as caught:
            Scenario.load("demo", {"model.base_url": f"{endpoint.url}?{query}"})
        assert "abc" not in str(caught.value)


def test_no_route_for_tools_means_asking_without(endpoint):
    no_route = error(404, "No endpoints found that support tool use.")
    endpoint.script = lambda body, number: no_route if "tools" in body else None
    result = run(analyst(endpoint), "a")
    assert result.calls["tool_calls"][0] and "rejects tools" in warnings(result)


def test_rejected_bounds_are_left_out_and_checked_here(endpoint):
    def script(body, number):
        if "minimum" in json.dumps(body["response_format"]):
            said = "schema: For 'integer' type, properties maximum, minimum are not supported"
            return Failure(400, said)
        return '{"LABOR": 400}' if number == 2 else None

    endpoint.script = script
    result = run(one_worker(endpoint), "a")
    schema = endpoint.requests[-1]["response_format"]["json_schema"]["schema"]
    assert schema["properties"] == {"LABOR": {"type": "integer"}}
    assert result.calls["outcome"].tolist() == ["invalid", "ok"]


def test_reasoning_is_sent_back_to_a_server_that_wants_it(endpoint):
    def script(body, number):
        earlier = [each for each in body["messages"] if each["role"] == "assistant"]
        if any(each.get("reasoning_content") != "Let me look." for each in earlier):
            return Failure(400, "The `reasoning_content` of a tool call must be passed back.")
        first = tool_call("saez_rates") | {"reasoning_content": "Let me look."}
        return '{"DELTA": [1, 2, 3]}' if earlier else first

    endpoint.script = script
    assert run(analyst(endpoint), "a").summary.rates == [21, 22, 23]
    assert "tools" in endpoint.requests[-1] and replay("a").identical


def test_a_template_without_a_system_role_gets_it_in_the_users_message(endpoint):
    refusal = Failure(400, "System role not supported")
    endpoint.script = lambda body, number: refusal if len(body["messages"]) > 1 else None
    run(one_worker(endpoint), "a")
    system, user = (each["content"] for each in endpoint.requests[0]["messages"])
    assert endpoint.requests[-1]["messages"] == [{"role": "user", "content": f"{system}\n\n{user}"}]


@pytest.mark.slow
def test_an_overflowing_shared_context_lowers_the_concurrency(endpoint):
    endpoint.delay = 0.05
    endpoint.script = lambda body, number: CROWDED if endpoint.active > 2 else None
    result = run(small(endpoint=endpoint, population__size=16, days=3), "a")
    assert (result.summary.calls, result.summary.fallbacks) == (48, 0)
    assert len(endpoint.requests) < 48 + 30 and "fewer are sent at once" in warnings(result)
    endpoint.script = lambda body, number: CROWDED
    assert "beyond the model's context" in str(stopped(small(endpoint=endpoint), "b"))


def test_what_a_checkpoint_cannot_hold_is_cleaned_from_a_tool_call(endpoint):
    odd = tool_call("try\ud83d", '{"rates": ["\\ud83d", 1e400, 1' + "0" * 30 + '], "\\udc00": 1}')
    endpoint.script = lambda body, number: odd if number == 1 else None
    result = run(analyst(endpoint), "a")
    assert "try?" in result.calls["tool_calls"][0] and replay("a").identical


def test_other_libraries_models_are_understood():
    class ServerError(Exception):
        code = 503

    class Odd(ScriptedModel):
        def _generate(self, messages, stop=None, run_manager=None, **kwargs):
            self.calls += 1
            if self.calls == 1:
                raise RuntimeError("Error calling model") from ServerError()
            meta = {"done_reason": "length" if self.calls == 2 else "stop"}
            message = AIMessage("4" if self.calls == 2 else "40", response_metadata=meta)
            return ChatResult(generations=[ChatGeneration(message=message)])

    result = run(small(workers__kind="llm", days=1, population__size=1), "a", model=Odd())
    assert result.calls["outcome"].tolist() == ["invalid", "ok"]
    assert failures.meanings(ServerError()) == ["wait"]


def test_a_callers_chat_openai_has_its_errors_read_alike(endpoint):
    replies = {1: gemini_limit("Minute"), 2: AZURE_FILTER}
    endpoint.script = lambda body, number: replies.get(number)
    model = ChatOpenAI(model="mine", base_url=endpoint.url, api_key="k", max_retries=0)
    result = run(small(workers__kind="llm", days=2, population__size=1), "a", model=model)
    assert result.calls["outcome"].tolist() == ["fallback", "ok"]


@pytest.mark.parametrize("name", ["429 inside 200", "an error as the finish"])
def test_trouble_inside_a_reply_to_a_callers_chat_openai_is_sent_again(endpoint, name):
    endpoint.script = lambda body, number: BILLED[name] if number == 1 else None
    model = ChatOpenAI(model="mine", base_url=endpoint.url, api_key="k", max_retries=0)
    result = run(small(workers__kind="llm", days=1, population__size=1), "a", model=model)
    assert result.calls["outcome"].tolist() == ["ok"] and result.summary.lost_calls == 1


def test_a_tool_call_may_have_an_object_of_arguments_and_a_number_as_its_id(endpoint):
    call = {"id": 7, "function": {"name": "saez_rates", "arguments": {}}}
    endpoint.script = lambda body, number: (
        {"tool_calls": [call]} if number == 1 else '{"DELTA": [1, 2, 3]}'
    )
    assert run(analyst(endpoint), "a").calls["outcome"].tolist() == ["ok", "ok"]


@pytest.mark.parametrize("bad", ["oops", '{"hours":"many"}'])
def test_a_reply_that_an_agent_cannot_parse_is_asked_for_again_on_resume(endpoint, bad):
    class Hours(BaseModel):
        hours: int

    class Own:
        async def act(self, seen, memory, rng):
            models = [get_model(worker).with_structured_output(Hours) for worker in seen.worker]
            return [(await model.ainvoke("Hours?")).hours for model in models], memory

    endpoint.script = lambda body, number: bad if number == 2 else '{"hours": 30}'
    scenario = small(endpoint=endpoint, days=1, population__size=3)
    assert "could not read a reply" in str(stopped(scenario, "a", agents={"worker": Own()}))
    assert resume("a", agents={"worker": Own()}).workers["hours"].tolist() == [30] * 3
    assert len(endpoint.requests) == 4


def test_an_agents_own_call_that_is_filtered_comes_back_as_a_refusal(endpoint):
    class Own:
        async def act(self, seen, memory, rng):
            reply = await get_model().ainvoke("Hello.")
            assert reply.text == "" and "policy" in reply.additional_kwargs["refusal"]
            return None, memory

    endpoint.script = lambda body, number: AZURE_FILTER
    scenario = small(endpoint=endpoint, workers__kind="fixed", days=4)
    assert run(scenario, "a", agents={"planner": Own()}).summary.calls == 1


def test_a_reply_without_end_is_cut_short(endpoint):
    endpoint.script = lambda body, number: Endless(b" " * 2**16)
    assert "limit of 4,000,000 bytes" in str(stopped(one_worker(endpoint), "a"))
    assert len(endpoint.requests) == 3
    endpoint.script = lambda body, number: Endless(b" ", pause=0.01)
    stop = stopped(one_worker(endpoint, model__timeout=0.2, model__retry_seconds=0), "b")
    assert "no whole reply came within model.timeout" in str(stop)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_faults_never_pass_the_budget_or_change_a_run(endpoint, seed):
    rng, billable = random.Random(seed), []
    faults = UNBILLED | BILLED | {"a hang": HANG}
    scenario = small(
        ["isoelastic", "tyranny"][seed % 2], endpoint, days=4, tax__edges=[0], tax__rates=20
    )
    calm = run(scenario, "calm")

    def script(body, number):
        name = rng.choice(list(faults)) if rng.random() < 0.25 else None
        billable.append(name not in UNBILLED)
        return faults.get(name)

    endpoint.script, limit = script, rng.randint(1, 9)
    with pytest.raises(RunStopped):
        run(scenario.changed({"model.timeout": 1, "budget.max_calls": limit}), "a")
    while True:
        assert sum(billable) <= limit
        limit += rng.randint(0, 20)
        try:
            rough = resume("a", {"budget.max_calls": limit})
            break
        except RunStopped as stop:
            assert stop.cause == "budget"
    assert sum(billable) <= rough.summary.calls + rough.summary.lost_calls <= limit
    assert_same(rough, calm)


def test_a_whole_reply_stands_whatever_its_reason_for_finishing_is_called(endpoint):
    endpoint.script = lambda body, number: {"content": '{"LABOR": 33}', "finish_reason": "done"}
    assert run(one_worker(endpoint), "a").workers["hours"].tolist() == [33]


@pytest.mark.parametrize("who", ["analyst", "own agent"])
def test_a_tool_calls_extra_fields_are_sent_back_as_they_came(endpoint, who):
    first = tool_call("saez_rates") | {"reasoning_details": [{"data": "sealed"}]}
    first["tool_calls"][0]["extra_content"] = {"google": {"thought_signature": "signed"}}
    endpoint.script = lambda body, number: first if number == 1 else '{"DELTA": [1, 2, 3]}'

    class Own:
        async def act(self, seen, memory, rng):
            model = get_model().bind_tools([{"name": "saez_rates", "parameters": {}}])
            reply = await model.ainvoke("Go.")
            result = ToolMessage("40", tool_call_id=reply.tool_calls[0]["id"])
            await model.ainvoke(["Go.", reply, result])
            return None, memory

    agents = {"planner": Own()} if who == "own agent" else {}
    run(analyst(endpoint), "a", agents=agents)
    *_, asked, answered = endpoint.requests[1]["messages"]
    assert asked | {"content": None} == first | {"role": "assistant"}
    assert answered["tool_call_id"] == asked["tool_calls"][0]["id"]
    assert replay("a", agents=agents).identical


@pytest.mark.slow
def test_concurrency_stays_down_at_a_server_that_answers_one_call_at_a_time(endpoint):
    def script(body, number):
        endpoint.delay = 0.1 * endpoint.active  # it waits for all that came before it

    endpoint.script = script
    result = run(small(endpoint=endpoint, population__size=16, days=3, model__timeout=1), "a")
    assert "fewer are sent at once" in warnings(result)
    assert result.summary.lost_calls <= 8 and result.summary.calls == 48
