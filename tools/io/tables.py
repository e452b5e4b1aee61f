"""A table as people save it, read into columns of text."""

import csv
import re
import zipfile
import zlib
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Self

import numpy as np

from ..arrays import Ints
from ..errors import InputError
from .files import unknown_encoding
from .formats import ANY_SHEET, MAX_ROWS, Part, Row, Sheet, beyond_limit, parts
from .headers import HEADER_WITHIN, Names, header_row, matches, plain

_MAX_LISTED = 12
_IDENTIFIER = re.compile(r"(.* )?(id|no|nr|number|row|index|serial|obs|rank|bracket|band)|")
_TOTAL = re.compile(
    r"\s*((grand|sub) ?)?(totals?|sum|gesamt|summe|all (returns|ranges|incomes))\b"
    r"(?P<rest>.{0,20})$",
    re.IGNORECASE,
)
_OF_WHAT = re.compile(
    r"\W*((of|all|for|incomes?|pay|earnings|salaries|wages)\b.*)?|\s*\(.*", re.IGNORECASE
)


@dataclass
class Column:
    """Cells as text, each distinct one stored once, so that millions of rows stay small."""

    header: str
    distinct: dict[str, int] = field(default_factory=dict[str, int])
    codes: "array[int]" = field(default_factory=lambda: array("i"))

    def index(self) -> Ints:
        """For each row, the place of its cell among the distinct ones."""
        return np.array(self.codes, dtype=np.int64)

    @classmethod
    def of(cls, header: str, cells: Iterable[str]) -> Self:
        """A column with these cells."""
        column = cls(header)
        column.codes.extend(column.distinct.setdefault(c, len(column.distinct)) for c in cells)
        return column

    def take(self, rows: Ints) -> Self:
        """The column with the rows at these places, and no cell of any other."""
        used, codes = np.unique(self.index()[rows], return_inverse=True)
        cells = list(self.distinct)
        distinct = {cells[int(code)]: place for place, code in enumerate(used)}
        return type(self)(self.header, distinct, array("i", codes.tolist()))

    def cells(self) -> list[str]:
        """Each row's cell, without the spaces around it."""
        distinct = [cell.strip() for cell in self.distinct]
        return [distinct[code] for code in self.codes]


@dataclass
class Table:
    """The wanted columns of a file, and the file's own number for each row."""

    path: Path
    delimiter: str = ""
    columns: dict[str, Column] = field(default_factory=dict[str, Column])
    rows: "array[int]" = field(default_factory=lambda: array("i"))
    totals: list[int] = field(default_factory=list[int])
    """The rows that were skipped for being labelled as totals."""
    headers: list[str] = field(default_factory=list[str])
    """All of them, wanted or not."""
    title: str = ""
    """The lone cell above the header, if there is one."""
    titles: list[str] = field(default_factory=list[str])
    """Every row above the header, as text."""

    def take(self, places: Sequence[int] | Ints) -> Self:
        """The table with the rows at these places."""
        rows = np.asarray(places, dtype=np.int64)
        columns = {key: column.take(rows) for key, column in self.columns.items()}
        return replace(self, columns=columns, rows=array("i", np.array(self.rows)[rows].tolist()))

    def refuse(self, name: str, position: int, cause: str) -> InputError:
        """An error that names the row, the column and the cell."""
        column = self.columns[name]
        cell = next(islice(column.distinct, column.codes[position], None)).strip()
        shown = f"{float(cell):g}" if re.fullmatch(r"-?\d\.\d{17}e[+-]\d+", cell) else cell
        return InputError(
            f"{self.path}, row {self.rows[position]}, column '{column.header}': {shown!r:.60} "
            f"{cause}"
        )


def listed(names: Sequence[str]) -> str:
    """Headers or labels in quotation marks, or the first of many."""
    shown = ", ".join(f"'{name[:60]}'" for name in names[:_MAX_LISTED])
    return shown + (f" and {len(names) - _MAX_LISTED:,} more" if len(names) > _MAX_LISTED else "")


def _width(cells: Sequence[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


def _has_row_names(header: Sequence[str], below: Sequence[Row], part: Part) -> bool:
    """R starts each row with its name, and puts no header above those.

    A separator inside a number also makes one cell too many, so the names must be in quotation
    marks, or else count the rows.
    """
    width, is_quoted, delimiter = _width(header), part.is_quoted, part.delimiter or ","
    rows = [cells for _, cells in below if _width(cells) and _width(cells[1:])]
    if not rows or any(len(cells) <= width for cells in rows):
        return False
    if max(map(_width, rows)) != width + 1:
        return False
    names = [cells[0].strip() for cells in rows]
    is_split = any(
        all(
            re.fullmatch(r"\W*\d{1,3} \d{3}(\.\d+)?", f"{a} {b}")
            for a, b in zip(*pair, strict=True)
        )
        for pair in pairwise(zip(*rows, strict=False))
    )
    if is_quoted and all(name.isdecimal() for name in names):
        return len(set(names)) == len(names)
    counts_rows = len(names) > 1 and names == [str(i + 1) for i in range(len(names))]
    if counts_rows and delimiter in "\t ":  # which no number holds
        return True
    is_named = is_quoted and len(set(names)) == len(names)
    return (counts_rows or is_named) and not (is_split or _IDENTIFIER.fullmatch(plain(header[0])))


def _is_total(first: str, describes_a_person: bool) -> bool:
    """An occupation may start as a label does, as "Total rewards analyst"."""
    label = _TOTAL.match(first)
    return bool(label) and (not describes_a_person or bool(_OF_WHAT.fullmatch(label["rest"])))


def _no_header(path: Path, names: Names, key: str, cells: Sequence[str]) -> InputError:
    name, headers = names[key].named or key, [cell.strip() for cell in cells if cell.strip()]
    listing = f" It has {listed(headers)}." if headers and "".join(headers).isprintable() else ""
    return InputError(f"{path} has no header '{name}'.{listing} {names[key].advice}")


def _places(table: Table, row: Row, names: Names, whole: bool) -> dict[str, int]:
    """The place of each column that is to be kept."""
    number, header = row
    matched = matches(header, names)
    if missing := [key for key, wanted in names.items() if wanted.named and key not in matched]:
        raise _no_header(table.path, names, missing[0], table.headers)
    if whole:
        return {str(place): place for place in range(len(header))}
    for key, wanted in names.items():
        if len(matched.get(key, ())) > 1 and wanted.is_needed:
            both = " and ".join(f"'{header[i].strip()}'" for i in matched[key][:_MAX_LISTED])
            raise InputError(
                f"{table.path}, row {number}: {both} could each be the {key} column. "
                f"{wanted.advice}"
            )
    return {key: places[0] for key, places in matched.items()}


def _read_part(table: Table, part: Part, names: Names, whole: bool) -> None:
    head, required = list(islice(part.rows, HEADER_WITHIN)), next(iter(names))
    if (located := header_row([cells for _, cells in head], names)) is None:
        widest = max((cells for _, cells in head), key=_width, default=())
        raise _no_header(table.path, names, required, widest)
    (number, header), below = head[located[1]], head[located[1] + 1 :]
    if _has_row_names(header, below, part):
        header = ["", *header[: _width(header)]]
    above = [cells for _, cells in head[: located[1]] if _width(cells)]
    table.title = above[-1][0].strip() if above and _width(above[-1]) == 1 else ""
    table.titles = [" ".join(cells).strip() for cells in above]
    table.delimiter = part.delimiter
    table.headers = [cell.strip() for cell in part.headers or header if cell.strip()]
    places = _places(table, (number, header), names, whole)
    if table.columns and table.columns.keys() != places.keys():
        raise InputError(
            f"The tables in {table.path} have different columns. Unpack the one you mean."
        )
    wanted = [
        (i, table.columns.setdefault(key, Column(header[i].strip()))) for key, i in places.items()
    ]
    width, check = len(header), matches(header, names)[required][0]
    prose = [place for key, place in places.items() if key in names and names[key].is_text]
    for number, cells in chain(below, part.rows):
        first = next((cell for cell in cells if cell.strip()), None)
        if len(cells) < width:
            cells = [*cells, *[""] * (width - len(cells))]
        if first is None or cells[check] == header[check]:
            continue
        if _is_total(first, any(cells[place] == first for place in prose)):
            table.totals.append(number)
            continue
        if table.delimiter and any(cell.strip() for cell in cells[width:]):
            raise InputError(
                f"{table.path}, row {number}: {len(cells)} cells under {width} headers. Put "
                f"quotation marks around a cell that holds {table.delimiter!r}."
            )
        table.rows.append(number)
        for place, column in wanted:
            column.codes.append(column.distinct.setdefault(cells[place], len(column.distinct)))


def read_table(path: Path, names: Names, whole: bool = False, sheet: Sheet = ANY_SHEET) -> Table:
    """The wanted columns, as text.

    For the `whole` table, `names` only find the header, and each column's key is its place.
    """
    table = Table(path)
    try:
        for part in parts(path, names, whole, sheet):
            _read_part(table, part, names, whole)
            if len(table.rows) > MAX_ROWS:
                raise beyond_limit(path, MAX_ROWS, "rows")
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Is it the right file?") from None
    except UnicodeDecodeError:
        raise unknown_encoding(path) from None
    except (
        OSError,
        EOFError,
        ValueError,
        KeyError,
        SyntaxError,
        csv.Error,
        zipfile.BadZipFile,
        zlib.error,
    ) as e:
        raise InputError(
            f"Cannot read {path} as a table: {getattr(e, 'strerror', None) or e}."
        ) from e
    if not table.rows:
        raise InputError(f"{path} has a header and no rows.")
    return table
