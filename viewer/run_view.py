"""The page of one run, as it stands now."""

import time
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal

import numpy as np

from ..analysis import formatting
from ..analysis.controls import Controls, controls
from ..analysis.game_score import every_move_counts, score_of
from ..analysis.report import mechanism_charts, people_charts, policy_charts
from ..analysis.report.elections import with_votes
from ..analysis.report.run_page import what_ran
from ..analysis.report.style import Figure
from ..graph import Result
from ..graph.record import StoredJournal, marks_in
from ..graph.results import Summary, tables
from ..graph.running.session import spent
from .visits import Opened, Page, Visit, address

MAX_YEARS, MAX_DOTS = 200, 1_000
STALL_SECONDS, STALL_DAYS = 10, 3
"""A run that ends no day for longer than both has stalled, so its pace says nothing."""
_IN_TILES = ("Model calls", "Requests with no reply", "Fallbacks", "Tokens in, out", "Cost")


@dataclass(frozen=True)
class Tile:
    """One figure at the top of the page, with a bar if it is a `share` of a limit."""

    name: str
    value: str
    share: float | None = None
    link: str | None = None
    note: str = ""
    kind: Literal["", "lead", "live"] = ""
    """A `live` one is true only while the run is known to be running."""


def controls_of(visit: Visit, opened: Opened) -> Controls | None:
    """None while they are being played. A live run's are played again for each scored year."""
    result = opened.result
    if not opened.is_solved:
        return None
    key = "controls", result.path, result.manifest.id, result.summary.scored_year
    return visit.background.get(key, lambda: controls(result))


def _duration(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e9))))


def _pace(result: Result) -> list[Tile]:
    """A live run goes by its latest half minute or so, and any other by its whole time."""
    summary = result.summary
    with result.reading() as record:
        marks = marks_in(record) if summary.status == "running" else []
    calls, seconds, left = summary.calls, summary.seconds, list[Tile]()
    if marks:
        first, last = marks[0], marks[-1]
        calls, seconds = summary.calls + summary.lost_calls - first.calls, time.time() - first.time
        a_day = (last.time - first.time) / max(last.days - first.days, 1)
        days = result.scenario.days - summary.days_done
        left = [
            Tile("Time left", _duration(days * a_day) if a_day else "not yet known", kind="live")
        ]
        if (waited := time.time() - last.time) > max(STALL_SECONDS, STALL_DAYS * a_day):
            note = f"No day has ended for {_duration(waited)}."
            left = [Tile("Time left", "not known", note=note, kind="live")]
    rate = [Tile("Calls a second", formatting.pace(max(calls, 0) / seconds))] if seconds > 0 else []
    return [
        Tile("Time so far" if left else "Time", _duration(summary.seconds)),
        *left,
        *(rate if summary.calls else []),
    ]


def _spending(result: Result, path: str) -> list[Tile]:
    with result.reading() as record:
        budget = spent(StoredJournal(record), result.scenario)
    limits, summary = budget.limits, result.summary
    if not (budget.calls or result.scenario.model_roles):
        return []

    def tile(
        name: str, amount: float, used: float, limit: float | None, link: str | None = None
    ) -> Tile:
        """The figure is the summary's. The bar also has what lost requests may have used."""
        shown = formatting.number if name == "Cost" else "{:,.0f}".format
        amounts = [shown(x) for x in (amount, limit) if x is not None]
        share = None if limit is None else min(used / limit, 1) if limit else 1
        return Tile(name, " of ".join(amounts), share, link)

    fallbacks = address("calls", path=path, outcome="fallback") if summary.fallbacks else None
    tokens, note = (
        summary.input_tokens + summary.output_tokens,
        "They may have been billed, and count against the budget.",
    )
    return [
        tile("Calls", summary.calls, budget.calls, limits.max_calls, address("calls", path=path)),
        tile("Tokens", tokens, budget.tokens, limits.max_tokens),
        *(
            []
            if summary.cost is None
            else [tile("Cost", summary.cost, budget.cost, limits.max_cost)]
        ),
        *(
            [Tile("Requests with no reply", f"{summary.lost_calls:,}", note=note)]
            if summary.lost_calls
            else []
        ),
        tile("Fallbacks", summary.fallbacks, 0, None, fallbacks),
    ]


def _scores(summary: Summary, beside: Controls) -> list[Tile]:
    """The scores that lead the page, each with its best control."""
    tiles: list[Tile] = []
    for name, score, best in (
        ("Share of the possible gain", "share_of_gain", max),
        ("Worker regret", "worker_regret", min),
    ):
        value, by_control = getattr(summary, score), beside.get(score, {})
        if value is not None and (by_control or score == "share_of_gain"):
            control = best(by_control, key=by_control.__getitem__, default=None)
            note = (
                f"Best control: {control}, {formatting.percent(by_control[control])}"
                if control
                else ""
            )
            note += ". Its prompts named the answer." if note and summary.guided else ""
            tiles.append(Tile(name, formatting.percent(value), note=note, kind="lead"))
    return tiles


def _workers(visit: Visit, result: Result) -> tuple[dict[str, Any], Figure | None]:
    """A page of the deciding workers on the latest day, and a figure of them all."""
    society, day = result.society, result.summary.days_done - 1
    numbers, paged = society.groups.representative, visit.paged(range(len(society.deciders)))
    rows = np.array(paged.items, dtype=np.int64)
    with result.reading() as record:
        written = record.personas()
        latest = list(tables.outcomes(record, society, [day] * (day >= 0), everyone=False))
    personas = society.people["persona"].iloc[numbers[rows]].tolist()
    listed = [
        {"id": worker, "persona": written.get(worker, text)}
        for worker, text in zip(numbers[rows].tolist(), personas, strict=True)
    ]
    if not latest:
        return {"paged": paged, "rows": listed, "day": 0}, None
    outcome, flags = latest[0]
    best = society.on_day(day).deciders.best_response(
        society.start.with_rates(result.summary.rates), outcome.rebate
    )
    for cells, row in zip(listed, rows, strict=True):
        cells |= {
            "hours": f"{outcome.hours[row]:.1f}"
            + " (kept, for lack of a usable reply)" * bool(flags.fallback[row]),
            "best": f"{best[row]:.1f}" if result.has_optimum else formatting.NOTHING,
            "income": f"{society.baseline.currency}{outcome.income[row]:,.0f}",
        }
    shown = np.linspace(0, len(best) - 1, min(len(best), MAX_DOTS)).astype(np.int64)
    links = [
        address("worker", path=visit.path, id=number, day=day) for number in numbers[shown].tolist()
    ]
    figure = people_charts.hours_against_best(
        numbers[shown], outcome.hours[shown], best[shown], links
    )
    return {"paged": paged, "rows": listed, "day": day}, figure if result.has_optimum else None


def _years(result: Result) -> list[dict[str, Any]]:
    """The latest years, each with its election's winner, its announcement and its shock."""
    with result.reading() as record:
        rates, said = list(record.years().items())[-MAX_YEARS:], record.announcements()
        won = record.select("platforms", "won AND year >= ?", rates[0][0]) if rates else []
        winners = {row["year"]: with_votes(record, row) for row in won}
    return [
        {
            "year": year,
            "rates": formatting.rates(year_rates),
            "winner": winners.get(year),
            "announcement": said.get(year, ""),
            "shocks": [shock.in_words for shock in result.scenario.shocks if shock.year == year],
        }
        for year, year_rates in reversed(rates)
    ]


def _head(visit: Visit, result: Result, scores: list[Tile]) -> dict[str, Any]:
    summary, days = result.summary, result.scenario.days
    progress = Tile("Days", f"{summary.days_done:,} of {days:,}", summary.days_done / days)
    return {
        "title": visit.catalogue.title(visit.folder),
        "summary": summary,
        "story": what_ran(result),
        "tiles": [*scores, progress, *_pace(result), *_spending(result, visit.path)],
    }


def run(visit: Visit) -> Page:
    """Scores, progress and spending, the figures, the years and the workers."""
    if visit.is_hidden(visit.folder):
        return "run.html.j2", _head(visit, Result(visit.folder).unsolved(), []) | {
            "is_hidden": True,
            "poll": 2,
        }
    opened = visit.opened(visit.folder)
    result, summary = opened.result, opened.result.summary
    workers, hours = _workers(visit, result)
    figures: dict[str, Figure | None] = {}
    if summary.days_done:
        figures = {
            "welfare": policy_charts.welfare({"This run": result}, opened.is_solved),
            "hours": hours,
            "rates_by_year": policy_charts.rates_by_year(result),
            "schedules": policy_charts.schedules({"This run": result}, opened.is_solved),
            "employment": people_charts.employment(result),
            "vote_shares": people_charts.vote_shares(result) if len(result.elections) else None,
            **mechanism_charts.by_day(result),
        }
    beside = controls_of(visit, opened)
    shown_beside = beside or {}
    if result.scenario.has_human and every_move_counts(result) and opened.is_solved:
        # The game has one score, which is taken over all its years and not the last alone.
        summary = summary.model_copy(update={"share_of_gain": score_of(result)})
        shown_beside = {}
    scores = formatting.scores(summary, shown_beside)
    return "run.html.j2", _head(visit, result, _scores(summary, shown_beside)) | {
        "is_hidden": False,
        "figures": {name: figure for name, figure in figures.items() if figure is not None},
        "scores": [["Score", "Value"], *(row for row in scores.items() if row[0] not in _IN_TILES)],
        "is_pending": beside is None,
        "years": _years(result),
        "workers": workers,
        "latest_texts": mechanism_charts.latest_texts(result),
        "settings": [["Key", "Value"], *result.scenario.spelt_out().items()],
        "poll": 1 if summary.status == "running" or beside is None else 5,
    }
