"""A worker's utility from post-tax income c and weekly hours l (Karten et al. 2025, section 3)."""

import numpy as np

from .arrays import Bools, Floats

MAX_HOURS = 100.0
FULL_TIME = 40.0
MIN_CONSUMPTION = 1.0


def consumption_utility(consumption: Floats, eta: float) -> Floats:
    """(c^(1-eta) - 1) / (1 - eta), which is ln c at eta = 1."""
    c = np.maximum(consumption, MIN_CONSUMPTION)
    if eta == 0:
        return c - 1
    return np.log(c) if eta == 1 else np.expm1((1 - eta) * np.log(c)) / (1 - eta)


def isoelastic_utility(consumption: Floats, hours: Floats, psi: Floats, eta: float, delta: float) -> Floats:
    """u = (c^(1-eta) - 1) / (1 - eta) - psi l^delta."""
    return consumption_utility(consumption, eta) - psi * hours**delta


def bounded_utility(utility: Floats, satisfied: Floats | Bools, phi: Floats) -> Floats:
    """u - (1 - satisfied) phi."""
    return utility - (1.0 - satisfied) * phi


def utility_scale(consumption: Floats, hours: Floats, psi: Floats, eta: float, delta: float) -> Floats:
    """U = c^(1-eta) - psi l^delta: the size of u, free of the constant that dominates it when eta > 1."""
    return np.maximum(consumption, MIN_CONSUMPTION) ** (1 - eta) - psi * hours**delta


def marginal_utility(consumption: Floats, eta: float) -> Floats:
    """du/dc = c^-eta."""
    return np.maximum(consumption, MIN_CONSUMPTION) ** -eta


def calibrated_psi(net_wage: Floats, consumption: Floats, hours: Floats, eta: float, delta: float) -> Floats:
    """The psi that makes these hours optimal: net_wage c^-eta = psi delta l^(delta-1)."""
    return net_wage * marginal_utility(consumption, eta) / (delta * hours ** (delta - 1))
