"""The analyst's tools.

They work from the planner's observation, so none can reveal a true parameter.
"""

import math
from typing import Annotated, Any

import numpy as np
from langchain_core.tools import BaseTool, tool
from pydantic import Field, create_model

from ...tools.saez import elasticity_from, mean_elasticity, net_earnings
from ...tools.tax import Schedule
from ..observations import Memory, PlannerObservation
from ..rules import one_elasticity
from ..rules.estimation import PRIOR_ELASTICITY, fitted
from ..rules.saez_planner import is_pooled, target_rates
from ..rules.totals_fit import Belief
from ..rules.tracking import best_rates

_SHOWN_BANDS = 5
_NOBODY_WORKED = {"error": "Nobody has worked yet, so there is nothing to forecast from."}


def _forecast_from_totals(seen: PlannerObservation, schedule: Schedule) -> dict[str, Any]:
    """Welfare has the table's units, in which the mean worker's weight is 1."""
    if (belief := Belief.of(seen)) is None:
        return _NOBODY_WORKED
    now, then = map(belief.economy().equilibrium, (seen.schedule, schedule))
    return {
        "tax_per_worker": round(then.mean(then.tax)),
        "change_in_welfare": float(f"{then.swf - now.swf:.4g}"),
    }


def _estimates_from_totals(seen: PlannerObservation) -> dict[str, Any]:
    """Each group's elasticity, with a 95% range."""
    if (belief := Belief.of(seen)) is None:
        return _NOBODY_WORKED
    group, bounds = belief.people.group, {"elasticity": 0, "low": -1.96, "high": 1.96}
    return {
        "by_group": [
            {"group": j + 1}
            | {
                name: round(math.exp((belief.mean + z * belief.spread)[group == j].mean()), 3)
                for name, z in bounds.items()
            }
            for j in np.unique(group).tolist()
        ]
    }


def _forecast(seen: PlannerObservation, memory: Memory, schedule: Schedule) -> dict[str, Any]:
    if seen.totals:
        return _forecast_from_totals(seen, schedule)
    if is_pooled(memory):
        tax, swf = one_elasticity.forecast(seen, schedule, one_elasticity.elasticity(memory))
        return {"tax_per_worker": round(tax), "welfare": float(f"{swf:.5g}")}
    if (fit := fitted(memory["panel"], seen.spending)) is None:
        return _NOBODY_WORKED
    now, then = map(fit.economy.equilibrium, (seen.schedule, schedule))
    forecast = {
        "tax_per_worker": round(then.mean(then.tax)),
        "welfare": float(f"{seen.recent[-1].swf + (then.swf - now.swf):.6g}"),
        "change_in_welfare": float(f"{then.swf - now.swf:.4g}"),
    }
    forecast |= {"percent_working": round(100 * then.employment, 1)} if fit.participation else {}
    return forecast | ({"deficit": round(then.deficit)} if then.deficit else {})


def _estimates(seen: PlannerObservation, memory: Memory) -> dict[str, Any]:
    """The elasticities are compensated. The income effect is dz / dR."""
    if seen.totals:
        return _estimates_from_totals(seen)
    if is_pooled(memory):
        return {
            "elasticity": round(one_elasticity.elasticity(memory), 3),
            "assumed": elasticity_from(memory["sums"]) is None,
        }
    if (fit := fitted(memory["panel"], seen.spending)) is None:
        return {"elasticity": PRIOR_ELASTICITY, "assumed": True}
    economy = fit.earners
    now = economy.outcome(seen.schedule, economy.baseline_hours, seen.rebate)
    at = net_earnings(seen.schedule, now), now.post_tax_income
    elasticities = economy.preferences.compensated_elasticity(*at)
    bands = np.array_split(np.argsort(now.income), min(_SHOWN_BANDS, len(economy)))
    report: dict[str, Any] = {
        "elasticity": round(mean_elasticity(economy, seen.schedule), 3),
        "assumed": fit.is_assumed,
        "by_income": [
            {
                "from": round(now.income[band].min()),
                "elasticity": round(float(elasticities[band].mean()), 3),
            }
            for band in bands
        ],
        "income_per_unit_of_rebate": round(
            now.mean(now.income * economy.preferences.income_effect(*at)) + 0.0, 3
        ),
    }
    participation = [
        {"from": round(edge), "elasticity": round(elasticity, 2)}
        for edge, elasticity in fit.participation.items()
    ]
    return report | ({"participation_by_usual_pay": participation} if participation else {})


def analyst_tools(seen: PlannerObservation, memory: Memory) -> list[BaseTool]:
    """The tools for one turn, bound to what the planner sees and remembers.

    Their descriptions go to the model, so a stored run's requests depend on every character.
    """
    size, limits = len(seen.schedule.rates), seen.limits
    # A grammar writes whole numbers reliably, and a model that writes 22.5 is understood too.
    bounds = Field(ge=min(0, limits.min_rate), le=100, json_schema_extra={"type": "integer"})
    proposal = create_model(
        "Proposal", rates=(list[Annotated[float, bounds]], Field(min_length=size, max_length=size))
    )

    @tool(
        args_schema=proposal,
        description="Forecast the tax per worker and the welfare under these rates, in percent, "
        "one a bracket.",
    )
    def try_rates(rates: list[float]) -> dict[str, Any]:
        return _forecast(seen, memory, seen.schedule.with_rates(rates))

    @tool
    def estimate_elasticity() -> dict[str, Any]:
        """How strongly incomes have answered to rate changes so far."""
        return _estimates(seen, memory)

    @tool
    def saez_rates() -> dict[str, Any]:
        """The rates that Saez's formula gives for today's incomes, and the DELTA toward them."""
        rates = best_rates(seen) if seen.totals else target_rates(seen, memory)
        delta = np.subtract(
            limits.shifted(seen.schedule.rates, rates - seen.schedule.rates), seen.schedule.rates
        )
        return {
            "rates": rates.round().astype(int).tolist(),
            "DELTA": delta.round().astype(int).tolist(),
        }

    return [saez_rates, try_rates, estimate_elasticity]
