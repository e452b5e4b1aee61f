"""The Stackelberg optimum: the best rates found, given that rational workers respond to them.

Welfare jumps where a worker leaps to another bracket and is flat in a bracket that nobody reaches,
so the search uses no gradients: differential evolution from several starts, then line searches.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, differential_evolution

from .arrays import Floats, seeded
from .economy import Economy
from .population.bands import stand_ins
from .tax import Limits, Schedule, surplus_from
from .welfare import social_welfare

Objective = Callable[[Floats], Floats]
"""From rates shaped (schedules, brackets) to one value a schedule."""

MAX_EXACT = 2_000
"""A larger population is solved through this many quantile bands."""

_CHUNK = 50_000  # schedules x workers at a time, which keeps the temporaries in cache
_UNFUNDED = -1e100
"""A schedule with a deficit is worth less than this, and the less the larger its deficit."""


def rational_objective(
    economy: Economy, edges: Sequence[float], worker: int | None = None
) -> Objective:
    """Welfare in equilibrium, or the utility there of one worker, for comparing schedules.

    Any schedule with a deficit is worse than all that have none.
    """
    lower_edges, economy = np.array(edges), economy.for_comparing()

    def value(rates: Floats) -> Floats:
        hours, tax = economy.equilibria(lower_edges, rates, tolerance=1e-7)
        income = economy.skill * hours
        utility = economy.preferences.utility(income - tax + economy.rebate(tax)[:, None], hours)
        worth = (
            social_welfare(economy.welfare_weights(income), utility, economy.headcount)
            if worker is None
            else utility[:, worker]
        )
        surplus = surplus_from(tax, economy.headcount, economy.spending)
        return np.where(surplus < 0, _UNFUNDED * (1 - surplus), worth)

    rows = max(1, _CHUNK // len(economy))
    return lambda rates: np.concatenate(
        [value(rates[i : i + rows]) for i in range(0, len(rates), rows)]
    )


def quantile_bands(economy: Economy, bands: int) -> Economy:
    """A smaller economy: the middle worker of each band of equal size, by skill.

    The top band takes the worker nearest its mean, since the tail's income is what pays the rebate.
    Where workers differ in headcount, or only the poorest counts, the bands differ in size.
    """
    if len(economy) <= bands:
        return economy
    if economy.is_weighted or economy.weights == "rawlsian":
        workers, headcount = stand_ins(
            economy.baseline_income, economy.headcount, bands, economy.baseline_weights
        )
        return replace(economy.take(workers), headcount=headcount)
    order = np.argsort(economy.skill)
    chosen = order[((np.arange(bands) + 0.5) * len(order) / bands).astype(int)]
    top = order[-(len(order) // bands) :]
    chosen[-1] = top[np.abs(economy.skill[top] - economy.skill[top].mean()).argmin()]
    return economy.take(chosen)


def climb(objective: Objective, start: Floats, low: Floats, high: Floats, rounds: int) -> Floats:
    """Line searches along each axis and in random directions, which can slide along a cliff."""
    rng, size = seeded(0, "climb"), len(start)
    best = start
    value = objective(start[None])[0]
    reach = float((high - low).max())
    steps = np.array([-1, -0.5, -0.2, -0.05, 0.05, 0.2, 0.5, 1])[:, None, None]
    for _ in range(rounds):
        directions = np.vstack([np.eye(size), rng.normal(size=(size + 2, size)) / np.sqrt(size)])
        trials = np.clip(best + reach * steps * directions, low, high).reshape(-1, size)
        values = objective(trials)
        if values.max() > value:
            best, value = trials[values.argmax()], values.max()
        else:
            reach /= 2.5
        if reach < 1e-5:
            break
    return best


def fewest_changes(objective: Objective, best: Floats, current: Floats) -> Floats:
    """`best`, with the current rate wherever that is no worse, as in an empty bracket."""
    for j in range(len(best)):
        kept = np.where(np.arange(len(best)) == j, current, best)
        if np.diff(objective(np.array([best, kept])))[0] >= 0:
            best = kept
    return best


def _evolve(
    objective: Objective, size: int, limits: Limits, start: int, generations: int
) -> Floats:
    def loss(rates: Floats) -> Floats:
        return -objective(rates.T)

    # Where utility has no floor, the worst flat tax is no measure of the differences that matter.
    flat = objective(np.linspace([limits.min_rate] * size, limits.max_rate, 5))
    flat = flat[flat > _UNFUNDED]
    spread = float(min(np.ptp(flat), abs(flat.max()))) if len(flat) else 0.0
    found = differential_evolution(
        loss,  # pyright: ignore[reportArgumentType] - the stubs leave out the vectorised form
        Bounds(np.full(size, limits.min_rate), np.full(size, limits.max_rate)),
        strategy="rand1bin" if start % 2 else "randtobest1bin",
        popsize=max(3, min(40, 100 // size)),
        maxiter=generations,
        mutation=(0.4, 0.9),
        recombination=0.9,
        tol=0,
        atol=spread * 1e-7,
        rng=seeded(0, "optimum", start),
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    return found.x


def funded(economy: Economy, schedule: Schedule, limits: Limits) -> Schedule:
    """The schedule, with all rates raised just enough to close a deficit, if a few points do."""
    for points in (0, *np.geomspace(1e-4, 5, 28)):
        raised = schedule.with_rates(limits.within(np.add(schedule.rates, points)))
        if not economy.equilibrium(raised).deficit:
            return raised
    return schedule


def optimal_schedule(economy: Economy, start: Schedule, limits: Limits) -> Schedule:
    """The best schedule found on `start`'s edges.

    A bracket whose rate changes nothing keeps its rate. The schedule has a deficit only if none
    was found without.
    """
    size = len(start.edges)
    low = np.full(size, float(limits.min_rate))
    high = np.full(size, float(limits.max_rate))
    current = limits.within(start.rates)
    fine = rational_objective(quantile_bands(economy, MAX_EXACT), start.edges)
    # An income effect makes each equilibrium some thirty times dearer, so explore on fewer workers.
    cheap = economy.preferences.linear_in_money
    coarse = fine if cheap else rational_objective(quantile_bands(economy, 100), start.edges)
    starts, generations = (4, 150) if cheap else (2, 40)
    peaks = np.array(
        [current, *(_evolve(coarse, size, limits, i, generations) for i in range(starts))]
    )
    best = climb(fine, peaks[fine(peaks).argmax()], low, high, rounds=80 if cheap else 20)
    best = fewest_changes(fine, best, current)
    # The best point can lie on the very edge of a cliff, where rounding would tip it over.
    nearby = np.clip(
        np.round(best + seeded(0, "round").uniform(-1e-3, 1e-3, (40, size)), 4), low, high
    )
    safe = np.vstack(
        [np.clip(np.round(best, 4), low, high), np.where(best == current, best, nearby)]
    )
    values, peak = fine(safe), fine(best[None])[0]
    best = safe[values.argmax()] if values.max() >= peak - 1e-5 * abs(peak) else best
    return funded(economy, start.with_rates(best), limits)  # the bands may have flattered it
