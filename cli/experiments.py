"""What `evaluate`, `study`, `reproduce` and `benchmark` share: their options, and their flow."""

import os
import shlex
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import shell
from .running import print_estimate, say_columns
from .shell import say

if TYPE_CHECKING:
    from ..analysis.execution.experiment import Experiment

Parallel = Annotated[
    int | None, typer.Option(min=1, help="Runs at a time. By default one a core, up to 8.")
]
Executor = Annotated[str, typer.Option(help="local or ray.")]
Address = Annotated[str | None, typer.Option(help="The address of an existing Ray cluster.")]
_ADVICE = {
    "interrupted": "Continue",
    "budget": "Raise the budget, and continue",
    "disk": "Continue",
    None: "Mend that, and continue",
}


def cores() -> int:
    """How many processes to use, unless the user says."""
    has_affinity = hasattr(os, "sched_getaffinity")
    return min(8, len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1)


def _exit_stopped(causes: list[str | None], message: str, out: str) -> typer.Exit:
    cause = next((cause for cause in _ADVICE if cause and cause in causes), None)
    say(f"{message}\n{_ADVICE[cause]} with the same command and --out {shlex.quote(out)}")
    return shell.exit_for(cause)


def conduct(
    experiment: "Experiment[Any, Any]",
    out: str,
    *,
    dry_run: bool,
    measure: bool,
    json: bool,
    parallel: int | None,
    executor: str = "local",
    address: str | None = None,
) -> None:
    """Say what is about to run, run it, and print what it found."""
    from ..analysis.execution.executors import Execution
    from ..analysis.experiments.costs import call_count
    from ..graph import Stop
    from ..graph.setup import Society
    from .progress import RunsDisplay

    size, runs = experiment.size()
    made = shell.already_made(experiment.spent().calls)
    say(f"{out}: {size}, {call_count(runs)}{made}")
    if runs:
        say_columns(Society.draw(runs[0][0]))
    if dry_run or measure:
        return print_estimate(runs, json, measure, parallel or cores())
    width = parallel or (None if executor == "ray" else cores())
    try:
        most = max(sum(count for _, count in runs), len(experiment.plans()))
        with RunsDisplay(most, experiment.folder) as on_end:
            findings = experiment.conduct(Execution(width, executor, address, on_end, say))
    except Stop as stop:
        raise _exit_stopped([stop.cause], f"Stopped: {stop}", out) from None
    if json:
        print(findings.json)
    for number, rows in enumerate([] if json else findings.tables):
        print(end="\n" if number else "")
        shell.print_table(rows)
    shell.print_assumptions(() if json else findings.assumptions)
    shell.warn(findings.warnings)
    say(f"{findings.remark}\nReport: {experiment.folder / 'report.html'}")
    if left := findings.unfinished:
        message = f"{len(left)} of the runs did not finish. {left[0][1]}"
        raise _exit_stopped([cause for cause, _ in left], message, out)
