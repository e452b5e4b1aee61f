"""Tax and welfare as LangChain tools.

They take and return arrays, which stay fast at a million workers.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from langchain_core.callbacks import BaseCallbackManager, CallbackManager
from langchain_core.runnables.config import var_child_runnable_config
from langchain_core.tools import StructuredTool

from .arrays import Floats
from .economy import Economy
from .tax import Schedule, post_tax_income, rebate_from
from .welfare import social_welfare


class _Brief(np.ndarray[Any, Any]):
    def __repr__(self) -> str:
        return f"<{self.size} values>"


_watched: WeakKeyDictionary[BaseCallbackManager, bool] = WeakKeyDictionary()
"""By the callback manager of each step that is running."""


def is_watched() -> bool:
    """Whether a callback or a trace would hear of a call that the running step makes.

    LangChain's path costs more than a tool or a request, so a call that nobody watches skips it.
    """
    callbacks = (var_child_runnable_config.get() or {}).get("callbacks")
    step = callbacks if isinstance(callbacks, BaseCallbackManager) else None
    if step is None or (answer := _watched.get(step)) is None:
        # Configuring adds the handlers that tracing, debugging and context managers ask for.
        answer = bool(CallbackManager.configure(callbacks).handlers)
        _watched.update({step: answer} if step else {})
    return answer


def invoke_tool(tool: StructuredTool, **arguments: Any) -> dict[str, Any]:
    """Invoke a tool on arrays. If no callback would hear of it, its function is called directly.

    LangChain spells out a tool's input, so a callback is shown only the size of each array.
    """
    if tool.func and not is_watched():
        return tool.func(**arguments)
    return tool.invoke(
        {
            key: each.view(_Brief) if type(each) is np.ndarray else each
            for key, each in arguments.items()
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


def taxed_by_tool(economy: Economy, schedule: Schedule, hours: Floats) -> dict[str, Any]:
    """What `income_tax` gives when all of an economy's workers work these hours."""
    return invoke_tool(
        income_tax,
        income=economy.skill * hours,
        edges=schedule.edges,
        rates=list(schedule.rates),
        headcount=economy.headcount,
        spending=economy.spending,
    )


def welfare_tool(economy: Economy) -> StructuredTool:
    """The `social_welfare` tool for one economy's preferences and weights."""

    def welfare(hours: Any, post_tax_income: Any, satisfied: Any = True) -> dict[str, Any]:
        hours = np.asarray(hours, dtype=float)
        isoelastic = economy.preferences.utility(np.asarray(post_tax_income, dtype=float), hours)
        utility = economy.preferences.bounded(isoelastic, np.asarray(satisfied, dtype=bool))
        weights = economy.welfare_weights(economy.skill * hours)
        swf = float(social_welfare(weights, utility, economy.headcount))
        return {"utility": utility, "isoelastic_utility": isoelastic, "swf": swf}

    return StructuredTool(
        func=welfare,
        name="social_welfare",
        description=(
            "Each worker's utility, less its penalty if it is dissatisfied, and the weighted sum "
            "of them."
        ),
        args_schema=_lists("hours", "post_tax_income", satisfied="boolean"),
    )
