"""The benchmark's game for trainers and harnesses. It needs no graph, folder or model client."""

from importlib.util import find_spec

from .game import PlannerGame
from .policies import PolicyPlanner

__all__ = ["PlannerGame", "PolicyPlanner"]

if find_spec("gymnasium"):
    import gymnasium

    gymnasium.register(
        "Planner-v1",
        entry_point=f"{__name__}.gym:PlannerEnv",
        vector_entry_point=f"{__name__}.gym:PlannerVectorEnv",
    )
