"""The report of one benchmark, or of several as a leaderboard."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import formatting
from ..report.pages import page
from ..report.style import BLACK, COLOURS, Figure, figure, go, line, short
from .levels import LEVELS
from .pairs import folder_of, name_of, names_of, pairs_of, pairs_table
from .results import Benchmark, EntrantScore, PlayedEconomy

_MAX_DRAWN = 48
_LOWEST_SHOWN = -3.0


def _skill_by_move(rows: Sequence[tuple[str, EntrantScore]], every_year_counts: bool) -> Figure:
    scored = [(name, row) for name, row in rows if row.by_move]
    traces = [
        line(
            range(len(row.by_move)),
            row.by_move,
            name,
            BLACK if name == "blind" else COLOURS[i % (len(COLOURS) - 1)],
            "solid" if row.role == "entrant" else "dot",
            mode="lines+markers" if row.role == "entrant" else "lines",
        )
        for i, (name, row) in enumerate(scored)
    ]
    floor = min([_LOWEST_SHOWN, *(row.by_move[-1] for _, row in scored)])
    lowest = max(min(min(row.by_move) for _, row in scored), floor)
    caption = "1 is each economy's own optimum, and 0 the best that can be done without learning. "
    if every_year_counts:
        caption += "Each point is one year alone, and all those after a move are scored."
    else:
        caption += "Only the last move is scored, so a planner may explore at a loss."
    axes = {"xaxis_dtick": 1, "yaxis_range": [lowest * 1.05 - 0.05, 1.1], "height": 400}
    return figure("Skill by move", caption, "Move", "Skill", traces, **axes)


def _brackets(result: Benchmark) -> list[str]:
    return [f"From ${short(edge)}" for edge in result.edges]


def _final_rates(result: Benchmark) -> Figure:
    best = np.array(
        [economy.later_optimal_rates or economy.optimal_rates for economy in result.economies],
        dtype=float,
    )
    final = np.array([economy.rates[-1] for economy in result.economies])
    points = [
        go.Scatter(x=best[:, j].tolist(), y=final[:, j].tolist(), name=name, mode="markers")
        for j, name in enumerate(_brackets(result))
    ]
    diagonal = line([0, 100], [0, 100], "The optimum", BLACK, "dot")
    caption = "A point for each economy and bracket. A planner that learns stays near the line."
    return figure(
        "Final rates against the optimum",
        caption,
        "Optimal rate, %",
        "The entrant's rate, %",
        [*points, diagonal],
        height=400,
    )


def _listed(elasticities: list[float]) -> str:
    return ", ".join(f"{elasticity:.2g}" for elasticity in elasticities)


def _path(result: Benchmark, number: int, economy: PlayedEconomy) -> Figure:
    rates, moves, traces = np.array(economy.rates), range(len(economy.rates)), list[Any]()
    for j, name in enumerate(_brackets(result)):
        traces.append(line(moves, rates[:, j], name, COLOURS[j], mode="lines+markers"))
        if economy.optimal_rates:
            optima = [economy.optimal_rates] * len(moves)
            if economy.shift_year and economy.later_optimal_rates:
                later = moves[economy.shift_year :]
                optima[economy.shift_year :] = [economy.later_optimal_rates] * len(later)
            best = [optimum[j] for optimum in optima]
            traces.append(line(moves, best, name, COLOURS[j], "dot", showlegend=False))
    caption = f"Elasticities {_listed(economy.elasticities)}."
    if economy.later_elasticities:
        caption += f" From year {economy.shift_year}, {_listed(economy.later_elasticities)}."
    if economy.loss is not None:
        loss, blind = map(formatting.number, (economy.loss, economy.blind_loss))
        caption += f" Loss {loss}; the blind schedule's is {blind}."
    axes = {"xaxis_dtick": 1, "yaxis_range": [-3, 103], "height": 280}
    return figure(f"Economy {number}", caption, "Move", "Rate, %", traces, **axes)


def _board(named: dict[str, Benchmark]) -> dict[str, Any]:
    """The entrants of one game, best first, and its controls once."""
    results = list(named.values())
    rules = LEVELS.get(results[0].level, LEVELS["medium"])
    entrants = [
        (name if row.role == "entrant" else f"{name}, shuffled", row, folder_of(result))
        for name, result in named.items()
        for row in result.table
        if row.role != "control"
    ]
    known = {row.planner for _, row, _ in entrants}
    controls = {
        row.planner: row
        for result in sorted(results, key=lambda benchmark: benchmark.table[-1].skill is not None)
        for row in result.table
        if row.role == "control" and row.planner not in known
    }
    rows = entrants + [(name, row, "") for name, row in controls.items()]
    table = results[0].headline([row for _, row, _ in rows])
    if len(results) > 1:
        rows.sort(
            key=lambda named_row: np.inf if named_row[1].skill is None else -named_row[1].skill
        )
        table = results[0].headline(
            [row.model_copy(update={"planner": name}) for name, row, _ in rows]
        )
        folders = ["result", *(folder for _, _, folder in rows)]
        table = [[*cells, folder] for cells, folder in zip(table, folders, strict=True)]
    figures: dict[str, Figure] = {}
    if any(row.by_move for _, row, _ in rows):
        lines = [(name, row) for name, row, _ in rows]
        figures["skill_by_move"] = _skill_by_move(lines, rules.every_year_counts)
    if len(results) == 1 and results[0].table[0].skill is not None and results[0].seed is not None:
        figures["final_rates"] = _final_rates(results[0])
    warnings = [text for result in results for text in result.warnings]
    warnings += dict.fromkeys(
        f"Some runs did not finish. {run.message}"
        for result in results
        for run in result.unfinished
    )
    blind = next((result.blind_rates for result in results if result.blind_rates), None)
    return {
        "game": results[0].game,
        "rules": rules,
        "table": table,
        "figures": figures,
        "warnings": list(dict.fromkeys(warnings)),
        "blind": formatting.rates(blind or ()),
    }


def benchmark_parts(results: Sequence[Benchmark], with_economies: bool = True) -> dict[str, Any]:
    """One result in full, or several side by side. Those of different games are ranked apart."""
    games = dict.fromkeys(result.game for result in results)
    named = list(zip(names_of(results), results, strict=True))
    boards = [
        _board({name: result for name, result in named if result.game == game}) for game in games
    ]
    # A good entrant's paths would give away the optima of a private seed.
    is_shown = with_economies and len(results) == 1 and results[0].seed is not None
    only = results[0] if is_shown else None
    economies = [
        {
            "name": f"economy_{i}",
            "figure": _path(only, i, economy),
            "notes": [
                [move, formatting.rates(economy.rates[move]), text]
                for move, text in enumerate(economy.notes, 1)
                if text
            ],
        }
        for i, economy in enumerate(only.economies[:_MAX_DRAWN] if only else ())
        if only and economy.rates
    ]
    return {"boards": boards, "economies": economies, "pairs": pairs_table(pairs_of(results))}


def benchmark_page(results: Sequence[Benchmark]) -> str:
    """The HTML of those parts."""
    title = f"Benchmark of {name_of(results[0])}" if len(results) == 1 else "Leaderboard"
    paths = [
        path for result in results for path in (result.path.resolve(), result.table[0].model or "")
    ]
    return page("benchmark.html.j2", title, paths, **benchmark_parts(results))
