"""The score of a person who plays the planner."""

import numpy as np

from ..graph import Result
from ..graph.results import share_of_gain
from ..graph.results.yardsticks import scored_economy
from ..tools.arrays import Floats


def moves_in(result: Result) -> int:
    """The moves that can count, which are those of complete years."""
    return max(result.scenario.days // result.scenario.year_length - 1, 0)


def every_move_counts(result: Result) -> bool:
    """If not, only the last does."""
    return bool(result.scenario.planner.briefing.counted_moves)


def rates_so_far(result: Result) -> list[list[float]]:
    """The rates of each year, up to the last that can count."""
    with result.reading() as record:
        return list(record.years().values())[: moves_in(result) + 1]


def _gains(result: Result, path: list[list[float]]) -> tuple[Floats, Floats]:
    """For each year of a path that ends with the game: its gain on current law, and the best's."""
    with result.reading() as record:
        solutions = result.solutions(record)
    gained, possible = list[float](), list[float]()
    for year, rates in enumerate(path, moves_in(result) + 1 - len(path)):
        era = result.society.in_year(year)
        solution = solutions[era.shocks_so_far]
        share = share_of_gain(scored_economy(era), solution, era.start.with_rates(rates))
        possible.append(solution.optimal.swf - solution.baseline.swf)
        gained.append(np.nan if share is None else share * possible[-1])
    return np.array(gained), np.array(possible)


def shares_by_year(result: Result, path: list[list[float]]) -> Floats:
    """What each year's rates would have scored alone, or NaN."""
    gained, possible = _gains(result, path)
    return gained / np.where(possible > 0, possible, np.nan)


def score_of(result: Result, path: list[list[float]] | None = None) -> float | None:
    """The share of the possible gain, over the years that count. By default it is the player's."""
    if not result.has_optimum:
        return None
    path = path or rates_so_far(result)
    counted = slice(1 if every_move_counts(result) else -1, None)
    gained, possible = (amounts[counted].sum() for amounts in _gains(result, path))
    return float(gained / possible) if possible > 0 and not np.isnan(gained) else None
