"""What a benchmark found. It is kept in the folder as `benchmark.json`."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from ...agents.models import Cause
from ...graph import InputError
from ...tools.io.files import read_text
from .. import formatting

FILE = "benchmark.json"
FORMAT_VERSION = 1
_MAX_BYTES = 50_000_000


class Row(BaseModel):
    """One planner's score. It has none until it has finished every economy."""

    planner: str
    role: Literal["entrant", "shuffled", "control"]
    skill: float | None = None
    low: float | None = None
    high: float | None = None
    calls: int = 0
    tokens: int = 0
    cost: float | None = None
    fallbacks: int = 0
    tools: bool = False
    model: str | None = None
    prompts: str | None = None
    finished: int
    by_move: list[float] = []
    """The skill of year 0, and after each move."""


class PlayedEconomy(BaseModel):
    """One economy, and what the entrant did in it."""

    elasticities: list[float]
    optimal_rates: list[float] | None = None
    rates: list[list[float]] = []
    """By year, from 0."""
    loss: float | None = None
    blind_loss: float | None = None
    notes: list[str] = []
    """What the entrant wrote down at each move."""
    run: str


class Unfinished(BaseModel):
    """A run that stopped or failed."""

    run: str
    message: str
    cause: Cause | None


class Benchmark(BaseModel):
    """What `run_benchmark` found, and `benchmark --json` prints."""

    format_version: int = FORMAT_VERSION
    level: str
    version: int
    seed: int
    edges: list[float]
    blind_rates: list[float] | None
    table: list[Row]
    """The entrant comes first."""
    economies: list[PlayedEconomy]
    unfinished: list[Unfinished]
    warnings: list[str]
    path: Path = Path()

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """The result that a benchmark's folder holds."""
        path = Path(folder).expanduser() / FILE
        try:
            found = cls.model_validate_json(read_text(path, _MAX_BYTES))
        except ValidationError as error:
            raise InputError(
                f"{path} cannot be read. Run its benchmark again with the same --out, which "
                "repeats no call."
            ) from error
        if found.format_version > FORMAT_VERSION:
            raise InputError(f"{path} is newer than this release. Upgrade llm-economist.")
        return found.model_copy(update={"path": path.parent})

    @property
    def game(self) -> str:
        """All that must be the same for two scores to be compared."""
        return (
            f"Level {self.level}, version {self.version}, seed {self.seed}, "
            f"{len(self.economies)} economies"
        )

    def headline(self, rows: list[Row] | None = None) -> list[list[str]]:
        """A header and a line for each planner, as text. Columns that nobody fills are left out."""
        rows = self.table if rows is None else rows
        size = len(self.economies)
        columns = {
            "planner": [row.planner + (" (with tools)" if row.tools else "") for row in rows],
            "skill": [
                f"{row.finished} of {size} done" if row.skill is None else _two_places(row.skill)
                for row in rows
            ],
            "95% interval": [
                ""
                if row.low is None or row.high is None or row.low == row.high == 0
                else f"{_two_places(row.low)} to {_two_places(row.high)}"
                for row in rows
            ],
            "model": [row.model or "" for row in rows],
            "prompts": [row.prompts or "" for row in rows],
            "calls": [f"{row.calls:,}" for row in rows],
            "tokens": [f"{row.tokens:,}" for row in rows],
            "fallbacks": [f"{row.fallbacks:,}" if row.fallbacks else "" for row in rows],
            "cost": ["" if row.cost is None else formatting.number(row.cost) for row in rows],
        }
        shown = [[name, *cells] for name, cells in columns.items() if any(cells)]
        return [list(line) for line in zip(*shown, strict=True)]

    def by_move(self) -> list[list[str]]:
        """A header and each planner's skill after each move, as text."""
        rows = [[row.planner, *map(_two_places, row.by_move)] for row in self.table if row.by_move]
        return [["skill after move", *map(str, range(len(rows[0]) - 1))], *rows] if rows else []


def _two_places(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f}"


def holds_benchmark(folder: str | Path) -> bool:
    """Whether a benchmark has written its result there."""
    return (Path(folder).expanduser() / FILE).is_file()
