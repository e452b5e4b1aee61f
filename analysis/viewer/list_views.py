"""The list of runs, the page of a study or a benchmark, and comparisons."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ...graph import InputError
from ...tools.io.files import read_text
from .. import formatting
from ..benchmark.page import benchmark_parts
from ..benchmark.results import Benchmark, holds_benchmark, results_in
from ..execution.batches import title_of
from ..report.run_page import comparison
from .catalogue import folders_under, kind_of
from .run_view import controls_of
from .visits import Page, Visit

MAX_COMPARED, MAX_ROWS = 12, 200


def _table_of(folder: Path) -> list[list[str]]:
    """A study's headline table, or an evaluation's means, from the files that it wrote."""
    if (folder / "table.md").is_file():
        header, _, *rows = read_text(folder / "table.md").splitlines()
        cells = (re.split(r"(?<!\\)\|", line)[1:-1] for line in (header, *rows[:MAX_ROWS]))
        return [[re.sub(r"\\(.)", r"\1", cell.strip()) for cell in row] for row in cells]
    if not (folder / "table.csv").is_file():
        return []
    table = pd.read_csv(folder / "table.csv", dtype={"schedule": str})
    means = table.pivot_table("mean", "measure", table.columns[0], sort=False)
    shown = [[str(name), *map(formatting.number, row)] for name, *row in means.itertuples()]
    return [["measure", *map(str, means.columns)], *shown]


def listing(visit: Visit) -> Page:
    """What a folder holds. A study or a benchmark has its results above its runs."""
    folder, kind = visit.folder, kind_of(visit.folder)
    paged = visit.paged(list(folders_under(folder)))
    values: dict[str, Any] = {
        "title": "Runs" if kind is None else folder.name,
        "holds": title_of(folder) if kind else None,
        "own": visit.catalogue.entry(folder) if kind else None,
        "paged": paged,
        "entries": [visit.catalogue.entry(each) for each in paged.items],
        "results": _table_of(folder) if kind else [],
        "benchmark": None,
        "poll": 3,
    }
    if kind and holds_benchmark(folder):
        values |= {"benchmark": benchmark_parts(Benchmark.all_in(folder)), "poll": 30}
    return "list.html.j2", values


def compare(visit: Visit) -> Page:
    """Runs side by side, benchmarks as a leaderboard, and studies' tables one under another."""
    names = list(dict.fromkeys(visit.query.getlist("path")))
    if not 2 <= len(names) <= MAX_COMPARED:
        raise InputError(f"Tick from 2 to {MAX_COMPARED} rows of the list to compare them.")
    folders = {name: visit.catalogue.folder(name) for name in names}
    if empty := [name for name, each in folders.items() if not kind_of(each)]:
        raise InputError(f"'{empty[0]:.200}' is no run, study, evaluation or benchmark.")
    runs = {name: visit.opened(each) for name, each in folders.items() if kind_of(each) == "run"}
    scored = results_in([each for each in folders.values() if holds_benchmark(each)])
    others = {n: each for n, each in folders.items() if n not in runs and not holds_benchmark(each)}
    controls = {name: controls_of(visit, each) for name, each in runs.items()}
    results = {name: each.result for name, each in runs.items()}
    is_changing = any(each.summary.status == "running" for each in results.values())
    is_pending = None in controls.values()
    return "compare.html.j2", {
        "title": "Comparison",
        "runs": runs and comparison(results, {k: v or {} for k, v in controls.items()}),
        "names": list(runs),
        "benchmark": benchmark_parts(scored, with_economies=False) if scored else None,
        "tables": {name: _table_of(each) for name, each in others.items()},
        "poll": 2 if is_changing or is_pending else 0,
    }
