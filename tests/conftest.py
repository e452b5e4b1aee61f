import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings
from scripted import Endpoint

os.environ |= {
    "LANGSMITH_TRACING": "false",
    "RAY_USAGE_STATS_ENABLED": "0",
    "LANGGRAPH_STRICT_MSGPACK": "true",
    # Tests run side by side, and PyTorch's threads spin while they wait for a busy core.
    "OMP_NUM_THREADS": "1",
}
# Many tests start a Python of their own, which would compile the package again each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
for name in [name for name in os.environ if name.startswith(("LLM_ECONOMIST_", "OPENAI_"))]:
    os.environ.pop(name, None)

# With PyTorch, Ray and pandas imported, each full collection takes about a second.
gc.set_threshold(20_000, 20, 20)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

STUDY = """
seeds = 2
[set]
days = 6
year_length = 3
population.size = 4
model.concurrency = 4
tax.edges = [0]
[[cells]]
name = "100% _of_ <b>|"
[[cells]]
name = "cold"
set.model.temperature = 0
"""


@pytest.fixture
def endpoint():
    server = Endpoint()
    yield server
    server.stop()


@pytest.fixture
def study(endpoint):
    Path("study.toml").write_text(
        STUDY.replace("[set]", f"[set]\nmodel.base_url = '{endpoint.url}'")
    )
    return "study.toml"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
