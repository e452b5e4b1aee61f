"""Letting a few workers stand for many, without losing the tail of the incomes."""

import numpy as np

from ..arrays import Bools, Floats, Ints
from .participation import evenly_spread


def income_bands(income: Floats, headcount: Floats, most: int) -> Ints:
    """Each worker's representative, among at most `most` bands of income.

    The richest are few but pay much of the tax, and a top bracket may start anywhere among them.
    So the bands are spaced in three equal parts: by people, by income, and by the log of income
    above the median. A band's representative is the worker nearest its mean income.
    """
    if len(income) <= most:
        return np.arange(len(income))
    order = np.argsort(income, kind="stable")
    rising, count = income[order], headcount[order]
    people, earned = np.cumsum(count), np.cumsum(count * rising)
    median = max(rising[people.searchsorted(people[-1] / 2)], 1.0)
    height = np.log(np.maximum(rising, median) / median)
    place = sum(amounts / max(amounts[-1], 1e-300) for amounts in (people, earned, height))
    band = np.ceil(most * place / np.max(place)).clip(1, most)
    band = np.unique(band, return_inverse=True)[1]
    mean = np.bincount(band, count * rising) / np.bincount(band, count)
    nearest_first = np.lexsort((np.abs(rising - mean[band]), band))
    chosen = nearest_first[np.unique(band, return_index=True)[1]]
    representative = np.empty(len(income), dtype=np.int64)
    representative[order] = order[chosen[band]]
    return representative


def _by_reluctance(band: Ints, reluctance: Floats, headcount: Floats, parts: int) -> Ints:
    """Each worker's representative, once every band is cut into parts by its members' reluctance.

    The representatives lie at evenly spread places in their parts. If all lay in the middle, the
    same part of every band would stop working at once.
    """
    order = np.lexsort((reluctance, band))
    count, band = headcount[order], np.unique(band, return_inverse=True)[1][order]
    reached, size = np.cumsum(count), np.bincount(band, count)
    place = (reached - count / 2 - (np.cumsum(size) - size)[band]) / size[band]
    cell = np.unique(band * parts + (place * parts).astype(int), return_inverse=True)[1]
    people = np.bincount(cell, count)
    chosen = reached.searchsorted(np.cumsum(people) - evenly_spread(len(people)) * people)
    representative = np.empty(len(order), dtype=np.int64)
    representative[order] = order[chosen[cell]]
    return representative


def participation_bands(
    income: Floats, headcount: Floats, most: int, works: Bools, reluctance: Floats
) -> Ints:
    """As `income_bands`, where people also differ in whether they work and how gladly.

    Workers and non-workers never share a band, so there are two even if `most` is 1.
    """
    representative = np.arange(len(income))
    if len(income) <= most:
        return representative
    for_idle = (
        0 if works.all() else max(round(most * float(np.average(~works, weights=headcount))), 1)
    )
    for_idle = min(for_idle, max(most // 2, 1))
    for these, bands in ((works, max(most - for_idle, 1)), (~works, for_idle)):
        if not len(members := np.flatnonzero(these)):
            continue
        differ = bool(reluctance[members].any())
        parts = int(np.clip(round(bands**0.5 / 3), 1, 8)) if differ else 1
        chosen = income_bands(income[members], headcount[members], bands // parts)
        if differ:
            chosen = _by_reluctance(chosen, reluctance[members], headcount[members], parts)
        representative[members] = members[chosen]
    return representative


def stand_ins(income: Floats, headcount: Floats, most: int, weights: Floats) -> tuple[Ints, Floats]:
    """At most `most` workers, and the number of people whom each stands for.

    The worker with the most weight in welfare is one of them, since under Rawls it has all.
    """
    representative = income_bands(income, headcount, most if len(income) <= most else most - 1)
    representative[weights.argmax()] = weights.argmax()
    workers, band = np.unique(representative, return_inverse=True)
    return workers, np.bincount(band, headcount).astype(float)
