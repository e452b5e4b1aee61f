"""The Stackelberg optimum: the best rates found, given that rational workers respond to them.

Welfare jumps where a worker leaps to another bracket and is flat in a bracket that nobody reaches,
so the search uses no gradients: differential evolution from several starts on a few workers, and
then around the best of those on all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, seeded
from ..economy import Economy
from ..preferences import MIN_CONSUMPTION
from ..tax import Limits, Schedule, Schedules, surplus_from
from ..welfare import social_welfare

Objective = Callable[[Floats], Floats]
"""From rates shaped (schedules, brackets) to one value a schedule."""

MAX_EXACT = 2_000
"""A larger population is solved through this many quantile bands."""

_CHUNK = 50_000  # schedules x workers at a time, which keeps the temporaries in cache
_UNFUNDED = -1e100
"""A schedule with a deficit is worth less than this, and the less the larger its deficit."""


@dataclass(frozen=True)
class _Effort:
    """How long to search: first widely on a few `workers`, and then in passes on all."""

    workers: int
    islands: int
    generations: int
    passes: tuple[tuple[int, float, int], ...]
    """For each, its populations, their spread in points, and their generations."""


_LARGE = _Effort(120, 6, 50, ((1, 3, 60), (1, 1, 140), (1, 0.05, 120), (1, 0.005, 60)))
# A small economy has more peaks, since each worker's leap counts, and is cheap to search whole.
_SMALL = _Effort(400, 6, 120, ((3, 3, 60), (3, 1, 140), (1, 0.05, 120), (1, 0.005, 60)))
# An income effect makes each equilibrium some thirty times dearer.
_WITH_INCOME_EFFECT = _Effort(100, 3, 35, ((1, 1, 65),))


def rational_objective(
    economy: Economy, edges: Sequence[float], worker: int | None = None, tolerance: float = 1e-5
) -> Objective:
    """Welfare in equilibrium, or the utility there of one worker, for comparing schedules.

    Any schedule with a deficit is worse than all that have none. With income effects, the rebate
    that workers expect is found to within the share `tolerance`. Where a worker's leap makes
    revenue jump, as among few workers it often does, each digit of that takes three more steps.
    """
    lower_edges, economy = np.array(edges), economy.for_comparing()
    order = economy.responses(lower_edges).order
    economy = economy.take(order)
    worker = worker if worker is None else int(np.flatnonzero(order == worker)[0])

    def outcomes(rates: Floats) -> tuple[Floats, Floats, Floats]:
        """Income, tax and utility."""
        if not economy.preferences.has_closed_form:
            hours = economy.equilibrium_hours(lower_edges, rates, tolerance)
            books = economy.outcome(Schedules(lower_edges, rates), hours)
            return books.income, books.tax, books.utility
        # The rebate moves no hours and adds to utility one for one, so the search skips the books.
        expected = np.full(len(rates), MIN_CONSUMPTION)
        hours, tax, utility = economy.responses(lower_edges).under(rates, expected)
        income, rebate = economy.skill * hours, economy.rebate(tax)[:, None]
        utility += np.maximum(rebate, MIN_CONSUMPTION - (income - tax)) - MIN_CONSUMPTION
        if economy.tolerated_rate is not None:
            utility = economy.preferences.bounded(utility, economy.satisfied(tax, income))
        return income, tax, utility

    def value(rates: Floats) -> Floats:
        income, tax, utility = outcomes(rates)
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
    has_fixed_costs = economy.preferences.fixed_cost is not None
    if economy.is_weighted or economy.weights == "rawlsian" or has_fixed_costs:
        return _few(economy, bands)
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


def _scattered(islands: int, size: int, limits: Limits) -> Floats:
    """Populations of schedules, each spread evenly over every rate's range."""
    rng, count = seeded(0, "scatter"), max(3 * size, min(20 * size, 60))
    bands = rng.permuted(np.tile(np.arange(count)[:, None], (islands, 1, size)), axis=1)
    share = (bands + rng.random(bands.shape)) / count
    return limits.min_rate + (limits.max_rate - limits.min_rate) * share


def _evolve(objective: Objective, members: Floats, limits: Limits, generations: int) -> Floats:
    """The best schedule of each population, after differential evolution.

    SciPy's takes longer over its own bookkeeping than over the schedules, so here all populations
    take each step together.
    """
    rng, (islands, count, size) = seeded(0, "evolve"), members.shape
    members, low, high = members.copy(), limits.min_rate, limits.max_rate
    values = objective(members.reshape(-1, size)).reshape(islands, count)
    # Where utility has no floor, the worst flat tax is no measure of the differences that matter.
    flat = objective(np.outer(np.linspace(low, high, 5), np.ones(size)))
    flat = flat[flat > _UNFUNDED]
    settled = 1e-9 * min(np.ptp(flat), abs(flat.max())) if len(flat) else 0.0
    for _ in range(generations):
        if not len(going := np.flatnonzero(values.std(axis=1) > settled)):
            break
        current, rows = members[going], np.arange(len(going))[:, None]
        a, b = current[rows, rng.integers(count, size=(2, len(going), count))]
        best_fifth = np.argsort(-values[going], axis=1)[:, : max(count // 5, 1)]
        leader = current[
            rows, best_fifth[rows, rng.integers(best_fifth.shape[1], size=a.shape[:2])]
        ]
        mutants = current + rng.uniform(0.4, 0.9, (len(going), count, 1)) * (
            leader - current + a - b
        )
        # Some trials change nearly every rate, and others only one or two.
        is_changed = rng.random(current.shape) < rng.choice([0.3, 0.9, 0.9], (len(going), count, 1))
        trials = np.clip(np.where(is_changed, mutants, current), low, high)
        tried = objective(trials.reshape(-1, size)).reshape(len(going), count)
        members[going] = np.where((tried >= values[going])[..., None], trials, current)
        values[going] = np.maximum(tried, values[going])
    return members[np.arange(islands), values.argmax(axis=1)]


def _around(peaks: Floats, islands: int, count: int, points: float, limits: Limits) -> Floats:
    """Populations of these schedules, and others some `points` away, mostly from the first."""
    rng = seeded(0, "around")
    chosen = peaks[np.minimum(rng.geometric(0.3, (islands, count)) - 1, len(peaks) - 1)]
    spread = points * rng.choice([0.3, 1, 3], (islands, count, 1))
    near = chosen + rng.normal(size=chosen.shape) * spread
    members = np.concatenate([np.tile(peaks, (islands, 1, 1)), near], axis=1)
    return np.clip(members, limits.min_rate, limits.max_rate)


def _few(economy: Economy, most: int) -> Economy:
    """An economy to explore on. It keeps the richest, on whom the upper rates depend."""
    if len(economy) <= most:
        return economy
    workers, headcount = economy.stand_ins(most)
    return replace(economy.take(workers), headcount=headcount)


def funded(economy: Economy, schedule: Schedule, limits: Limits) -> Schedule:
    """The schedule, with all rates raised just enough to close a deficit, if a few points do."""
    for points in (0, *np.geomspace(1e-4, 5, 28)):
        raised = schedule.with_rates(limits.within(np.add(schedule.rates, points)))
        if not economy.equilibrium(raised).deficit:
            return raised
    return schedule


def optimal_schedule(
    economy: Economy, start: Schedule, limits: Limits, hints: Sequence[Schedule] = ()
) -> Schedule:
    """The best schedule found on `start`'s edges. The search also starts from the `hints`.

    A bracket whose rate changes nothing keeps its rate. The schedule has a deficit only if none
    was found without.
    """
    size = len(start.edges)
    low = np.full(size, float(limits.min_rate))
    high = np.full(size, float(limits.max_rate))
    current = limits.within(start.rates)
    fine = rational_objective(quantile_bands(economy, MAX_EXACT), start.edges)
    cheap = economy.preferences.linear_in_money
    effort = _WITH_INCOME_EFFECT if not cheap else _SMALL if len(economy) <= 400 else _LARGE
    coarse = rational_objective(_few(economy, effort.workers), start.edges, tolerance=1e-2)
    explored = _evolve(coarse, _scattered(effort.islands, size, limits), limits, effort.generations)
    peaks = np.vstack([current, *(limits.within(hint.rates) for hint in hints), explored])
    peaks = peaks[np.argsort(-fine(peaks))]
    for islands, points, generations in effort.passes:
        near = _around(peaks, islands, 7 * size, points, limits)
        # After a wide pass the runners-up stay, as a narrower one may yet favour them.
        kept = peaks[: 4 if points > 1 else 0]
        peaks = np.vstack([_evolve(fine, near, limits, generations), kept])
        peaks = peaks[np.argsort(-fine(peaks))]
    best = peaks[0]
    best = fewest_changes(fine, best, current)
    # The best point can lie on the very edge of a cliff, where rounding would tip it over.
    places = 6 if cheap else 4
    nudges = seeded(0, "round").uniform(-3, 3, (40, size)) / 10**places
    nearby = np.where(best == current, best, np.round(best + nudges, places))
    safe = np.clip(np.vstack([np.round(best, places), nearby]), low, high)
    values, peak = fine(safe), fine(best[None])[0]
    best = safe[values.argmax()] if values.max() >= peak - 1e-5 * abs(peak) else best
    return funded(economy, start.with_rates(best), limits)  # the bands may have flattered it
