"""The graph that `langgraph.json` points at. Start it with `langgraph dev`.

LLM_ECONOMIST_SCENARIO may name a preset or a file. That is then the default scenario, and its
models and budget serve the presets too.
"""

import os
from typing import Any

from llm_economist.graph import Scenario, served_graph

RULE_BASED = {"workers.kind": "learner", "planner.kind": "saez", "days": 48, "year_length": 16}

# Files are read here, because the server calls `make_graph` where nothing may block.
graph = served_graph(
    os.environ.get("LLM_ECONOMIST_SCENARIO") or Scenario.load("isoelastic", RULE_BASED)
)


def make_graph() -> Any:
    """The server brings its own checkpointer."""
    return graph


if __name__ == "__main__":
    print(graph.get_graph().draw_mermaid())
