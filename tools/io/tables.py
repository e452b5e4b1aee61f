"""Tables as people save them: CSV or TSV (plain, gzip or zip), Excel and Parquet."""

import csv
import gzip
import io
import re
import zipfile
import zlib
from array import array
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..arrays import Ints
from ..errors import InputError
from .files import WINDOWS_FALLBACK, encoding_of

Names = Mapping[str, Sequence[str]]
"""For each column that is wanted, the headers that it may have. The first column is required."""

Row = tuple[int, Sequence[str]]

_HEADER_WITHIN = 50
_TOTAL = re.compile(
    r"\s*((grand|sub) ?)?(totals?|sum|gesamt|summe)\b(?P<rest>.{0,20})$", re.IGNORECASE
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


@dataclass
class Table:
    """The wanted columns of a file, and the file's own number for each row."""

    path: Path
    delimiter: str = ""
    columns: dict[str, Column] = field(default_factory=dict[str, Column])
    rows: "array[int]" = field(default_factory=lambda: array("i"))
    totals: list[int] = field(default_factory=list[int])
    """The rows that were skipped for being labelled as totals."""

    def refuse(self, name: str, position: int, cause: str) -> InputError:
        """An error that names the row, the column and the cell."""
        column = self.columns[name]
        cell = next(islice(column.distinct, column.codes[position], None)).strip()
        shown = f"{float(cell):g}" if re.fullmatch(r"-?\d\.\d{17}e[+-]\d+", cell) else cell
        return InputError(
            f"{self.path}, row {self.rows[position]}, column '{column.header}': {shown!r:.60} "
            f"{cause}"
        )


def _plain(header: str) -> str:
    """A header without its case, punctuation or a unit in brackets."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]", " ", header).lower()))


def _matches(cells: Sequence[str], names: Names) -> dict[str, list[int]]:
    """Where each wanted column may be.

    A name that starts with * also matches as a word of a short header.
    """
    headers = [_plain(cell) for cell in cells]
    exact = {
        key: {_plain(name) for name in known if name[0] != "*"} for key, known in names.items()
    }
    found = {key: [i for i, header in enumerate(headers) if header in exact[key]] for key in names}
    taken = set(chain.from_iterable(found.values()))
    for key, known in names.items():
        words = {name[1:] for name in known if name.startswith("*")}
        near = [i for i, h in enumerate(headers) if words & set(h.split()) and len(h.split()) <= 4]
        found[key] = found[key] or [i for i in near if i not in taken]
    return {key: places for key, places in found.items() if places}


def _header_row(rows: Sequence[Sequence[str]], names: Names) -> tuple[tuple[int, int], int] | None:
    """The score and place of the row that names most wanted columns. Ties go to the last."""
    required, best = next(iter(names)), None
    for place, cells in enumerate(rows):
        found = _matches(cells, names)
        filled = sum(bool(cell.strip()) for cell in cells)
        numbers = any(re.fullmatch(r"\W*\d[\d.,e+ ]*\W*", cell) for cell in cells)
        if required in found and (best is None or not numbers):
            best = max(best or ((0, 0), 0), ((len(found), filled), place))
        elif best is not None and numbers and filled <= best[0][1]:
            break
    return best


def _text_rows(stream: IO[bytes], names: Names, table: Table) -> Iterator[Row]:
    encoding = encoding_of(stream.read(4))
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, WINDOWS_FALLBACK, newline=None)
    head = list(islice(text, _HEADER_WITHIN))

    def fitness(delimiter: str) -> tuple[int, int]:
        found = _header_row(
            list(csv.reader(head, delimiter=delimiter, skipinitialspace=True)), names
        )
        return found[0] if found else (0, 0)

    table.delimiter = max(",;\t|", key=fitness)
    if fitness(table.delimiter)[1] == 1:
        # With one column, a comma belongs to a number.
        table.delimiter = "\t"
    reader = csv.reader(
        chain(head, text), delimiter=table.delimiter, skipinitialspace=True, strict=True
    )
    row = 0
    try:
        for row, cells in enumerate(reader, 1):
            yield row, cells
    except csv.Error as error:
        raise InputError(
            f"{table.path}, row {row + 1}: {error}. Look for a stray quotation mark."
        ) from error


def _cell(value: object, percent: bool = False) -> str:
    """A typed cell as text.

    Exponent form keeps a float from being read as having thousands separators.
    """
    if isinstance(value, int | float) and percent:
        return f"{round(value * 100, 10):.17e}%"
    if isinstance(value, float):
        return "" if value != value else str(int(value)) if value.is_integer() else f"{value:.17e}"
    return "" if value is None else str(value)


def _excel_rows(path: Path, names: Names) -> Iterator[Row]:
    from openpyxl import load_workbook

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield number, [_cell(cell.value, "%" in (cell.number_format or "")) for cell in cells]

    with (
        path.open("rb") as file,
        closing(load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        sheets = [
            s
            for s in book.worksheets
            if _header_row([c for _, c in islice(rows(s), _HEADER_WITHIN)], names)
        ]
        if len(sheets) > 1:
            listed = " and ".join(f"'{sheet.title}'" for sheet in sheets)
            raise InputError(
                f"{path}: the sheets {listed} could each be the table. Save the one you mean alone."
            )
        yield from rows((sheets or book.worksheets)[0])


def _parquet_rows(path: Path, names: Names) -> Iterator[Row]:
    import pyarrow.parquet

    library: Any = pyarrow.parquet
    with library.ParquetFile(path) as file:
        headers: list[str] = file.schema_arrow.names
        wanted = [
            headers[i] for places in _matches(headers, names).values() for i in places
        ] or headers
        yield 0, wanted
        records = (
            zip(*part.to_pydict().values(), strict=True)
            for part in file.iter_batches(columns=wanted)
        )
        for number, record in enumerate(chain.from_iterable(records), 1):
            yield number, [_cell(value) for value in record]


def _parts(table: Table, names: Names) -> Generator[Iterator[Row]]:
    """The file's tables. A zip may hold several, as the Bureau's national file does."""
    path = table.path
    with path.open("rb") as file:
        magic = file.read(4)
        file.seek(0)
        if magic == b"PAR1":
            yield _parquet_rows(path, names)
        elif magic == b"\xd0\xcf\x11\xe0":
            raise InputError(
                f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV."
            )
        elif magic.startswith(b"\x1f\x8b"):
            yield _text_rows(gzip.GzipFile(fileobj=file), names, table)  # pyright: ignore[reportArgumentType]
        elif magic != b"PK\x03\x04":
            yield _text_rows(file, names, table)
        elif "xl/workbook.xml" in (archive := zipfile.ZipFile(file)).namelist():
            yield _excel_rows(path, names)
        else:
            members = [
                n for n in archive.namelist() if re.search(r"(^|/)[^./][^/]*\.[ct]sv$", n.lower())
            ]
            if not members:
                raise InputError(
                    f"{path} holds no CSV or TSV file. Save the table as CSV or .xlsx."
                )
            yield from (
                _text_rows(archive.open(member), names, table) for member in sorted(members)
            )


def _is_total(first: str, describes_a_person: bool) -> bool:
    """An occupation may start as a label does, as "Total rewards analyst"."""
    label = _TOTAL.match(first)
    return bool(label) and (not describes_a_person or bool(_OF_WHAT.fullmatch(label["rest"])))


def _read_part(table: Table, rows: Iterator[Row], names: Names, advice: str) -> None:
    head = list(islice(rows, _HEADER_WITHIN))
    located = _header_row([cells for _, cells in head], names)
    required = next(iter(names))
    if located is None:
        raise InputError(f"{table.path} has no header '{names[required][0]}'. {advice}")
    number, header = head[located[1]]
    found = _matches(header, names)
    for key, places in found.items():
        if len(places) > 1:
            listed = " and ".join(f"'{header[i].strip()}'" for i in places)
            advice = advice if key == required else "Rename or remove all but one."
            raise InputError(
                f"{table.path}, row {number}: {listed} could each be the {key} column. {advice}"
            )
    if table.columns and table.columns.keys() != found.keys():
        raise InputError(
            f"The tables in {table.path} have different columns. Unpack the one you mean."
        )
    wanted = [
        (i, table.columns.setdefault(key, Column(header[i].strip()))) for key, [i] in found.items()
    ]
    width, check = len(header), found[required][0]
    prose = [found[key][0] for key in ("occupation", "persona") if key in found]
    for number, cells in chain(head[located[1] + 1 :], rows):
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


def read_table(path: Path, names: Names, advice: str = "Give the column that name.") -> Table:
    """The wanted columns, as text.

    `mend` says what to do when the required one is missing or doubled.
    """
    table = Table(path)
    try:
        for rows in _parts(table, names):
            _read_part(table, rows, names, advice)
    except InputError:
        raise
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
