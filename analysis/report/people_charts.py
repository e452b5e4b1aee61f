"""How workers adapt, judge and vote."""

from typing import Any

import numpy as np
import pandas as pd

from ...graph import Result
from ...graph.results import tables
from ...tools.arrays import Floats, Ints
from ...tools.economy import Economy
from ...tools.outcome import Outcome
from ...tools.preferences import MAX_HOURS
from ...tools.tax import Schedule, post_tax_income
from ..measures import share_satisfied, verdicts
from .policy_charts import with_shocks
from .style import (
    BLACK,
    BLUE,
    CATEGORIES,
    COLOURS,
    DASHES,
    GREEN,
    ORANGE,
    RED,
    Figure,
    bars,
    figure,
    go,
    line,
    shares,
    spaced,
    whole_ticks,
)

SAMPLE, SAMPLE_DAYS = 4, 600


def _utility(result: Result) -> str:
    return (
        f"utility, {result.society.baseline.currency} a year"
        if result.society.economy.preferences.linear_in_money
        else "utility"
    )


def utility_change(result: Result) -> Figure | None:
    """The mean change in utility on each day of a tax year."""
    days, length = result.days, result.scenario.year_length
    change = (
        days["mean_utility"]
        .diff()
        .where(days["day"] % length > 0)
        .groupby(days["day"] % length)
        .mean()
        .dropna()
    )
    if len(change) < 2:
        return None
    caption = (
        "From one day to the next, averaged over workers and years. It dies away as workers settle."
    )
    traces = [line(change.index, change, "Change in utility", BLUE)]
    return figure(
        "Adaptation within a tax year",
        caption,
        "Day of the tax year",
        f"Change in {_utility(result)}",
        traces,
        **whole_ticks(length),
    )


def employment(result: Result) -> Figure | None:
    """The share of people who work, by day, unless all always do."""
    if ((days := result.days)["employment"] == 1).all():
        return None
    traces = [line(days["day"], 100 * days["employment"], "Employment", BLUE)]
    caption = "The share of all people who work any hours."
    drawn = figure("Employment", caption, "Day", "Working, %", traces, **whole_ticks(len(days)))
    return with_shocks(drawn, result)


def bounded_utility(result: Result) -> Figure:
    """Mean utility by day, with and without the penalty for dissatisfaction."""
    days = result.days
    traces = [
        line(days["day"], days["mean_isoelastic_utility"], "Isoelastic", RED, "dash"),
        line(days["day"], days["mean_utility"], "Bounded", BLUE),
    ]
    caption = "The gap is the penalty of the workers who find their taxes unfair."
    return figure(
        "Bounded and isoelastic utility",
        caption,
        "Day",
        f"Mean {_utility(result)}",
        traces,
        **whole_ticks(len(days)),
    )


def satisfaction(*results: Result) -> Figure:
    """The share who are satisfied, by persona and hours."""
    rows = pd.concat(map(verdicts, results))
    width = 5 if np.ptp(rows["hours"].to_numpy()) <= 40 else 10
    rows = rows.assign(band=(rows["hours"] + 1e-6) // width * width)
    table: Any = (
        share_satisfied(rows, ["persona_kind", "band"]).unstack().sort_index().sort_index(axis=1)
    )
    table.columns = [f"{band:.0f} to {band + width:.0f}" for band in table.columns]
    caption = (
        "The share of days on which workers were satisfied with their taxes. A blank was never "
        "seen."
    )
    return figure(
        "Satisfaction by persona and hours",
        caption,
        "Hours a week",
        "",
        [shares(table)],
        **CATEGORIES,
    )


def sampled(result: Result) -> list[int]:
    """Rows of the deciding workers, spread over the range of skill."""
    by_skill = np.argsort(result.society.deciders.skill)
    return by_skill[
        np.unique(((np.arange(SAMPLE) + 0.5) / SAMPLE * len(by_skill)).astype(int))
    ].tolist()


def paths(result: Result, rows: list[int] | None = None) -> pd.DataFrame:
    """Some workers' hours, best responses and utility, on evenly spaced days.

    `rows` are those of deciding workers, by default the sampled ones.
    """
    society, rows = result.society, rows or sampled(result)
    days = spaced(
        result.summary.days_done, min(SAMPLE_DAYS, max(20, 10**7 // len(society.deciders)))
    )
    points: list[Any] = []
    with result.reading() as record:
        years = record.years()
        for day, (outcome, _) in zip(
            days, tables.outcomes(record, society, days, everyone=False), strict=True
        ):
            few = society.on_day(day).deciders.take(np.array(rows))
            best = few.best_response(
                society.start.with_rates(years[day // result.scenario.year_length]), outcome.rebate
            )
            points += zip(
                [day] * len(rows),
                society.groups.representative[rows],
                outcome.hours[rows],
                best,
                outcome.utility[rows],
                strict=True,
            )
    table = pd.DataFrame(points, columns=["day", "worker", "hours", "best", "utility"])
    return table if result.has_optimum else table.drop(columns="best")


def worker_hours(path: pd.DataFrame) -> Figure:
    """One worker's hours, beside its best response if that is known."""
    traces = [line(path["day"], path["hours"], "Chosen", BLUE)]
    if "best" in path:
        traces.append(line(path["day"], path["best"], "Best response", BLACK, "dot"))
    return figure(
        f"Worker {path['worker'].iloc[0]}",
        "",
        "Day",
        "Hours a week",
        traces,
        **whole_ticks(len(path)),
    )


def worker_history(path: pd.DataFrame, day: int, links: list[str]) -> Figure:
    """The same with one day marked. `links` has the address of each day that is drawn."""
    drawn = worker_hours(path).update_traces(customdata=links, hovertemplate="Day %{x}: %{y:.1f}")
    mark = {"type": "line", "x0": day, "x1": day, "yref": "paper", "y0": 0, "y1": 1}
    words = {"title": "Its history", "caption": "The line marks this day. Click to open another."}
    return drawn.update_layout(meta=words, shapes=[mark | {"line": {"color": ORANGE}}])


def hours_against_best(workers: Ints, hours: Floats, best: Floats, links: list[str]) -> Figure:
    """A point for each worker, with the address of its page."""
    ends = [max(min(hours.min(), best.min()) - 2, 0), max(hours.max(), best.max()) + 2]
    points = go.Scatter(
        x=best.tolist(),
        y=hours.tolist(),
        text=[f"Worker {worker}" for worker in workers.tolist()],
        customdata=links,
        mode="markers",
        marker={"color": BLUE, "size": 9, "opacity": 0.75},
        hovertemplate="%{text}: %{y:.1f} hours, best %{x:.1f}<extra></extra>",
    )
    return figure(
        "Hours against best responses",
        "On the latest day. A worker on the line chose what was best for it. Click one to open it.",
        "Best response, hours a week",
        "Chosen hours",
        [points, line(ends, ends, "Best", BLACK, "dot", hoverinfo="skip")],
        showlegend=False,
        hovermode="closest",
    )


def budget_line(
    economy: Economy, schedule: Schedule, chosen: Outcome, best: Outcome, currency: str
) -> Figure:
    """What one worker could live on at any hours, and all that would suit it as its best does."""
    end = min(MAX_HOURS, 1.3 * max(chosen.hours[0], best.hours[0], 30))
    kinks = np.array(schedule.edges) / economy.skill[0]
    hours = np.union1d(np.linspace(0, end, 61), kinks[kinks < end])
    income = economy.skill[0] * hours
    budget = post_tax_income(income, schedule.tax(income), chosen.rebate)
    with np.errstate(all="ignore"):
        as_good = economy.preferences.consumption_for(best.isoelastic_utility, hours)
    is_near = (as_good > 0) & (as_good < 1.25 * budget.max())

    def point(outcome: Outcome, name: str, colour: str, symbol: str, size: int) -> Any:
        marker = {"color": colour, "symbol": symbol, "size": size, "line": {"width": 2}}
        place = outcome.hours, outcome.post_tax_income
        return line(*place, name, colour, mode="markers", marker=marker)

    traces = [
        line(hours, budget, "Budget", BLUE),
        line(hours[is_near], as_good[is_near], "As good", BLACK, "dot"),
        point(best, "Best", GREEN, "circle-open", 15),
        point(chosen, "Chosen", RED, "circle", 8),
    ]
    caption = (
        "Under that day's schedule and rebate. The dotted curve touches the budget at the best."
    )
    axis = f"Income after tax and rebate, {currency}"
    return figure("Its budget line", caption, "Hours a week", axis, traces, yaxis_tickformat="~s")


def vote_shares(result: Result) -> Figure:
    """Each election's winner and its share."""
    held, traces = result.elections, list[Any]()
    for turnover, name, colour in (
        (False, "Incumbent re-elected", BLUE),
        (True, "New leader", ORANGE),
    ):
        won = held[held["turnover"] == turnover]
        numbers = {
            "text": won["winner"].astype(str).tolist(),
            "textposition": "outside",
            "cliponaxis": False,
        }
        traces += (
            [bars(won["year"], 100 * won["share"], name, colour, **numbers)] if len(won) else []
        )
    caption = "The winner's share in the last round. The number above a bar is the leader's."
    layout = {
        "barmode": "overlay",
        "showlegend": True,
        "yaxis_range": [0, 110],
        "xaxis_showgrid": False,
    }
    return figure(
        "Leaders and their votes",
        caption,
        "Tax year",
        "Share of the vote, %",
        traces,
        **layout,
        **whole_ticks(len(held)),
    )


def group_utility(result: Result, sample: pd.DataFrame) -> Figure:
    """Each worker's utility if there are few, and else that of each side of the vote."""
    if len(result.society.deciders) <= SAMPLE:
        kinds = result.society.people["persona_kind"]
        traces = [
            line(
                path["day"],
                path["utility"],
                f"{path['worker'].iloc[0]}: {kinds.iloc[path['worker'].iloc[0]]}",
                COLOURS[i],
                DASHES[i],
            )
            for i, (_, path) in enumerate(sample.groupby("worker"))
        ]
        ticks = whole_ticks(len(result.days))
        return figure(
            "Each worker's utility",
            "By worker number and persona.",
            "Day",
            _utility(result).capitalize(),
            traces,
            **ticks,
        )
    held = result.elections
    traces = [
        line(
            held["year"], held["backers_utility"], "Backed the winner", BLUE, mode="lines+markers"
        ),
        line(held["year"], held["others_utility"], "Did not", ORANGE, "dash", mode="lines+markers"),
    ]
    caption = "In the last quarter of the year that followed each election."
    return figure(
        "Utility of each side",
        caption,
        "Tax year",
        f"Mean {_utility(result)}",
        traces,
        **whole_ticks(len(held)),
    )
