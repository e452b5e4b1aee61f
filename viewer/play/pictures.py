"""A game's pictures. Until its end, they hold only what a model's prompt would."""

from typing import Any

import numpy as np

from ...agents.observations import PlannerObservation
from ...analysis import formatting
from ...analysis.game_score import shares_by_year
from ...analysis.report.policy_charts import with_shocks
from ...analysis.report.style import (
    BLUE,
    COLOURS,
    DASHES,
    ORANGE,
    Figure,
    bars,
    figure,
    line,
    short,
    whole_ticks,
)
from ...graph import Result
from ...prompts.variables import Planner
from ...tools.welfare import workers_at

_RANKS = np.array([0.1, 0.3, 0.5, 0.75, 0.9, 0.99])


def pay_slips(result: Result, seen: PlannerObservation, rates: list[float]) -> dict[str, Any]:
    """What people at several incomes would pay and keep, if nobody's income changed.

    A planner who sees only totals knows the incomes of the start, and any other those of last year.
    """
    economy = result.society.in_year(seen.year - 1).economy
    income = result.society.economy.baseline_income if seen.totals else seen.income
    schedule = seen.schedule.with_rates(rates)
    shown = np.unique(income[workers_at(_RANKS, income, economy.headcount)].round())
    tax, everyones_tax = schedule.tax(shown), schedule.tax(income)
    rebate = float(economy.rebate(everyones_tax))
    widest = max(float((shown - tax.clip(max=0)).max()) + rebate, 1)
    people = [
        {
            "income": earned,
            "tax": paid,
            "left": earned - paid + rebate,
            "widths": [100 * max(part, 0) / widest for part in (rebate, earned - paid, paid)],
        }
        for earned, paid in zip(shown.tolist(), tax.tolist(), strict=True)
    ]
    deficit = economy.deficit(float(economy.headcount @ everyones_tax))
    return {"rebate": rebate, "deficit": deficit, "people": people}


def _group(currency: str, lower: float) -> str:
    return f"From {currency}{short(lower)}"


def _incomes_by_year(facts: Planner) -> Figure:
    assert facts.totals
    years, groups = facts.totals.years, facts.totals.brackets
    traces = [
        line(
            [year.year for year in years],
            [100 * (year.income[i] / years[0].income[i] - 1) for year in years],
            _group(facts.currency, group.lower),
            COLOURS[i % 7],
            DASHES[i % 4],
            mode="lines+markers",
        )
        for i, group in enumerate(groups)
        if years[0].income[i]
    ]
    caption = "Each line is a group of people, by what they earned at the start."
    caption += f" Each point is off by about {facts.totals.noise:g}%." if facts.totals.noise else ""
    axis = "Pay, % above the start"
    return figure("What people earned", caption, "Year", axis, traces, **whole_ticks(len(years)))


def _last_change(facts: Planner) -> Figure | None:
    if not (change := facts.last_change):
        return None
    groups = [bracket for bracket in change.brackets if bracket.income_before]
    names = [_group(facts.currency, group.lower) for group in groups]
    rates = [group.rate_after - group.rate_before for group in groups]
    pay = [100 * (group.income_after / group.income_before - 1) for group in groups]
    traces = [
        bars(names, rates, "Their rate, points", ORANGE),
        bars(names, pay, "Their pay, %", BLUE),
    ]
    caption = "People work more or less when their rate moves, and some answer more than others."
    title = f"What your move {change.year} changed"
    return figure(title, caption, "", "Change", traces, xaxis_showgrid=False)


def what_changed(facts: Planner) -> dict[str, Figure]:
    """What the moves so far have done."""
    if facts.year < 2:
        return {}
    if facts.totals:
        return {"incomes": _incomes_by_year(facts)}
    years, first = [year.year for year in facts.history], facts.history[0]
    traces = [bars(years, [year.swf - first.swf for year in facts.history], "Welfare", BLUE)]
    caption, axis = "Higher is better.", f"Welfare, above year {first.year}"
    welfare = figure(
        "Welfare in each year", caption, "Year", axis, traces, **whole_ticks(len(years))
    )
    return {"welfare": welfare} | ({"change": c} if (c := _last_change(facts)) is not None else {})


def best_rates(result: Result, years: int) -> list[list[float]]:
    """The best rates found, in each year."""
    with result.reading() as record:
        solutions = result.solutions(record)
    return [solutions[result.society.in_year(y).shocks_so_far].optimal.rates for y in range(years)]


def at_the_end(result: Result, path: list[list[float]]) -> dict[str, Figure]:
    """The player's rates beside the best, and what each year's would have scored."""
    years, best, traces = np.arange(len(path)), best_rates(result, len(path)), list[Any]()
    for i, edge in enumerate(result.society.start.edges):
        name, colour = _group(result.society.baseline.currency, edge), COLOURS[i % 7]
        chosen, wanted = ([rates[i] for rates in by_year] for by_year in (path, best))
        traces += [
            line(years, chosen, name, colour, mode="lines+markers", legendgroup=name),
            line(
                years,
                wanted,
                f"{name}, best",
                colour,
                "dot",
                "hv",
                legendgroup=name,
                showlegend=False,
            ),
        ]
    ticks, shares = whole_ticks(len(path)), shares_by_year(result, path)
    caption = "Your rates are the solid lines, and the best rates the dotted ones."
    rates = figure("Your rates, and the best", caption, "Year", "Rate, %", traces, **ticks)
    caption = "Current law scores 0%, and the best rates 100%. "
    caption += f"The starting rates score {formatting.percent(round(float(shares[0]), 6) + 0.0)}."
    scores = [bars(years, 100 * shares, "Score", BLUE)]
    by_year = figure("What each year's rates scored", caption, "Year", "Score, %", scores, **ticks)
    return {
        name: with_shocks(figure, result, by_year=True)
        for name, figure in (("rates", rates), ("scores", by_year))
    }
