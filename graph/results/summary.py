"""A run's totals, scores and warnings: `summary.json`."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from ..record import FORMAT_VERSION, CallTotals, Record, RunManifest, StoredJournal, seconds_of
from ..scenario import Scenario
from ..setup import Society
from ..setup.seats import model_names
from . import tables
from .added import why_no_optimum
from .silence import no_worker_decided, years_without_a_move
from .yardsticks import (
    Solutions,
    deficit_warning,
    few_workers_warning,
    idle_earners_warning,
    scored_economy,
    share_of_gain,
)

SMALL_MODEL = 7e9
UNSETTLED_HOURS = 1.0
GUIDED = (
    "This run was guided: its prompts name the answer, so its scores show how well they were "
    "followed, not what a model works out."
)
_NO_REASON = "The run was killed, or its graph is not being invoked."
WarningCode = Literal[
    "input",
    "notice",
    "guided",
    "fallbacks",
    "small_model",
    "no_scores",
    "idle_earners",
    "unsettled",
    "no_gain",
    "few_workers",
    "deficit",
]
Warnings = list[tuple[WarningCode, str]]


class Summary(BaseModel):
    """The keys of `summary.json`. `docs/economy.md` defines the scores."""

    format_version: int = FORMAT_VERSION
    status: Literal["finished", "running", "stopped"]
    stop_reason: str | None = None
    days_done: int
    calls: int
    lost_calls: int = 0
    """Requests that got no reply but may have been billed. Budgets count them."""
    fallbacks: int
    input_tokens: int
    output_tokens: int
    cached_tokens: int
    cost: float | None
    seconds: float
    edges: list[float]
    rates: list[float]
    """The schedule of the latest day."""
    scored_year: int | None = None
    scored_rates: list[float] | None = None
    swf: float | None = None
    """The mean over the scored days. The state's `swf` is that of the latest day alone."""
    mean_swf: float | None = None
    baseline_swf: float | None = None
    saez_swf: float | None = None
    optimal_swf: float | None = None
    schedule_swf: float | None = None
    share_of_optimum: float | None = None
    share_of_gain: float | None = None
    mean_share_of_gain: float | None = None
    worker_regret: float | None = None
    employment: float | None = None
    deficit: float | None = None
    turnover: float | None = None
    guided: bool = False
    solved: bool = False
    """Whether the yardsticks were solved. One that leaves a deficit still has no welfare."""
    warnings: list[str]
    warning_codes: list[WarningCode] = []
    """The kind of each warning, in the same order.

    Programs go by these, since wording may change.
    """
    provenance: dict[str, str]

    def coded_warnings(self) -> Warnings:
        """Each warning's code and text."""
        return list(zip(self.warning_codes, self.warnings, strict=True))


def is_solved(summary: Mapping[str, Any]) -> bool:
    """Whether a saved summary has the scores that need an optimum. Older ones have no `solved`."""
    return bool(summary.get("solved")) or summary.get("optimal_swf") is not None


def cost_of(totals: CallTotals, scenario: Scenario) -> float | None:
    """What the tokens cost at the scenario's prices, or None if it has no prices."""
    costs = [
        scenario.model_of(role).cost(n["input_tokens"], n["output_tokens"])
        for role, n in totals.items()
    ]
    return sum(cost or 0 for cost in costs) if any(cost is not None for cost in costs) else None


def scored_days(scenario: Scenario, days_done: int) -> range:
    """The last quarter of the last complete tax year."""
    end = days_done // scenario.year_length * scenario.year_length
    return range(max(end - scenario.scored_days, 0), end)


def scored_era(society: Society, days_done: int) -> Society:
    """The society in the last complete tax year, or else in the first."""
    return society.in_year(max(days_done // society.scenario.year_length - 1, 0))


def hours_moved(record: Record, society: Society, first: int, last: int) -> float:
    """The mean distance between people's weekly hours on two days."""
    distance = np.abs(record.choices(last)[0] - record.choices(first)[0])
    return float(np.average(distance, weights=society.groups.size))


def _lag_behind_the_rebate(society: Society) -> bool:
    workers = society.scenario.workers
    has_income_effects = not society.economy.preferences.linear_in_money
    return has_income_effects and workers.kind == "rational" and not workers.foresight


def _scores(
    record: Record, society: Society, solutions: Solutions | None, warnings: Warnings
) -> dict[str, Any]:
    era = scored_era(society, record.days_done)
    economy, solution = era.economy, solutions[era.shocks_so_far] if solutions else None
    scores: dict[str, Any] = {"mean_swf": record.rows("SELECT avg(swf) FROM days")[0][0]}
    if unfunded := tables.unfunded_years(record, society):
        scores["mean_swf"] = None
    if solution:
        scores |= {
            f"{name}_swf": getattr(solution, name).welfare
            for name in ("baseline", "saez", "optimal")
        }
        warnings.extend(("idle_earners", text) for text in solution.warnings)
        warnings.extend(("few_workers", text) for text in few_workers_warning(solution))
        warnings.extend(("deficit", text) for text in deficit_warning(solution))
    if no_optimum := why_no_optimum(record, society.scenario):
        text = (
            f"{no_optimum}, so the solved optimum does not apply. Its shares and the "
            "workers' regret are null."
        )
        warnings.append(("no_scores", text))
    days = scored_days(society.scenario, record.days_done)
    if not days:
        warnings.append(("no_scores", "No tax year is complete, so the run has no scores."))
        return scores
    year = days[0] // society.scenario.year_length
    swf: float = record.rows(
        "SELECT avg(swf) FROM days WHERE day BETWEEN ? AND ?", days[0], days[-1]
    )[0][0]
    scores |= {"scored_year": year, "scored_rates": record.years()[year], "swf": swf}
    schedule = society.start.with_rates(record.years()[year])
    regret, deficit, last, working = 0.0, 0.0, None, list[float]()
    for last, _ in tables.outcomes(record, society, days, everyone=True):
        if not no_optimum:
            regret += last.mean(economy.regret(schedule, last.hours, last.rebate)) / len(days)
        deficit += last.deficit / len(days)
        working.append(last.employment)
    assert last
    if deficit:
        text = (
            f"The rates of year {year} left a deficit of {deficit:,.0f} a year, and no rebate. "
            "Nobody pays it, so they have no welfare, gain or winners, and those are null."
        )
        warnings.append(("deficit", text))
        scores["swf"] = None
    elif unfunded:
        text = f"Year {min(unfunded)} left a deficit, which nobody pays, so mean_swf is null."
        warnings.append(("deficit", text))
    warnings.extend(
        ("idle_earners", text) for text in idle_earners_warning(economy, last, "the run's schedule")
    )
    before = max(days[0] - 1, year * society.scenario.year_length)
    # The day before the last shows hours that swing back and forth.
    earlier = {before, max(before, days[-1] - 1)}
    if (
        moved := max(hours_moved(record, society, day, days[-1]) for day in earlier)
    ) > UNSETTLED_HOURS:
        text = (
            f"Workers had not settled: their hours moved by {moved:.1f} on average in the last "
            f"quarter of year {year}. A longer year_length would give them time."
        )
        warnings.append(("unsettled", text))
    elif before == days[-1] and _lag_behind_the_rebate(society) and regret > 1e-9:
        text = (
            "Workers had not settled: in a year of one day they answer the last year's rebate. Set "
            "workers.foresight, or a longer year_length."
        )
        warnings.append(("unsettled", text))
    scores |= {
        "worker_regret": None if no_optimum else regret,
        "deficit": deficit,
        "employment": float(np.mean(working)),
    }
    if not (solutions and solution):
        return scores
    shares = [row["share_of_gain"] for row in tables.year_rows(record, society, solutions)]
    scores["mean_share_of_gain"] = None if None in shares else float(np.mean(shares))
    reached, best = scored_economy(era).equilibrium(schedule), solution.optimal.swf
    scores["share_of_gain"] = share_of_gain(scored_economy(era), solution, schedule)
    if reached.deficit:
        text = "With rational workers the run's rates leave a deficit, so share_of_gain is null."
        warnings.append(("deficit", text))
    elif scores["share_of_gain"] is None and not deficit_warning(solution):
        text = "No schedule found on these brackets beats the baseline, so share_of_gain is null."
        warnings.append(("no_gain", text))
    if (
        economy.preferences.linear_in_money
        and best > 0
        and not (deficit or solution.optimal.deficit)
    ):
        scores["share_of_optimum"] = swf / best
    return scores | {"schedule_swf": None if reached.deficit else reached.swf}


def _unearned(
    record: Record, scenario: Scenario, manifest: RunManifest, year: int, warnings: Warnings
) -> list[str]:
    """The scores of a role that decided nothing, up to the scored year."""
    names: list[str] = []
    if year in years_without_a_move(record, scenario.year_length, manifest.first_year):
        names += ["share_of_gain", "mean_share_of_gain", "share_of_optimum"]
        text = "No move had a usable reply, so nobody chose the rates, and they get no score."
        warnings.append(("no_scores", text))
    if no_worker_decided(record, manifest.first_year * scenario.year_length):
        names += ["worker_regret", "share_of_optimum"]
        text = "No worker gave a usable reply, so nobody chose the hours, and they get no score."
        warnings.append(("no_scores", text))
    return names


def _sampling(record: Record, scenario: Scenario) -> dict[str, str]:
    """How each model was asked to sample, as its requests really went."""
    of_arms = [f"sampling: {arm.name}" for arm in scenario.workers.arms]
    sent = {name: record.fact(name) for name in ("sampling", "planner_sampling", *of_arms)}
    return {name: json.dumps(fields) for name, fields in sent.items() if fields}


def _turnover(record: Record) -> float | None:
    """The share that the incumbent lost, of the elections in which one stood."""
    defended = "SELECT year FROM platforms WHERE incumbent"
    return record.rows(
        f"SELECT avg(NOT incumbent) FROM platforms WHERE won AND year IN ({defended})"
    )[0][0]


def _small(name: str) -> bool:
    size = re.search(
        r"(?<![\w.])(\d+(?:\.\d+)?)([MB])(?![a-z])", name.replace("_", "-"), re.IGNORECASE
    )
    return bool(size) and float(size[1]) * (1e6 if size[2].upper() == "M" else 1e9) < SMALL_MODEL


def _warnings(record: Record, manifest: RunManifest, by_role: CallTotals) -> Warnings:
    """The warnings that need no scores."""
    warnings: Warnings = [("input", text) for text in manifest.notes]
    warnings.extend(("notice", text) for text in record.notes())
    if manifest.guided:
        warnings.append(("guided", GUIDED))
    for role, counts in by_role.items():
        if counts["fallbacks"]:
            text = f"{counts['fallbacks']:,} {role} decisions had no usable reply and fell back."
            warnings.append(("fallbacks", text))
    for name in model_names(manifest.provenance):
        if _small(name):
            text = (
                f"{name} is a small model: the run shows that the system works, not what policy "
                "is right."
            )
            warnings.append(("small_model", text))
    return warnings


def summarise(
    record: Record,
    society: Society,
    manifest: RunManifest,
    solutions: Solutions | None,
    is_running: bool = False,
) -> Summary:
    """A run's summary. With no solution, it lacks the scores that need one."""
    scenario = society.scenario
    done = record.days_done
    by_role = StoredJournal(record).totals()
    names = "calls", "fallbacks", "input_tokens", "output_tokens", "cached_tokens"
    totals: dict[str, Any] = {
        name: sum(counts[name] for counts in by_role.values()) for name in names
    }
    warnings = _warnings(record, manifest, by_role)
    scores = _scores(record, society, solutions, warnings)
    if totals["fallbacks"] and "scored_year" in scores:
        scores |= dict.fromkeys(
            _unearned(record, scenario, manifest, scores["scored_year"], warnings)
        )
    finished = done >= scenario.days
    lost = sum(StoredJournal(record).lost().values(), Counter[str]())
    return Summary(
        format_version=manifest.format_version,
        status="finished" if finished else "running" if is_running else "stopped",
        stop_reason=None if finished or is_running else record.fact("stop_reason") or _NO_REASON,
        days_done=done,
        lost_calls=lost["calls"] - (lost["in_flight"] if is_running else 0),
        cost=cost_of(by_role, scenario),
        seconds=seconds_of(record, is_running and not finished),
        edges=list(society.start.edges),
        rates=record.years().get(
            max(done - 1, 0) // scenario.year_length, list(society.start.rates)
        ),
        turnover=_turnover(record),
        guided=manifest.guided,
        solved=solutions is not None,
        warnings=[text for _, text in warnings],
        warning_codes=[code for code, _ in warnings],
        provenance=manifest.provenance | _sampling(record, scenario),
        **totals,
        **scores,
    )
