"""The economy: pure functions on arrays, and the LangChain tools over them."""

from .saez import flat_rate, nonlinear_rates, piecewise_rates, top_rate
from .tax import Limits, Schedule
from .toolkit import income_tax

__all__ = [
    "Limits",
    "Schedule",
    "flat_rate",
    "income_tax",
    "nonlinear_rates",
    "piecewise_rates",
    "top_rate",
]
