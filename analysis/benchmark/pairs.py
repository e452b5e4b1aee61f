"""Who is better: each two entrants' difference in skill, economy by economy."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .intervals import ratio_with_interval
from .results import Benchmark, Pair, two_places


def name_of(result: Benchmark) -> str:
    """The entrant's model and kind."""
    row = result.table[0]
    return f"{row.model.rpartition('/')[2]} ({row.planner})" if row.model else row.planner


def folder_of(result: Benchmark) -> str:
    """The benchmark's folder, and the entrant's within it."""
    return f"{result.path.resolve().name}/{result.place.rpartition('/')[2]}"


def names_of(results: Sequence[Benchmark]) -> list[str]:
    """A name for each entrant. Those that would share one are told apart by their folders."""
    names = list(map(name_of, results))
    names = [
        f"{name}, {folder_of(result)}" if names.count(name) > 1 else name
        for name, result in zip(names, results, strict=True)
    ]
    return [f"{name} ({i})" if names.count(name) > 1 else name for i, name in enumerate(names, 1)]


def pairs_of(results: Sequence[Benchmark]) -> list[Pair]:
    """Each two that have finished, on the same level with the same seed.

    The economies that both have played are all those of the one that played fewer, so its blind
    schedule is theirs.
    """
    named = zip(names_of(results), results, strict=True)
    scored = [(name, result) for name, result in named if result.table[0].skill is not None]
    pairs: list[Pair] = []
    for (a, first), (b, second) in combinations(scored, 2):
        if first.series != second.series:
            continue
        common = min(first.economies, second.economies, key=len)
        losses, other = (
            np.array([economy.loss for economy in result.economies[: len(common)]])
            for result in (first, second)
        )
        blind = np.array([economy.blind_loss for economy in common])
        difference, low, high = ratio_with_interval(other - losses, blind)
        pairs.append(
            Pair(a=a, b=b, difference=difference, low=low, high=high, economies=len(blind))
        )
    return pairs


def pairs_table(pairs: Sequence[Pair]) -> list[list[str]]:
    """A header and a line for each pair, as text. With no pair it is empty."""
    header = ["a", "b", "skill of a less b", "95% interval", "economies", "verdict"]
    lines = [
        [
            pair.a,
            pair.b,
            two_places(pair.difference),
            f"{two_places(pair.low)} to {two_places(pair.high)}",
            str(pair.economies),
            pair.verdict,
        ]
        for pair in pairs
    ]
    return [header, *lines] if lines else []
