"""The commands on single runs."""

import shlex
from contextlib import nullcontext
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import shell
from .shell import BaseUrl, DryRun, Json, Measure, Model, Prompts, RunFolder, ScenarioName, Set, say
from .viewing import viewer_of

if TYPE_CHECKING:
    from ..analysis.experiments.costs import Estimate
    from ..graph import Scenario
    from ..graph.running.session import Session
    from ..graph.setup import Society, UserObjects

NEXT_STEPS = """\
What to try next:
  llm-economist view                       Look at this run, or play the planner yourself.
  llm-economist evaluate --schedule 25     Score a flat tax of 25% against U.S. law.
  llm-economist run --base-url URL         Run the demo on a model that you serve.
  llm-economist --help                     List all commands."""
View = Annotated[
    bool, typer.Option("--view", help="Also serve a live page of the run, and print its address.")
]


def print_estimate(
    runs: "list[tuple[Scenario, int]]", as_json: bool, measure: bool, parallel: int = 1
) -> None:
    """What these scenarios would take, each run so many times and `parallel` at a time."""
    from ..analysis.experiments.costs import estimate_all
    from ..analysis.experiments.timing import measured_estimate

    show_estimate(
        measured_estimate(runs, parallel, say) if measure else estimate_all(runs), as_json
    )


def show_estimate(estimate: "Estimate", as_json: bool) -> None:
    """Print the result of a dry run."""
    from ..analysis import formatting
    from ..analysis.experiments.timing import Measured

    if as_json:
        print(estimate.model_dump_json(indent=2))
        return
    is_measured, if_it_thinks = isinstance(estimate, Measured), "  if the model thinks"
    ranges = [
        ("Model calls", (estimate.min_calls, estimate.max_calls), ","),
        ("Input tokens", estimate.input_tokens, ","),
        ("Output tokens", estimate.output_tokens, ","),
        (if_it_thinks, None if is_measured else estimate.thinking_output_tokens, ","),
        ("Cost", estimate.cost, ",.2f"),
        (if_it_thinks, None if is_measured else estimate.thinking_cost, ",.2f"),
    ]
    rows = [[name, *(f"{end:{form}}" for end in ends)] for name, ends, form in ranges if ends]
    if isinstance(estimate, Measured):
        rows.append(["Hours", *map(formatting.number, (estimate.min_hours, estimate.hours))])
        remark = (
            f"These rest on {estimate.measured_calls} calls. The hours are those of waiting for "
            "the model, and the fewer need a server that keeps its speed when it is full."
        )
    else:
        remark = "Replies that are asked for again come on top. --measure times a few calls."
    shell.print_table([["Dry run", "Low", "High"], *rows])
    say(remark)
    if not estimate.cost:
        say("For a cost, set model.input_price and model.output_price, each for a million tokens.")


def say_columns(society: "Society") -> None:
    """Say how a table of people was read, unless a warning will."""
    if society.account and society.account not in society.notes:
        say(society.account)


def _page_player(view: bool) -> "UserObjects":
    """With `--view`, a human planner answers in the page, and needs no terminal."""
    from ..graph.setup import UserObjects

    return UserObjects(plays_in_page=view)


def _run_and_report(
    session: "Session", as_json: bool, view: bool = False, is_demo: bool = False
) -> None:
    with viewer_of(session.folder.path) if view else nullcontext():
        _run_and_print(session, as_json, is_demo)


def _run_and_print(session: "Session", as_json: bool, is_demo: bool) -> None:
    from ..analysis import formatting, write_report
    from ..analysis.controls import controls
    from ..analysis.experiments.costs import call_count
    from ..analysis.report.plain_words import in_plain_words
    from ..graph import InputError, RunStopped
    from ..graph.running.runner import run_session
    from .progress import ProgressDisplay

    context, path, done = session.context, session.folder.path, session.record.days_done
    calls, days = context.call_context.budgets[0].calls, context.scenario.days
    count = call_count([(context.scenario, 1)], len(context.personas)) + shell.already_made(calls)
    say(f"{path}: {len(context.economy):,} workers, {days:,} days, {count}")
    say_columns(context.society)
    shell.warn(context.society.notes)
    shell.tune_process()
    again = f"Continue with: llm-economist resume {shlex.quote(str(path))}"
    stop = None
    display = ProgressDisplay(days, done, calls, plain=context.asks_a_human)
    try:
        with display:
            result = run_session(session, display)
    except RunStopped as stopped:
        stop, result = stopped, stopped.result
        say(f"Stopped: {stopped}\n{again}")
    except KeyboardInterrupt:
        say(again)
        raise
    if as_json:
        print(result.summary.model_dump_json(indent=2))
    if stop and stop.cause in ("interrupted", "disk"):
        raise shell.exit_for(stop.cause)
    if is_demo := is_demo and not (as_json or stop):
        print(f"\n{in_plain_words(result, controls(result))}\n\n{NEXT_STEPS}\n")
    elif not as_json and result.summary.days_done:
        shell.print_table(
            [["Score", "Value"], *formatting.scores(result.summary, controls(result)).items()]
        )
    # What concerns the input was said at the start, and notices as they came.
    unsaid = [
        text
        for code, text in result.summary.coded_warnings()
        if code != "input" and text not in display.notices
    ]
    shell.warn([] if stop or is_demo else unsaid)
    try:
        say(f"Report: {write_report(result)}")
    except InputError as error:
        later = f"Write it later with: llm-economist report {shlex.quote(str(path))}"
        shell.warn([f"No report was written. {error} {later}"])
    if stop:
        raise shell.exit_for(stop.cause)


def run(
    scenario: ScenarioName = "demo",
    out: Annotated[
        str | None, typer.Option(help="The run folder to make. By default a new one under runs/.")
    ] = None,
    set: Set = None,
    base_url: BaseUrl = None,
    model: Model = None,
    prompts: Prompts = None,
    dry_run: DryRun = False,
    measure: Measure = False,
    view: View = False,
    json: Json = False,
) -> None:
    """Run a scenario. With no endpoint, a small model runs on this machine."""
    from ..graph import Scenario
    from ..graph.running.runner import new_folder
    from ..graph.running.session import Session

    loaded = Scenario.load(scenario, shell.overrides(set, base_url, model, prompts))
    if dry_run or measure:
        return print_estimate([(loaded, 1)], json, measure)
    if loaded.embeds_a_model:
        say("Loading the model. The first time, it is downloaded.")
    session = Session.start(loaded, out or new_folder(Path(scenario).stem), _page_player(view))
    is_demo = scenario == "demo" and not (set or base_url or model or prompts)
    _run_and_report(session, json, view, is_demo)


def resume(
    run: RunFolder,
    set: Set = None,
    base_url: BaseUrl = None,
    model: Model = None,
    view: View = False,
    json: Json = False,
) -> None:
    """Continue a run. It may get more days, another budget or another address for its model."""
    from ..graph.running.session import Session

    session = Session.reopen(run, shell.overrides(set, base_url, model), _page_player(view))
    _run_and_report(session, json, view)


def fork(
    run: RunFolder,
    year: Annotated[int, typer.Option(help="The first tax year that is not shared.")],
    out: Annotated[str, typer.Option(help="The new run's folder.")],
    set: Set = None,
    base_url: BaseUrl = None,
    model: Model = None,
    prompts: Prompts = None,
    view: View = False,
    json: Json = False,
) -> None:
    """Go on from a tax year of a run, with other rates, agents, prompts or model."""
    from ..graph.running.forking import open_fork

    changes = shell.overrides(set, base_url, model, prompts)
    _run_and_report(open_fork(run, year, out, changes, _page_player(view)), json, view)


def replay(run: RunFolder, json: Json = False) -> None:
    """Run again from the recorded replies, with no model. Exits with 1 at the first difference."""

    from ..graph import replay as replayed

    outcome = replayed(run)
    text = (
        f"Identical over {outcome.days:,} days."
        if outcome.identical
        else f"Different. {outcome.difference}"
    )
    print(outcome.model_dump_json(indent=2) if json else shell.escaped(text))
    raise typer.Exit(0 if outcome.identical else 1)


def _print_paths(paths: list[Path], as_json: bool) -> None:
    print(
        dumps({"files": list(map(str, paths))})
        if as_json
        else shell.escaped("\n".join(map(str, paths)))
    )


def report(
    runs: Annotated[
        list[str],
        typer.Argument(help="One or more folders of runs, or of benchmarks for a leaderboard."),
    ],
    out: Annotated[
        str | None, typer.Option(help="By default RUN/report.html, or report.html for several.")
    ] = None,
    json: Json = False,
) -> None:
    """Write one HTML file that shows what happened, and opens with no network."""
    from ..analysis import write_report
    from ..analysis.benchmark.pairs import pairs_of, pairs_table
    from ..analysis.benchmark.results import holds_benchmark, results_in

    path = write_report(runs, out)
    if not holds_benchmark(runs[0]):
        return _print_paths([path], json)
    pairs = pairs_of(results_in(runs))
    if json:
        return print(dumps({"files": [str(path)], "pairs": [pair.model_dump() for pair in pairs]}))
    for a, b, difference, interval, _, verdict in pairs_table(pairs)[1:]:
        say(f"{a} less {b}: {difference} ({interval}); {verdict}")
    _print_paths([path], json)


def export(
    run: RunFolder,
    to: Annotated[str, typer.Option(help="The folder for the tables.")],
    format: Annotated[str, typer.Option(help="csv or parquet.")] = "csv",
    json: Json = False,
) -> None:
    """Write a run's tables."""
    from ..analysis import export as exported

    _print_paths(exported(run, to, format), json)
