"""Scoring a reform as a budget office does: its revenue, its excess burden, and who gains.

Each scored day under the reform is paired with the same day under current law. Money is yearly.
"""

from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from ...graph import Result, load_run
from ...graph.results.yardsticks import FEW_WORKERS
from ...tools.arrays import Floats
from ...tools.outcome import Outcome
from ...tools.preferences import Preferences
from ...tools.tax import Schedule
from ..measures import (
    by_decile,
    compared,
    last_schedule,
    measures,
    scored_or_latest_days,
    scored_outcomes,
)

COMPARED = ("swf", "revenue", "mean_hours", "gini_pre_tax", "gini_post_tax", "employment")
TOTALS = (
    "mechanical_revenue",
    "behavioural_revenue",
    "hours_revenue",
    "participation_revenue",
    "excess_burden",
    "excess_burden_per_dollar",
    "rebate",
    "deficit",
)
BY_DECILE = (
    "utility",
    "post_tax_income",
    "gain",
    "tax",
    "mechanical_tax",
    "pay_less",
    "pay_more",
    "winners",
    "losers",
    "employment",
    "participation_tax_rate",
)
_NOTICEABLE = 0.005
"""Less than half a cent a year is no change."""


def gain_in_money(preferences: Preferences, before: Outcome, after: Outcome) -> Floats:
    """Each worker's gain in utility, as an amount of consumption.

    It is what could be taken from the better of the two days, at its hours, to leave it as good as
    the other. The amount to add to the worse day would not do, as at a high eta none may be enough.
    """
    exact = preferences.for_comparing()
    old, new = (
        exact.utility(day.consumption, day.hours) + day.changes.get("bonus", 0.0)
        for day in (before, after)
    )
    hours = np.where(new > old, after.hours, before.hours)
    bonuses: list[Any] = [day.changes.get("bonus", 0.0) for day in (after, before)]
    bonus = cast("Floats", np.where(new > old, *bonuses))
    better, worse = (
        exact.consumption_for(pick(old, new) - bonus, hours) for pick in (np.maximum, np.minimum)
    )
    return np.where(new > old, better - worse, worse - better)


def _one_day(
    preferences: Preferences, reform: Schedule, before: Outcome, after: Outcome
) -> dict[str, Floats]:
    mechanical = reform.tax(before.income) + before.changes.get("tax", 0.0)
    moved_in_or_out = (before.hours > 0) != (after.hours > 0)
    return {
        "employment": (after.hours > 0).astype(float),
        "participation_tax": moved_in_or_out * (after.tax - mechanical),
        "utility": after.utility,
        "post_tax_income": after.post_tax_income,
        "tax": after.tax,
        "old_utility": before.utility,
        "penalty": (after.penalty - before.penalty),
        "old_tax": before.tax,
        "mechanical_tax": mechanical,
        "gain": gain_in_money(preferences, before, after),
        "rebate": np.array(after.rebate),
        "old_rebate": np.array(before.rebate),
    }


def scored_reform(result: Result, law: Result) -> tuple[dict[str, float], dict[str, Floats]]:
    """The `TOTALS` over all people, and each worker's value of the measures `BY_DECILE`."""
    economy, reform = result.society.economy, last_schedule(result)
    days, means = len(scored_or_latest_days(result)), dict[str, Floats]()
    for before, after in zip(scored_outcomes(law), scored_outcomes(result), strict=True):
        for name, values in _one_day(economy.preferences, reform, before, after).items():
            means[name] = means.get(name, 0.0) + values / days

    def total(values: Floats) -> float:
        """Without rounding errors, which are far below a millionth of a dollar a head."""
        amount = float((economy.headcount * values).sum())
        return amount if abs(amount) > 1e-8 * economy.headcount.sum() else 0.0

    static, gain = means["mechanical_tax"] - means["old_tax"], means["gain"]
    mechanical, behavioural = total(static), total(means["tax"] - means["mechanical_tax"])
    raised = mechanical + behavioural
    # What people lose, less what the treasury keeps of the revenue after the change in the rebate.
    burden = total(means["rebate"] - means["old_rebate"] - (means["tax"] - means["old_tax"]) - gain)
    has_price = raised * mechanical > 0
    totals = {
        "mechanical_revenue": mechanical,
        "behavioural_revenue": behavioural,
        "hours_revenue": total(means["tax"] - means["mechanical_tax"] - means["participation_tax"]),
        "participation_revenue": total(means["participation_tax"]),
        "excess_burden": burden,
        "excess_burden_per_dollar": burden / raised + 0.0 if has_price else np.nan,
        "rebate": float(means["rebate"]),
        "deficit": result.summary.deficit or 0.0,
    }
    if result.path == law.path:
        totals["excess_burden_per_dollar"] = 0.0
    # Where a verdict changes, it counts towards who wins, though it is no amount of money.
    is_judged = (means["penalty"] != 0) & result.scenario.economy.scores_dissatisfaction
    change = np.where(is_judged, np.sign(means["utility"] - means["old_utility"]), gain)
    shares = {
        "pay_less": static < -_NOTICEABLE,
        "pay_more": static > _NOTICEABLE,
        "winners": change > _NOTICEABLE,
        "losers": change < -_NOTICEABLE,
    }
    usual = result.society.usual_income
    means["participation_tax_rate"] = 100 * reform.tax(usual) / usual
    means |= {name: who.astype(float) for name, who in shares.items()}
    # Nobody pays a deficit, so whatever rests on utility would be flattered.
    if result.summary.deficit:
        means["utility"] = np.full(len(economy), np.nan)
    if result.summary.deficit or law.summary.deficit:
        means |= dict.fromkeys(("gain", "winners", "losers"), np.full(len(economy), np.nan))
    return totals, means


def reform_warnings(name: str, result: Result, law: Result, totals: dict[str, float]) -> list[str]:
    """Where a reform's figures rest on few workers, or its revenue goes the wrong way."""
    reform, old, warnings = last_schedule(result), last_schedule(law), list[str]()
    edges = np.union1d(reform.edges, old.edges)
    changed = edges[(reform.marginal_rate(edges) != old.marginal_rate(edges)) & (edges > 0)]
    above = (result.society.economy.baseline_income > changed[:, None]).sum(axis=1)
    for thin, who, how in (
        ((above > 0) & (above < FEW_WORKERS), f"Under {FEW_WORKERS} workers earn", "poorly"),
        (above == 0, "No worker earns", "not"),
    ):
        if thin.any():
            warnings.append(
                f"{who} over {changed[thin][0]:,.0f}, where '{name}' changes a rate, so that "
                f"change is {how} measured. Use more people, such as all the rows of a survey."
            )
    mechanical = totals["mechanical_revenue"]
    if mechanical * (mechanical + totals["behavioural_revenue"]) < 0:
        warnings.append(
            f"Under '{name}', people's responses outweigh the mechanical change in revenue, so it "
            "has no excess burden for each dollar."
        )
    return warnings


def reform_tables(
    paths: dict[tuple[str, int], Path], folder: Path, warnings: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """An evaluation's `runs`, `table` and `deciles`, from its runs by schedule and seed.

    The runs are opened two at a time, since each holds its whole population.
    """
    rows: list[dict[str, Any]] = []
    people: list[pd.DataFrame] = []
    for (name, seed), path in paths.items():
        result, law = (load_run(place).unsolved() for place in (path, paths["baseline", seed]))
        key = {"schedule": name, "seed": seed}
        schedule = {"edges": result.summary.edges, "rates": result.summary.rates}
        place = {"run": result.path.relative_to(folder).as_posix()}
        totals, each_worker = scored_reform(result, law)
        warnings += reform_warnings(name, result, law, totals)
        measured = measures(result, (*COMPARED, "worker_regret"))
        rows.append(key | schedule | measured | place | totals)
        columns = {measure: by_decile(result, each_worker[measure]) for measure in BY_DECILE}
        people.append(pd.DataFrame(columns).rename_axis("decile").reset_index().assign(**key))
    runs = pd.DataFrame(rows)
    references = {name: "baseline" for name, _ in paths}
    deciles = [
        compared(part, "schedule", references, BY_DECILE).assign(decile=part["decile"].iloc[0])
        for _, part in pd.concat(people).groupby("decile")
    ]
    return (
        runs,
        compared(runs, "schedule", references, (*COMPARED, *TOTALS)),
        pd.concat(deciles, ignore_index=True),
    )
