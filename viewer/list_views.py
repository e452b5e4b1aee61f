"""The list of runs, the page of a study or a benchmark, and comparisons."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import nh3
from markupsafe import Markup

from ..analysis.benchmark.page import benchmark_parts
from ..analysis.benchmark.results import Benchmark, holds_benchmark, results_in
from ..analysis.execution.manifest import manifest_in
from ..analysis.report.run_page import comparison
from ..graph import InputError, Result
from .catalogue import Entry, score_text
from .folders import folders_under, kind_of
from .run_view import controls_of
from .visits import Page, Visit

MAX_COMPARED = 12
_REPORTS_TAGS = (nh3.ALLOWED_TAGS - {"a", "img", "area", "map"}) | {"section", "button", "script"}
_REPORTS_ATTRIBUTES = {"*": {"class", "title", "tabindex", "open", "data-name"}}


@lru_cache(maxsize=32)
def _content(file: Path, stamp: int) -> Markup:
    """A folder may be someone else's, so only a report's own markup is kept.

    Its figures are data in script elements, so every such element is marked as data.
    """
    match = re.search(r"</h1>(.*?)</main>", file.read_text("utf-8", "replace"), re.DOTALL)
    return Markup(
        nh3.clean(
            match[1] if match else "",
            tags=_REPORTS_TAGS,
            clean_content_tags={"style"},
            attributes=_REPORTS_ATTRIBUTES,
            set_tag_attribute_values={"script": {"type": "application/json"}},
        )
    )


def _report_of(folder: Path) -> dict[str, Any] | None:
    """The content of an experiment's report as it now stands, and when that was written."""
    if not (file := folder / "report.html").is_file():
        return None
    stamp = file.stat().st_mtime_ns
    return {"content": _content(file, stamp), "version": stamp}


def _scored(folder: Path) -> str:
    result = Result(folder)
    return score_text(result, result.summary.share_of_gain)


def _row(visit: Visit, folder: Path) -> Entry:
    """With its name in words, and the score so far of a run that has not stored one."""
    entry, experiment = visit.catalogue.entry(folder), visit.catalogue.experiment_of(folder)
    if experiment and entry.kind == "run":
        entry = replace(entry, title=visit.catalogue.title(folder))
    # An evaluation needs no optimum, and may have too many people to solve one in passing.
    if entry.scored_year is None or (experiment and kind_of(experiment) == "evaluation"):
        return entry
    with suppress(InputError):
        score = visit.background.get(("score", folder, entry.scored_year), partial(_scored, folder))
        so_far = "so far" if score and entry.status != "finished" else ""
        return replace(entry, score=score or "", control=so_far)
    return entry


def listing(visit: Visit) -> Page:
    """What a folder holds. An experiment has its report above its runs."""
    folder, kind = visit.folder, kind_of(visit.folder)
    paged = visit.paged(list(folders_under(folder)))
    values: dict[str, Any] = {
        "title": "Runs" if kind is None else folder.name,
        "holds": manifest.title if (manifest := manifest_in(folder)) else None,
        "own": visit.catalogue.entry(folder) if kind else None,
        "paged": paged,
        "entries": [_row(visit, item) for item in paged.items],
        "report": None,
        "benchmark": None,
        "poll": 3,
    }
    if kind and holds_benchmark(folder):
        values |= {"benchmark": benchmark_parts(Benchmark.all_in(folder)), "poll": 15}
    elif kind:
        values["report"] = _report_of(folder)
    return "list.html.j2", values


def compare(visit: Visit) -> Page:
    """Runs side by side, benchmarks as a leaderboard, and studies' reports in turn."""
    names = list(dict.fromkeys(visit.query.getlist("path")))
    if not 2 <= len(names) <= MAX_COMPARED:
        raise InputError(f"Tick from 2 to {MAX_COMPARED} rows of the list to compare them.")
    folders = {name: visit.catalogue.folder(name) for name in names}
    if empty := [name for name, folder in folders.items() if not kind_of(folder)]:
        raise InputError(f"'{empty[0]:.200}' is no run, study, evaluation or benchmark.")
    if hidden := [name for name, folder in folders.items() if visit.is_hidden(folder)]:
        raise InputError(f"'{hidden[0]:.200}' is a game, which can be compared once it is over.")
    runs = {
        name: visit.opened(folder) for name, folder in folders.items() if kind_of(folder) == "run"
    }
    scored = results_in([folder for folder in folders.values() if holds_benchmark(folder)])
    others = {
        n: folder for n, folder in folders.items() if n not in runs and not holds_benchmark(folder)
    }
    controls = {name: controls_of(visit, opened) for name, opened in runs.items()}
    results = {name: opened.result for name, opened in runs.items()}
    is_changing = any(result.summary.status == "running" for result in results.values())
    is_pending = None in controls.values()
    return "compare.html.j2", {
        "title": "Comparison",
        "runs": runs and comparison(results, {k: v or {} for k, v in controls.items()}),
        "names": list(runs),
        "benchmark": benchmark_parts(scored, with_economies=False) if scored else None,
        "reports": {name: _report_of(other) for name, other in others.items()},
        "poll": 2 if is_changing or is_pending else 5,
    }
