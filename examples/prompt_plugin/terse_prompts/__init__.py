"""A prompt pack and a planner, as an installable plugin."""

from typing import Any


class SteadyPlanner:
    """Raises every rate by the same step each year. `planner.options.step` sets it."""

    def __init__(self, step: float = 1.0) -> None:
        self.step = step

    async def act(
        self, seen: Any, memory: dict[str, Any], rng: Any
    ) -> tuple[list[float], dict[str, Any]]:
        return [self.step] * len(seen.schedule.rates), memory
