"""What a benchmark found. It is kept in the folder as `benchmark.json`."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, PlainSerializer, ValidationError, model_validator

from ...graph import InputError
from ...models import Cause
from ...tools.errors import escaped
from ...tools.io.files import read_text, user_path
from .. import formatting

FILE = "benchmark.json"
FORMAT_VERSION = 1
_MAX_BYTES = 50_000_000


class EntrantScore(BaseModel):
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
    """The skill of year 0, and of the year after each move."""
    wins: float | None = None
    """The share of its games in which it beat the blind schedule."""
    own_prompts: str | None = None
    """The digest of its pack, unless that is a bundled one."""
    saw_workers: bool = False
    """Whether it went by each worker's figures, where a prompt has only the brackets'."""
    thinking: bool = False

    @property
    def marks(self) -> str:
        """What bears on its score, apart from the tools that its name shows."""
        marks = {
            f"own pack {self.own_prompts}": self.own_prompts,
            "saw each worker": self.saw_workers,
            "thinking": self.thinking,
        }
        return ", ".join(text for text, applies in marks.items() if applies)


class Pair(BaseModel):
    """The skill of `a` less that of `b`, in the economies that both have played."""

    a: str
    b: str
    difference: float
    low: float
    high: float
    economies: int

    @property
    def verdict(self) -> str:
        """It is a tie unless the whole interval lies on one side of 0."""
        if self.low <= 0 <= self.high:
            return "tie"
        return f"{self.a if self.difference > 0 else self.b} is better"


class PlayedEconomy(BaseModel):
    """One economy, and what the entrant did in its first game there.

    Under a private seed, it has no elasticities, shift, optimum, rates or notes.
    """

    elasticities: list[float]
    optimal_rates: list[float] | None = None
    shift_year: int | None = None
    later_elasticities: list[float] | None = None
    later_optimal_rates: list[float] | None = None
    rates: list[list[float]] = []
    """By year, from 0."""
    loss: float | None = None
    """The mean over its games."""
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
    seed: int | None
    """None if it is private."""
    seed_digest: str | None = None
    """What tells a private seed from others."""
    repeats: int = 1
    edges: list[float]
    blind_rates: list[float] | None
    """Those of the last year. Under a private seed there are none."""
    table: list[EntrantScore]
    """The entrant comes first."""
    others: list[EntrantScore] = []
    """The folder's other entrants."""
    pairs: list[Pair] = []
    """The differences between all the folder's entrants."""
    economies: list[PlayedEconomy]
    unfinished: list[Unfinished]
    warnings: list[str]
    path: Annotated[Path, PlainSerializer(escaped, when_used="json")] = Path()

    @model_validator(mode="after")
    def _keeps_the_secret(self) -> Self:
        """A good entrant's rates or notes would give a private seed's optima away."""
        for economy in self.economies if self.seed is None else ():
            economy.rates, economy.notes = [], []
        return self

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """The result that a benchmark's folder holds."""
        path = user_path(folder) / FILE
        try:
            stored = cls.model_validate_json(read_text(path, _MAX_BYTES))
        except ValidationError as error:
            raise InputError(
                f"{path} cannot be read. Run its benchmark again with the same --out, which "
                "repeats no call."
            ) from error
        if stored.format_version > FORMAT_VERSION:
            raise InputError(f"{path} is newer than this release. Upgrade llm-economist.")
        return stored.model_copy(update={"path": path.parent})

    @classmethod
    def all_in(cls, folder: str | Path) -> list[Self]:
        """The result of each entrant in a folder. An older release kept only the latest."""
        latest = cls.load(folder)
        return [
            *(entrant for entrant in cls.kept_in(latest.path) if entrant.place != latest.place),
            latest,
        ]

    @classmethod
    def kept_in(cls, folder: Path) -> list[Self]:
        """The results that lie beside the entrants' runs."""
        files = sorted(folder.glob(f"*/*/{FILE}"))
        entrants: list[Self] = []
        for file in files:
            with suppress(InputError):  # a damaged one is written again when its entrant next runs
                entrants.append(cls.load(file.parent).model_copy(update={"path": folder}))
        return entrants

    @property
    def stored(self) -> str:
        """The text of its file."""
        return self.model_dump_json(exclude={"path"}) + "\n"

    @property
    def place(self) -> str:
        """Where in the folder the entrant's runs are."""
        return self.economies[0].run.rpartition("/")[0]

    @property
    def series(self) -> str:
        """All that fixes the first economy, the second, and so on."""
        seed = f"private seed {self.seed_digest}" if self.seed is None else f"seed {self.seed}"
        return f"Level {self.level}, version {self.version}, {seed}"

    @property
    def game(self) -> str:
        """All that must be the same for two skills to be ranked."""
        return f"{self.series}, {len(self.economies)} economies"

    def headline(self, rows: list[EntrantScore] | None = None) -> list[list[str]]:
        """A header and a line for each planner, as text. Columns that nobody fills are left out."""
        rows = self.table if rows is None else rows
        size = len(self.economies)
        columns = {
            "planner": [row.planner + (" (with tools)" if row.tools else "") for row in rows],
            "skill": [
                f"{row.finished} of {size} done" if row.skill is None else two_places(row.skill)
                for row in rows
            ],
            "95% interval": [
                ""
                if row.low is None or row.high is None or row.low == row.high == 0
                else f"{two_places(row.low)} to {two_places(row.high)}"
                for row in rows
            ],
            "wins": ["" if row.wins is None else f"{row.wins:.0%}" for row in rows],
            "marks": [row.marks for row in rows],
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
        rows = [[row.planner, *map(two_places, row.by_move)] for row in self.table if row.by_move]
        return [["skill after move", *map(str, range(len(rows[0]) - 1))], *rows] if rows else []


def two_places(value: float) -> str:
    """A skill as text, never as -0.00."""
    return f"{round(value, 2) + 0.0:.2f}"


def holds_benchmark(folder: str | Path) -> bool:
    """Whether a benchmark has written its result there."""
    return (user_path(folder) / FILE).is_file()


def results_in(folders: Sequence[str | Path]) -> list[Benchmark]:
    """The result of every entrant in these folders. A folder that is named twice counts once."""
    distinct = dict.fromkeys(user_path(folder).resolve() for folder in folders)
    return [result for folder in distinct for result in Benchmark.all_in(folder)]
