"""Tax and welfare as LangChain tools. They take and return arrays, which stay fast at a million workers."""

from typing import Any

import numpy as np
from langchain_core.tools import BaseTool, tool
from pydantic import BaseModel

from .arrays import Floats
from .economy import Economy
from .tax import Schedule


class _TaxArguments(BaseModel):
    income: Any
    edges: Any
    rates: Any


class _WelfareArguments(BaseModel):
    hours: Any
    post_tax_income: Any
    satisfied: Any = True


@tool(args_schema=_TaxArguments)
def income_tax(income: Floats, edges: tuple[float, ...], rates: tuple[float, ...]) -> dict[str, Any]:
    """Each worker's tax and post-tax income, with the revenue paid back as an equal rebate."""
    income = np.asarray(income, dtype=float)
    tax = Schedule(edges, rates).tax(income)
    rebate = float(tax.mean())
    return {"tax": tax, "post_tax_income": income - tax + rebate, "rebate": rebate, "revenue": float(tax.sum())}


def welfare_tool(economy: Economy) -> BaseTool:
    """The `social_welfare` tool for one economy's preferences and weights."""

    @tool(args_schema=_WelfareArguments)
    def social_welfare(hours: Floats, post_tax_income: Floats, satisfied: Any = True) -> dict[str, Any]:
        """Each worker's utility, less its penalty if it is dissatisfied, and the weighted sum of them."""
        hours = np.asarray(hours, dtype=float)
        isoelastic = economy.utility(np.asarray(post_tax_income, dtype=float), hours)
        utility = isoelastic - np.logical_not(satisfied) * economy.phi
        swf = float((economy.welfare_weights(economy.skill * hours) * utility).sum())
        return {"utility": utility, "isoelastic_utility": isoelastic, "swf": swf}

    return social_welfare
