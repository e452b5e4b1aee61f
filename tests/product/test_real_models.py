"""These run real language models."""

import json
import os
import shutil
from pathlib import Path

import pytest
from huggingface_hub import try_to_load_from_cache
from llm_economist.graph import InputError, Notice, Scenario, replay, run
from llm_economist.models.backends.embedded import _server
from llm_economist.models.backends.requests import GenerationRequest
from llm_economist.models.settings import ModelSettings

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
    assert summary.provenance["revision"] and any(
        "small model" in text for text in summary.warnings
    )
    assert summary.guided and not any("play badly" in text for text in summary.warnings)
    assert replay(result).identical


def test_a_tiny_model_thinks_first_and_gets_one_notice():
    keys = {
        "model.name": SMOL,
        "population.size": 2,
        "days": 2,
        "model.max_tokens": 12,
        "prompts.pack": "default",
    }
    events = []
    calls = run(
        Scenario.load("demo", keys | {"model.thinking_tokens": 16}), "a", on_event=events.append
    ).calls
    assert (
        set(calls["outcome"]) == {"ok"} and calls["reply"].str.fullmatch(r'\{"LABOR": \d+\}').all()
    )
    assert calls["reasoning"].any() and 16 < calls["output_tokens"].max() <= 16 + 12 + 8
    assert ["play badly" in each.text for each in events if isinstance(each, Notice)] == [True]


@pytest.mark.parametrize(
    ("opening", "thinking_tokens", "ending"),
    [
        ("", 0, "False"),
        ("", 9, "True<think>\n"),
        ("<think>\n", 0, "False<think>\n\n</think>\n"),
        ("<think>", 9, "True<think>"),
    ],
)
def test_a_chat_template_is_told_whether_to_think_and_never_the_date(
    opening, thinking_tokens, ending
):
    template = "{{ strftime_now('%d %b %Y') }} {{ enable_thinking }}{{ opening }}"
    extra = {"chat_template_kwargs": {"chat_template": template, "opening": opening}}
    settings = ModelSettings(thinking_tokens=thinking_tokens, extra=extra)
    order = GenerationRequest([{"role": "user", "content": ""}], None, 0, settings)
    assert _server(SMOL).generator._prompt(order) == f"01 Jul 2025 {ending}"


def test_a_chat_template_without_a_system_role_gets_it_in_the_users_message():
    _server(SMOL)  # which downloads it
    folder = shutil.copytree(Path(try_to_load_from_cache(SMOL, "config.json")).parent, "gemma-like")
    settings = json.loads((path := Path(folder, "tokenizer_config.json")).read_text())
    refusal = "{% if messages[0].role == 'system' %}{{ raise_exception('No system') }}{% endif %}"
    path.write_text(json.dumps(settings | {"chat_template": refusal + settings["chat_template"]}))
    calls = run(
        Scenario.load("demo", {"model.name": folder, "population.size": 1, "days": 1})
    ).calls
    assert calls["outcome"].tolist() == ["ok"] and calls["prompt"][0].startswith("[user]\nYou are")


def test_a_folder_that_holds_no_model_is_refused(tmp_path):
    with pytest.raises(InputError, match="Cannot load the model"):
        run(Scenario.load("demo", {"model.name": tmp_path}), "a")


@pytest.mark.skipif(not VLLM, reason="no vLLM server: set TEST_VLLM_URL to its base URL")
def test_the_demo_on_a_vllm_server():
    summary = run(Scenario.load("demo", {"model.base_url": VLLM}), "a").summary
    assert (summary.status, summary.days_done, summary.fallbacks) == ("finished", 9, 0)
    assert summary.provenance["server_version"] and summary.cached_tokens > 0


def ask_each(generator, count):
    settings = ModelSettings(max_tokens=6, temperature=0)
    requests = [
        GenerationRequest([{"role": "user", "content": f"Count to {n}."}], None, 0, settings)
        for n in range(count)
    ]
    generator.fill(requests)
    return [request.reply for request in requests]


def test_free_text_stops_at_a_token_of_the_generation_config():
    generator = _server(SMOL).generator
    [long] = ask_each(generator, 1)
    folder = shutil.copytree(Path(try_to_load_from_cache(SMOL, "config.json")).parent, "other")
    second = generator._encode(long.result().text)[1]
    Path(folder, "generation_config.json").write_text(json.dumps({"eos_token_id": [2, second]}))
    [short] = ask_each(_server(str(Path(folder).resolve())).generator, 1)
    assert short.result().usage_metadata["output_tokens"] == 2
    assert short.result().response_metadata["finish_reason"] == "stop"


def test_a_batch_that_runs_out_of_memory_is_halved(monkeypatch):
    import torch

    generator, most = _server(SMOL).generator, 2
    forward = generator._model.forward

    def in_little_memory(tokens, **options):
        if len(tokens) > most:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return forward(tokens, **options)

    monkeypatch.setattr(generator._model, "forward", in_little_memory)
    monkeypatch.setattr(generator, "batch_size", 8)
    assert all(reply.result().text for reply in ask_each(generator, 4))
    assert generator.batch_size == 2
    most = 0
    assert all("smaller model" in str(reply.exception()) for reply in ask_each(generator, 2))


def test_the_device_and_the_dtype_can_be_chosen(monkeypatch):
    keys = {"model.name": SMOL, "population.size": 1, "days": 1}
    chosen = keys | {"model.device": "cpu", "model.dtype": "bfloat16"}
    assert run(Scenario.load("demo", chosen), "a").summary.calls == 1
    assert str(_server(SMOL, "cpu", "bfloat16").generator._model.dtype) == "torch.bfloat16"
    for device in ("cuda:63", "abacus"):
        with pytest.raises(InputError, match=r"Cannot load.*model\.device"):
            run(Scenario.load("demo", keys | {"model.device": device}), "b")

    def too_large(*arguments, **options):
        raise RuntimeError("DefaultCPUAllocator: can't allocate memory")

    monkeypatch.setattr("transformers.AutoModelForCausalLM.from_pretrained", too_large)
    with pytest.raises(InputError, match="does not fit in memory"):
        run(Scenario.load("demo", keys | {"model.dtype": "float16"}), "b")


def test_a_mamba_model_reads_a_long_prompt_whole_and_writes_what_it_would_with_no_cache():
    import torch
    import transformers

    tokenizer = transformers.AutoTokenizer.from_pretrained(SMOL)
    torch.manual_seed(0)
    sizes = {"vocab_size": len(tokenizer), "hidden_size": 16, "num_hidden_layers": 2}
    mamba = transformers.MambaForCausalLM(transformers.MambaConfig(**sizes, initializer_range=0.5))
    rwkv = transformers.RwkvForCausalLM(transformers.RwkvConfig(**sizes))
    for name, model in (("mamba", mamba), ("rwkv", rwkv)):
        model.save_pretrained(name)
        tokenizer.save_pretrained(name)
    chat = [{"role": "user", "content": " ".join(map(str, range(150)))}]
    request = GenerationRequest(chat, None, 0, ModelSettings(temperature=0, max_tokens=4))
    _server(str(Path("mamba").resolve())).generator.fill([request])
    tokens = tokenizer.apply_chat_template(chat, add_generation_prompt=True, return_dict=False)
    for _ in range(4):
        tokens.append(int(mamba(torch.tensor([tokens])).logits[0, -1].argmax()))
    assert len(tokens) > 512 and request.reply.result().text == tokenizer.decode(tokens[-4:])
    with pytest.raises(InputError, match="cannot be embedded"):
        _server(str(Path("rwkv").resolve()))
