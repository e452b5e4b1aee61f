"""Whose game a folder holds, where it stands, and its score."""

import hashlib
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from ...graph import Result
from ...graph.record import Layout
from ...mechanisms.registry import BUNDLED
from ...tools.io.files import read_text, write_atomically

_FILE = "player.json"
MAX_NAME = 40


class Player(BaseModel):
    """What the viewer keeps beside a game. One that began at a terminal has no level."""

    name: str = ""
    level: str | None = None
    economy: int | None = None
    is_apart: bool = False
    """Whether its economy is another than the level's of that number."""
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

    def plays_as(self, other: "Player") -> bool:
        """Whether both have the same economy."""
        names = {"level", "economy", "is_apart"}
        return self.model_dump(include=names) == other.model_dump(include=names)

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
