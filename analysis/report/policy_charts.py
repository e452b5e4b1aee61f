"""Welfare, schedules, and who gains."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...graph import Result
from ...graph.results import tables
from ...graph.results.yardsticks import scored_economy
from ...graph.setup import Society
from ...tools.arrays import Floats
from ...tools.tax import Schedule
from ...tools.welfare import lorenz, workers_at
from ..measures import by_decile, last_schedule, scored_schedule
from .style import (
    BLACK,
    BLUE,
    COLOURS,
    DASHES,
    GREEN,
    ORANGE,
    RED,
    Figure,
    bars,
    figure,
    label,
    line,
    short,
    spaced,
    whole_ticks,
)

MAX_YEARS = 60
_YARDSTICKS = {
    "baseline": ("Current law", BLACK, "dot"),
    "saez": ("Saez", ORANGE, "dash"),
    "optimal": ("Best found", GREEN, "dashdot"),
}


def _brackets(result: Result) -> list[str]:
    return [f"{result.society.baseline.currency}{short(edge)}+" for edge in result.summary.edges]


def _styled(runs: Mapping[str, Result]) -> list[tuple[str, Result, str, str]]:
    return [
        (name, run, COLOURS[i % 7], DASHES[i // 7 % 4])
        for i, (name, run) in enumerate(runs.items())
    ]


def with_shocks(drawn: Figure, *runs: Result, by_year: bool = False) -> Figure:
    """A figure by day or by year, with a line at each shock that has come."""
    places = {
        shock.year * (1 if by_year else run.scenario.year_length)
        for run in runs
        for shock in run.scenario.shocks
        if shock.year * run.scenario.year_length < run.summary.days_done
    }
    for place in sorted(places):
        drawn.add_vline(place, line_dash="dot", line_color="#888", annotation_text="Shock")
    return drawn


def _yardstick_lines(result: Result, last_day: int) -> list[Any]:
    """Each is level within an economy, and steps at a shock."""
    society, length = result.society, result.scenario.year_length
    starts = [shock.year * length for shock in result.scenario.shocks]
    days = [
        0,
        *(day for start in starts if start <= last_day for day in (start - 1, start)),
        last_day,
    ]
    with result.reading() as record:
        solutions = result.solutions(record)
    in_force = [solutions[society.on_day(day).shocks_so_far] for day in sorted(days)]
    return [
        line(sorted(days), [getattr(solution, key).welfare for solution in in_force], *style)
        for key, style in _YARDSTICKS.items()
    ]


def welfare(runs: Mapping[str, Result], yardsticks: bool = True) -> Figure:
    """Welfare by day. A single run has its yardsticks beside it.

    Welfare is a sum over people, so runs of several sizes are shown a head.
    """
    people = {name: float(run.society.economy.headcount.sum()) for name, run in runs.items()}
    a_head = len(set(people.values())) > 1
    traces = [
        line(run.days["day"], run.days["swf"] / (people[name] if a_head else 1), name, colour, dash)
        for name, run, colour, dash in _styled(runs)
    ]
    caption = "Each run with its own workers."
    last = max(len(run.days) for run in runs.values()) - 1
    if len(runs) == 1 and yardsticks and next(iter(runs.values())).has_optimum:
        traces += _yardstick_lines(next(iter(runs.values())), last)
        caption = (
            "The yardsticks have rational workers, all satisfied. Workers who ignore taxes can "
            "lift welfare above them."
        )
    axis = "Welfare a head" if a_head else "Social welfare (SWF)"
    drawn = figure("Welfare over time", caption, "Day", axis, traces, **whole_ticks(last))
    return with_shocks(drawn, *runs.values())


def schedules(runs: Mapping[str, Result], yardsticks: bool = True, scored: bool = False) -> Figure:
    """Each run's latest marginal rates, or its scored year's. A single run has its yardsticks."""
    first = next(iter(runs.values()))
    drawn: list[tuple[Schedule, str, str, str]] = [
        (scored_schedule(run) if scored else last_schedule(run), name, colour, dash)
        for name, run, colour, dash in _styled(runs)
    ]
    if len(runs) == 1 and yardsticks and first.has_optimum:
        drawn += [
            (getattr(first.solution, key).schedule, *style) for key, style in _YARDSTICKS.items()
        ]
    return marginal_rates(f"The {'scored' if scored else 'latest'} schedule", first.society, drawn)


def marginal_rates(
    title: str, society: Society, drawn: list[tuple[Schedule, str, str, str]]
) -> Figure:
    """Schedules, each with its name, colour and dash."""
    income = society.economy.baseline_income
    rich = income[workers_at(np.array([0.99]), income, society.economy.headcount)[0]]
    end = 1.15 * max(*(schedule.edges[-1] for schedule, *_ in drawn), float(rich))
    lowest = min(0, *(min(schedule.rates) for schedule, *_ in drawn))
    return figure(
        title,
        "The rate of a bracket that nobody reaches has no effect on welfare.",
        f"Yearly income, {society.baseline.currency}",
        "Marginal rate, %",
        [
            line([*schedule.edges, end], [*schedule.rates, schedule.rates[-1]], *style, shape="hv")
            for schedule, *style in drawn
        ],
        yaxis_range=[lowest - 2, 102],
        xaxis_tickformat="~s",
    )


def _by_year(
    result: Result, table: pd.DataFrame, title: str, caption: str, y: str
) -> Figure | None:
    """A line for each bracket. `table` has a row a year and a column a bracket."""
    if len(table) < 2:
        return None
    traces = [
        line(table.index, table[i], name, COLOURS[i % 7], DASHES[i % 4], mode="lines+markers")
        for i, name in enumerate(_brackets(result))
    ]
    drawn = figure(title, caption, "Tax year", y, traces, **whole_ticks(len(table)))
    return with_shocks(drawn, result, by_year=True)


def rates_by_year(result: Result) -> Figure | None:
    """Each bracket's rate, year by year."""
    table = result.schedules.pivot(index="year", columns="bracket", values="rate")
    return _by_year(
        result, table, "The schedule by year", "One line a bracket.", "Marginal rate, %"
    )


def _in_each_bracket(result: Result, income: Floats) -> Floats:
    """Percentages of the workers."""
    start, headcount = result.society.start, result.society.economy.headcount
    return 100 * np.bincount(start.bracket(income), headcount, len(start.edges)) / headcount.sum()


def bracket_shares(result: Result, people: pd.DataFrame) -> Figure:
    """The workers in each bracket on the scored days, before and after tax."""
    names = [label(name) for name in _brackets(result)]
    traces = [
        bars(names, _in_each_bracket(result, people["income"].to_numpy()), "Before tax", BLUE),
        bars(
            names,
            _in_each_bracket(result, people["post_tax_income"].to_numpy()),
            "After tax and rebate",
            ORANGE,
        ),
    ]
    return figure(
        "Workers by bracket",
        "On the scored days.",
        "Bracket",
        "Share of workers, %",
        traces,
        xaxis_showgrid=False,
    )


def bracket_shares_by_year(result: Result) -> dict[str, Figure | None]:
    """The same at each year's end, as two figures."""
    length = result.scenario.year_length
    years = spaced(result.summary.days_done // length, MAX_YEARS)
    before, after = list[Floats](), list[Floats]()
    with result.reading() as record:
        last_days = [(year + 1) * length - 1 for year in years]
        for outcome, _ in tables.outcomes(record, result.society, last_days, everyone=True):
            before.append(_in_each_bracket(result, outcome.income))
            after.append(_in_each_bracket(result, outcome.post_tax_income))
    words = "On the last day of each complete year.", "Share of workers, %"
    return {
        "pre_tax_shares": _by_year(
            result, pd.DataFrame(before, index=years), "Brackets by year, before tax", *words
        ),
        "post_tax_shares": _by_year(
            result,
            pd.DataFrame(after, index=years),
            "Brackets by year, after tax and rebate",
            *words,
        ),
    }


def lorenz_curves(result: Result, people: pd.DataFrame) -> Figure:
    """The share of income that goes to each share of the poorest."""
    points = np.linspace(0, 1, 101)
    law = result.scored_society.economy.equilibrium(result.society.baseline.schedule)
    curves = (
        (people["income"].to_numpy(), "Before tax", BLUE, "solid"),
        (people["post_tax_income"].to_numpy(), "After tax and rebate", ORANGE, "solid"),
        (law.post_tax_income, "After, under current law", BLACK, "dot"),
    )
    traces = [
        line(100 * points, 100 * lorenz(income, points, law.headcount), *style)
        for income, *style in curves
    ]
    traces.append(line([0, 100], [0, 100], "Equality", "#999", "dash"))
    caption = "On the scored days. The nearer the diagonal, the more equal."
    return figure(
        "Lorenz curves", caption, "Poorest share of workers, %", "Share of income, %", traces
    )


def winners(result: Result, people: pd.DataFrame) -> Figure:
    """The change in utility from current law, by decile."""
    economy = scored_economy(result.scored_society)
    gain = by_decile(
        result,
        people["utility"].to_numpy()
        - economy.equilibrium(result.society.baseline.schedule).utility,
    )
    unit = (
        f", {result.society.baseline.currency} a year"
        if economy.preferences.linear_in_money
        else ""
    )
    return figure(
        "Winners and losers",
        "The run's workers on the scored days, against rational workers under current law.",
        "Decile of income under current law",
        f"Change in utility{unit}",
        [
            bars(
                gain.index,
                gain,
                "Change in utility",
                [BLUE if value >= 0 else RED for value in gain],
                width=0.8,
            )
        ],
        xaxis={"dtick": 1, "showgrid": False},
    )
