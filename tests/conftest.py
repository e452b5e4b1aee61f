import os

import pytest
from hypothesis import settings
from scripted import Endpoint

os.environ |= {"LANGSMITH_TRACING": "false", "RAY_USAGE_STATS_ENABLED": "0", "LANGGRAPH_STRICT_MSGPACK": "true"}
for name in ("LLM_ECONOMIST_POSTGRES_URL", "LLM_ECONOMIST_API_KEY", "OPENAI_API_KEY", "OPENAI_BASE_URL"):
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
