"""Trying one schedule for one tax year: from its name to the runs that it takes."""

import hashlib
import os
import re
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...agents.rules import estimation
from ...agents.settings import has_participation
from ...graph import InputError, Result, Scenario, load_run
from ...graph.record import Folder
from ...graph.results import Yardstick, solution_of
from ...graph.results.yardsticks import counting_dissatisfaction, merit, saez_of, scored_economy
from ...graph.setup import Society
from ...tools.arrays import Floats
from ...tools.economy import Economy
from ...tools.errors import require_whole_numbers
from ...tools.io.files import locate
from ...tools.io.schedules import (
    SCHEDULES,
    Statute,
    current_law,
    is_toml,
    load_statute,
    require_comparable,
    spread_over,
    starting_schedule,
)
from ...tools.saez import estimate_elasticity, grid_around, perturbations, saez_schedule, saez_step
from ...tools.settings import TaxSettings, refuse_fractions, validated, with_percent_signs
from ...tools.tax import LOWEST_RATE, Limits, Schedule
from ..execution.batches import Plan
from ..execution.jobs import Job
from ..measures import earnings, last_schedule, scored_means

MAX_SEEDS = 1_000
AROUND = ("saez", "grid")
"""The schedules that can be worked out around another."""
SOLVED = (*AROUND, "optimal", "optimal-bounded")
Named = str | Path | float | Sequence[float] | Schedule | Yardstick | Result


def finished(run: str | Path | Result) -> Result:
    """Open a run, and refuse one that has not reached its last day."""
    result = load_run(run)
    if result.summary.status != "finished":
        raise InputError(
            f"{result.path} is not finished, so it has no last schedule. Resume it first."
        )
    return result


def other_baseline(run: Result, scenario: Scenario) -> list[str]:
    """A warning if a run had another current law than this scenario."""
    if run.society.baseline.schedule == current_law(scenario.tax).schedule:
        return []
    return [f"{run.path} had another tax.baseline; its schedule is tried on this scenario's."]


def _statute(name: str | Path, scenario: Scenario) -> Statute:
    """`FILE#single,2025` picks from a table in its own way, and not by `tax.select`."""
    (file, _, column), how, select = str(name).rpartition("#"), scenario.tax, list[str]()
    if file and os.path.isfile(file) and not os.path.isfile(name):  # noqa: PTH113
        name, select = Path(file), column.split(",")
    try:
        return load_statute(name, "The schedule", select, how)
    except InputError:
        if not (how.columns or how.sheet) or is_toml(locate(how.baseline, SCHEDULES, "")):
            raise
        # Those two keys fit current law's table, and a reform may be laid out otherwise.
        plain = how.model_copy(update={"columns": None, "sheet": None})
        return load_statute(name, "The schedule", select, plain)


def given_schedule(name: Named, scenario: Scenario, warnings: list[str]) -> Schedule:
    """A schedule that needs no solving: current law, rates, a name, a file or a run."""
    baseline = current_law(scenario.tax)
    if isinstance(name, Schedule):
        return name
    if isinstance(name, Yardstick):
        return name.schedule
    if not isinstance(name, str | Path | Result):
        name = np.asarray(name, dtype=object).tolist()  # an array or a Series
    if name == "baseline":
        return baseline.schedule
    if not isinstance(name, str | Path | Result) or re.fullmatch(
        r"[\[ ]*-?\d[-\d.,% ]*\]?", str(name)
    ):
        refuse_fractions(name, "--schedule")
        rates = validated(TaxSettings, {"rates": name}, "--schedule").rates or ()
        # Rates that fit current law's brackets go on its edges, unless they fit the scenario's too.
        edges, keeps = scenario.tax.edges, scenario.tax.keeps_deduction
        fits_law = len(spread_over(rates, baseline.edges, baseline, keeps)) == len(baseline.edges)
        if fits_law and len(rates) not in (1, len(edges or ())):
            edges = None
        given = TaxSettings(edges=edges, rates=rates, min_rate=LOWEST_RATE, keeps_deduction=keeps)
        return starting_schedule(given, baseline)
    if Folder(Path(name)).holds_run:
        run = finished(name)
        warnings += other_baseline(run, scenario)
        return last_schedule(run)
    statute = _statute(name if isinstance(name, str) else Path(name), scenario)
    warnings += statute.notes
    require_comparable(statute, baseline, name, scenario.tax)
    return statute.schedule


def in_one_year(scenario: Scenario) -> Scenario:
    """One tax year, in which nobody changes the rates."""
    return scenario.changed(
        {"days": scenario.year_length, "planner.kind": "fixed", "elections.enabled": False}
    )


def _one_year(scenario: Scenario, schedule: Schedule, out: Path) -> Job:
    changes = {
        "tax.edges": list(schedule.edges),
        "tax.rates": with_percent_signs(schedule.rates),
        "tax.min_rate": min(scenario.tax.min_rate, *schedule.rates),
        "tax.max_rate": max(scenario.tax.max_rate, *schedule.rates),
    }
    return Job(in_one_year(scenario).changed(changes), out, keeps_kind_of=frozenset({"planner"}))


def _solved_year(
    scenario: Scenario,
    start: Schedule,
    elasticity: float | None,
    out: Path,
    solve: Callable[[], Schedule],
) -> Job:
    """A year under a solved schedule. One that has begun is read back, since solvers change."""
    solved_from, folder, schedule = repr((start.rates, elasticity)), Folder(out), None
    if folder.holds_run:
        stored = folder.scenario().tax
        with closing(folder.record()) as record:
            is_same = record.fact("solved_from") in (None, solved_from)
        if is_same and stored.rates and stored.edges == start.edges:
            schedule = start.with_rates(stored.rates)
    return replace(_one_year(scenario, schedule or solve(), out), solved_from=solved_from)


def _probes(
    name: str, start: Schedule, scenario: Scenario, elasticity: float | None
) -> list[Schedule]:
    """What `saez` or `grid` must try around a schedule before it can choose."""
    if name == "grid":
        return grid_around(start, scenario.limits)
    return [start, *(perturbations(start) if elasticity is None else [])]


def tax_years(
    schedule: object, scenario: Scenario, around: Schedule | None, elasticity: float | None
) -> int:
    """How many one-year runs a trial takes."""
    if around and isinstance(schedule, str) and schedule in AROUND:
        return 1 + len(_probes(schedule, around, scenario, elasticity))
    return 1


def _funded_step(
    economy: Economy, start: Schedule, hours: Floats, limits: Limits, elasticity: float | None
) -> Floats:
    """The formula at these hours. If that would leave a deficit, its rates that leave none."""
    rates = limits.within(saez_step(economy, start, economy.outcome(start, hours), elasticity))
    if economy.equilibrium(start.with_rates(rates)).deficit:
        return np.array(saez_schedule(economy, start, limits, elasticity).rates)
    return rates


def _saez_rates(results: list[Result], tried: list[Schedule], elasticity: float | None) -> Floats:
    """One step of the formula from the first schedule, with the responses that the others show."""
    economy, start = results[0].society.economy, tried[0]
    limits = results[0].scenario.limits
    centre, *others = map(earnings, map(scored_means, results), tried)
    if elasticity is None and economy.preferences.common_elasticity is None:
        society, panel = results[0].society, None
        usual = society.usual_income if has_participation(society.scenario) else None
        for year in [*others, centre]:
            outcome = economy.outcome(year.schedule, year.hours)
            weights = economy.marginal_weights(outcome)
            panel = estimation.panel_with_year(
                panel, year, outcome.rebate, weights, usual_income=usual
            )
        if panel and (fit := estimation.fitted(panel, economy.spending)):
            return _funded_step(fit.economy, start, fit.economy.baseline_hours, limits, None)
    # Workers who ignore taxes, or err, can show an elasticity of zero or less.
    elasticity = elasticity or max(estimate_elasticity(centre, others) or 0, 0.01)
    return _funded_step(economy, start, centre.hours, limits, elasticity)


def _around(
    name: str, start: Schedule, scenario: Scenario, out: Path, elasticity: float | None
) -> Plan:
    """The paper's method: perturb a planner's result, with the scenario's own workers."""
    # The folders carry the starting point, which moves if the planner's run is extended.
    tried = _probes(name, start, scenario, elasticity)
    out = out.with_name(f"{out.name}-{_tag(repr(start))}")
    jobs = [
        replace(_one_year(scenario, schedule, out.with_name(f"{out.name}-probe-{i}")), solve=False)
        for i, schedule in enumerate(tried)
    ]
    yield jobs
    results = [load_run(job.out).unsolved() for job in jobs]
    if name == "grid":
        # The best of many noisy years is flattered by its luck, so it is scored on a year with new
        # draws.
        people = scenario.seed if scenario.population.seed is None else scenario.population.seed
        afresh = scenario.changed({"seed": scenario.seed ^ 2**40, "population.seed": people})
        scores = [(-(result.summary.deficit or 0), result.summary.swf or 0) for result in results]
        yield [_one_year(afresh, tried[scores.index(max(scores))], out)]
        return

    def one_step() -> Schedule:
        rates = _saez_rates(results, tried, elasticity)
        return start.with_rates(scenario.limits.within(rates).round(4))

    yield [_solved_year(scenario, start, elasticity, out, one_step)]


def _solved(name: str, scenario: Scenario, elasticity: float | None) -> Schedule:
    """One of `SOLVED`, for rational workers."""
    society = Society.draw(scenario)
    if name == "grid":
        grid = grid_around(society.start, scenario.limits)
        return max(grid, key=partial(merit, scored_economy(society)))
    if name == "saez":
        return saez_of(society, elasticity)[0]
    if name == "optimal-bounded":
        society = counting_dissatisfaction(society)
    return solution_of(society, elasticity).optimal.schedule


def trial(
    schedule: Schedule | str,
    scenario: Scenario,
    out: Path,
    around: Schedule | None,
    elasticity: float | None,
) -> Plan:
    """The stages of jobs that try one schedule, or one of `SOLVED`, on one seed."""
    if isinstance(schedule, Schedule):
        yield [_one_year(scenario, schedule, out)]
    elif schedule in AROUND and around:
        yield from _around(schedule, around, scenario, out, elasticity)
    else:
        start = starting_schedule(scenario.tax, current_law(scenario.tax))
        solve = partial(_solved, schedule, scenario, elasticity)
        yield [_solved_year(scenario, start, elasticity, out, solve)]


def _tag(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:6]


def slug(name: str) -> str:
    """A folder's name, which differs where the names do."""
    plain = re.sub(r"[^A-Za-z0-9_.=]+", "-", name).strip("-.")[-60:]
    return name if plain == name else f"{plain}-{_tag(name)}".lstrip("-.")


def checked_seeds(count: int) -> int:
    """A number of seeds, which is refused if it is beyond the limit."""
    require_whole_numbers(seeds=count)
    if not 1 <= count <= MAX_SEEDS:
        raise InputError(f"The number of seeds must be from 1 to {MAX_SEEDS:,}, not {count}.")
    return count


def seeds_from(scenario: Scenario, count: int) -> list[Scenario]:
    """The scenario on each of `count` seeds, from its own upward."""
    return [scenario.changed({"seed": scenario.seed + i}) for i in range(checked_seeds(count))]
