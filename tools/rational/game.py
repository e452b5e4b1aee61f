"""A tax year among rational workers, as a pure function of many games at a time.

The first axis of every array is the game, and a second is the worker or the bracket. The games
have the same people, whose preferences may differ from game to game.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats
from ..economy import Economy
from ..tax import Schedule, Schedules
from .optimum import MAX_EXACT, quantile_bands

_DAYS_TO_SETTLE, _UNSETTLED = 12, 0.05


@dataclass(frozen=True)
class PlayedYear:
    """Each game's accounts on the year's last day, and its welfare on every day."""

    hours: Floats
    income: Floats
    satisfied: Bools
    rebate: Floats
    revenue: Floats
    swf: Floats
    """Shaped (games, days)."""


def side_by_side(economies: Sequence[Economy]) -> Economy:
    """One economy with a row of preferences for each of these, which have the same people."""
    first, by_game = economies[0], [economy.preferences for economy in economies]
    if len(economies) == 1:
        return first
    preferences = replace(
        first.preferences,
        psi=np.array([game.psi for game in by_game]),
        phi=np.array([game.phi for game in by_game]),
        delta=np.array([np.broadcast_to(game.delta, len(first)) for game in by_game]),
    )
    if first.preferences.fixed_cost is not None:
        preferences = replace(
            preferences, fixed_cost=np.array([game.fixed_cost for game in by_game])
        )
    return replace(first, preferences=preferences)


def _would_swing(economy: Economy, schedule: Schedule) -> bool:
    """Whether hours that answer yesterday's rebate are still far from settled after some days."""
    settled, rebate = economy.equilibrium(schedule).rebate, 0.0
    for _ in range(_DAYS_TO_SETTLE):
        rebate = economy.outcome(schedule, economy.best_response(schedule, rebate)).rebate
    return abs(rebate - settled) > _UNSETTLED * settled


def foreseen_rebate(economy: Economy, schedule: Schedule, foresight: bool) -> float | None:
    """The rebate that one game's rational workers count on. None if they go by the latest one.

    Strong income effects would make hours and the rebate swing about each other for good, and
    then they foresee the rebate even without `foresight`.
    """
    if economy.preferences.linear_in_money:
        return None
    if not (foresight or _would_swing(quantile_bands(economy, MAX_EXACT), schedule)):
        return None
    edges, rates = np.array(schedule.edges), np.array([schedule.rates])
    return float(economy.equilibrium_rebates(edges, rates)[0])


def tax_year(
    economy: Economy,
    edges: Floats,
    rates: Floats,
    rebate: Floats,
    days: int = 1,
    foreseen: Floats | None = None,
) -> PlayedYear:
    """Play a year under each game's rates, after a day that paid this `rebate`.

    Each day, workers answer the day before's rebate, or the `foreseen` one where that is not NaN.
    """
    swf = list[Floats]()
    while True:
        expected = rebate if foreseen is None else np.where(np.isnan(foreseen), rebate, foreseen)
        hours = economy.responses(edges).under(rates, expected).hours
        day = economy.outcome(Schedules(edges, rates), hours)
        rebate = day.rebates
        swf.append(day.welfare)
        if len(swf) == days:
            satisfied = np.array(day.satisfied, dtype=bool)
            return PlayedYear(hours, day.income, satisfied, rebate, day.revenues, np.transpose(swf))
