"""The analyst's tools.

They work from the planner's observation, so none can reveal a true parameter.
"""

from typing import Annotated, Any

import numpy as np
from langchain_core.tools import BaseTool, tool
from pydantic import Field, create_model

from ...tools.preferences import MAX_HOURS
from ...tools.saez import elasticity_from, piecewise_rates
from ...tools.tax import Schedule
from ...tools.toolkit import income_tax, invoke_tool
from ..observations import Memory, PlannerObservation
from ..rules.planners import elasticity

# A grammar writes whole numbers reliably, and a model that writes 22.5 is understood too.
_Rate = Annotated[float, Field(ge=0, le=100, json_schema_extra={"type": "integer"})]


def forecast(seen: PlannerObservation, schedule: Schedule, e: float) -> tuple[float, float]:
    """The rebate and welfare if each income moved as z' = z ((1 - t') / (1 - t))^e.

    That response implies a cost of effort of (1 - t) z (z'/z)^(1 + 1/e) / (1 + 1/e).
    """
    kept = np.maximum(1 - seen.schedule.marginal_rate(seen.income) / 100, 0.01)
    most = MAX_HOURS / np.maximum(seen.hours, 1)

    def effort(ratio: Any) -> Any:
        return kept * seen.income * ratio ** (1 + 1 / e) / (1 + 1 / e)

    # Each worker takes the best of the responses to each bracket's rate.
    ratios = np.array([np.minimum(((1 - rate / 100) / kept) ** e, most) for rate in schedule.rates])
    gain_from_ratio = seen.income * ratios - schedule.tax(seen.income * ratios) - effort(ratios)
    ratio = ratios[gain_from_ratio.argmax(axis=0), np.arange(len(kept))]
    taxed = invoke_tool(
        income_tax, income=seen.income * ratio, edges=schedule.edges, rates=schedule.rates
    )
    before = seen.income - seen.schedule.tax(seen.income) + seen.rebate
    gain = taxed["post_tax_income"] - before - effort(ratio) + effort(1.0)
    return taxed["rebate"], seen.recent[-1].swf + float(seen.marginal_weights @ gain)


def analyst_tools(seen: PlannerObservation, memory: Memory) -> list[BaseTool]:
    """The tools for one turn, bound to what the planner sees and remembers.

    Their descriptions go to the model, so a stored run's requests depend on every character.
    """
    size, limits = len(seen.schedule.rates), seen.limits
    proposal = create_model(
        "Proposal", rates=(list[_Rate], Field(min_length=size, max_length=size))
    )

    @tool(
        args_schema=proposal,
        description="Forecast the tax per worker and the welfare under these rates, in percent, "
        "one a bracket.",
    )
    def try_rates(rates: list[float]) -> dict[str, Any]:
        rebate, swf = forecast(seen, seen.schedule.with_rates(rates), elasticity(memory))
        return {"tax_per_worker": round(rebate), "welfare": float(f"{swf:.5g}")}

    @tool
    def estimate_elasticity() -> dict[str, Any]:
        """How strongly incomes have answered to rate changes so far."""
        return {
            "elasticity": round(elasticity(memory), 3),
            "assumed": elasticity_from(memory["sums"]) is None,
        }

    @tool
    def saez_rates() -> dict[str, Any]:
        """The rates that Saez's formula gives for today's incomes, and the DELTA toward them."""
        rates = piecewise_rates(
            seen.schedule, seen.income, seen.marginal_weights, elasticity(memory)
        )
        delta = np.subtract(
            limits.shifted(seen.schedule.rates, rates - seen.schedule.rates), seen.schedule.rates
        )
        return {
            "rates": rates.round().astype(int).tolist(),
            "DELTA": delta.round().astype(int).tolist(),
        }

    return [saez_rates, try_rates, estimate_elasticity]
