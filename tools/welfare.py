"""Welfare and its weights (Karten et al. 2025, section 3), and measures of inequality.

Incomes are yearly, in the schedule's currency.
"""

import numpy as np

from .arrays import Floats, Ints
from .settings import Weights


def welfare_weights(kind: Weights, income: Floats, floor: float, aversion: float) -> Floats:
    """w = max(income, floor)^-aversion; or 1 for everyone; or 1 for the lowest income alone."""
    if kind == "equal":
        return np.ones_like(income)
    if kind == "rawlsian":
        return (income <= income.min(axis=-1, keepdims=True) * (1 + 1e-12)).astype(float)
    return 1 / np.maximum(income, floor) ** aversion


def social_welfare(weights: Floats, utility: Floats, headcount: Floats) -> Floats:
    """SWF = sum of w u over all people, along the last axis."""
    return (headcount * weights * utility).sum(axis=-1)


def gini(income: Floats, headcount: Floats) -> float:
    """Gini's index, from 0 to 1: 2 sum(i z_i) / (n sum(z)) - (n + 1) / n, with z rising.

    The people whom a worker stands for share their mean place i.
    """
    n, total = headcount.sum(), (headcount * income).sum()
    if total <= 0:
        return 0.0
    order = np.argsort(income)
    count = headcount[order]
    place = np.cumsum(count) - (count - 1) / 2
    return max(0.0, float(2 * (place * count * income[order]).sum() / (n * total) - (n + 1) / n))


def lorenz(income: Floats, shares: Floats, headcount: Floats) -> Floats:
    """The share of all income that goes to each given share of the poorest."""
    order = np.argsort(income, kind="stable")
    people = np.cumsum(np.append(0, headcount[order]))
    earned = np.cumsum(np.append(0, (headcount * income)[order]))
    return np.interp(shares * float(people[-1]), people, earned) / max(
        float(income @ headcount), 1e-12
    )


def decile_means(income: Floats, values: Floats, headcount: Floats) -> dict[int, float]:
    """The mean of a value in each decile of income, from 1 to 10.

    A worker who stands for many people is shared out between the deciles that those fall in. Where
    each stands for one, each is in one decile, and with under ten workers some deciles are empty.
    """
    order = np.argsort(income, kind="stable")
    values, count = values[order], headcount[order]
    if (count == 1).all():
        decile = ((np.arange(len(count)) + 0.5) * 10 / len(count)).astype(np.int64) + 1
        return {
            number: float(values[decile == number].mean()) for number in np.unique(decile).tolist()
        }
    reached = 10 * np.cumsum(np.append(0, count)) / count.sum()
    return {
        number: float(np.average(values, weights=np.diff(reached.clip(number - 1, number))))
        for number in range(1, 11)
    }


def income_ranks(income: Floats, headcount: Floats) -> Floats:
    """Each worker's rank from 0 to 1, which is the middle one of the people with its income."""
    level = np.unique(income, return_inverse=True)[1]
    count = np.bincount(level, headcount)
    return ((np.cumsum(count) - count / 2) / count.sum())[level]


def workers_at(ranks: Floats, income: Floats, headcount: Floats) -> Ints:
    """The worker at each of these ranks of income, which run from 0 to 1."""
    order = np.argsort(income, kind="stable")
    people = np.cumsum(headcount[order])
    return order[people.searchsorted(ranks * people[-1], side="right").clip(max=len(order) - 1)]


def matched_earners(income: Floats, headcount: Floats) -> Ints:
    """Each earner itself, and for each non-worker the earner whose wage and preferences it takes.

    The non-workers are spread evenly over the earners' incomes.
    """
    like, idle, earners = np.arange(len(income)), income <= 0, np.flatnonzero(income > 0)
    if idle.any() and len(earners):
        ranks = (np.cumsum(headcount[idle]) - headcount[idle] / 2) / headcount[idle].sum()
        like[idle] = earners[workers_at(ranks, income[earners], headcount[earners])]
    return like


def median(income: Floats, headcount: Floats) -> float:
    """The median income of those who have one."""
    earners = headcount * (income > 0)
    return float(income[workers_at(np.array([0.5 - 1e-12, 0.5]), income, earners)].mean())


def near_zero_share(income: Floats, before: Floats, typical: float, welfare: Floats) -> float:
    """The share of welfare from those who earned `before`, and now have 1% of a typical income."""
    idle = (income < typical / 100) & (before > 0)
    return float(np.abs(welfare[idle]).sum() / max(np.abs(welfare).sum(), 1e-300))
