"""An experiment's result in a few words, for its row of the list."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from statistics import fmean

import pandas as pd

from ..analysis import formatting
from ..analysis.benchmark.pairs import names_of
from ..analysis.benchmark.results import Benchmark, holds_benchmark
from .folders import kind_of

_TIE = 5e-4
"""Scores that differ by less look the same in the list."""


@lru_cache(maxsize=256)
def _listed_runs(file: Path, stamp: object) -> dict[str, tuple[str, str]]:
    """From an experiment's `runs.csv`: each run's name in words and its status, by its place."""
    with suppress(OSError, ValueError, KeyError):
        table = pd.read_csv(file, dtype=str, keep_default_na=False)
        names = table["cell" if "cell" in table else "schedule"]
        if "agents" in table:
            names = (
                table["study"]
                + ": "
                + names
                + table["agents"].map({"rules": ", by rules"}).fillna("")
            )
        titles, statuses = (
            names + ", seed " + table["seed"],
            table.get("status", ["finished"] * len(table)),
        )
        return dict(
            reversed(list(zip(table["run"], zip(titles, statuses, strict=True), strict=True)))
        )
    return {}


def listed_runs(folder: Path) -> dict[str, tuple[str, str]]:
    """Each run that an experiment's tables have, with its name in words and its status."""
    file = folder / "runs.csv"
    return _listed_runs(file, file.stat().st_mtime_ns) if file.is_file() else {}


def _best(scores: Mapping[str, float], what: str) -> tuple[float, str]:
    """The highest score, and whose it is."""
    best = max(scores.values())
    names = [name for name, score in scores.items() if score >= best - _TIE]
    return best, f"its best {what}, {names[0]}" if len(names) == 1 else f"a tie of {len(names)}"


def _of_benchmark(folder: Path) -> tuple[str, str]:
    entrants = Benchmark.all_in(folder)
    named = zip(names_of(entrants), entrants, strict=True)
    skills = {name: skill for name, one in named if (skill := one.table[0].skill) is not None}
    if not skills:
        return "", ""
    best, whose = _best(skills, "entrant")
    return f"skill {best:.2f}", f"{whose}; blind: 0" if len(entrants) > 1 else "blind: 0"


def outcome_of(
    folder: Path, shares: Mapping[str, float | None], has_model: bool
) -> tuple[str, str]:
    """Its result, and what stands beside that. `shares` are its runs' scores, by their places."""
    if holds_benchmark(folder):
        return _of_benchmark(folder)
    if kind_of(folder) == "reproduction" and (folder / "claims.csv").is_file():
        counts = Counter(pd.read_csv(folder / "claims.csv")["verdict"])
        decided = [
            f"{counts[name]} {name}" for name in ("held", "not held", "undecided") if counts[name]
        ]
        return ", ".join(decided) or "no claim tested", "" if has_model else "with no model"
    if (folder / "scorecard.csv").is_file():
        return "", ""  # which has no single grade
    by_cell: dict[str, list[float]] = {}
    for place, (title, _) in listed_runs(folder).items():
        if (share := shares.get(place)) is not None:
            by_cell.setdefault(title.rpartition(", seed")[0], []).append(share)
    if not by_cell:
        return "", ""
    best, whose = _best({cell: fmean(values) for cell, values in by_cell.items()}, "cell")
    return formatting.percent(best), whose
