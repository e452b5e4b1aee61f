"""Drawing a run's workers from a calibration or a table of people."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..arrays import Floats, Ints, pd, seeded
from ..economy import US_INCOME_FLOOR
from ..errors import InputError
from ..io.files import locate
from ..preferences import FULL_TIME
from ..settings import MAX_WORKERS, PopulationSettings, TableSettings
from .calibration import (
    CALIBRATIONS,
    Calibration,
    Demographics,
    grid_edges,
    is_calibration,
    load_calibration,
    occupation_titles,
)
from .people import People, read_people, refuse_doubts

DEFAULT_SIZE, GRID_SIZE = 100, 2_000
MAX_ASKED_ROWS = 1_000
"""A longer weighted table is resampled, if each of its rows would be a model's to play."""


@dataclass(frozen=True)
class Population:
    """The workers who were drawn, and what the user should hear about their source."""

    frame: pd.DataFrame
    """income and hours under current law, age, sex, occupation, occupation_group and persona.

    A weighted table whose rows are all kept also has `weight`.
    """
    calibration: Calibration | None
    currency: str | None
    notes: list[str]
    drawn_from: float | None = None
    """For a sample of a weighted table, the number of people whom the whole table stands for."""
    account: str = ""
    """For a table, which of its columns were used as what."""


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
        np.array([occupation.group for occupation in shares.occupations])
        == np.arange(len(shares.groups))[:, None]
    )
    within = (detail[:, :, None, :] + 1e-3) * member
    cell = np.ravel_multi_index((band, sex, group), within.shape[:3])
    occupation = _choose(cell, within.reshape(-1, within.shape[3]), rng)
    youngest, oldest = np.array([ages or (np.nan, np.nan) for ages in shares.age_bands])[age_band].T
    return {
        "age": np.floor(youngest + rng.random(len(rank)) * (oldest + 1 - youngest)),
        "sex": pd.Categorical(shares.sexes).take(sex),
        "occupation": pd.Categorical([occupation.title for occupation in shares.occupations]).take(
            occupation
        ),
        "occupation_group": pd.Categorical(shares.groups).take(group),
    }


@lru_cache(maxsize=1)
def _people_with_digest(path: Path, digest: bytes, how: str, low_income: float) -> People:
    given = PopulationSettings.model_validate_json(how)
    keeps = given.non_workers in (None, "keep")
    return read_people(path, occupation_titles(), given, low_income, keeps)


def _people_in(path: Path, settings: PopulationSettings, low_income: float) -> People:
    """The latest table is kept, since each run of a comparison draws from it."""
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").digest()
    except OSError as error:
        raise InputError(f"Cannot read {path} as a table: {error.strerror}.") from error
    how = settings.model_dump_json(include={*TableSettings.model_fields, "non_workers"})
    return _people_with_digest(path, digest, how, low_income)


def _with_non_workers(earners: pd.DataFrame, share: float, count: int) -> pd.DataFrame:
    """The earners, and so many rows of people with their ages and sexes but no work."""
    if not count:
        return earners
    like = ((np.arange(count) + 0.5) * len(earners) / count).astype(int)
    added = earners.iloc[like].assign(
        income=0.0, hours=0.0, occupation="", occupation_group="", persona=""
    )
    if "weight" in earners:
        added["weight"] = earners["weight"].sum() * share / (1 - share) / count
    return pd.concat([earners, added], ignore_index=True)


def _non_workers_among(size: int, share: float) -> int:
    return min(round(size * share), size - 1)


def _ranks(size: int, draw: str, rng: np.random.Generator) -> Floats:
    """One from each of so many equal bands of income rank, which steadies small populations."""
    within = rng.uniform(1e-6, 1 - 1e-6, size) if draw == "random" else 0.5
    return (np.arange(size) + within) / size


def _from_calibration(
    calibration: Calibration, settings: PopulationSettings, rng: np.random.Generator
) -> pd.DataFrame:
    if given := [key for key in TableSettings.model_fields if getattr(settings, key) is not None]:
        raise InputError(
            f"population.{given[0]} is for a table of people, and population.source is a "
            "calibration. Name a table there, or leave the key out."
        )
    census = calibration.census
    size = settings.size or (GRID_SIZE if settings.draw == "grid" else DEFAULT_SIZE)
    if settings.non_workers == "keep" and census is None:
        raise InputError(
            'population.non_workers is "keep", and this calibration has only earners. Give the '
            "share of people who do not work, such as 0.3."
        )
    share = settings.non_workers if isinstance(settings.non_workers, float) else 0.0
    if census and settings.non_workers in (None, "keep"):
        share = census.non_workers
    idle = _non_workers_among(size, share)
    if settings.draw == "grid":
        edges = grid_edges(size - idle)
        rank, earners = (edges[:-1] + edges[1:]) / 2, size * (1 - share)
        earners = census.people * (1 - census.non_workers) if census else earners
        columns = {"income": calibration.mean_incomes(edges), "weight": np.diff(edges) * earners}
    else:
        rank = _ranks(size - idle, settings.draw, rng)
        columns = {"income": calibration.gb2.quantile(rank)}
    traits = _demographics(calibration.demographics, rank, rng)
    frame = pd.DataFrame(columns | {"hours": FULL_TIME} | traits | {"persona": ""})
    return _with_non_workers(frame, share, idle)


def draw_population(
    settings: PopulationSettings,
    seed: int,
    asks_each: bool = False,
    low_income: float = US_INCOME_FLOOR,
) -> Population:
    """The workers of a calibration or a table.

    With no size, a table keeps its rows. `asks_each` says that every worker will read a prompt.
    A table in which nearly everyone earns less than `low_income` is taken not to be yearly.
    """
    rng = seeded(seed, "population")
    path = locate(settings.source, CALIBRATIONS, "population.source")
    if is_calibration(path):
        calibration = load_calibration(path)
        frame = _from_calibration(calibration, settings, rng)
        return Population(frame, calibration, calibration.currency, [])
    share = settings.non_workers if isinstance(settings.non_workers, float) else 0.0
    people = _people_in(path, settings, low_income)
    if settings.strict:
        refuse_doubts(path, people.doubts + people.doubts_of_hours)
    frame, notes = people.frame, [*people.notes, *(f"{path.name}: {d}" for d in people.doubts)]
    size = settings.size or len(frame) + round(len(frame) * share / (1 - share))
    if size > MAX_WORKERS:
        raise InputError(
            f"{path} has more than the limit of {MAX_WORKERS:,} people. Set population.size."
        )
    keeps_weights = people.weighted and not settings.size
    if keeps_weights and asks_each and size > MAX_ASKED_ROWS:
        keeps_weights = False
        notes.append(
            f"{path.name} has over {MAX_ASKED_ROWS:,} weighted rows and the workers are "
            "model-driven, so it was resampled, which loses the highest incomes. Set "
            "workers.groups to keep every row with its weight, or population.size for fewer calls."
        )
    everyone = float(frame["weight"].sum()) / (1 - share)
    drawn_from = everyone if people.weighted and not keeps_weights else None
    idle = (
        max(size - len(frame), int(share > 0)) if keeps_weights else _non_workers_among(size, share)
    )
    if drawn_from or (not keeps_weights and size - idle != len(frame)):
        frame = frame.sort_values("income", kind="stable")
        cumulative = np.cumsum(frame["weight"].to_numpy(float))
        frame = frame.iloc[
            np.digitize(
                _ranks(size - idle, settings.draw, rng) * float(cumulative[-1]),
                cumulative,
                right=True,
            )
        ].reset_index(drop=True)
    unused = ["occupation_code"] if keeps_weights else ["occupation_code", "weight"]
    frame = frame.drop(columns=unused).fillna({"hours": FULL_TIME})
    if not (frame["income"] > 0).any():
        raise InputError(f"None of the {size:,} drawn from {path} works. Raise population.size.")
    frame = _with_non_workers(frame, share, idle)
    return Population(frame, None, people.currency, notes, drawn_from, people.account)
