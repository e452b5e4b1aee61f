"""Finding a table's header, and the wanted columns in it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from unicodedata import normalize

HEADER_WITHIN = 50
"""So many rows of titles and notes may stand above a header."""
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

    def places(self, cells: Sequence[str], rank: int) -> list[int]:
        """Where the pattern of this rank fits."""
        if self.named is not None:
            spelt = (str.strip, words, plain)[min(rank, 2)]
            name = spelt(self.named)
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
    found = words(re.sub(r"\(.*?\)|\[.*?\]", " ", header[:300]))
    return found or ("percent" if "%" in header else "")


def short_with(choices: str) -> str:
    """The pattern of a header of up to four words, which has one of these."""
    return rf"(?=(\S+ ){{0,3}}\S+$).*\b({choices})\b.*"


def matches(cells: Sequence[str], names: Names) -> dict[str, list[int]]:
    """Where each wanted column may be. One that the user named, or that fits better, goes first."""
    found: dict[str, list[int]] = {}
    ranks = range(max(3, *(len(wanted.patterns) for wanted in names.values())))
    tries = [(wanted.named is None, rank, key) for key, wanted in names.items() for rank in ranks]
    for _, rank, key in sorted(tries, key=lambda each: each[:2]):
        if key not in found:
            taken = {place for places in found.values() for place in places}
            if places := [i for i in names[key].places(cells, rank) if i not in taken]:
                found[key] = places
    return {key: found[key] for key in names if key in found}


def header_row(rows: Sequence[Sequence[str]], names: Names) -> tuple[tuple[int, int], int] | None:
    """The score and place of the row that names most wanted columns. Ties go to the last."""
    required, best = next(iter(names)), None
    for place, cells in enumerate(rows):
        filled = sum(bool(cell.strip()) for cell in cells)
        numbers = any(_DATA.fullmatch(cell[:300]) for cell in cells)
        if (best is None or not numbers) and required in (found := matches(cells, names)):
            best = max(best or ((0, 0), 0), ((len(found), filled), place))
        elif best is not None and numbers and filled <= best[0][1] + 1:
            break
    return best
