"""Letting a few workers stand for many, without losing the tail of the incomes."""

import numpy as np

from ..arrays import Floats, Ints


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
    place = sum(each / max(each[-1], 1e-300) for each in (people, earned, height))
    band = np.ceil(most * place / np.max(place)).clip(1, most)
    band = np.unique(band, return_inverse=True)[1]
    mean = np.bincount(band, count * rising) / np.bincount(band, count)
    nearest_first = np.lexsort((np.abs(rising - mean[band]), band))
    chosen = nearest_first[np.unique(band, return_index=True)[1]]
    representative = np.empty(len(income), dtype=np.int64)
    representative[order] = order[chosen[band]]
    return representative


def stand_ins(income: Floats, headcount: Floats, most: int, weights: Floats) -> tuple[Ints, Floats]:
    """At most `most` workers, and the number of people whom each stands for.

    The worker with the most weight in welfare is one of them, since under Rawls it has all.
    """
    representative = income_bands(income, headcount, most if len(income) <= most else most - 1)
    representative[weights.argmax()] = weights.argmax()
    workers, band = np.unique(representative, return_inverse=True)
    return workers, np.bincount(band, headcount).astype(float)
