"""The runs, studies and benchmarks under a folder, each read as lightly as a list needs."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from ..analysis import formatting
from ..analysis.controls import FLAT_RATE
from ..analysis.game_score import score_of
from ..graph import InputError, Result
from ..graph.record import Folder, StoredJournal, is_live
from ..graph.results import Summary, cost_of, share_of_gain, stored_solution
from ..graph.results.summary import is_solved
from ..graph.results.yardsticks import scored_economy
from ..graph.setup.seats import model_names
from ..models import clean
from ..tools.errors import counted
from .folders import Kind, folders_under, kind_of, stamp_of
from .outcomes import listed_runs, outcome_of
from .play.games import Player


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
    share: float | None = None
    """The score of a run, as a number."""
    title: str = ""
    """A game's player and economy."""
    is_game: bool = False
    scored_year: int | None = None
    """Of a run that has a score to show, which nobody has yet worked out."""


def _flat_control(result: Result) -> str:
    """The one control that needs no run of its own."""
    with result.reading() as record:
        solution = stored_solution(record, result.scored_society)
    start = result.society.start
    flat = start.with_rates(result.scenario.limits.within([FLAT_RATE] * len(start.rates)))
    share = solution and share_of_gain(scored_economy(result.scored_society), solution, flat)
    return "" if share is None else f"flat {FLAT_RATE:g}%: {formatting.percent(share)}"


def score_text(result: Result, share: float | None) -> str:
    """A run's share of the possible gain, as the list shows it."""
    return "" if share is None else formatting.percent(share) + " guided" * result.manifest.guided


def _damage(result: Result) -> str:
    """What is wrong with the files of a run whose record can be opened."""
    try:
        result.folder.society(result.scenario)
        if not is_live(result.path):
            with result.reading() as record:
                record.require_whole()
    except InputError as error:
        return str(error)
    if (result.path / "summary.json").exists() and not result.folder.json("summary.json"):
        return "summary.json is damaged. `resume` writes it again from the record."
    return ""


@lru_cache(maxsize=10_000)
def _run(folder: Path, stamp: object, with_control: bool) -> Entry:
    result = Result(folder)
    with result.reading() as record:
        done, totals = record.days_done, StoredJournal(record).totals()
    scenario, provenance = result.scenario, result.manifest.provenance
    is_done, calls = done >= scenario.days, sum(total["calls"] for total in totals.values())
    models = model_names(provenance)
    entry = Entry(
        "",
        "run",
        "finished" if is_done else "running" if is_live(folder) else "stopped",
        done,
        scenario.days,
        ", ".join(name.rpartition("/")[2] for name in models),
        calls=calls,
        cost=cost_of(totals, scenario),
        title=Player.of(folder).title,
        is_game=scenario.has_human,
    )
    if problem := _damage(result):
        return replace(entry, status="damaged", problem=problem)
    if done < scenario.year_length or (scenario.has_human and not is_done):
        return entry
    saved = result.folder.json("summary.json")
    if saved.get("days_done") != done or not is_solved(saved):
        return replace(entry, scored_year=done // scenario.year_length - 1)
    share = score_of(result) if scenario.has_human else result.summary.share_of_gain
    control = _flat_control(result) if with_control and calls and share is not None else ""
    return replace(entry, share=share, score=score_text(result, share), control=control)


def _as_last_summarised(entry: Entry, folder: Path) -> Entry:
    """A run whose record is damaged, with the days and the spending of its `summary.json`."""
    with suppress(InputError, ValueError):
        saved = Summary.model_validate(Folder(folder).json("summary.json"))
        planned = saved.days_done + (saved.status != "finished")
        return replace(
            entry, done=saved.days_done, planned=planned, calls=saved.calls, cost=saved.cost
        )
    return entry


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

    def experiment_of(self, folder: Path) -> Path | None:
        """The study, evaluation or benchmark that a run belongs to."""
        above = (parent for parent in folder.parents if parent.is_relative_to(self.root))
        return next((parent for parent in above if kind_of(parent)), None)

    def title(self, folder: Path) -> str:
        """A run's name in words: its player, or its cell and seed, or else its folder's."""
        if title := Player.of(folder).title:
            return title
        if (experiment := self.experiment_of(folder)) is None:
            return folder.name
        self._require_own_files(experiment)
        place = folder.relative_to(experiment).as_posix()
        return listed_runs(experiment).get(place, (place,))[0]

    def _batch(self, folder: Path, kind: Kind) -> Entry:
        runs = {
            inner.relative_to(folder).as_posix(): self.entry(inner, with_control=False)
            for inner in folders_under(folder)
        }
        listed = listed_runs(folder)
        finished = {place for place, entry in runs.items() if 0 < entry.planned <= entry.done}
        damaged = [place for place, entry in runs.items() if entry.status == "damaged"]
        finished |= {place for place in damaged if listed.get(place, ("", ""))[1] == "finished"}
        planned = len(runs.keys() | listed.keys())
        is_whole = len(finished) == planned and (folder / "report.html").exists()
        costs = [run.cost for run in runs.values() if run.cost is not None]
        return Entry(
            "",
            kind,
            "running" if is_live(folder) else "finished" if is_whole else "stopped",
            len(finished),
            planned,
            ", ".join(dict.fromkeys(run.model for run in runs.values() if run.model)),
            *outcome_of(
                folder,
                {place: run.share for place, run in runs.items()},
                any(run.model for run in runs.values()),
            ),
            calls=sum(run.calls for run in runs.values()),
            cost=sum(costs) if costs else None,
            problem=f"{counted(len(damaged), 'damaged run')}: {', '.join(damaged[:3])}"
            if damaged
            else "",
        )

    def entry(self, folder: Path, with_control: bool = True) -> Entry:
        """A folder's row. Whatever is wrong with the folder is said there, and harms no other."""
        name, kind = self.name_of(folder), kind_of(folder) or "run"
        is_safe = False
        try:
            if clean(name) != name:
                raise InputError("Its name is not UTF-8, so no address can name it. Rename it.")
            self._require_own_files(folder)
            is_safe = True
            if kind != "run":
                return replace(self._batch(folder, kind), path=name)
            entry = _run(folder, stamp_of(folder), with_control)
            return replace(entry, path=name, problem=self._without_root(entry.problem))
        except Exception as error:
            status = "damaged" if kind != "run" or Folder(folder).holds_run else "half-written"
            entry = Entry(name, kind, status, problem=self.described(error))
            return _as_last_summarised(entry, folder) if is_safe else entry

    def described(self, error: Exception) -> str:
        """An error as a page shows it."""
        known = isinstance(error, InputError) or type(error) is LookupError
        text = str(error) if known else f"It cannot be read ({error!r:.200})."
        return self._without_root(text)

    def _without_root(self, text: str) -> str:
        return text.replace(f"{self.root}{os.sep}", "")
