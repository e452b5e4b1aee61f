"""Drawing a run's workers from a calibration or a table of people, and grouping like workers."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, seeded
from ..errors import InputError
from ..io.files import locate
from ..preferences import FULL_TIME
from ..settings import MAX_WORKERS, PopulationSettings
from .calibration import (
    CALIBRATIONS,
    Calibration,
    Demographics,
    is_calibration,
    load_calibration,
    occupation_titles,
)
from .people import read_people

DEFAULT_SIZE = 100


@dataclass(frozen=True)
class Population:
    """The workers who were drawn, and what the user should hear about their source."""

    frame: pd.DataFrame
    """income and hours under current law, age, sex, occupation, occupation_group and persona."""
    calibration: Calibration | None
    currency: str | None
    notes: list[str]


def _choose(cell: Ints, shares: Floats, rng: np.random.Generator) -> Ints:
    """For each worker, a column drawn by the shares in its cell's row."""
    cumulative = np.cumsum(shares + 1e-12, axis=1)
    stacked = cumulative / cumulative[:, -1:] + np.arange(len(shares))[:, None]
    chosen = (
        stacked.ravel().searchsorted(cell + rng.random(len(cell)), side="right")
        - cell * shares.shape[1]
    )
    return np.clip(chosen, 0, shares.shape[1] - 1)


def _demographics(
    shares: Demographics, rank: Floats, rng: np.random.Generator
) -> dict[str, object]:
    joint = np.array(shares.joint, dtype=float)
    detail = np.array(shares.detail, dtype=float)
    band = np.clip(np.searchsorted(shares.rank_edges, rank, side="right") - 1, 0, len(joint) - 1)
    age_band, sex, group = np.unravel_index(
        _choose(band, joint.reshape(len(joint), -1), rng), joint.shape[1:]
    )
    member = (
        np.array([each.group for each in shares.occupations])
        == np.arange(len(shares.groups))[:, None]
    )
    within = (detail[:, :, None, :] + 1e-3) * member
    cell = np.ravel_multi_index((band, sex, group), within.shape[:3])
    occupation = _choose(cell, within.reshape(-1, within.shape[3]), rng)
    youngest, oldest = np.array([ages or (np.nan, np.nan) for ages in shares.age_bands])[age_band].T
    return {
        "age": np.floor(youngest + rng.random(len(rank)) * (oldest + 1 - youngest)),
        "sex": pd.Categorical(shares.sexes).take(sex),
        "occupation": pd.Categorical([each.title for each in shares.occupations]).take(occupation),
        "occupation_group": pd.Categorical(shares.groups).take(group),
    }


def draw_population(settings: PopulationSettings, seed: int) -> Population:
    """One worker from each of N equal bands of income rank, which steadies small populations."""
    rng = seeded(seed, "population")
    path = locate(settings.source, CALIBRATIONS, "population.source")

    def ranks(size: int) -> Floats:
        within = rng.uniform(1e-6, 1 - 1e-6, size) if settings.draw == "random" else 0.5
        return (np.arange(size) + within) / size

    if is_calibration(path):
        calibration = load_calibration(path)
        rank = ranks(settings.size or DEFAULT_SIZE)
        columns = {"income": calibration.gb2.quantile(rank), "hours": FULL_TIME}
        frame = pd.DataFrame(
            columns | _demographics(calibration.demographics, rank, rng) | {"persona": ""}
        )
        return Population(frame, calibration, calibration.currency, [])
    people = read_people(path, occupation_titles())
    frame = people.frame
    size = settings.size or len(people.frame)
    if size > MAX_WORKERS:
        raise InputError(
            f"{path} has more than the limit of {MAX_WORKERS:,} people. Set population.size."
        )
    if people.weighted or size != len(frame):
        frame = frame.sort_values("income", kind="stable")
        cumulative = np.cumsum(frame["weight"].to_numpy(float))
        frame = frame.iloc[
            np.digitize(ranks(size) * float(cumulative[-1]), cumulative, right=True)
        ].reset_index(drop=True)
    frame = frame.drop(columns=["weight", "occupation_code"]).fillna({"hours": FULL_TIME})
    return Population(frame, None, people.currency, people.notes)


@dataclass(frozen=True)
class Groups:
    """Who decides for whom. Without grouping, everyone is a group of one."""

    of: Ints
    """Each worker's group."""
    representative: Ints
    """Each group's deciding worker, in rising order."""
    size: Ints

    @classmethod
    def led_by(cls, representative_of: Ints) -> Self:
        """The groups in which each worker has this representative."""
        representative, of, size = np.unique(
            representative_of, return_inverse=True, return_counts=True
        )
        return cls(of, representative, size)


def representatives(skill: Floats, kind: Ints, groups: int | None) -> Ints:
    """Each worker's representative, among `groups` bands of skill within each kind of persona."""
    chosen = np.arange(len(skill))
    if groups is None or groups >= len(skill):
        return chosen
    kinds, counts = np.unique(kind, return_counts=True)
    if len(kinds) * 2 > groups:  # too few groups to tell both skills and personas apart
        kind, kinds, counts = np.zeros_like(kind), np.array([0]), np.array([len(kind)])
    spare = np.round(np.cumsum([0, *counts]) / len(kind) * (groups - len(kinds))).astype(int)
    for each, bands in zip(kinds, 1 + np.diff(spare), strict=True):
        members = np.flatnonzero(kind == each)
        members = members[np.argsort(skill[members], kind="stable")]
        # Bands are narrower at the top, where one choice moves more revenue.
        mass = np.cumsum(np.sqrt(skill[members]))
        for band in np.split(
            members, np.digitize(np.arange(1, int(bands)) / int(bands) * float(mass[-1]), mass)
        ):
            if len(band):
                earned = np.cumsum(skill[band])
                chosen[band] = band[earned.searchsorted(earned[-1] / 2)]
    return chosen
