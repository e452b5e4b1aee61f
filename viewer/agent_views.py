"""One worker on one day, and the planner or a candidate in one year, with their exact calls."""

from typing import Any

import numpy as np

from ..agents.roles import MECHANISM
from ..analysis import formatting
from ..analysis.report import people_charts, policy_charts
from ..analysis.report.elections import with_votes
from ..analysis.report.style import Figure
from ..graph import Result
from ..graph.record import StoredJournal
from ..graph.record.interviews import stored_answers
from ..graph.results import tables
from ..models import Call
from ..tools.outcome import changes_of
from . import added
from .visits import Page, Visit, address

_WORKERS_ROLES = ("worker", "satisfaction", "voter", "persona")
INTERVIEW = "interview"
"""The role under which an interview is listed among the calls. The planner's has the agent -1."""
MAX_YEARS = 40


def link_to(call: Call, path: str, year_length: int) -> str:
    """The page on which a call is shown in full."""
    if call.role in _WORKERS_ROLES:
        return address("worker", path=path, id=call.agent, day=call.day) + "#calls"
    if call.role == INTERVIEW and call.agent >= 0:
        return address("worker", path=path, id=call.agent, day=call.day) + "#interviews"
    if call.role == INTERVIEW:
        return address("planner", path=path, year=call.day // year_length) + "#interviews"
    if call.role == MECHANISM:
        return (
            address("planner", path=path, year=call.day // year_length, day=call.day)
            + "#mechanisms"
        )
    who = call.agent if call.role == "candidate" else None
    view = "planner" if who is None else "candidate"
    return address(view, path=path, id=who, year=call.day // year_length) + "#calls"


def _calls(result: Result, day: int, roles: tuple[str, ...], agent: int | None) -> list[Call]:
    with result.reading() as record:
        made = StoredJournal(record).calls(day, day)
        return [call for call in made if call.role in roles and agent in (None, call.agent)]


def _poll(result: Result, is_pinned: bool) -> int:
    """An address with no day or year means the latest, which must not move while it is read."""
    return 3 if is_pinned and result.summary.status == "running" else 0


def _words(result: Result, year: int) -> dict[str, str]:
    """What everyone was told in a year that has opened."""
    with result.reading() as record:
        news = result.scenario.news_in(year) if year in record.years() else ""
        return {"announcement": record.announcements().get(year, ""), "news": news}


def _day_of(result: Result, row: int, day: int) -> tuple[list[list[str]], Figure | None]:
    """What a recorded day came to for one worker, and its budget line."""
    society, sign = result.society, result.society.baseline.currency
    with result.reading() as record:
        schedule = society.start.with_rates(record.years()[day // result.scenario.year_length])
        outcome, flags = next(tables.outcomes(record, society, [day], everyone=False))
    is_judged = "judge" in result.scenario.kinds
    alone, hours = society.on_day(day).deciders.take(np.array([row])), outcome.hours[row : row + 1]
    best = alone.best_response(schedule, outcome.rebate)
    chosen, wanted = (alone.outcome(schedule, choice, outcome.rebate) for choice in (hours, best))
    if not result.has_optimum:
        chosen = alone.outcome(
            schedule, hours, outcome.rebate, changes=changes_of(outcome.changes, np.array([row]))
        )
    unjudged, at_best, utility = (
        float((outcome.utility + outcome.penalty)[row]),
        float(wanted.utility[0]),
        float(outcome.utility[row]),
    )

    def line(name: str, values: list[Any], form: str) -> list[str]:
        return [name, *(form.format(float(value[0])) for value in values)]

    both, money = (chosen, wanted), sign.replace("{", "{{").replace("}", "}}") + "{:,.0f}"
    rows = [
        ["", "Chosen", "Best response"],
        line("Hours a week", [hours, best], "{:.1f}"),
        line("Income", [outcome.income for outcome in both], money),
        line("Tax", [outcome.tax for outcome in both], money),
        line(
            "Marginal rate", [schedule.marginal_rate(outcome.income) for outcome in both], "{:.4g}%"
        ),
        line("Rebate", [[outcome.rebate]] * 2, money),
        [
            "Utility before any penalty" if is_judged else "Utility",
            *formatting.side_by_side([unjudged, at_best]),
        ],
    ]
    if is_judged:
        rows += [
            ["Satisfied with its taxes", "yes" if flags.satisfied[row] else "no", ""],
            ["Penalty", formatting.number(unjudged - utility), ""],
            ["Utility", formatting.number(utility), ""],
        ]
    rows.append(
        ["Regret", formatting.percent(float(alone.regret(schedule, hours, outcome.rebate)[0])), ""]
    )
    if flags.fallback[row] or not flags.asked[row]:
        rows.append(
            [
                "Decision",
                "no usable reply, so the last one was kept" if flags.fallback[row] else "not asked",
                "",
            ]
        )
    if not result.has_optimum:  # nobody knows the best response under these mechanisms
        return [cells[:2] for cells in rows if cells[0] != "Regret"], None
    return rows, people_charts.budget_line(alone, schedule, chosen, wanted, sign)


def worker(visit: Visit) -> Page:
    """A worker's persona and history, and one day in full. A live run's open day has calls only."""
    result = Result(visit.folder).unsolved()
    society, done = result.society, result.summary.days_done
    asked_for = visit.chosen("id", 0, 0, len(society.people) - 1, "worker")
    row = int(society.groups.of[asked_for])
    number = int(society.groups.representative[row])
    last = min(done, result.scenario.days - 1)
    day = visit.chosen("day", done - 1, 0, last)
    with result.reading() as record:
        persona = record.personas().get(number, society.people["persona"].iloc[number])
    figures: dict[str, Figure | None] = {}
    facts: list[list[str]] = []
    if done:
        path = people_charts.paths(result, [row])
        links = [
            address("worker", path=visit.path, id=number, day=shown_day)
            for shown_day in path["day"]
        ]
        history = people_charts.worker_history(path, day, links)
        figures["history"] = policy_charts.with_shocks(history, result)
    if day < done:
        facts, figures["budget_line"] = _day_of(result, row, day)
    return "worker.html.j2", {
        "title": f"Worker {number}, day {day}",
        "id": number,
        "stands_in_for": None if asked_for == number else asked_for,
        "last_id": len(society.people) - 1,
        "persona": persona,
        "day": day,
        "last_day": last,
        "year": day // result.scenario.year_length,
        "facts": facts,
        "added": added.workers_row(result, row, day) if day < done else [],
        "neighbours": added.neighbours(result, visit.path, number, day),
        "figures": {name: figure for name, figure in figures.items() if figure is not None},
        "calls": _calls(result, day, _WORKERS_ROLES, number),
        "words": _words(result, day // result.scenario.year_length),
        "interviews": [
            answer
            for answer in stored_answers(result.path)
            if (answer["worker"], answer["day"]) == (number, day)
        ],
        "poll": _poll(result, "day" in visit.query),
    }


def _platforms(result: Result, condition: str, value: int) -> list[dict[str, Any]]:
    with result.reading() as record:
        rows = record.select("platforms", f"{condition} = ? ORDER BY year, rowid", value)
        return [with_votes(record, row) for row in rows[-MAX_YEARS:]]


def _last_year(result: Result) -> int:
    """That of the open day, whose planner may have been asked already."""
    return min(result.summary.days_done, result.scenario.days - 1) // result.scenario.year_length


def planner(visit: Visit) -> Page:
    """How one year's rates were set: by the planner, or by an election."""
    result = Result(visit.folder).unsolved()
    with result.reading() as record:
        rates = record.years()
    year = visit.chosen("year", max(rates, default=0), 0, _last_year(result))
    edges = [f"{result.society.baseline.currency}{edge:,.0f}" for edge in result.summary.edges]
    columns = {f"Year {number}, %": rates[number] for number in (year - 1, year) if number in rates}
    table = [["From", *columns]] + [
        [edge, *(f"{column[i]:.4g}" for column in columns.values())] for i, edge in enumerate(edges)
    ]
    is_hidden = visit.is_hidden(visit.folder)  # a figure would mark the shocks
    figures = {
        "rates_by_year": policy_charts.rates_by_year(result) if rates and not is_hidden else None
    }
    first_day = year * result.scenario.year_length
    day = visit.chosen("day", first_day, first_day, first_day + result.scenario.year_length - 1)
    return "planner.html.j2", {
        "title": f"The planner, year {year}",
        "kind": result.scenario.kinds.get("planner"),
        "year": year,
        "last_year": _last_year(result),
        "rates": table,
        "added": added.planners_answers(result, year),
        "day": day,
        "mechanisms_calls": _calls(result, day, (MECHANISM,), None),
        "figures": {name: figure for name, figure in figures.items() if figure is not None},
        "platforms": _platforms(result, "year", year),
        "words": _words(result, year),
        "interviews": [
            answer
            for answer in stored_answers(result.path)
            if (answer["role"], answer["year"]) == ("planner", year)
        ],
        "calls": _calls(result, year * result.scenario.year_length, ("planner",), 0),
        "poll": _poll(result, "year" in visit.query),
    }


def candidate(visit: Visit) -> Page:
    """A candidate's outlook, the elections in which it stood, and one of them in full."""
    result = Result(visit.folder).unsolved()
    number = visit.chosen("id", 0, -1, 2**53, "candidate")
    platforms = _platforms(result, "candidate", number)
    year = visit.chosen("year", platforms[-1]["year"] if platforms else 1, 0, _last_year(result))
    calls = _calls(result, year * result.scenario.year_length, ("candidate",), number)
    if not (platforms or calls):
        raise LookupError(f"This run has no candidate {number}.")
    return "candidate.html.j2", {
        "title": f"Candidate {number}, year {year}",
        "id": number,
        "year": year,
        "last_year": _last_year(result),
        "platforms": platforms,
        "calls": calls,
        "poll": _poll(result, "year" in visit.query),
    }
