"""Writing the report of runs, or the leaderboard of benchmarks."""

from collections.abc import Sequence
from pathlib import Path

from ..graph import InputError, Result, load_run
from ..graph.results import RunPath
from ..tools.io.files import user_path
from .benchmark.page import benchmark_page
from .benchmark.results import holds_benchmark, results_in
from .report.pages import save_page
from .report.run_page import runs_page


def write_report(runs: RunPath | Sequence[RunPath], out: str | Path | None = None) -> Path:
    """Write one HTML report. By default it goes into the run's folder, or for several runs here."""
    listed = [runs] if isinstance(runs, str | Path | Result) else runs
    paths = [user_path(run) for run in listed]
    folders = list({path.resolve(): path for path in paths}.values())
    if not folders:
        raise InputError("Name at least one run to report on.")
    others = [folder for folder in folders if not holds_benchmark(folder)]
    if others and others != folders:
        raise InputError(
            f"{others[0]} holds no benchmark.json, so it cannot join a leaderboard. Name only "
            "runs, or only benchmarks."
        )
    if others:
        html = runs_page(list(map(load_run, folders)))
    else:
        html = benchmark_page(results_in(folders))
    default = folders[0] / "report.html" if len(folders) == 1 else Path("report.html")
    return save_page(Path(out) if out else default, html)
