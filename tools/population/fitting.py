"""From a table of people to a calibration."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path

import numpy as np

from ..arrays import Floats, Ints, pd, seeded
from ..economy import US_INCOME_FLOOR
from ..errors import InputError
from ..settings import TableSettings
from .calibration import (
    Calibration,
    Demographics,
    EmpiricalIncomes,
    GoodnessOfFit,
    Occupation,
    grid_edges,
    occupation_titles,
)
from .gb2 import GB2
from .people import People, read_occupation_titles, read_people, refuse_doubts

MIN_INCOMES = 20
_BANDS, _ROWS_A_BAND = 500, 10
_MAX_LABELS = 100
_RANK_EDGES = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1])
_AGE_EDGES = np.array([0, 20, 25, 35, 45, 55, 65, 75, 85])


def _labelled(column: pd.Series[str]) -> tuple[Ints, list[str]]:
    """Codes and labels, with the rarest pooled as "other" if there are too many."""
    codes, distinct = pd.factorize(column, sort=True)
    names = np.array(distinct.tolist(), dtype=object)
    names[np.argsort(-np.bincount(codes), kind="stable")[_MAX_LABELS:]] = "other"
    kept, merged = np.unique(names, return_inverse=True)
    return merged[codes], kept.tolist()


def _shares(weight: Floats, *axes: Ints) -> Ints:
    shape = tuple(int(axis.max()) + 1 for axis in axes)
    mass = np.zeros(shape)
    np.add.at(mass, axes, weight)
    return np.array(
        np.round(1e6 * mass / mass.sum(axis=tuple(range(1, len(shape))), keepdims=True)),
        dtype=np.int64,
    )


def _demographics(frame: pd.DataFrame, rank: Floats) -> Demographics:
    weight = frame["weight"].to_numpy(float)
    age = frame["age"].to_numpy(float)
    # A band that nobody falls in joins the one below it.
    used, band = np.unique(_RANK_EDGES.searchsorted(rank, side="right") - 1, return_inverse=True)
    _, age_band = np.unique(
        (age[:, None] >= _AGE_EDGES).sum(axis=1, dtype=np.int64), return_inverse=True
    )
    ages = [age[age_band == i] for i in range(age_band.max() + 1)]
    sex, sexes = _labelled(frame["sex"])
    group, groups = _labelled(frame["occupation_group"])
    code = frame["occupation_code"].to_numpy(np.int64)
    _, first, occupation = np.unique(
        code * len(groups) + group, return_index=True, return_inverse=True
    )
    titles = frame["occupation"].iloc[first].tolist()
    return Demographics(
        rank_edges=[0, *_RANK_EDGES[used[1:]].tolist(), 1],
        age_bands=[None if np.isnan(age[0]) else (int(age.min()), int(age.max())) for age in ages],
        sexes=sexes,
        groups=groups,
        occupations=[
            Occupation(
                code=int(code[row]),
                title=title if code[row] else groups[group[row]],
                group=int(group[row]),
            )
            for row, title in zip(first.tolist(), titles, strict=True)
        ],
        joint=_shares(weight, band, age_band, sex, group).tolist(),
        detail=_shares(weight, band, sex, occupation).tolist(),
    )


def _goodness(people: People, source: str, gb2: GB2, fitted: bool) -> GoodnessOfFit:
    values, index = np.unique(people.frame["income"].to_numpy(float), return_inverse=True)
    mass = np.bincount(index, people.frame["weight"].to_numpy(float))
    mass /= mass.sum()
    below, model = np.cumsum(mass), gb2.cdf(values)
    shares = np.arange(1, 100) / 100
    counts, edges = np.histogram(np.log(values), bins=50, weights=mass)
    return GoodnessOfFit(
        source=source,
        income_column=people.columns["income"],
        rows=len(people.frame),
        left_out=people.left_out,
        fitted=fitted,
        log_likelihood=round(float(mass @ gb2.log_density(values)), 6),
        ks_distance=round(float(np.maximum(below - model, model - below + mass).max()), 6),
        quantile_shares=shares.tolist(),
        quantiles=values[below.searchsorted(shares - 1e-12)].round(2).tolist(),
        histogram_edges=[float(f"{edge:.6g}") for edge in np.exp(edges)],
        histogram_shares=counts.round(7).tolist(),
    )


def _census(incomes: Floats, weight: Floats, everyone: float) -> EmpiricalIncomes:
    order = np.argsort(incomes, kind="stable")
    below = np.append(0, np.cumsum(weight[order])) / weight.sum()
    earned = np.append(0, np.cumsum((weight * incomes)[order])) / weight.sum()
    # Each band has at least so many rows, so that the file shows nobody's own income.
    wanted = np.array(below.searchsorted(grid_edges(_BANDS)), dtype=float)
    rows = np.unique(np.round(wanted / _ROWS_A_BAND).astype(np.int64)) * _ROWS_A_BAND
    rows = np.append(rows[rows <= len(incomes) - _ROWS_A_BAND], len(incomes))
    return EmpiricalIncomes(
        people=everyone,
        non_workers=max(round(1 - float(weight.sum()) / everyone, 6), 0),
        ranks=[*(float(f"{share:.12g}") for share in below[rows[:-1]]), 1],
        earned=[float(f"{amount:.12g}") for amount in earned[rows]],
    )


def people_to_fit(path: Path, how: TableSettings, occupations: str | Path | None = None) -> People:
    """A table's people. `occupations` is a table of the titles of its OCCP codes."""
    titles = read_occupation_titles(Path(occupations)) if occupations else occupation_titles()
    people = read_people(path, titles, how, US_INCOME_FLOOR)
    refuse_doubts(path, people.doubts)
    return people


def fit_population(
    path: str | Path,
    *,
    income: str | None = None,
    occupations: str | Path | None = None,
    gb2: GB2 | None = None,
) -> Calibration:
    """Read a table, and calibrate to it."""
    people = people_to_fit(Path(path), TableSettings(income_column=income), occupations)
    return calibration_of(people, Path(path).name, gb2)


def calibration_of(people: People, source: str, gb2: GB2 | None = None) -> Calibration:
    """Fit a GB2 to the people's incomes, unless one is given, and tabulate who they are."""
    incomes = people.frame["income"].to_numpy(float)
    weight = people.frame["weight"].to_numpy(float)
    if (distinct := len(np.unique(incomes))) < MIN_INCOMES:
        raise InputError(
            f"{source} has {distinct} different positive incomes, and a fit needs at least "
            f"{MIN_INCOMES}. Use a table this small directly, as population.source."
        )
    # Incomes heap on round numbers; ties are ranked at random, lest the file's order leak into the
    # bands.
    order = np.lexsort((seeded(0, "ties").random(len(incomes)), incomes))
    rank = np.empty(len(incomes))
    rank[order] = (np.cumsum(weight[order]) - weight[order] / 2) / weight.sum()
    chosen = gb2 or GB2.fit(incomes, weight)
    return Calibration(
        **asdict(chosen),
        currency="$"
        if people.columns["income"].upper() in ("PINCP", "WAGP", "PERNP")
        else people.currency,
        fit=_goodness(people, source, chosen, fitted=gb2 is None),
        demographics=_demographics(people.frame, np.minimum(rank, 1 - 1e-12)),
        census=_census(incomes, weight, float(weight.sum()) + people.non_workers),
    )
