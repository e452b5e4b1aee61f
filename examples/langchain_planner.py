"""A LangChain agent with a tool of its own as the planner. It needs the `langchain` extra.

Give an endpoint's URL as the argument, or none for the embedded model.
"""

import sys
from tempfile import TemporaryDirectory
from typing import Any

from langchain.agents import create_agent
from langchain.agents.middleware import ModelCallLimitMiddleware, wrap_model_call
from langchain.agents.structured_output import ToolStrategy
from langchain_core.tools import tool
from llm_economist.agents import Fallback, Memory, PlannerObservation, get_model
from llm_economist.graph import Scenario, replay, run
from numpy.random import Generator
from pydantic import BaseModel, Field

TASK = (
    "You set a flat income tax, whose revenue goes back to everyone in equal shares. Your aim is "
    "the highest welfare. People may work less when the rate is higher."
)


class Decision(BaseModel):
    """Set next year's rate. This ends your turn."""

    rate: int = Field(ge=0, le=100, description="In percent.")


@wrap_model_call
async def decide_after_three_trials(request: Any, handler: Any) -> Any:
    trials = sum(message.type == "tool" for message in request.messages)
    return await handler(request.override(tools=[]) if trials >= 3 else request)


class LangChainPlanner:
    """Each year it may try rates on today's incomes, and then it sets one."""

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[Any, Any]:
        @tool
        def rebate_at(rate: float) -> str:
            """Each person's rebate at this rate in percent, if nobody's income changed."""
            return f"${seen.income.mean() * rate / 100:,.0f}"

        agent = create_agent(
            get_model(),
            [rebate_at],
            system_prompt=TASK,
            response_format=ToolStrategy(Decision),
            middleware=[decide_after_three_trials, ModelCallLimitMiddleware(run_limit=5)],
        )
        years = [f"Year {y.year}: rate {y.rates[0]:g}%, welfare {y.swf:.6g}." for y in seen.history]
        limit = f"The rate can move by at most {seen.limits.max_shift:g} points a year."
        state = await agent.ainvoke({"messages": [("user", "\n".join([*years, limit]))]})
        if decision := state.get("structured_response"):
            return [decision.rate - seen.schedule.rates[0]], memory
        return Fallback("it set no rate in five calls"), memory


SCENARIO = {"workers.kind": "rational", "tax.edges": [0], "days": 4, "year_length": 1}

if __name__ == "__main__":
    endpoint = {"model.base_url": sys.argv[1]} if sys.argv[1:] else {}
    scenario = Scenario.load("isoelastic", SCENARIO | endpoint | {"budget.max_calls": 20})
    agents = {"planner": LangChainPlanner()}
    with TemporaryDirectory() as folder:
        result = run(scenario, folder, agents=agents)
        print(result.calls[["day", "attempt", "tool_calls"]].to_string(index=False))
        print(f"It ends at {result.summary.rates[0]:g}%, after {result.summary.calls} calls.")
        print(f"With no model, it replays identically: {replay(result, agents=agents).identical}")
