"""These run real language models."""

import os

import pytest
from llm_economist.graph import InputError, Scenario, replay, run

pytestmark = pytest.mark.real_model
SMOL = "HuggingFaceTB/SmolLM2-135M-Instruct"
VLLM = os.environ.get("TEST_VLLM_URL")


def test_a_short_run_on_the_embedded_model():
    keys = {
        "model.name": SMOL,
        "population.size": 2,
        "days": 2,
        "year_length": 1,
        "planner.kind": "analyst",
        "planner.tool_rounds": 1,
    }
    result = run(Scenario.load("demo", keys), "a")
    summary, calls = result.summary, result.calls
    assert (summary.status, summary.calls, summary.fallbacks) == ("finished", 6, 0)
    assert (calls["tool_calls"] != "").sum() == 1 and summary.cached_tokens > 0
    assert summary.provenance["revision"] and any("small model" in text for text in summary.warnings)
    assert replay(result).identical


def test_a_folder_that_holds_no_model_is_refused(tmp_path):
    with pytest.raises(InputError, match="Cannot load the model"):
        run(Scenario.load("demo", {"model.name": tmp_path}), "a")


@pytest.mark.skipif(not VLLM, reason="no vLLM server: set TEST_VLLM_URL to its base URL")
def test_the_demo_on_a_vllm_server():
    summary = run(Scenario.load("demo", {"model.base_url": VLLM}), "a").summary
    assert (summary.status, summary.days_done, summary.fallbacks) == ("finished", 9, 0)
    assert summary.provenance["server_version"] and summary.cached_tokens > 0
