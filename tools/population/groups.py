"""Groups of like workers, for each of which one worker decides."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats, Ints, pd
from ..economy import Economy
from ..preferences import FULL_TIME, MAX_HOURS
from ..settings import EconomySettings
from ..welfare import matched_earners
from .bands import income_bands

MIN_WEIGHTED_BANDS = 40
"""Fewer bands of income cannot follow a survey's tail through the top brackets."""


def headcount_of(people: pd.DataFrame) -> Floats:
    """The number of people whom each worker stands for: its survey weight, or 1."""
    return people["weight"].to_numpy(float) if "weight" in people else np.ones(len(people))


@dataclass(frozen=True)
class Groups:
    """Who decides for whom. Without grouping, everyone is a group of one."""

    of: Ints
    """Each worker's group."""
    representative: Ints
    """Each group's deciding worker, in rising order."""
    size: Ints | Floats
    """The number of people in each group."""
    relative_hours: Floats | None = None
    """In a weighted table, each worker's hours under current law over its representative's.

    Where everyone has the same cost of work, only the wage tells workers apart, and this is None.
    """

    @classmethod
    def of_people(cls, people: pd.DataFrame, settings: EconomySettings) -> Self:
        """The groups that the column `representative` gives."""
        representative, of, size = np.unique(
            people["representative"].to_numpy(np.int64), return_inverse=True, return_counts=True
        )
        if "weight" not in people:
            return cls(of, representative, size)
        like = matched_earners(people["income"].to_numpy(float), headcount_of(people))
        hours = people["hours"].to_numpy(float)[like]
        size = np.bincount(of, headcount_of(people))
        relative = hours / hours[representative][of] if settings.calibrates_psi else None
        return cls(of, representative, size, relative)

    def everyones_hours(self, chosen: Floats) -> Floats:
        """Each worker's weekly hours, from those of the deciding workers."""
        if self.relative_hours is None:
            return chosen[self.of]
        return np.minimum(chosen[self.of] * self.relative_hours, MAX_HOURS)


def _skill_bands(skill: Floats, bands: int) -> Ints:
    """Each worker's representative. Bands narrow at the top, where one choice moves more tax."""
    chosen, order = np.arange(len(skill)), np.argsort(skill, kind="stable")
    mass = np.cumsum(np.sqrt(skill[order]))
    for band in np.split(order, np.digitize(np.arange(1, bands) / bands * float(mass[-1]), mass)):
        if len(band):
            earned = np.cumsum(skill[band])
            chosen[band] = band[earned.searchsorted(earned[-1] / 2)]
    return chosen


def representatives(
    people: pd.DataFrame,
    kind: Ints,
    groups: int | None,
    settings: EconomySettings,
    economy: Economy,
) -> Ints:
    """Each worker's representative, among `groups` bands within each kind of persona."""
    chosen = np.arange(len(people))
    if groups is None or groups >= len(people):
        return chosen
    if economy.preferences.fixed_cost is not None:  # whether people work comes before personas
        return economy.alike_in_participation(groups)
    income, hours = people["income"].to_numpy(float), people["hours"].to_numpy(float)
    if not settings.calibrates_psi and "weight" in people:
        income = income / hours * FULL_TIME
    kinds, counts = np.unique(kind, return_counts=True)
    # With too few groups to tell both incomes and personas apart, incomes come first.
    if len(kinds) * (MIN_WEIGHTED_BANDS if "weight" in people else 2) > groups:
        kind, kinds, counts = np.zeros_like(kind), np.array([0]), np.array([len(kind)])
    spare = np.round(np.cumsum([0, *counts]) / len(kind) * (groups - len(kinds))).astype(int)
    for persona_kind, bands in zip(kinds, (1 + np.diff(spare)).tolist(), strict=True):
        members = np.flatnonzero(kind == persona_kind)
        chosen[members] = members[
            income_bands(income[members], headcount_of(people)[members], bands)
            if "weight" in people
            else _skill_bands((income / hours)[members], bands)
        ]
    return chosen
