"""How employment answers the rates, fitted to what a planner has seen of it.

People are grouped by the bracket of their usual pay. In each group, employment is taken to follow
`tools/population/participation.py`, with the first year that was seen in the place of current law.
"""

from dataclasses import replace
from typing import TypedDict

import numpy as np

from ...tools.arrays import Bools, Floats, Ints
from ...tools.economy import Economy
from ...tools.population.participation import (
    Prospects,
    evenly_spread,
    fixed_costs,
    prohibitive_cost,
)
from ...tools.saez import Earnings
from ...tools.tax import Schedule

PRIOR_PARTICIPATION = 0.25
"""Assumed until rates have changed."""
_TRIED = np.linspace(0, 3, 151)
_KEPT_YEARS, _FITTED_PEOPLE = 12, 1_200
_SPREAD = 0.3
"""About how far a group's elasticity is taken to lie from that of all."""
_ERROR = 0.2
"""The error in a group's share of workers is taken to be this over the root of its size."""


class Employment(TypedDict):
    """The first year that was seen, and the latest ones. It is kept in an agent's memory."""

    edges: Floats
    rates: Floats
    """(years, brackets)"""
    rebates: Floats
    shares: Floats
    """(years, groups): the share of each group who worked."""
    sizes: Floats
    """The workers in each group, whatever their survey weights."""
    people: Floats
    """The people whom those stand for."""
    group: Ints
    worked: Bools
    """These two are of the workers who are followed, in the first year."""
    idle_weight: Floats
    """Each group's mean marginal welfare weight of those who did not work in the first year."""


def _extended(years: Floats, latest: Floats) -> Floats:
    return np.concatenate([years[:1], years[1:][1 - _KEPT_YEARS :], latest[None]])


def employment_with_year(
    known: Employment | None,
    earnings: Earnings,
    usual_income: Floats,
    rebate: float,
    weights: Floats,
    followed: Ints,
) -> Employment:
    """Add a year to the record, or begin one. `weights` are the marginal welfare weights."""
    schedule, count, works = earnings.schedule, earnings.headcount, earnings.income > 0
    group, size = schedule.bracket(usual_income), len(schedule.edges)
    people, idle = np.bincount(group, count, size), np.bincount(group, count * ~works, size)
    shares = 1 - idle / people.clip(min=1e-300)
    if known is None:
        return Employment(
            edges=np.array(schedule.edges),
            rates=np.array([schedule.rates]),
            rebates=np.array([rebate]),
            shares=shares[None],
            sizes=np.bincount(group, minlength=size).astype(float),
            people=people.astype(float),
            group=group[followed],
            worked=works[followed],
            idle_weight=np.bincount(group, count * ~works * weights, size) / idle.clip(min=1e-300),
        )
    years = known.copy()
    years["rates"] = _extended(known["rates"], np.array(schedule.rates))
    years["rebates"] = _extended(known["rebates"], np.array(rebate))
    years["shares"] = _extended(known["shares"], shares)
    return years


def _elasticities(
    known: Employment, group: Ints, headcount: Floats, prospects: list[Prospects]
) -> Floats:
    """Each group's participation elasticity, drawn toward that of all the less its years show."""
    first, size = prospects[0], len(known["edges"])
    followed = np.bincount(group, headcount, size)
    misfit = np.zeros((len(_TRIED), size))
    for then, shares in zip(prospects[1:], known["shares"][1:], strict=True):
        moved = (np.log(then.gain) - np.log(first.gain)) / first.exponent
        growth = np.exp(np.outer(_TRIED, moved).clip(max=20))
        working = np.minimum(known["shares"][0][group] * growth, 1) * headcount
        expected = working @ np.eye(size)[group] / followed.clip(min=1e-300)
        misfit += (followed > 0) * known["sizes"] * ((expected - shares) / _ERROR) ** 2
    pooled = _TRIED[(misfit.sum(axis=1) + 1e-3 * (_TRIED - PRIOR_PARTICIPATION) ** 2).argmin()]
    return _TRIED[(misfit + ((_TRIED[:, None] - pooled) / _SPREAD) ** 2).argmin(axis=0)]


def with_participation(
    earners: Economy, known: Employment, group: Ints
) -> tuple[Economy, dict[float, float]]:
    """An economy of all the people, and the elasticity of each group by its bracket's edge.

    `earners` are those who worked in the first year. Nobody's fixed cost is known, so each is split
    into several people with costs spread evenly, of whom some stand for the non-workers.
    """
    schedules = [Schedule(tuple(known["edges"]), tuple(rates)) for rates in known["rates"]]
    prospects = [
        Prospects.of(earners.skill, earners.preferences, schedule, rebate)
        for schedule, rebate in zip(schedules, known["rebates"].tolist(), strict=True)
    ]
    elasticity = _elasticities(known, group, earners.headcount, prospects)
    copies = max(_FITTED_PEOPLE // len(earners), 1)
    who = np.repeat(np.arange(len(earners)), copies)
    place = (np.arange(len(who)) % copies + evenly_spread(len(earners))[who]) / copies
    x, split = place / known["shares"][0][group[who]], earners.take(who)
    first_rebate = float(known["rebates"][0])
    fixed_cost = fixed_costs(
        Prospects.of(split.skill, split.preferences, schedules[0], first_rebate),
        x,
        elasticity[group[who]],
        prohibitive_cost(split.skill, split.preferences),
    )
    headcount = split.headcount / known["shares"][0][group[who]]
    idle_weight = known["idle_weight"] / split.preferences.marginal_utility(np.array(first_rebate))
    everyone = replace(
        split,
        preferences=replace(split.preferences, fixed_cost=fixed_cost),
        headcount=headcount * known["people"].sum() / headcount.sum(),
        baseline_weights=np.where(x > 1, idle_weight[group[who]], split.baseline_weights),
    )
    latest = everyone.best_response(schedules[-1], float(known["rebates"][-1]))
    by_edge = {float(known["edges"][i]): float(elasticity[i]) for i in np.unique(group)}
    return replace(everyone, baseline_hours=latest), by_edge
