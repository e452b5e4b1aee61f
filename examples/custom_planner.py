"""A planner of your own: run it, stop it, and resume it with its memory intact."""

from tempfile import TemporaryDirectory

from llm_economist.agents import Memory, PlannerObservation
from llm_economist.graph import Scenario, resume, run
from numpy.random import Generator


class Bisecting:
    """Moves every rate by one step, which turns and halves whenever welfare falls."""

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[list[float], Memory]:
        step, swf = memory.get("step", 16), seen.recent[-1].swf
        if swf < memory.get("swf", swf):
            step /= -2
        return [step] * len(seen.schedule.rates), {"step": step, "swf": swf}


if __name__ == "__main__":
    scenario = Scenario.load(
        "isoelastic", {"workers.kind": "rational", "days": 9, "year_length": 2}
    )
    with TemporaryDirectory() as folder:
        run(scenario, folder, agents={"planner": Bisecting()})
        result = resume(folder, {"days": 24}, agents={"planner": Bisecting()})
        print(
            f"Rates {result.summary.rates} capture {result.summary.share_of_gain:.0%} of the "
            "possible gain"
        )
