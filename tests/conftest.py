import os

import pytest
from hypothesis import settings
from scripted import Endpoint

os.environ |= {"LANGSMITH_TRACING": "false", "RAY_USAGE_STATS_ENABLED": "0", "LANGGRAPH_STRICT_MSGPACK": "true"}
for name in [name for name in os.environ if name.startswith(("LLM_ECONOMIST_", "OPENAI_"))]:
    os.environ.pop(name, None)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def endpoint():
    server = Endpoint()
    yield server
    server.stop()


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
