"""The graph that `langgraph.json` points at. LLM_ECONOMIST_SCENARIO may name a preset or a file."""

import os
from functools import cache
from typing import Any

from llm_economist.graph import Scenario, build_graph

RULE_BASED = {"workers.kind": "learner", "planner.kind": "saez", "days": 48, "year_length": 16}


@cache
def _graph() -> Any:
    name = os.environ.get("LLM_ECONOMIST_SCENARIO")
    return build_graph(Scenario.load(name) if name else Scenario.load("isoelastic", RULE_BASED))


def make_graph() -> Any:
    """The server brings its own checkpointer."""
    return _graph()


if __name__ == "__main__":
    print(make_graph().get_graph().draw_mermaid())
