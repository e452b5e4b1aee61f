"""Chat models inside LangChain's wrappers."""

import pytest
from helpers import ScriptedModel, assert_same, small
from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.output_parsers import StrOutputParser
from langchain_core.runnables import ConfigurableField, RunnableLambda
from langchain_openai import ChatOpenAI
from llm_economist.graph import RunStopped, run
from scripted import Failure

WRAPPERS = {
    "bind": lambda model: model.bind(stop=["never"]),
    "retry": lambda model: model.with_retry(),
    "fallbacks": lambda model: model.with_fallbacks([model]),
    "config": lambda model: model.with_config(tags=["mine"]),
    "all": lambda model: model.bind(stop=["x"]).with_retry().with_fallbacks([model]).with_config(),
}


def scenario(**more):
    return small(**{"workers__kind": "llm", "planner__kind": "analyst", "days": 4} | more)


def client(endpoint, name="scripted"):
    return ChatOpenAI(model=name, base_url=endpoint.url, api_key="none", max_retries=0)


@pytest.mark.slow
@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_a_wrapped_model_plays_as_the_bare_one(wrap, endpoint):
    for name, model in (("plain", ScriptedModel()), ("openai", client(endpoint))):
        wrapped = run(scenario(), f"{name}-wrapped", model=wrap(model))
        assert_same(wrapped, run(scenario(), name, model=model))
        assert wrapped.summary.provenance["model"] == "scripted"


def test_what_is_bound_and_configured_reaches_every_call(endpoint):
    class Watcher(BaseCallbackHandler):
        def on_chat_model_start(self, *_, tags, metadata, **__):
            seen.append(("mine" in tags, metadata["team"], "role" in metadata))

    seen = []
    model = client(endpoint).bind(temperature=0.25, seed=3).with_retry()
    model = model.with_config(tags=["mine"], metadata={"team": "a"})
    run(scenario(), "a", model=model, callbacks=[Watcher()])
    assert {(body["temperature"], body["seed"]) for body in endpoint.requests} == {(0.25, 3)}
    assert any("tools" in body for body in endpoint.requests)
    assert seen == [(True, "a", True)] * len(endpoint.requests)


def test_a_fallback_of_another_kind_answers_when_the_first_model_fails(endpoint):
    endpoint.script = lambda body, number: Failure(500)
    spare = ScriptedModel()
    result = run(scenario(), "a", model=client(endpoint).with_fallbacks([spare]))
    assert result.summary.calls == spare.calls > 0 and result.summary.fallbacks == 0


def test_a_configurable_model_and_a_pipe_serve():
    bare = run(scenario(), "bare", model=ScriptedModel())
    configurable = ScriptedModel().configurable_fields(model_name=ConfigurableField("name"))
    assert_same(run(scenario(), "a", model=configurable), bare)
    assert_same(run(scenario(), "b", model=RunnableLambda(list) | ScriptedModel()), bare)


def test_a_model_that_gives_no_message_is_named():
    with pytest.raises(RunStopped, match="output parser"):
        run(scenario(), "a", model=ScriptedModel() | StrOutputParser())
