"""Whose game a folder holds, where it stands, and its score."""

import hashlib
from contextlib import suppress
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from ...graph import Result
from ...graph.record import Layout
from ...graph.results import share_of_gain
from ...graph.results.yardsticks import scored_economy
from ...mechanisms.registry import BUNDLED
from ...tools.arrays import Floats
from ...tools.io.files import read_text, write_atomically

_FILE = "player.json"
MAX_NAME = 40


class Player(BaseModel):
    """What the viewer keeps beside a game. One that began at a terminal has no level."""

    name: str = ""
    level: str | None = None
    economy: int | None = None
    token_digest: str = ""
    """A browser that has this game's token may play on, though the viewer has been restarted."""

    @classmethod
    def of(cls, folder: Path) -> "Player":
        """The folder's, or a nameless one."""
        with suppress(ValueError):
            return cls.model_validate_json(read_text(folder / _FILE))
        return cls()

    def save(self, folder: Path, token: str) -> None:
        """Keep it, with the token that its browser has."""
        kept = self.model_copy(update={"token_digest": _digest(token)})
        write_atomically(folder / _FILE, kept.model_dump_json())

    def has_token(self, token: str) -> bool:
        """Whether this token has played the game before."""
        return bool(token) and _digest(token) == self.token_digest

    @property
    def title(self) -> str:
        """Its name and its economy. Empty if it has neither."""
        economy = f"{self.level}, economy {self.economy}" if self.level else ""
        return " on ".join(filter(None, (self.name, economy)))


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def is_unfinished_game(result: Result) -> bool:
    """Whether a person still has moves to make, and so may not see the answer."""
    with result.reading() as record:
        return result.scenario.has_human and record.days_done < result.scenario.days


def needs_nothing(result: Result) -> bool:
    """Whether going on calls no model, and runs no code but this program's."""
    scenario, manifest = result.scenario, result.manifest
    has_own_code = any(entry["kind"] not in BUNDLED for entry in scenario.mechanisms)
    return not (scenario.model_roles or scenario.installed_roles or manifest.passed or has_own_code)


def added_answers(result: Result) -> list[str]:
    """The names of the answers that mechanisms ask of the planner."""
    with result.reading() as record:
        return list((record.layout() or Layout()).planner)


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


def gains(result: Result, path: list[list[float]]) -> tuple[Floats, Floats]:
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


def score_of(result: Result, path: list[list[float]] | None = None) -> float | None:
    """The share of the possible gain, over the years that count. By default it is the player's."""
    if not result.has_optimum:
        return None
    path = path or rates_so_far(result)
    counted = slice(1 if every_move_counts(result) else -1, None)
    gained, possible = (amounts[counted].sum() for amounts in gains(result, path))
    return float(gained / possible) if possible > 0 and not np.isnan(gained) else None
