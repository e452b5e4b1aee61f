"""The runs, studies and benchmarks under a folder, each read as lightly as a list needs."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Literal

from ...agents.models import clean
from ...graph import InputError, Result
from ...graph.record import Folder, StoredJournal, is_live
from ...graph.results import cost_of, share_of_gain, stored_solution
from .. import formatting
from ..benchmark.results import Benchmark, holds_benchmark
from ..controls import FLAT_RATE
from ..execution.batches import title_of

Kind = Literal["run", "study", "evaluation", "benchmark"]
MAX_DEPTH, MAX_FOLDERS = 8, 50_000
_SKIPPED = ("node_modules", "site-packages", "__pycache__")


@dataclass(frozen=True)
class Entry:
    """A row of the list."""

    path: str
    """From the root, with forward slashes."""
    kind: Kind
    status: str = "damaged"
    done: int = 0
    planned: int = 0
    """Days for a run, and the runs that have begun for anything else."""
    model: str = ""
    score: str = ""
    control: str = ""
    calls: int = 0
    cost: float | None = None
    problem: str = ""


def kind_of(folder: Path) -> Kind | None:
    """What a folder holds. A run counts from its first file on, and whatever it has lost since."""
    if any(os.path.lexists(folder / name) for name in ("run.json", ".creating", "record.sqlite")):
        return "run"
    title = title_of(folder) or ""
    starts: dict[str, Kind] = {
        "the study": "study",
        "a reproduction": "study",
        "an evaluation": "evaluation",
        "the benchmark": "benchmark",
    }
    return next((kind for start, kind in starts.items() if title.startswith(start)), None)


def _below(folder: Path) -> list[Path]:
    try:
        with os.scandir(folder) as entries:
            names = [each.name for each in entries if each.is_dir(follow_symlinks=False)]
    except OSError:
        return []
    return [folder / name for name in sorted(names) if name[0] != "." and name not in _SKIPPED]


def folders_under(folder: Path) -> Iterator[Path]:
    """The folders that hold something, without those inside them. Links are not followed."""
    waiting = [(each, 1) for each in reversed(_below(folder))]
    for _ in range(MAX_FOLDERS):
        if not waiting:
            return
        path, depth = waiting.pop()
        if kind_of(path):
            yield path
        elif depth < MAX_DEPTH:
            waiting += [(each, depth + 1) for each in reversed(_below(path))]


def stamp_of(folder: Path) -> tuple[object, ...]:
    """It changes whenever anything in the folder itself does."""
    try:
        with os.scandir(folder) as entries:
            files = [(each.name, each.stat()) for each in entries if not each.name.endswith("-shm")]
    except OSError:
        return (object(),)
    return is_live(folder), *sorted((name, s.st_size, s.st_mtime_ns) for name, s in files)


def _flat_control(result: Result) -> str:
    """The one control that needs no run of its own."""
    with result.reading() as record:
        solution = stored_solution(record, result.scored_society)
    start = result.society.start
    flat = start.with_rates(result.scenario.limits.within([FLAT_RATE] * len(start.rates)))
    share = solution and share_of_gain(result.scored_society.economy, solution, flat)
    return "" if share is None else f"flat {FLAT_RATE:g}%: {formatting.percent(share)}"


@lru_cache(maxsize=10_000)
def _run(folder: Path, stamp: object, with_control: bool) -> Entry:
    result = Result(folder)
    with result.reading() as record:
        done, totals = record.days_done, StoredJournal(record).totals()
    saved, provenance = result.folder.json("summary.json"), result.manifest.provenance
    share = saved.get("share_of_gain")
    if saved.get("days_done") != done or not isinstance(share, int | float):
        share = None
    is_done, calls = done >= result.scenario.days, sum(each["calls"] for each in totals.values())
    models = dict.fromkeys(filter(None, map(provenance.get, ("model", "planner_model"))))
    mark = " guided" if result.manifest.guided else ""
    return Entry(
        "",
        "run",
        "finished" if is_done else "running" if is_live(folder) else "stopped",
        done,
        result.scenario.days,
        ", ".join(name.rpartition("/")[2] for name in models),
        "" if share is None else formatting.percent(share) + mark,
        _flat_control(result) if with_control and calls and share is not None else "",
        calls,
        cost_of(totals, result.scenario),
    )


@dataclass(frozen=True)
class Catalogue:
    """All that the viewer may show."""

    root: Path

    def name_of(self, folder: Path) -> str:
        """How addresses name a folder."""
        return folder.relative_to(self.root).as_posix()

    def folder(self, name: str) -> Path:
        """The folder that an address names. Nothing outside the root is ever opened."""
        try:
            folder = (self.root / name).resolve()
            is_inside = folder.is_relative_to(self.root) and folder.is_dir()
        except (OSError, ValueError, RuntimeError):
            folder, is_inside = self.root, False
        if not is_inside:
            raise LookupError(f"There is no folder '{name:.200}' here.")
        if kind_of(folder):
            self._require_own_files(folder)
        return folder

    def _require_own_files(self, folder: Path) -> None:
        """Someone else's folder could link to any file, or hold a pipe that never ends."""
        for path in (*folder.glob("*"), *folder.glob("prompts/*")):
            if path.is_symlink() and not Path(os.path.realpath(path)).is_relative_to(self.root):
                raise InputError(f"{path.name} links to a file outside the viewed folder.")
            if path.exists() and not (path.is_file() or path.is_dir()):
                raise InputError(f"{path.name} is not a plain file.")

    def _batch(self, folder: Path, kind: Kind) -> Entry:
        runs = [self.entry(each, with_control=False) for each in folders_under(folder)]
        done = sum(each.status == "finished" for each in runs)
        is_whole = done == len(runs) and (folder / "report.html").exists()
        costs = [each.cost for each in runs if each.cost is not None]
        entry = Entry(
            "",
            kind,
            "running" if is_live(folder) else "finished" if is_whole else "stopped",
            done,
            len(runs),
            ", ".join(dict.fromkeys(each.model for each in runs if each.model)),
            calls=sum(each.calls for each in runs),
            cost=sum(costs) if costs else None,
        )
        if holds_benchmark(folder) and (skill := Benchmark.load(folder).table[0].skill) is not None:
            return replace(entry, score=f"skill {skill:.2f}", control="blind: 0")
        return entry

    def entry(self, folder: Path, with_control: bool = True) -> Entry:
        """A folder's row. Whatever is wrong with the folder is said there, and harms no other."""
        name, kind = self.name_of(folder), kind_of(folder) or "run"
        try:
            if clean(name) != name:
                raise InputError("Its name is not UTF-8, so no address can name it. Rename it.")
            self._require_own_files(folder)
            if kind != "run":
                return replace(self._batch(folder, kind), path=name)
            return replace(_run(folder, stamp_of(folder), with_control), path=name)
        except Exception as error:
            status = "damaged" if kind != "run" or Folder(folder).holds_run else "half-written"
            return Entry(name, kind, status, problem=self.described(error))

    def described(self, error: Exception) -> str:
        """An error as a page shows it."""
        known = isinstance(error, InputError) or type(error) is LookupError
        text = str(error) if known else f"It cannot be read ({error!r:.200})."
        return text.replace(f"{self.root}{os.sep}", "")
