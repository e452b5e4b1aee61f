"""The economy: pure functions on arrays, and the LangChain tools over them."""

from .economy import Economy, Outcome
from .errors import InputError
from .fitting import fit_population
from .gb2 import GB2
from .saez import flat_rate, nonlinear_rates, piecewise_rates, top_rate
from .tax import Limits, Schedule
from .toolkit import income_tax, welfare_tool

__all__ = [
    "GB2",
    "Economy",
    "InputError",
    "Limits",
    "Outcome",
    "Schedule",
    "fit_population",
    "flat_rate",
    "income_tax",
    "nonlinear_rates",
    "piecewise_rates",
    "top_rate",
    "welfare_tool",
]
