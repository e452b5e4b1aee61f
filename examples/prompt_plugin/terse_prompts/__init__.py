"""A prompt pack and a planner, as an installable plugin."""

from typing import Any


class SteadyPlanner:
    """Raises every rate by a point a year."""

    async def act(
        self, seen: Any, memory: dict[str, Any], rng: Any
    ) -> tuple[list[float], dict[str, Any]]:
        return [1.0] * len(seen.schedule.rates), memory
