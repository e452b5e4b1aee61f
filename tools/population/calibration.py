"""The calibration file: an income distribution, and who is found at each rank of it."""

import json
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator

from ..arrays import Floats
from ..errors import InputError
from ..io.files import DATA, locate, read_text
from ..settings import Section, validated
from .gb2 import GB2

CALIBRATIONS = DATA / "calibrations"
FORMAT_VERSION = 1


class Occupation(Section):
    """An occupation with its Census code, and the place of its group among the groups."""

    code: int
    title: str = Field(max_length=200)
    group: int


class Demographics(Section):
    """Shares in parts per million of each band of income ranks."""

    rank_edges: list[float]
    age_bands: list[tuple[int, int] | None]
    sexes: list[str]
    groups: list[str]
    occupations: list[Occupation]
    joint: list[list[list[list[NonNegativeInt]]]]
    """By rank band, age band, sex and occupation group."""
    detail: list[list[list[NonNegativeInt]]]
    """By rank band, sex and occupation; it splits a group into its occupations."""

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        bands, sexes = len(self.rank_edges) - 1, len(self.sexes)
        joint, detail = np.array(self.joint), np.array(self.detail)
        shapes = (
            (bands, len(self.age_bands), sexes, len(self.groups)),
            (bands, sexes, len(self.occupations)),
        )
        if (joint.shape, detail.shape) != shapes or joint.sum(axis=(1, 2, 3)).min() <= 0:
            raise ValueError("the shares do not match their labels; fit the file again")
        return self


class GoodnessOfFit(Section):
    """How well the distribution describes the data, with the points that its figures need."""

    source: str
    income_column: str
    rows: int
    left_out: dict[str, int]
    fitted: bool
    """False if the parameters were given rather than estimated."""
    log_likelihood: float
    """Mean, by weight."""
    ks_distance: float
    quantile_shares: list[float]
    quantiles: list[float]
    histogram_edges: list[float]
    histogram_shares: list[float]


class EmpiricalIncomes(Section):
    """Everyone in the table, and the earners' incomes as they are, with no curve fitted to them."""

    people: PositiveFloat
    """The sum of the weights."""
    non_workers: float = Field(ge=0, lt=1)
    """Their share of all the people."""
    ranks: list[float]
    earned: list[float]
    """The generalised Lorenz curve: what the earners below each rank add to the earners' mean."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if not (
            len(self.ranks) == len(self.earned) > 1
            and (self.ranks[0], self.ranks[-1]) == (0, 1)
            and (np.diff([self.ranks, self.earned]) > 0).all()
        ):
            raise ValueError("the ranks and their earnings must rise together; fit the file again")
        return self


def grid_edges(bands: int) -> Floats:
    """Income ranks from 0 to 1 that crowd towards the top, where few people pay much of the tax."""
    return 1 - np.linspace(1, 0, bands + 1) ** 2


class Calibration(Section):
    """A GB2 distribution of yearly income, its fit, and the demographics at each rank."""

    format_version: int = FORMAT_VERSION
    a: PositiveFloat
    b: PositiveFloat
    p: PositiveFloat
    q: PositiveFloat
    currency: str | None = None
    fit: GoodnessOfFit
    demographics: Demographics
    census: EmpiricalIncomes | None = None

    @property
    def gb2(self) -> GB2:
        """The income distribution."""
        return GB2(self.a, self.b, self.p, self.q)

    def quantiles(self) -> tuple[Floats, Floats, Floats]:
        """Shares, with the data's and the distribution's income at each."""
        shares = np.array(self.fit.quantile_shares)
        return shares, np.array(self.fit.quantiles), self.gb2.quantile(shares)

    def mean_incomes(self, edges: Floats) -> Floats:
        """The earners' mean between each two ranks, or without a census the curve's middle."""
        if self.census is None:
            return self.gb2.quantile((edges[:-1] + edges[1:]) / 2)
        return np.diff(np.interp(edges, self.census.ranks, self.census.earned)) / np.diff(edges)

    def to_json(self) -> str:
        """The text of a calibration file."""
        return self.model_dump_json(exclude=None if self.census else {"census"}) + "\n"


def is_calibration_text(path: Path) -> bool:
    """Whether a file starts as a calibration does."""
    with path.open("rb") as file:
        return file.read(20).startswith(b'{"format_version"')


def is_calibration(path: Path) -> bool:
    """Whether a source of people is meant as a calibration, and not as a table."""
    return path.suffix.lower() == ".json" or is_calibration_text(path)


def load_calibration(name: str | Path) -> Calibration:
    """A bundled calibration, or a file that `population fit` wrote."""
    path = locate(name, CALIBRATIONS, "population.source")
    text = read_text(path, limit=20_000_000)
    # Each run of a study has a copy of the same one.
    if (known := _latest.get(text)) is None:
        known = _parsed(text, path)
        _latest.clear()
        _latest[text] = known
    return known


_latest: dict[str, Calibration] = {}


def _parsed(text: str, path: Path) -> Calibration:
    try:
        values = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a calibration file ({error}). Make one with `population fit`."
        ) from error
    version = (
        cast("dict[str, Any]", values).get("format_version") if isinstance(values, dict) else None
    )
    if not isinstance(version, int):
        raise InputError(f"{path} is not a calibration file. Make one with `population fit`.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has calibration format {version}, newer than this release. Upgrade "
            "llm-economist."
        )
    return validated(Calibration, cast("dict[str, Any]", values), str(path))


def occupation_titles() -> dict[int, str]:
    """The titles of the Bureau's occupation codes, as the bundled calibration has them."""
    return {
        occupation.code: occupation.title
        for occupation in load_calibration("acs-2024").demographics.occupations
    }
