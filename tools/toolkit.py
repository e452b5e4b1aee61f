"""Tax and welfare as LangChain tools.

They take and return arrays, which stay fast at a million workers.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from langchain_core.callbacks import BaseCallbackManager, CallbackManager
from langchain_core.runnables.config import var_child_runnable_config
from langchain_core.tools import BaseTool

from .arrays import Floats
from .economy import Economy
from .tax import Schedule, rebate_from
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


def invoke_tool(tool: BaseTool, **arguments: Any) -> dict[str, Any]:
    """Invoke a tool on arrays.

    LangChain spells out its input, which for arrays costs more than the tool.
    """
    if not is_watched():
        return tool._run(**arguments)  # pyright: ignore[reportPrivateUsage]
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


class _IncomeTax(BaseTool):
    def _run(
        self, income: Any, edges: Any, rates: Any, headcount: Any = None, spending: float = 0.0
    ) -> Any:
        income = np.asarray(income, dtype=float)
        headcount = np.ones_like(income) if headcount is None else np.asarray(headcount, float)
        tax = Schedule(edges, rates).tax(income)
        revenue = float((headcount * tax).sum())
        rebate = float(rebate_from(tax, headcount, spending))
        return {
            "tax": tax,
            "post_tax_income": income - tax + rebate,
            "rebate": rebate,
            "revenue": revenue,
        }


class _SocialWelfare(BaseTool):
    economy: Any

    def _run(self, hours: Any, post_tax_income: Any, satisfied: Any = True) -> Any:
        economy: Economy = self.economy
        hours = np.asarray(hours, dtype=float)
        isoelastic = economy.preferences.utility(np.asarray(post_tax_income, dtype=float), hours)
        utility = economy.preferences.bounded(isoelastic, np.asarray(satisfied, dtype=bool))
        weights = economy.welfare_weights(economy.skill * hours)
        swf = float(social_welfare(weights, utility, economy.headcount))
        return {"utility": utility, "isoelastic_utility": isoelastic, "swf": swf}


_TAX_ARGUMENTS = _lists("income", "edges", "rates", headcount="number")
_TAX_ARGUMENTS["properties"]["spending"] = {"type": "number"}

income_tax: BaseTool = _IncomeTax(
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


def welfare_tool(economy: Economy) -> BaseTool:
    """The `social_welfare` tool for one economy's preferences and weights."""
    return _SocialWelfare(
        name="social_welfare",
        description=(
            "Each worker's utility, less its penalty if it is dissatisfied, and the weighted sum "
            "of them."
        ),
        args_schema=_lists("hours", "post_tax_income", satisfied="boolean"),
        economy=economy,
    )
