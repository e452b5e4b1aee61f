"""An economy fitted to what a planner has seen: an elasticity by income band, and income effects.

A worker who is free to respond has ln l = e (ln(1 - t) - eta ln c) + a constant of its own. So the
same workers are followed from year to year, and e is the slope within each worker's years. The
curvature eta shows in how a worker's marginal welfare weight falls when its consumption rises.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...tools.arrays import Floats
from ...tools.economy import Economy
from ...tools.population.bands import stand_ins
from ...tools.preferences import MAX_ETA_COMPARED_WITH_CONSTANT, MIN_CONSUMPTION, Preferences
from ...tools.saez import Earnings

PRIOR_ELASTICITY = 0.25
"""Assumed until rates have changed: the value of Diamond and Saez (2011)."""
MIN_ELASTICITY, MAX_ELASTICITY = 0.01, 10.0
MAX_FOLLOWED, MAX_BANDS, MIN_BAND = 400, 20, 4

Panel = dict[str, Any]
"""Arrays with a row for each worker who is followed, poorest first. It fits an agent's memory.

`moments` holds the sums of the products of 1, ln l, ln(1 - t) and ln c, over the years in which
that worker was free to respond. `weight_moments` holds those of the yearly changes in ln c, in
ln z and in the log of the marginal weight.
"""


def _new_panel(earnings: Earnings, weights: Floats) -> Panel:
    rows, headcount = stand_ins(earnings.income, earnings.headcount, MAX_FOLLOWED, weights)
    order = np.argsort(earnings.income[rows], kind="stable")
    return {
        "rows": rows[order],
        "headcount": headcount[order],
        "skill": np.zeros(len(rows)),
        "moments": np.zeros((len(rows), 4, 4)),
        "weight_moments": np.zeros((3, 3)),
    }


def _weight_moments(before: Floats, after: Floats) -> Floats:
    """The poorer half is left out, since a floor under its incomes may hold its weights still."""
    usable = np.flatnonzero((np.minimum(before, after) > [MIN_CONSUMPTION, 0, 0]).all(axis=1))
    richer = usable[len(usable) // 2 :]
    changes = np.log(after[richer] / before[richer])
    return changes.T @ changes


def with_year(
    panel: Panel | None, earnings: Earnings, rebate: float, weights: Floats, lagged: bool = False
) -> Panel:
    """Add a year to the panel, or begin one. `weights` are the marginal welfare weights.

    `lagged` says that the year had one day, so that workers chose at the year before's rebate.
    """
    panel = panel if panel and panel["skill"].any() else _new_panel(earnings, weights)
    rows, schedule = panel["rows"], earnings.schedule
    hours, income = earnings.hours[rows], earnings.income[rows]
    after_tax = income - schedule.tax(income)
    expected = panel.get("rebate", rebate) if lagged else rebate
    # At an edge, a worker's own trade-off lies somewhere between the two rates.
    rate = (schedule.marginal_rate(income * 0.999) + schedule.marginal_rate(income * 1.001)) / 2
    levels = [np.maximum(hours, 1e-6), np.maximum(1 - rate / 100, 1e-3), after_tax + expected]
    levels[2] = np.maximum(levels[2], MIN_CONSUMPTION)
    terms = np.column_stack([np.ones(len(rows)), *np.log(levels)])
    # The first rebate that lagging workers went by is unknown, so that year counts for little.
    counts = earnings.interior()[rows] * (1e-3 if lagged and "rebate" not in panel else 1.0)
    latest = np.column_stack([after_tax + rebate, income, weights[rows]])
    return panel | {
        "skill": np.where(hours > 0, income / np.maximum(hours, 1e-300), panel["skill"]),
        "moments": panel["moments"] + np.einsum("i,ij,ik->ijk", counts, terms, terms),
        "weight_moments": panel["weight_moments"]
        + _weight_moments(panel.get("latest", latest), latest),
        "terms": terms,
        "latest": latest,
        "rebate": rebate,
    }


def _curvature(moments: Floats) -> float:
    """Eta. Income joins the regression only where the welfare weights move with it."""
    if moments[0, 0] < 1e-12:
        return 0.0
    slope = moments[0, 2] / moments[0, 0]
    if moments[2, 2] - slope * moments[0, 2] > 1e-9 * moments[2, 2]:
        slope = np.linalg.lstsq(moments[:2, :2], moments[:2, 2])[0][0]
    return float(np.clip(round(-slope, 6), 0, 10))


def _elasticities(moments: Floats, eta: float) -> Floats | None:
    """Each worker's, interpolated in logs between the bands. None while no rate has changed.

    The noisier the workers' choices are, the more each band is drawn toward the slope of all.
    """
    years, sums = moments[:, 0, 0], moments[:, 0]
    within = moments - np.einsum("ij,ik->ijk", sums, sums) / np.maximum(years, 1e-9)[:, None, None]
    y, x = np.array([0, 1, 0, 0]), np.array([0, 0, 1, -eta])
    place = np.arange(len(moments))
    band = place * int(np.clip(len(place) // MIN_BAND, 1, MAX_BANDS)) // len(place)
    spread = np.maximum(within @ x @ x, 0)
    xx, xy, yy = (np.bincount(band, each) for each in (spread, within @ x @ y, within @ y @ y))
    known = np.bincount(band, within[:, 2, 2]) > 1e-9
    if not (known := known & (xx > 0)).any():
        return None
    middles = np.bincount(band, spread * place)[known] / xx[known]
    xx, xy, yy = xx[known], xy[known], yy[known]
    pooled = np.clip(xy.sum() / xx.sum(), MIN_ELASTICITY, MAX_ELASTICITY)
    freedom = np.maximum(np.ceil(years) - 1, 0).sum() - known.sum()
    noise = max((yy - xy**2 / xx).sum(), 0) / max(freedom, 1)
    prior = noise / (pooled / 2) ** 2
    slopes = np.clip((xy + prior * pooled) / (xx + prior), MIN_ELASTICITY, MAX_ELASTICITY)
    return np.exp(cast("Floats", np.interp(place, middles, np.log(slopes))))


@dataclass(frozen=True)
class Fit:
    """An economy of rational workers who would have chosen as those in the panel did."""

    economy: Economy
    """Its baseline is the latest year, and its workers are in order of their first incomes."""
    is_assumed: bool
    """Whether the elasticity is still `PRIOR_ELASTICITY`."""


def fitted(panel: Panel, spending: float) -> Fit | None:
    """None if nobody who counts in welfare has yet been seen to work."""
    seen = panel["skill"] > 0
    if not panel["latest"][seen, 2].any():
        return None
    skill, moments, terms = (
        np.array(panel[name][seen], float) for name in ("skill", "moments", "terms")
    )
    eta = _curvature(panel["weight_moments"])
    found = _elasticities(moments, eta)
    delta = 1 + 1 / (np.full(len(skill), PRIOR_ELASTICITY) if found is None else found)
    years: Floats = moments[:, 0, :1]
    means: Floats = np.where(years > 0, moments[:, 0] / np.maximum(years, 1e-9), terms)
    _, hours, kept, consumption = np.exp(means).T
    psi = kept * skill * consumption**-eta / (delta * np.maximum(hours, 0.1) ** (delta - 1))
    preferences = Preferences(psi, 0 * psi, eta, delta, eta <= MAX_ETA_COMPARED_WITH_CONSTANT)
    now, income, marginal_weights = panel["latest"][seen].T
    weights = marginal_weights / preferences.marginal_utility(now)
    headcount = panel["headcount"][seen]
    economy = Economy(skill, preferences, income / skill, headcount, spending, weights)
    return Fit(economy, found is None)
