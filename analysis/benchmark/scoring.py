"""Skill: the share of the blind schedule's loss in welfare that a planner avoids."""

from collections.abc import Sequence

import numpy as np

from ...tools.arrays import Floats, seeded
from ...tools.economy import Economy
from ...tools.optimum import climb, rational_objective
from ...tools.tax import Limits

RESAMPLES = 4_000
MAX_OTHERS = 24
"""The most economies whose feedback stands in for each one's own."""


class Scorer:
    """It scores paths of rates, which are shaped (economies, years, brackets)."""

    def __init__(
        self, economies: Sequence[Economy], edges: Sequence[float], limits: Limits, optima: Floats
    ) -> None:
        """`optima` has each economy's best rates."""
        self._welfare = [rational_objective(economy, edges) for economy in economies]
        self._best = np.array(
            [welfare(rates[None])[0] for welfare, rates in zip(self._welfare, optima, strict=True)]
        )
        self.blind = self._best_for_all(optima, limits)
        """The rates that do best in all these economies together."""
        self.blind_losses = self.losses(np.tile(self.blind, (len(economies), 1, 1)))[:, 0]

    def _best_for_all(self, optima: Floats, limits: Limits) -> Floats:
        """The sum is far smoother than any one economy's welfare, so a few starts are enough."""

        def total(rates: Floats) -> Floats:
            return np.sum([welfare(rates) for welfare in self._welfare], axis=0)

        low, high = (np.full(optima.shape[1], float(x)) for x in (limits.min_rate, limits.max_rate))
        starts = [optima.mean(axis=0), optima[total(optima[:MAX_OTHERS]).argmax()]]
        peaks = np.array([climb(total, start, low, high, rounds=40) for start in starts])
        return peaks[total(peaks).argmax()]

    def losses(self, paths: Floats) -> Floats:
        """Optimal welfare less the achieved, for each economy and year."""
        achieved = [welfare(path) for welfare, path in zip(self._welfare, paths, strict=True)]
        return self._best[:, None] - np.array(achieved)

    def shuffled_losses(self, paths: Floats) -> Floats:
        """The losses of a planner whose feedback comes from another economy, averaged over those.

        Every economy starts alike, so with another's feedback it takes that economy's path.
        """
        shifts = range(1, min(len(paths), MAX_OTHERS + 1))
        return np.mean([self.losses(np.roll(paths, shift, axis=0)) for shift in shifts], axis=0)

    def skill(self, losses: Floats) -> Floats:
        """1 - total loss / the blind schedule's total loss, for each year."""
        return 1 - losses.sum(axis=0) / self.blind_losses.sum()

    def interval(self, losses: Floats) -> tuple[float, float]:
        """The last year's 95% interval, from resamples of the economies. Blind rates stay fixed."""
        draws = seeded(0, "bootstrap").integers(len(losses), size=(RESAMPLES, len(losses)))
        own, blind = losses[draws, -1].sum(axis=1), self.blind_losses[draws].sum(axis=1)
        low, high = np.quantile(1 - own[blind > 0] / blind[blind > 0], [0.025, 0.975]).tolist()
        return low, high
