"""How workers answer the marginal rate and the rebate, from runs in which they met several of each.

A rational worker has ln l = e ln(1 - t) + b ln c + a constant of its own, where b = -eta e. A
worker's errors move its consumption c too, so the slopes are fitted to the mean of each setting,
which makes the settings the instruments. Likewise, the log of employment is fitted to the log of
the share of pay that tax leaves, and to the rebate.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import cast

import numpy as np
import pandas as pd
import scipy

from ..graph import Result
from ..tools.arrays import Floats, Ints, seeded
from ..tools.preferences import MAX_HOURS, MIN_CONSUMPTION
from . import formatting
from .measures import last_schedule, scored_means, scored_outcomes

RESAMPLES = 2_000
_OF_HOURS = ("elasticity", "compensated_elasticity", "income_effect")
RESPONSES = (*_OF_HOURS, "participation_elasticity")


def hours_terms(result: Result) -> Floats:
    """For each deciding worker: ln l, ln(1 - t), ln c, and (1 - t) z / c.

    They are NaN for a worker at a bound, whose hours do not show what it would prefer.
    """
    people = scored_means(result).iloc[result.society.groups.representative]
    hours, income, consumption = people[["hours", "income", "post_tax_income"]].to_numpy(float).T
    kept = 1 - last_schedule(result).marginal_rate(income) / 100
    is_free = (hours > 0) & (hours < MAX_HOURS) & (kept > 0) & (consumption > MIN_CONSUMPTION)
    levels = np.where(is_free, [hours, kept, consumption], np.nan)
    return np.vstack([np.log(levels), levels[1] * income / levels[2]]).T


def _fitted(means: Floats) -> Floats:
    """The three responses, from the mean terms of each setting."""
    changes = means[:, :3] - means[:, :3].mean(axis=0)
    if np.linalg.matrix_rank(changes[:, 1:], rtol=1e-9) < 2:
        return np.full(len(_OF_HOURS), np.nan)
    e, b = cast("Floats", np.linalg.lstsq(changes[:, 1:], changes[:, 0])[0])
    share = float(means[:, 3].mean())
    return np.array([e, e / (1 - b * share), b * share / (1 - b * share)]).round(9) + 0.0


def _job_terms(result: Result) -> Floats:
    """For each deciding worker: whether it works, the log share of its pay left, and the rebate."""
    rows = result.society.groups.representative
    works = np.mean([outcome.hours[rows] > 0 for outcome in scored_outcomes(result)], axis=0)
    usual = result.society.usual_income[rows]
    kept = np.maximum(1 - last_schedule(result).tax(usual) / usual, 1e-3)
    rebate = np.full(len(rows), result.days["rebate"].iloc[-1] / usual.mean())
    return np.column_stack([works, np.log(kept), rebate])


def _participation(means: Floats) -> Floats:
    """Its elasticity, from the mean terms of each setting."""
    changes = means[:, 1:] - means[:, 1:].mean(axis=0)
    if means[:, 0].min() <= 0 or np.linalg.matrix_rank(changes, rtol=1e-9) < 2:
        return np.array([np.nan])
    return cast("Floats", np.linalg.lstsq(changes, np.log(means[:, 0]))[0])[:1].round(9) + 0.0


def with_intervals(
    names: Sequence[str], fit: Callable[[Floats], Floats], terms: Floats, weights: Floats
) -> dict[str, float]:
    """What `fit` makes of the workers' mean terms. Intervals resample the workers."""
    estimate, low, high = np.full((3, len(names)), np.nan)

    def fitted(times_drawn: Ints | int) -> Floats:
        return fit(np.average(terms, axis=0, weights=weights * times_drawn))

    if len(terms):
        estimate = fitted(1)
    if len(terms) > 1 and not np.isnan(estimate).any():
        rng, size = seeded(0, "bootstrap"), len(terms)
        counts = (
            np.bincount(rng.integers(size, size=size), minlength=size) for _ in range(RESAMPLES)
        )
        # Plain percentiles are too narrow for few workers, so they are widened as Student's are.
        reach = float(scipy.special.stdtrit(size - 1, 0.975)) * math.sqrt(size / (size - 1))
        tail = float(scipy.special.ndtr(-reach))
        low, high = np.nanquantile(list(map(fitted, counts)), [tail, 1 - tail], axis=0)
    row: dict[str, float] = {}
    for name, *values in zip(names, estimate, low, high, strict=True):
        row |= dict(zip((name, f"{name}_low", f"{name}_high"), map(float, values), strict=True))
    return row


def by_worker(
    seeds: Sequence[Sequence[Result]], terms_of: Callable[[Result], Floats]
) -> tuple[Floats, Floats]:
    """The terms of all seeds' workers, shaped (workers, settings, terms), and their weights."""
    terms = np.concatenate([np.stack(list(map(terms_of, runs)), axis=1) for runs in seeds])
    return terms, np.concatenate([runs[0].society.groups.size for runs in seeds]).astype(float)


def responses_of(seeds: Sequence[Sequence[Result]]) -> dict[str, float]:
    """`seeds` has, for each seed, a run in every setting."""
    terms, weights = by_worker(seeds, hours_terms)
    job_terms, _ = by_worker(seeds, _job_terms)
    usable = ~np.isnan(terms).any(axis=(1, 2))
    return (
        {"workers": int(usable.sum()), "left_out": int((~usable).sum())}
        | with_intervals(_OF_HOURS, _fitted, terms[usable], weights[usable])
        | with_intervals(["participation_elasticity"], _participation, job_terms, weights)
    )


def responses(by_cell: Mapping[str, Sequence[Sequence[Result]]]) -> pd.DataFrame:
    """A row for each cell that has a seed on which every setting has finished."""
    return pd.DataFrame(
        [{"cell": name} | responses_of(runs) for name, runs in by_cell.items() if runs]
    )


def with_range(*figures: float) -> str:
    """An estimate and the two ends of its interval, as text."""
    value, low, high = (formatting.number(round(figure, 3)) for figure in figures)
    return value if low == high else f"{value} ({low} to {high})"


def response_rows(estimates: pd.DataFrame) -> list[list[str]]:
    """A header, and each cell's estimates with their 95% intervals, as text."""

    def shown(row: Mapping[Hashable, float], name: str) -> str:
        return with_range(*(row[name + end] for end in ("", "_low", "_high")))

    header = ["cell", "workers", "left out", *(name.replace("_", " ") for name in RESPONSES)]
    return [header] + [
        [*(str(row[key]) for key in ("cell", "workers", "left_out"))]
        + [shown(row, name) for name in RESPONSES]
        for row in estimates.to_dict("records")
    ]
