"""Finding a table's header, and the wanted columns in it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from unicodedata import normalize

from ..errors import InputError

HEADER_WITHIN = 50
"""So many rows of titles and notes may stand above a header."""
_STEP = r"\s*([*/])\s*((?:\d[\d_]*(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
_SCALING = re.compile(rf"(?:{_STEP}){{1,4}}\s*$")
_DATA = re.compile(r"\W*\d[\d.,e+ ]*\W*|.*\d ?%.*")


@dataclass(frozen=True)
class Wanted:
    """How a column is known by its header."""

    patterns: Sequence[str] = ()
    """For the whole of a `plain` header. The first pattern that fits any header decides."""
    unless: str = ""
    """A header is passed over if this is found in its `words`."""
    named: str | None = None
    """The header that the user gave, in place of the patterns. If empty, there is no column."""
    advice: str = "Rename or remove all but one."
    """What to do if the column is missing or doubled."""
    is_text: bool = False
    is_needed: bool = True
    """Whether it matters enough to refuse a table in which several columns could be it."""
    is_shared: bool = False
    """Whether its column may be another wanted one too."""

    def places(self, cells: Sequence[str], rank: int) -> list[int]:
        """Where the pattern of this rank fits."""
        if self.named is not None:
            # A header may itself end like a scaling, so the whole name is tried first.
            spelt = (str.strip, words, plain)[rank % 3]
            name = spelt(self.named if rank < 3 else without_scaling(self.named))
            return [i for i, cell in enumerate(cells) if name and spelt(cell) == name]
        if rank >= len(self.patterns):
            return []
        return [
            i
            for i, cell in enumerate(cells)
            if re.fullmatch(self.patterns[rank], plain(cell))
            and not (self.unless and re.search(self.unless, words(cell)))
        ]


Names = Mapping[str, Wanted]
"""The columns that are wanted. The first is required."""


def words(header: str) -> str:
    """A header without its case or punctuation."""
    return " ".join(re.findall(r"[^\W_]+", normalize("NFKC", header).lower()))


def plain(header: str) -> str:
    """A header's words, without a unit in brackets. A lone percent sign is spelt out."""
    plain_words = words(re.sub(r"\(.*?\)|\[.*?\]", " ", header[:300]))
    return plain_words or ("percent" if "%" in header else "")


def without_scaling(named: str) -> str:
    """The header in a name such as "s006 / 100"."""
    match = _SCALING.search(named[:1_000])
    return named[: match.start()] if match else named


def scaling(named: str | None, header: str) -> float:
    """The factor by which a name such as "wage * 1000" scales the column that it found."""
    if not named or any(spelt(named) == spelt(header) for spelt in (words, plain)):
        return 1.0
    factor = 1.0
    for sign, digits in re.findall(_STEP, named.removeprefix(without_scaling(named))):
        number = float(digits.replace("_", "")) or math.nan
        factor = factor * number if sign == "*" else factor / number
    if not 1e-15 <= factor <= 1e15:
        raise InputError(f"{named!r:.80} must scale its column by a number from 1e-15 to 1e15.")
    return factor


def short_with(choices: str) -> str:
    """The pattern of a header of up to four words, which has one of these."""
    return rf"(?=(\S+ ){{0,3}}\S+$).*\b({choices})\b.*"


def matches(cells: Sequence[str], names: Names) -> dict[str, list[int]]:
    """Where each wanted column may be. One that the user named, or that fits better, goes first."""
    matched: dict[str, list[int]] = {}
    ranks = range(max(6, *(len(wanted.patterns) for wanted in names.values())))
    tries = [(wanted.named is None, rank, key) for key, wanted in names.items() for rank in ranks]
    for _, rank, key in sorted(tries, key=lambda attempt: attempt[:2]):
        if key not in matched:
            unshared = [places for name, places in matched.items() if not names[name].is_shared]
            taken = (
                set[int]() if names[key].is_shared else {i for places in unshared for i in places}
            )
            if places := [i for i in names[key].places(cells, rank) if i not in taken]:
                matched[key] = places
    return {key: matched[key] for key in names if key in matched}


def header_row(rows: Sequence[Sequence[str]], names: Names) -> tuple[tuple[int, int], int] | None:
    """The score and place of the row that names most wanted columns. Ties go to the last."""
    required, best = next(iter(names)), None
    for place, cells in enumerate(rows):
        filled = sum(bool(cell.strip()) for cell in cells)
        numbers = any(_DATA.fullmatch(cell[:300]) for cell in cells)
        if (best is None or not numbers) and required in (matched := matches(cells, names)):
            best = max(
                best or ((0, 0), 0),
                ((sum(not names[key].is_shared for key in matched), filled), place),
            )
        elif best is not None and numbers and filled <= best[0][1] + 1:
            break
    return best
