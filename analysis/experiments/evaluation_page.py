"""An evaluation's tables as people read them, and its report."""

from typing import Any

import pandas as pd

from ...graph.setup import Society
from ...tools.errors import counted
from ...tools.tax import Schedule
from .. import formatting
from ..execution.experiment import Rows
from ..report.pages import page, paths_in
from ..report.policy_charts import marginal_rates
from ..report.style import BLACK, BLUE, COLOURS, DASHES, GREEN, RED, Figure, bars, figure, label
from .assumptions import assumptions_of

_DECILES = {"xaxis": {"dtick": 1, "showgrid": False}}
_DECILE = "Decile of income under current law"

_IN_WORDS = {
    "rates, first seed": "Marginal rates on the first seed, %",
    "swf": "Social welfare",
    "revenue": "Revenue, {}",
    "mean_hours": "Mean hours a week",
    "gini_pre_tax": "Gini before tax",
    "gini_post_tax": "Gini after tax and rebate",
    "employment": "Share who work",
    "mechanical_revenue": "Mechanical revenue, {}",
    "behavioural_revenue": "Behavioural revenue, {}",
    "hours_revenue": "of which from hours, {}",
    "participation_revenue": "of which from starting or stopping work, {}",
    "excess_burden": "Excess burden, {}",
    "excess_burden_per_dollar": "Excess burden for each {} raised",
    "rebate": "Rebate a head, {}",
    "deficit": "Deficit, {}",
}


def _shown(row: Any) -> str:
    if row["schedule"] == "baseline":
        return formatting.with_interval(row["mean"], row["high"])
    return formatting.with_interval(row["difference"], row["difference_high"], signed=True)


def _rows(table: pd.DataFrame, by: str) -> Rows:
    groups = table.groupby(by, sort=False)
    return [[str(name), *map(_shown, part.to_dict("records"))] for name, part in groups]


def headline(runs: pd.DataFrame, table: pd.DataFrame) -> Rows:
    """A header, and then a row a measure: its level under current law, and each reform's change."""
    first = runs.groupby("schedule", sort=False)["rates"].first()
    shown = table if runs["deficit"].any() else table[table["measure"] != "deficit"]
    rates = ["rates, first seed", *map(formatting.rates, first)]
    return [["", *map(str, first.index)], rates, *_rows(shown, "measure")]


def by_decile(deciles: pd.DataFrame, measure: str) -> Rows:
    """The same for one measure, with a row a decile."""
    rows = deciles[deciles["measure"] == measure]
    return [["decile", *rows["schedule"].unique()], *_rows(rows, "decile")]


def in_brief(runs: pd.DataFrame, table: pd.DataFrame, deciles: pd.DataFrame) -> Rows:
    """The headline, and below it tax and utility by decile."""
    some_idle = (runs["employment"] < 1).any()
    return headline(runs, table) + [
        [f"{measure}, decile {first}", *rest]
        for measure in ("tax", "utility", *(["participation_tax_rate"] if some_idle else []))
        for first, *rest in by_decile(deciles, measure)[1:]
    ]


def _revenue(table: pd.DataFrame, currency: str) -> Figure:
    changes = table[table["schedule"] != "baseline"].pivot_table(
        "difference", "schedule", "measure", sort=False
    )
    places = list(range(len(changes)))
    traces = [
        bars(places, changes[measure], name, colour)
        for measure, name, colour in (
            ("mechanical_revenue", "Mechanical", BLUE),
            ("behavioural_revenue", "Behavioural", RED),
            ("revenue", "Both", BLACK),
            ("excess_burden", "Excess burden", GREEN),
        )
    ]
    caption = (
        "The mechanical part is the change in tax if no income moved. The behavioural part is what "
        "people's responses add to that."
    )
    names = {
        "zeroline": False,
        "tickvals": places,
        "ticktext": [label(name, 24) for name in changes.index],
    }
    return figure(
        "Revenue and excess burden", caption, "", f"Change, {currency} a year", traces, xaxis=names
    )


def _decile_figures(name: str, deciles: pd.DataFrame, currency: str) -> dict[str, Figure]:
    rows = deciles[deciles["schedule"] == name]
    change = rows.pivot(index="decile", columns="measure", values="difference")
    decile = change.index
    tax = [
        bars(decile, change["mechanical_tax"], "At unchanged incomes", BLUE),
        bars(decile, change["tax"], "After people respond", BLACK),
    ]

    def shares(title: str, caption: str, up: tuple[str, str], down: tuple[str, str]) -> Figure:
        traces = [
            bars(decile, 100 * change[measure], words, colour)
            for (measure, words), colour in ((up, BLUE), (down, RED))
        ]
        layout = _DECILES | {"barmode": "stack", "yaxis_range": [0, 100]}
        return figure(title, caption, _DECILE, "Share of the decile, %", traces, **layout)

    figures = {
        "tax": figure(
            "Change in tax",
            "The mean for each person, apart from the rebate.",
            _DECILE,
            f"Change, {currency} a year",
            tax,
            **_DECILES,
        ),
        "payers": shares(
            "Who pays less and who pays more",
            "At unchanged incomes, and apart from the rebate.",
            ("pay_less", "Pay less"),
            ("pay_more", "Pay more"),
        ),
        "winners": shares(
            "Who wins and who loses",
            "In utility, with the new hours and the new rebate.",
            ("winners", "Win"),
            ("losers", "Lose"),
        ),
    }
    if change["winners"].isna().all():  # under a deficit
        del figures["winners"]
    return figures


def _who_ran(society: Society) -> str:
    economy, kind = society.economy, society.scenario.workers.kind
    people = formatting.number(float(economy.headcount.sum()))
    stand_for = f", who stand for {people} people" if economy.is_weighted else ""
    return (
        f"Each schedule ran for one tax year on {counted(len(economy), 'worker')}{stand_for}. "
        f"Their kind was “{kind}”, and current law is “{society.baseline.name}”."
    )


def _assumptions(society: Society, runs: pd.DataFrame) -> list[str]:
    seeds, sign = sorted(set(runs["seed"])), society.baseline.currency
    first = runs.groupby("schedule", sort=False)["edges"].first()
    return [
        *assumptions_of(society),
        f"It ran on {counted(len(seeds), 'seed')}, from seed {seeds[0]}.",
        *(
            f"Under “{name}”, brackets start at {'; '.join(f'{sign}{x:,.0f}' for x in edges)}."
            for name, edges in first.items()
        ),
    ]


def evaluation_page(
    society: Society,
    runs: pd.DataFrame,
    table: pd.DataFrame,
    deciles: pd.DataFrame,
    varied: str,
    warnings: list[str],
) -> str:
    """The HTML of an evaluation's report."""
    currency, first = society.baseline.currency, runs.groupby("schedule", sort=False).first()
    reforms = [str(name) for name in first.index[1:]]
    styles = [(BLACK, "dot"), *((COLOURS[i % 6], DASHES[i // 6 % 4]) for i in range(len(reforms)))]
    drawn = [
        (Schedule(row["edges"], row["rates"]), str(name), *style)
        for (name, row), style in zip(first.to_dict("index").items(), styles, strict=True)
    ]
    figures = {"schedules": marginal_rates("The schedules", society, drawn)}
    return page(
        "evaluation.html.j2",
        "Reforms against current law",
        [*reforms, *paths_in(society.scenario)],
        story=f"{_who_ran(society)} {varied}",
        warnings=warnings,
        assumptions=_assumptions(society, runs),
        currency=currency,
        headline=[
            [_IN_WORDS.get(name, name).format(currency), *rest]
            for name, *rest in headline(runs, table)
        ],
        figures=figures | ({"revenue": _revenue(table, currency)} if reforms else {}),
        reforms={name: _decile_figures(name, deciles, currency) for name in reforms},
        tax=by_decile(deciles, "tax"),
        gain=by_decile(deciles, "gain"),
        utility=by_decile(deciles, "utility"),
        employment=by_decile(deciles, "employment") if (runs["employment"] < 1).any() else None,
        participation_tax_rate=by_decile(deciles, "participation_tax_rate"),
    )
