"""A game's pages: the first screen, a move, and the end."""

import secrets
from typing import Any

import numpy as np

from ...agents.llm.inbox import HumanInbox
from ...agents.observations import PlannerObservation
from ...analysis import formatting
from ...analysis.benchmark.levels import LEVELS
from ...analysis.controls import rivals
from ...analysis.game_score import every_move_counts, moves_in, rates_so_far, score_of
from ...analysis.report.elections import with_votes
from ...graph import InputError, Result
from ...graph.game.planner_view import planner_sees
from ...graph.setup import Society
from ...graph.setup.rules import prompt_builder
from ...prompts.variables import Planner
from ..folders import folders_under, kind_of
from ..visits import Page, Visit
from . import pictures
from .actions import MAX_ECONOMY, allowed_rates, rates_in
from .games import MAX_NAME, Player, added_answers, needs_nothing

_RIVALS = {
    "search": "A program that tries rates",
    "saez": "A program that fits the workers' answers",
    "probe": "A program that tests once",
    "tracker": "A program that keeps fitting",
}


def _facts(result: Result, move: int) -> tuple[PlannerObservation, Planner] | tuple[None, None]:
    """What the planner sees, and the figures that its prompt is made from."""
    with result.reading() as record:
        state = record.snapshot(move)
    if state is None:
        return None, None
    notes = state["memory"].get("planner/0", {}).get("notes", {}).get("0", "")
    prompts, seen = (
        prompt_builder(result.society, result.folder.pack()),
        planner_sees(result.society, state),
    )
    return seen, prompts.planner(seen, {0: notes})[0]


def _winner(result: Result, move: int) -> dict[str, Any] | None:
    """The platform that has won this year's election, which the player need not keep to."""
    with result.reading() as record:
        won = record.select("platforms", "won AND year = ?", move)
        return with_votes(record, won[0]) if won else None


def _open_move(result: Result) -> int | None:
    """The move that the player can make now. A stopped game takes it up when that is made."""
    summary, length = result.summary, result.scenario.year_length
    if summary.status == "running":
        turn = HumanInbox(result.path).turn()
        return turn and turn.day // length
    move, day = divmod(summary.days_done, length)
    is_due = not day and len(rates_so_far(result)) == move and 0 < move <= moves_in(result)
    return move if is_due and needs_nothing(result) else None


def _move(result: Result, move: int) -> dict[str, Any]:
    (seen, facts), now = _facts(result, move), rates_so_far(result)[move - 1]
    edges = result.society.start.edges
    brackets = [
        {"lower": lower, "upper": upper, "rate": round(rate, 6), "lowest": low, "highest": high}
        for lower, upper, rate, (low, high) in zip(
            edges, [*edges[1:], None], now, allowed_rates(result, now), strict=True
        )
    ]
    return {
        "facts": facts,
        "turn": HumanInbox(result.path).turn() if result.summary.status == "running" else None,
        "takes_notes": "notes" in result.folder.pack().variables_used["planner"],
        "brackets": brackets,
        "added_answers": added_answers(result),
        "slips": seen and pictures.pay_slips(result, seen, now),
        "winner": _winner(result, move),
        "in_force": result.society.in_year(move).economy,
        "is_bounded": result.scenario.economy.utility == "bounded",
        "game_id": result.manifest.id,
        "figures": pictures.what_changed(facts) if facts else {},
    }


def _what_it_means(result: Result, score: float | None) -> str:
    rates = "Over all your moves, your rates" if every_move_counts(result) else "Your last rates"
    if score is None:
        return "These rates have no score, since they leave a deficit or no rates could gain."
    if score >= 0:
        return (
            f"{rates} won {score:.0%} of the welfare that the best rates would have added to "
            "current law."
        )
    return (
        f"{rates} were worse than leaving current law alone, which scores 0%. They lost "
        f"{-score:.3g} times as much welfare as the best rates would have added."
    )


def _sensitivities(era: Society) -> list[str]:
    """For each bracket, the percent by which its people cut their pay if they keep 10% less."""
    economy = era.economy
    cut = 100 * (1 - 0.9 ** np.broadcast_to(economy.preferences.elasticity, len(economy)))
    bracket, weight = era.start.bracket(economy.baseline_income), economy.headcount
    inside = [(bracket == i) & (economy.baseline_income > 0) for i in range(len(era.start.edges))]
    return [
        f"{np.average(cut[place], weights=weight[place]):.1f}%"
        if place.any()
        else formatting.NOTHING
        for place in inside
    ]


def _hidden(result: Result, years: int) -> list[list[str]]:
    """How strongly people answered a tax, and the best rates, in each economy of the game."""
    society, best = result.society, pictures.best_rates(result, years)
    shifts = [s.year for s in result.scenario.shocks if s.changes_economy and s.year < years]
    sign = society.baseline.currency
    columns = [["People earning", *(f"from {sign}{edge:,.0f}" for edge in society.start.edges)]]
    for year in dict.fromkeys([0, *shifts]):
        when = f", from year {year}" if year else ", at first" if shifts else ""
        columns.append([f"Work less by{when}", *_sensitivities(society.in_year(year))])
        columns.append([f"Best rate{when}", *(f"{rate:.0f}%" for rate in best[year])])
    return [list(row) for row in zip(*columns, strict=True)]


def _classmates(visit: Visit, player: Player) -> list[list[str]]:
    """Everyone who has finished this economy, best first."""
    if player.level is None:
        return []
    same = [
        folder
        for folder in folders_under(visit.catalogue.root)
        if Player.of(folder).plays_as(player)
    ]
    scored = [(e, f) for f in same if (e := visit.catalogue.entry(f)).share is not None]
    scored.sort(key=lambda pair: -(pair[0].share or 0))
    rows = [
        [(Player.of(folder).name or "A player") + " (you)" * (folder == visit.folder), entry.score]
        for entry, folder in scored
    ]
    return [["Player", "Score"], *rows]


def _end(visit: Visit, player: Player) -> dict[str, Any]:
    """Empty while the best rates and the programs' games are being worked out."""
    opened = visit.opened(visit.folder)
    result, path = opened.result, rates_so_far(opened.result)
    if not result.has_optimum:
        raise InputError(
            "The game is over. Its mechanisms change the economy, so no best rates are known, and "
            "it has no score. The run's own page has its welfare."
        )
    key = "rivals", result.path, result.manifest.id, result.summary.scored_year
    others = visit.background.get(key, lambda: rivals(result)) if opened.is_solved else None
    if others is None or not path:
        return {}
    best, score = pictures.best_rates(result, len(path)), score_of(result)
    paths = (
        {"You": path}
        | {_RIVALS[k]: other for k, other in others.items()}
        | {"The best rates": best}
    )
    standings = [
        [name, formatting.percent(score_of(result, rates)), formatting.rates(rates[-1])]
        for name, rates in paths.items()
    ]
    return {
        "score": formatting.percent(score),
        "meaning": _what_it_means(result, score),
        "is_rational": result.scenario.workers.all_rational,
        "standings": [["Planner", "Score", "Last rates, %"], *standings],
        "hidden": _hidden(result, len(path)),
        "classmates": _classmates(visit, player),
        "figures": pictures.at_the_end(result, path),
    }


def _game_in(visit: Visit) -> Result:
    result = Result(visit.folder).unsolved()
    if not result.scenario.has_human:
        raise InputError(
            "No person plans in this run. That takes planner.kind=human, with no elections that "
            "bind."
        )
    return result


def game(visit: Visit) -> Page:
    """The open move, or the end of the game. With no run, the screen that starts one."""
    if kind_of(visit.folder) != "run":
        return "new_game.html.j2", {
            "title": "Play",
            "levels": LEVELS,
            "level": visit.query.get("level", "medium"),
            "name": visit.query.get("name", "")[:MAX_NAME],
            "economy": visit.number("economy", secrets.randbelow(10_000), 0, MAX_ECONOMY),
            "max_economy": MAX_ECONOMY,
            "max_name": MAX_NAME,
            "poll": 0,
        }
    result, player = _game_in(visit), Player.of(visit.folder)
    is_over = result.summary.status == "finished"
    move = None if is_over else _open_move(result)
    end = _end(visit, player) if is_over else {}
    return "game.html.j2", (_move(result, move) if move else {}) | {
        "title": player.title or "The planner's seat",
        "player": player,
        "summary": result.summary,
        "days": result.scenario.days,
        "move": move,
        "moves": moves_in(result),
        "every_move_counts": every_move_counts(result),
        "shift_years": result.scenario.planner.briefing.shift_years,
        "shows_changes": result.scenario.planner.welfare == "change",
        "currency": result.society.baseline.currency,
        "rates": formatting.rates,
        "can_go_on": needs_nothing(result),
        "end": end,
        "poll": 5 if end else 2 if move else 1,
    }


def slips(visit: Visit) -> Page:
    """What the rates in the address would mean for some people, as a part of the move's page."""
    result = _game_in(visit)
    if not (move := _open_move(result)) or not (seen := _facts(result, move)[0]):
        raise LookupError("No move is open.")
    rates = result.scenario.limits.within(rates_in(result, visit.query.getlist("rate"))).tolist()
    return "pay_slips.html.j2", {
        "slips": pictures.pay_slips(result, seen, rates),
        "currency": result.society.baseline.currency,
    }
