"""Welfare and its weights (Karten et al. 2025, section 3), and measures of inequality.

Incomes are yearly, in the schedule's currency.
"""

import numpy as np

from .arrays import Floats, Ints
from .settings import Weights


def welfare_weights(kind: Weights, baseline_income: Floats, income: Floats, floor: float) -> Floats:
    """w = 1 / max(income, floor), with income under current law or today's; or 1 for everyone."""
    if kind == "equal":
        return np.ones_like(baseline_income)
    return 1 / np.maximum(baseline_income if kind == "baseline_income" else income, floor)


def social_welfare(weights: Floats, utility: Floats) -> Floats:
    """SWF = sum of w u, over the last axis."""
    return (weights * utility).sum(axis=-1)


def gini(income: Floats) -> float:
    """Gini's index, from 0 to 1: 2 sum(i z_i) / (n sum(z)) - (n + 1) / n, with z rising."""
    n, total = len(income), income.sum()
    if total <= 0:
        return 0.0
    return max(
        0.0, float(2 * (np.arange(1, n + 1) * np.sort(income)).sum() / (n * total) - (n + 1) / n)
    )


def lorenz(income: Floats, shares: Floats) -> Floats:
    """The share of all income that goes to each given share of the poorest."""
    cumulative = np.concatenate([[0.0], np.cumsum(np.sort(income))])
    return np.interp(shares, np.linspace(0, 1, len(cumulative)), cumulative) / max(
        float(income.sum()), 1e-12
    )


def deciles(income: Floats) -> Ints:
    """Each worker's decile, from 1 to 10."""
    rank = np.argsort(np.argsort(income, kind="stable"))
    return ((rank + 0.5) * 10 / len(income)).astype(np.int64) + 1


def near_zero_share(income: Floats, baseline_income: Floats, welfare: Floats) -> float:
    """The share of welfare from those who earn under 1% of the median baseline income."""
    idle = income < np.median(baseline_income) / 100
    return float(np.abs(welfare[idle]).sum() / max(np.abs(welfare).sum(), 1e-300))
