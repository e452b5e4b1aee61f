"""Tax and welfare as LangChain tools.

They take and return arrays, which stay fast at a million workers.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from langchain_core.tools import StructuredTool

from .arrays import Floats
from .economy import Economy
from .outcome import Outcome
from .tax import Schedule, post_tax_income, rebate_from
from .welfare import social_welfare


class _Brief(np.ndarray[Any, Any]):
    def __repr__(self) -> str:
        return f"<{self.size} values>"


def invoke_tool(tool: StructuredTool, **arguments: Any) -> dict[str, Any]:
    """Invoke a tool on arrays.

    LangChain spells out a tool's input, so a callback is shown only the size of each array.
    """
    return tool.invoke(
        {
            key: value.view(_Brief) if type(value) is np.ndarray else value
            for key, value in arguments.items()
        }
    )


def _lists(*names: str, **optional: str) -> dict[str, Any]:
    """A JSON schema, which unlike a pydantic model lets arrays through untouched."""
    kinds = dict.fromkeys(names, "number") | optional
    properties = {name: {"type": "array", "items": {"type": kind}} for name, kind in kinds.items()}
    return {"type": "object", "properties": properties, "required": list(names)}


def _income_tax(
    income: Any, edges: Any, rates: Any, headcount: Any = None, spending: float = 0.0
) -> dict[str, Any]:
    income = np.asarray(income, dtype=float)
    headcount = np.ones_like(income) if headcount is None else np.asarray(headcount, float)
    tax = Schedule(edges, rates).tax(income)
    rebate = float(rebate_from(tax, headcount, spending))
    return {
        "tax": tax,
        "post_tax_income": post_tax_income(income, tax, rebate),
        "rebate": rebate,
        "revenue": float((headcount * tax).sum()),
    }


_TAX_ARGUMENTS = _lists("income", "edges", "rates", headcount="number")
_TAX_ARGUMENTS["properties"]["spending"] = {"type": "number"}

income_tax = StructuredTool(
    func=_income_tax,
    name="income_tax",
    description=(
        "Each worker's tax and post-tax income, with the revenue paid back as an equal rebate."
    ),
    args_schema=_TAX_ARGUMENTS,
)
"""The LangChain tool. Incomes, edges and spending a head are yearly amounts, and rates are percent.

`headcount` is the number of people whom each worker stands for.
"""


@dataclass(frozen=True)
class TaxedByTool:
    """A schedule whose tax on an economy's workers comes from a call of `income_tax`."""

    schedule: Schedule
    economy: Economy

    def tax(self, income: Floats) -> Floats:
        """The tax on each worker's income."""
        taxed = invoke_tool(
            income_tax,
            income=income,
            edges=self.schedule.edges,
            rates=list(self.schedule.rates),
            headcount=self.economy.headcount,
            spending=self.economy.spending,
        )
        return taxed["tax"]


def _welfare(weights: Any, utility: Any, headcount: Any) -> dict[str, Any]:
    columns = (np.asarray(column, dtype=float) for column in (weights, utility, headcount))
    return {"swf": float(social_welfare(*columns))}


social_welfare_tool = StructuredTool(
    func=_welfare,
    name="social_welfare",
    description="The sum over all people of their weight in welfare times their utility.",
    args_schema=_lists("weights", "utility", "headcount"),
)


def welfare_by_tool(outcome: Outcome) -> float:
    """A day's welfare, from a call of `social_welfare`."""
    return invoke_tool(
        social_welfare_tool,
        weights=outcome.weights,
        utility=outcome.utility,
        headcount=outcome.headcount,
    )["swf"]
