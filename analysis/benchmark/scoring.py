"""Skill: the share of the blind schedule's loss in welfare that a planner avoids."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...graph.setup import Society
from ...tools.arrays import Floats, Ints, seeded
from ...tools.rational.optimum import Objective, climb, rational_objective
from ...tools.tax import Limits

MAX_OTHERS = 24
"""The most economies whose feedback stands in for each one's own."""


def _welfare_by_year(society: Society) -> list[Objective]:
    """Years with the same economy have the same function."""
    eras = [society.in_year(year) for year in range(society.scenario.days)]
    known = {id(era): era for era in eras}
    welfare = {key: rational_objective(era.economy, era.start.edges) for key, era in known.items()}
    return [welfare[id(era)] for era in eras]


def _along(welfare: Sequence[Objective], rates: Floats) -> Floats:
    """The welfare of rates that are shaped (schedules, years, brackets), each in its own year."""
    losses = np.zeros(rates.shape[:2])
    for objective in dict.fromkeys(welfare):
        years = [year for year, of_year in enumerate(welfare) if of_year is objective]
        losses[:, years] = objective(rates[:, years].reshape(-1, rates.shape[2])).reshape(
            len(rates), -1
        )
    return losses


def best_for_all(welfare: Sequence[Objective], starts: Floats, limits: Limits) -> Floats:
    """The rates that do best in these economies together, from some that do well in each.

    The sum is far smoother than any one economy's welfare, so a few starts are enough.
    """

    def total(rates: Floats) -> Floats:
        return np.sum([objective(rates) for objective in welfare], axis=0)

    low, high = (np.full(starts.shape[1], float(x)) for x in (limits.min_rate, limits.max_rate))
    tried = [starts.mean(axis=0), starts[total(starts[:MAX_OTHERS]).argmax()]]
    peaks = np.array([climb(total, start, low, high, rounds=40) for start in tried])
    return peaks[total(peaks).argmax()]


def blind_path(societies: Sequence[Society], optima: Floats) -> Floats:
    """For each year, the rates that do best in all these economies together.

    `optima` has each economy's best rates in each year.
    """
    by_year = list(zip(*map(_welfare_by_year, societies), strict=True))
    year_of, limits = (
        {objective: year for year, objective in enumerate(by_year)},
        societies[0].scenario.limits,
    )
    best = {
        objective: best_for_all(objective, optima[:, year], limits)
        for objective, year in year_of.items()
    }
    return np.array([best[economies] for economies in by_year])


def _best_chain(options: Floats, welfare: Floats, max_shift: float) -> Floats:
    """The best path that takes one of each year's options, by dynamic programming.

    `options` is shaped (options, years, brackets), and `welfare` (options, years).
    """
    so_far, came_from = welfare[:, 0], list[Ints]()
    for year, (before, after) in enumerate(pairwise(options.swapaxes(0, 1)), 1):
        is_allowed = np.abs(after[:, None] - before).max(axis=2) <= max_shift + 1e-9
        reached = np.where(is_allowed, so_far, -np.inf)
        so_far = reached.max(axis=1) + welfare[:, year]
        came_from.append(reached.argmax(axis=1))
    chosen = [int(so_far.argmax())]
    for links in reversed(came_from):
        chosen.insert(0, int(links[chosen[0]]))
    return options[chosen, np.arange(len(chosen))]


def best_path(society: Society, optima: Floats) -> Floats:
    """The best rates by year that `max_shift` allows to someone who knows the economy.

    It starts by chasing each year's optimum. Then each round offers the same small changes to
    all years, so that years which hold each other back can move together.
    """
    limits, welfare = society.scenario.limits, _welfare_by_year(society)
    rates, rng, size = [list(society.start.rates)], seeded(0, "path"), optima.shape[1]
    for best in optima[1:]:
        rates.append(limits.shifted(rates[-1], best - rates[-1]))
    path = np.array(rates)
    for reach in np.geomspace(limits.max_shift, 0.1, 24):
        steps = np.vstack([np.eye(size), rng.normal(size=(size, size)) / np.sqrt(size)])
        moved = path + reach * np.vstack([steps, -steps])[:, None]
        options = np.vstack([[path, optima], moved]).clip(limits.min_rate, limits.max_rate)
        options[:, 0] = society.start.rates
        path = _best_chain(options, _along(welfare, options), limits.max_shift)
    return path


class Scorer:
    """It scores games, whose rates are shaped (economies, repeats, years, brackets)."""

    def __init__(
        self, societies: Sequence[Society], optima: Floats, blind: Floats, scored: slice
    ) -> None:
        """`optima` and `blind` are as in `blind_path`. The `scored` years count."""
        self._welfare, self._scored = list(map(_welfare_by_year, societies)), scored
        self._best, self.blind = self._achieved(optima[:, None]), blind
        self.blind_by_year = self.losses(np.tile(self.blind, (len(societies), 1, 1, 1)))
        self.blind_losses = self.counted(self.blind_by_year)[:, 0]
        """What the blind schedule loses in each economy, over the years that count."""

    def _achieved(self, games: Floats) -> Floats:
        return np.array([_along(*pair) for pair in zip(self._welfare, games, strict=True)])

    def losses(self, games: Floats) -> Floats:
        """Optimal welfare less the achieved, for each economy, repeat and year."""
        return self._best - self._achieved(games)

    def shuffled_losses(self, games: Floats) -> Floats:
        """The losses of a planner whose feedback comes from another economy, as more repeats.

        Every economy starts alike, so with another's feedback it takes that economy's path.
        """
        shifts = range(1, min(len(games), MAX_OTHERS + 1))
        return np.hstack([self.losses(np.roll(games, shift, axis=0)) for shift in shifts])

    def counted(self, losses: Floats) -> Floats:
        """Each game's loss over the years that count."""
        return losses[..., self._scored].sum(axis=-1)

    def skill_by_year(self, losses: Floats) -> Floats:
        """1 - total loss / the blind schedule's total loss, for each year alone."""
        return 1 - losses.mean(axis=1).sum(axis=0) / self.blind_by_year[:, 0].sum(axis=0)

    def wins(self, losses: Floats) -> float:
        """The share of games that lost less than the blind schedule."""
        return float((self.counted(losses) < self.blind_losses[:, None] - 1e-12).mean())
