"""The report of one run, or of several side by side."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...graph.record import Record, StoredJournal
from ...graph.results import Result
from ...graph.setup.seats import model_names
from ...models import Call
from ...tools.errors import counted
from .. import formatting
from ..caveats import baseline_warning, economy_warning, edges_warning
from ..controls import Controls, controls
from . import policy_charts
from .charts import figures
from .elections import with_votes
from .mechanism_charts import latest_texts
from .pages import page, paths_in
from .people_charts import sampled

MAX_YEARS, MAX_TEXT, QUOTED_DAYS = 60, 6_000, 4


def what_ran(result: Result) -> str:
    """A sentence or two on the run's size, its agents and its model."""
    scenario, summary = result.scenario, result.summary
    kinds = ", ".join(
        f"{role}: {'passed from Python' if f'agents[{role!r}]' in result.manifest.passed else kind}"
        for role, kind in scenario.kinds.items()
    )
    models = model_names(summary.provenance)
    between = " and " if scenario.workers.arms else " and, for the planner, "
    model = (
        f"The model was {between.join(models)}, with the prompt pack “{result.folder.pack().name}”."
        if models
        else "No language model took part."
    )
    workers = counted(len(result.society.people), "worker")
    if result.society.economy.is_weighted:
        people = formatting.number(float(result.society.economy.headcount.sum()))
        workers += f", who stand for {people} people,"
    days = counted(summary.days_done, "day")
    verb = "have so far run" if summary.status == "running" else "ran"
    ran = f"{workers} with {scenario.economy.utility} utility {verb} for {days}"
    planned = "" if summary.status == "finished" else f" of {scenario.days:,}"
    length = counted(scenario.year_length, "day")
    added = {
        "Arms": [f"{arm.name} ({arm.share:.0%})" for arm in scenario.workers.all_arms],
        "Mechanisms": [str(entry["kind"]) for entry in scenario.mechanisms],
    }
    more = "".join(f" {what}: {', '.join(names)}." for what, names in added.items() if names)
    return f"{ran}{planned}, in tax years of {length} ({kinds}). {model}{more}"


def _how_it_compares(result: Result) -> str:
    summary = result.summary
    if summary.schedule_swf is None:
        return ""
    reached, rational, law, saez, best = formatting.welfare_figures(summary)
    text = (
        f"With rational workers, the schedule of year {summary.scored_year} gives "
        f"welfare {rational}. "
        f"Current law gives {law}, Saez {saez} and the best schedule found {best}."
    )
    if (gain := summary.share_of_gain) is not None:
        text += (
            f" It captures {gain:.0%} of the possible gain."
            if gain >= 0
            else " It is worse than current law."
        )
    if (given := result.scenario.economy).utility == "bounded" and not given.scores_dissatisfaction:
        text += " These yardsticks ignore satisfaction, so judge this run by its own welfare."
    lost = formatting.percent(summary.worker_regret)
    return (
        f"{text} The run's own workers reached {reached}, and lost {lost} "
        "of their utility against their best responses."
    )


def _what_it_cost(result: Result) -> str:
    summary = result.summary
    if not summary.calls:
        return ""
    cost = (
        ""
        if summary.cost is None
        else f", which cost {formatting.number(summary.cost)} at the given prices"
    )
    tokens = counted(summary.input_tokens + summary.output_tokens, "token")
    return (
        f"It took {counted(summary.calls, 'model call')} and {tokens}{cost}, in "
        f"{summary.seconds:,.0f} seconds."
    )


def _cut(text: str) -> str:
    return (
        text
        if len(text) <= MAX_TEXT
        else (
            f"{text[: MAX_TEXT // 2]}\n[… the calls table has the rest …]\n{text[-MAX_TEXT // 2 :]}"
        )
    )


def _shown(call: Call) -> dict[str, Any]:
    tools = "\n".join(
        f"{tool_call['name']}({json.dumps(tool_call['args'])})" for tool_call in call.tool_calls
    )
    reasoning = "" if call.reasoning in call.reply else call.reasoning
    return vars(call) | {
        "prompt": _cut(call.prompt),
        "reply": _cut(tools or call.reply),
        "reasoning": _cut(reasoning),
    }


def _years(result: Result, record: Record) -> list[dict[str, Any]]:
    """The planner's calls and words and the platforms, for the first and the latest years."""
    journal, rates, said = StoredJournal(record), record.years(), record.announcements()
    years, shown = list(rates)[1:], list[dict[str, Any]]()
    for year in (
        years if len(years) <= MAX_YEARS else years[: MAX_YEARS // 2] + years[-MAX_YEARS // 2 :]
    ):
        day = year * result.scenario.year_length
        made = [call for call in journal.calls(day, day) if call.role in ("planner", "candidate")]
        calls = [_shown(call) for call in made if call.role == "planner"]
        notes = {call.agent: call.notes for call in made if call.role == "candidate" and call.notes}
        platforms = [
            with_votes(record, row) | {"notes": notes.get(row["candidate"])}
            for row in record.select("platforms", "year = ? ORDER BY rowid", year)
        ]
        if calls or platforms or year in said:
            shown.append(
                {
                    "year": year,
                    "rates": formatting.rates(rates[year]),
                    "calls": calls[:12],
                    "platforms": platforms,
                    "announcement": said.get(year),
                }
            )
    return shown


def _workers(result: Result, journal: StoredJournal) -> list[dict[str, Any]]:
    society, done = result.society, result.summary.days_done
    chosen: list[int] = (
        sorted(society.groups.representative[sampled(result)].tolist()) if done else []
    )
    asked: list[int] = np.flatnonzero(
        result.days["asked"] >= result.days["asked"].max() / 2
    ).tolist()
    days = sorted(
        {asked[(len(asked) - 1) * i // (QUOTED_DAYS - 1)] for i in range(QUOTED_DAYS) if asked}
    )
    calls = [
        c
        for day in days
        for c in journal.calls(day, day)
        if c.agent in chosen and c.role in ("worker", "satisfaction", "voter")
    ]
    return [
        {
            "worker": worker,
            "persona": result.population["persona"].iloc[worker],
            "calls": [_shown(c) for c in calls if c.agent == worker][:16],
        }
        for worker in chosen
    ]


def _section(name: str, result: Result) -> dict[str, Any]:
    summary, drawn = result.summary, figures(result)
    with result.reading() as record:
        journal = StoredJournal(record)
        years = _years(result, record)
        workers = _workers(result, journal)
    account = "" if result.society.account in summary.warnings else result.society.account
    unfinished = {
        "finished": [],
        "running": ["This run is still running. `llm-economist view` follows it live."],
        "stopped": [f"Not finished. {summary.stop_reason}"],
    }
    return {
        "name": name,
        "story": list(
            filter(
                None, (what_ran(result), account, _how_it_compares(result), _what_it_cost(result))
            )
        ),
        "warnings": unfinished[summary.status] + summary.warnings,
        "workers": [
            worker | {"figure": drawn.pop(f"worker_{worker['worker']}")} for worker in workers
        ],
        "figures": drawn,
        "years": years,
        "texts": latest_texts(result),
    }


def _side_by_side(columns: dict[str, dict[str, Any]], only_differences: bool) -> list[list[str]]:
    keys = {
        key: None for column in sorted(columns.values(), key=len, reverse=True) for key in column
    }
    rows = [[key, *(str(column.get(key, "")) for column in columns.values())] for key in keys]
    return [["", *columns], *(row for row in rows if len(set(row[1:])) > 1 or not only_differences)]


def comparison(runs: Mapping[str, Result], beside: Mapping[str, Controls]) -> dict[str, Any]:
    """The values of the template's `side_by_side`. `beside` has each run's controls."""
    started = {name: result for name, result in runs.items() if result.summary.days_done}
    scores = {
        name: formatting.scores(result.summary, beside[name]) for name, result in runs.items()
    }
    if len(runs) > 1:
        scores = {name: {"Status": runs[name].summary.status} | scores[name] for name in runs}
    if len({run.society.economy.headcount.sum() for run in runs.values()}) > 1:
        for name, run in runs.items():
            swf, people = run.summary.swf, float(run.society.economy.headcount.sum())
            scores[name]["Welfare a head"] = formatting.number(swf and swf / people)
    settings = {name: result.scenario.spelt_out() for name, result in runs.items()}
    figures = {}
    if len(started) > 1:
        figures = {
            "welfare": policy_charts.welfare(started),
            "schedules": policy_charts.schedules(started),
        }
    results = [*runs.values()]
    unlike = baseline_warning(results) or economy_warning(results)
    return {
        "scores": _side_by_side(scores, False),
        "settings": _side_by_side(settings, len(runs) > 1),
        "warnings": unlike or edges_warning(results),
        "figures": figures,
    }


def runs_page(results: Sequence[Result]) -> str:
    """The HTML of one run's report, or of several side by side."""
    distinct = len({result.path.resolve().name for result in results}) == len(results)
    paths = [result.path.resolve() for result in results]
    common = os.path.commonpath([path.parent for path in paths])
    names = [path.name if distinct else path.relative_to(common).as_posix() for path in paths]
    named = dict(zip(names, results, strict=True))
    models = [name for result in results for name in result.summary.provenance.values()]
    several = len(named) > 1
    return page(
        "runs.html.j2",
        f"{len(named)} runs compared" if several else f"Run {next(iter(named))}",
        [*paths, *models, *paths_in(*(result.scenario for result in results))],
        runs=[_section(name, result) for name, result in named.items()],
        compared=comparison(named, {name: controls(result) for name, result in named.items()}),
    )
