"""Sharing people out between the arms of an experiment."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from ...tools.arrays import Floats, Ints, pd, seeded
from ...tools.economy import Economy
from ...tools.errors import InputError, counted
from ...tools.population.groups import representatives
from ..scenario import Scenario


def sizes_of(shares: Sequence[float], total: int) -> Ints:
    """Whole numbers in these proportions that come to `total`, by the largest remainders."""
    exact = (np.array(shares) / sum(shares) * total).round(9)
    sizes = exact.astype(np.int64)
    sizes[np.argsort(sizes - exact, kind="stable")[: total - sizes.sum()]] += 1
    return sizes


def _assigned(shares: Sequence[float], income: Floats, rng: Generator) -> Ints:
    """Each person's arm, by its place among the shares.

    An arm of n people has one at a random place in each n-th of the order of incomes.
    """
    sizes: list[int] = sizes_of(shares, len(income)).tolist()
    places = np.concatenate(
        [rng.uniform(np.arange(size), np.arange(size) + 1.0) / max(size, 1) for size in sizes]
    )
    arm = np.empty(len(income), dtype=np.int64)
    by_income = np.lexsort((rng.random(len(income)), income))
    arm[by_income] = np.repeat(np.arange(len(sizes)), sizes)[np.argsort(places)]
    return arm


def arms_and_representatives(
    people: pd.DataFrame, kind: Ints, scenario: Scenario, economy: Economy, seed: int
) -> tuple[dict[str, Any], Ints]:
    """The column `arm`, if there are arms, and who decides for each person. No group spans arms."""
    groups, arms = scenario.workers.groups, scenario.workers.all_arms
    if not arms:
        return {}, representatives(people, kind, groups, scenario.economy, economy)
    shares, chosen = [arm.share for arm in arms], np.arange(len(people))
    place = _assigned(shares, people["income"].to_numpy(float), seeded(seed, "arms"))
    deciders = min(groups or len(people), len(people))
    for number, (arm, count) in enumerate(
        zip(arms, sizes_of(shares, deciders).tolist(), strict=True)
    ):
        if not (count and len(rows := np.flatnonzero(place == number))):
            raise InputError(
                f"Among {counted(deciders, 'deciding worker')}, the arm '{arm.name}' would have "
                "nobody. Raise its share, population.size or workers.groups."
            )
        members = people.iloc[rows], kind[rows], count if groups else None
        chosen[rows] = rows[representatives(*members, scenario.economy, economy.take(rows))]
    return {"arm": np.array([arm.name for arm in arms])[place]}, chosen
