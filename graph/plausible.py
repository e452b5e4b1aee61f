"""Refusing values that are valid, but so large or small that no score could be computed."""

from collections.abc import Sequence

import numpy as np

from ..tools.errors import InputError
from ..tools.population.shocks import Shock
from .overrides import (
    Overrides,
)

_MAX_WAGE_FACTOR = 1e12


_SIZES = {
    "economy.psi": (1e-250, 1e30),
    "economy.phi": (0, 1e30),
    "economy.delta": (1.001, 101),
    "economy.income_floor": (1e-9, 1e15),
    "tax.edges": (0, 1e18),
    **{
        f"{model}.{price}": (0, 1e12)
        for model in ("model", "planner.model")
        for price in ("input_price", "output_price")
    },
}
"""The smallest and the largest value, other than 0, of keys that could overflow a float."""


def require_plausible_sizes(values: Overrides, shocks: Sequence[Shock]) -> None:
    """These are no limits of the keys' types, so that a stored run beyond them still opens."""
    for key, (low, high) in _SIZES.items():
        given = np.abs(np.array(values.get(key, []), dtype=float, ndmin=1))
        if (beyond := given[(given != 0) & ((given < low) | (given > high))]).size:
            raise InputError(
                f"{key} is {beyond[0]:g}, beyond the limits of {low:g} to {high:g}, within "
                "which scores can be computed."
            )
    spends = values.get("economy.spending") or any(shock.spending for shock in shocks)
    if spends and values.get("economy.rebate") is not None:
        raise InputError(
            "economy.rebate fixes the rebate, so spending would have no effect. Remove one of them."
        )
    lowest = highest = 1.0
    for shock in shocks:
        factors = shock.wages or (1.0,)
        lowest, highest = lowest * min(factors), highest * max(factors)
        if max(highest, 1 / lowest) > _MAX_WAGE_FACTOR:
            raise InputError(
                f"By year {shock.year}, the shocks together change wages by more than the "
                f"limit of {_MAX_WAGE_FACTOR:g} times. Each of shocks.wages multiplies the "
                "wages that the shocks before it left."
            )
