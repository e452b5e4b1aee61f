"""An economy fitted to what a planner has seen: an elasticity by income band, and income effects.

A worker who is free to respond has ln l = e (ln(1 - t) - eta ln c) + a constant of its own. So the
same workers are followed from year to year, and e is the slope within each worker's years. The
curvature eta shows in how a worker's marginal welfare weight falls when its consumption rises.
"""

from dataclasses import dataclass, field
from typing import NotRequired, TypedDict, cast

import numpy as np

from ...tools.arrays import Floats, Ints
from ...tools.economy import Economy
from ...tools.population.bands import stand_ins
from ...tools.preferences import MAX_ETA_COMPARED_WITH_CONSTANT, MIN_CONSUMPTION, Preferences
from ...tools.saez import Earnings
from ...tools.tax import post_tax_income
from . import employment

PRIOR_ELASTICITY = 0.25
"""Assumed until rates have changed: the value of Diamond and Saez (2011)."""
MIN_ELASTICITY, MAX_ELASTICITY = 0.01, 10.0
MAX_FOLLOWED = 400
"""So many workers stand in for all, which bounds the memory and the time of a search."""
MAX_BANDS, MIN_BAND = 20, 4
"""An elasticity is fitted for each of up to 20 bands, of at least 4 workers."""
_EDGE_WIDTH = 0.001
"""An income within this fraction of an edge is at that edge."""
_LEAST_HOURS, _LEAST_KEPT = 1e-6, 1e-3
"""Floors that give a logarithm to an idle worker's hours, and to what a rate of 100% leaves."""
_GUESSED_YEAR = 1e-3
"""What a year counts for if the rebate that its workers went by is not known."""
_NO_VARIATION = 1e-9
"""A sum of squared changes in logarithms below this is only rounding."""
_SURPRISE, _LEAST_SURPRISE = 3.0, 0.01
"""A fit has failed if it misses hours by three times its usual error, and by at least 1%."""

# The places of a worker's terms: 1, ln l, ln(1 - t) and ln c.
_ONE, _HOURS, _KEPT, _CONSUMPTION = range(4)
# The places of its levels: consumption, income and the marginal welfare weight.
_LEVEL_CONSUMED, _LEVEL_EARNED, _LEVEL_WEIGHT = range(3)


class Panel(TypedDict):
    """The workers who are followed, poorest first. It is kept in an agent's memory."""

    rows: Ints
    """Their places among all the workers."""
    headcount: Floats
    skill: Floats
    """0 until the worker has been seen to work."""
    moments: Floats
    """(workers, 4, 4): the products of each one's terms, summed over the years in which it was
    free to respond."""
    weight_moments: Floats
    """(3, 3): the products of the yearly changes in the logarithms of the levels, summed."""
    terms: Floats
    """(workers, 4), in the latest year."""
    latest: Floats
    """(workers, 3): the levels in the latest year."""
    rebate: float
    employment: NotRequired[employment.Employment]
    """If working is a choice."""


def _followed(earnings: Earnings, weights: Floats) -> tuple[Ints, Floats]:
    rows, headcount = stand_ins(earnings.income, earnings.headcount, MAX_FOLLOWED, weights)
    order = np.argsort(earnings.income[rows], kind="stable")
    return rows[order], headcount[order]


def _weight_moments(before: Floats, after: Floats) -> Floats:
    """The poorer half is left out, since a floor under its incomes may hold its weights still."""
    usable = np.flatnonzero((np.minimum(before, after) > [MIN_CONSUMPTION, 0, 0]).all(axis=1))
    richer = usable[len(usable) // 2 :]
    changes = np.log(after[richer] / before[richer])
    return changes.T @ changes


def panel_with_year(
    panel: Panel | None,
    earnings: Earnings,
    rebate: float,
    weights: Floats,
    lagged: bool = False,
    usual_income: Floats | None = None,
) -> Panel:
    """Add a year to the panel, or begin one. `weights` are the marginal welfare weights.

    `lagged` says that the year had one day, so that workers chose at the year before's rebate.
    With each person's `usual_income`, employment is followed too.
    """
    past = panel if panel and panel["skill"].any() else None
    rows, headcount = (past["rows"], past["headcount"]) if past else _followed(earnings, weights)
    schedule, hours, income = earnings.schedule, earnings.hours[rows], earnings.income[rows]
    tax, expected = schedule.tax(income), past["rebate"] if lagged and past else rebate
    # At an edge, a worker's own trade-off lies somewhere between the two rates.
    below, above = (schedule.marginal_rate(income * (1 + x)) for x in (-_EDGE_WIDTH, _EDGE_WIDTH))
    terms = np.column_stack(
        [
            np.ones(len(rows)),
            np.log(np.maximum(hours, _LEAST_HOURS)),
            np.log(np.maximum(1 - (below + above) / 2 / 100, _LEAST_KEPT)),
            np.log(np.maximum(post_tax_income(income, tax, expected), MIN_CONSUMPTION)),
        ]
    )
    counts = earnings.interior()[rows] * (_GUESSED_YEAR if lagged and not past else 1.0)
    latest = np.column_stack([post_tax_income(income, tax, rebate), income, weights[rows]])
    moments, weight_moments = np.einsum("i,ij,ik->ijk", counts, terms, terms), np.zeros((3, 3))
    if past:
        moments = past["moments"] + moments
        weight_moments = past["weight_moments"] + _weight_moments(past["latest"], latest)
    extended = Panel(
        rows=rows,
        headcount=headcount,
        skill=np.where(hours > 0, income / np.maximum(hours, 1e-300), past["skill"] if past else 0),
        moments=moments,
        weight_moments=weight_moments,
        terms=terms,
        latest=latest,
        rebate=rebate,
    )
    if usual_income is not None and len(usual_income):
        known = past.get("employment") if past else None
        year = earnings, usual_income, rebate, weights, rows
        extended["employment"] = employment.employment_with_year(known, *year)
    return extended


def _curvature(moments: Floats) -> float:
    """Eta. Income joins the regression only where the welfare weights move with it."""
    c, z, g = _LEVEL_CONSUMED, _LEVEL_EARNED, _LEVEL_WEIGHT
    if moments[c, c] < 1e-12:  # nobody's consumption has changed
        return 0.0
    slope = moments[c, g] / moments[c, c]
    if moments[g, g] - slope * moments[c, g] > _NO_VARIATION * moments[g, g]:
        slope = np.linalg.lstsq(moments[np.ix_([c, z], [c, z])], moments[[c, z], g])[0][0]
    return float(np.clip(round(-slope, 6), 0, 10))


def _elasticities(moments: Floats, eta: float) -> Floats | None:
    """Each worker's, interpolated in logs between the bands. None while no rate has changed.

    The noisier the workers' choices are, the more each band is drawn toward the slope of all.
    """
    years, sums = moments[:, _ONE, _ONE], moments[:, _ONE]
    within = moments - np.einsum("ij,ik->ijk", sums, sums) / np.maximum(years, 1e-9)[:, None, None]
    # The regression is of y = ln l on x = ln(1 - t) - eta ln c, within each worker's years.
    term = np.eye(4)
    y, x = term[_HOURS], term[_KEPT] - eta * term[_CONSUMPTION]
    place = np.arange(len(moments))
    band = place * int(np.clip(len(place) // MIN_BAND, 1, MAX_BANDS)) // len(place)
    spread = np.maximum(within @ x @ x, 0)
    xx, xy, yy = (np.bincount(band, moment) for moment in (spread, within @ x @ y, within @ y @ y))
    known = np.bincount(band, within[:, _KEPT, _KEPT]) > _NO_VARIATION
    if not (known := known & (xx > 0)).any():
        return None
    middles = np.bincount(band, spread * place)[known] / xx[known]
    xx, xy, yy = xx[known], xy[known], yy[known]
    pooled = np.clip(xy.sum() / xx.sum(), MIN_ELASTICITY, MAX_ELASTICITY)
    freedom = np.maximum(np.ceil(years) - 1, 0).sum() - known.sum()
    noise = max((yy - xy**2 / xx).sum(), 0) / max(freedom, 1)
    prior = noise / (pooled / 2) ** 2  # bands are taken to differ by about half of the slope
    slopes = np.clip((xy + prior * pooled) / (xx + prior), MIN_ELASTICITY, MAX_ELASTICITY)
    return np.exp(cast("Floats", np.interp(place, middles, np.log(slopes))))


@dataclass(frozen=True)
class PanelFit:
    """An economy of rational workers who would have chosen as those in the panel did."""

    economy: Economy
    """Its baseline is the latest year."""
    earners: Economy
    """Those who have been seen to work, in order of their first incomes, with no fixed costs."""
    is_assumed: bool
    """Whether the elasticity is still `PRIOR_ELASTICITY`."""
    participation: dict[float, float] = field(default_factory=dict[float, float])
    """If working is a choice, its elasticity by the edge of the bracket of people's usual pay."""


def fitted(panel: Panel, spending: float) -> PanelFit | None:
    """None if nobody who counts in welfare has yet been seen to work."""
    jobs = panel.get("employment")
    seen = jobs["worked"] if jobs else panel["skill"] > 0
    if not (seen.any() if jobs else panel["latest"][seen, _LEVEL_WEIGHT].any()):
        return None
    skill, moments, terms = (
        np.array(panel[name][seen], float) for name in ("skill", "moments", "terms")
    )
    eta = _curvature(panel["weight_moments"])
    estimates = _elasticities(moments, eta)
    delta = 1 + 1 / (np.full(len(skill), PRIOR_ELASTICITY) if estimates is None else estimates)
    years: Floats = moments[:, _ONE, _ONE, None]
    means: Floats = np.where(years > 0, moments[:, _ONE] / np.maximum(years, 1e-9), terms)
    _, hours, kept, consumption = np.exp(means).T
    psi = kept * skill * consumption**-eta / (delta * np.maximum(hours, 0.1) ** (delta - 1))
    preferences = Preferences(psi, 0 * psi, eta, delta, eta <= MAX_ETA_COMPARED_WITH_CONSTANT)
    now, income, marginal_weights = panel["latest"][seen].T
    weights = marginal_weights / preferences.marginal_utility(now)
    headcount = panel["headcount"][seen]
    economy = Economy(skill, preferences, income / skill, headcount, spending, weights)
    if not jobs:
        return PanelFit(economy, economy, estimates is None)
    everyone, participation = employment.with_participation(economy, jobs, jobs["group"][seen])
    return PanelFit(everyone, economy, estimates is None, participation)


def ever_free(panel: Panel) -> int:
    """How many of the workers have been free to respond in some year."""
    return int((panel["moments"][:, _ONE, _ONE] > 0).sum())


def is_surprised(before: Panel, after: Panel) -> bool:
    """Whether the year that `after` adds has other wages, or hours that the fit misses."""
    if not np.array_equal(before["rows"], after["rows"]):
        return False  # it has just begun afresh
    if not np.allclose(before["skill"], np.where(before["skill"] > 0, after["skill"], 0)):
        return True
    moments, eta = before["moments"], _curvature(before["weight_moments"])
    years = moments[:, _ONE, _ONE]
    is_tested = (years >= 1) & (after["moments"][:, _ONE, _ONE] > years)
    if not is_tested.any():
        return False
    moments, years, elasticity = moments[is_tested], years[is_tested], _elasticities(moments, eta)
    means = moments[:, _ONE] / years[:, None]
    moved = after["terms"][is_tested] - means
    if elasticity is None:  # with no fit, only hours that move under the same rates are a surprise
        if np.abs(moved[:, _KEPT]).max() > _EDGE_WIDTH or years.max() < 2:
            return False
        elasticity = np.zeros(len(is_tested))
    # A worker's terms times these weights give what the fit leaves unexplained.
    term = np.eye(4)
    weights = term[_HOURS] - elasticity[is_tested, None] * (term[_KEPT] - eta * term[_CONSUMPTION])
    within = moments - np.einsum("i,ij,ik->ijk", years, means, means)
    usual = np.einsum("ij,ijk,ik->", weights, within, weights) / max((years - 1).sum(), 1)
    missed = np.einsum("ij,ij->i", weights, moved)
    return bool(missed @ missed / len(missed) > max(_SURPRISE**2 * usual, _LEAST_SURPRISE**2))
