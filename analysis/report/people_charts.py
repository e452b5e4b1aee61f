"""How workers adapt, judge and vote."""

from typing import Any

import numpy as np
import pandas as pd

from ...graph import Result
from ...graph.results import tables
from ..measures import share_satisfied, verdicts
from .style import (
    BLACK,
    BLUE,
    CATEGORIES,
    COLOURS,
    DASHES,
    ORANGE,
    RED,
    Figure,
    bars,
    figure,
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


def satisfaction(result: Result) -> Figure:
    """The share who are satisfied, by persona and hours."""
    rows = verdicts(result)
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


def paths(result: Result) -> pd.DataFrame:
    """The sampled workers' hours, best responses and utility, on evenly spaced days."""
    society = result.society
    rows = sampled(result)
    days = spaced(
        result.summary.days_done, min(SAMPLE_DAYS, max(20, 10**7 // len(society.deciders)))
    )
    few = society.deciders.take(np.array(rows))
    found: list[Any] = []
    with result.reading() as record:
        years = record.years()
        for day, (outcome, _) in zip(
            days, tables.outcomes(record, society, days, everyone=False), strict=True
        ):
            best = few.best_response(
                society.start.with_rates(years[day // result.scenario.year_length]), outcome.rebate
            )
            found += zip(
                [day] * len(rows),
                society.groups.representative[rows],
                outcome.hours[rows],
                best,
                outcome.utility[rows],
                strict=True,
            )
    return pd.DataFrame(found, columns=["day", "worker", "hours", "best", "utility"])


def worker_hours(path: pd.DataFrame) -> Figure:
    """One worker's hours beside its best response."""
    traces = [
        line(path["day"], path["hours"], "Chosen", BLUE),
        line(path["day"], path["best"], "Best response", BLACK, "dot"),
    ]
    return figure(
        f"Worker {path['worker'].iloc[0]}",
        "",
        "Day",
        "Hours a week",
        traces,
        **whole_ticks(len(path)),
    )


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
