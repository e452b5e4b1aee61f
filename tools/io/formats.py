"""The rows of a file as text: CSV or TSV (plain, gzip, zip), Excel, Parquet, Feather, Stata."""

import csv
import gzip
import io
import re
import struct
import warnings
import zipfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

from ..arrays import pd
from ..errors import InputError, suggest
from .files import encoding_of
from .headers import HEADER_WITHIN, Names, header_row, matches, words

Row = tuple[int, Sequence[str]]
"""The file's own number for a row, and its cells."""

MAX_ROWS, MAX_COLUMNS, MAX_LINE_BYTES = 20_000_000, 20_000, 1_000_000
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"$FL": "an SPSS file",
    b"HEADER RECORD*": "a SAS file",
    bytes(12) + b"\xc2\xea": "a SAS file",
    b"RDX": "an R data file",
    b"X\n\0\0": "an R data file",
    b"%PDF": "a PDF",
}
_QUOTED_WITH_SPACES = re.compile(r'"[^"]*" +[^,;\t|]*')


class Sheet(NamedTuple):
    """The sheet of a workbook that the user has named, and the key by which it can."""

    name: str | None
    key: str


ANY_SHEET = Sheet(None, "")


@dataclass
class Part:
    """One table of a file."""

    rows: Iterator[Row]
    delimiter: str = ""
    is_quoted: bool = False
    """Whether the last lines that were looked at all start with a quotation mark."""
    headers: Sequence[str] | None = None
    """All of them, where the rows have only the wanted columns."""


def _delimiter(head: list[str], names: Names) -> str:
    def header(delimiter: str) -> tuple[tuple[int, int], int]:
        """The score of the header that this delimiter gives, and its number of cells."""
        rows = list(csv.reader(head, delimiter=delimiter, skipinitialspace=True))
        best_row = header_row(rows, names)
        return (best_row[0], len(rows[best_row[1]])) if best_row else ((0, 0), 0)

    best = max(",;\t|", key=header)
    if (cells := header(best)[1]) > 1:
        return best
    # R separates with spaces, unless it is told otherwise.
    last = next((line.strip() for line in reversed(head) if line.strip()), "")
    is_spaced = " " in last and not re.search("[,;\t|]", last) and header(" ")[0][0] > 1
    if is_spaced or _QUOTED_WITH_SPACES.fullmatch(last):
        return " "
    return "\t" if cells else best  # with one column, a comma belongs to a number


def beyond_limit(path: Path, limit: int, what: str) -> InputError:
    """The refusal of a table that is too large."""
    return InputError(f"{path} is beyond the limit of {limit:,} {what}. Is it the right file?")


def _sample(stream: IO[bytes], path: Path) -> bytes:
    """The file's first whole lines that are not plain ASCII, and so show its encoding.

    This quick pass also refuses what would take too much time or memory to read.
    """
    sample, lines = b"", 0
    while block := stream.read(MAX_LINE_BYTES):
        ends = max(block.count(b"\n"), block.count(b"\r"))
        if not ends and len(block) == MAX_LINE_BYTES:
            raise beyond_limit(path, MAX_LINE_BYTES, "bytes in a line")
        if not sample and (b"\0" in block or not block.isascii()):
            sample = block + stream.readline(MAX_LINE_BYTES)
            sample += stream.read(len(sample) % 2 if b"\0" in block else 0)  # UTF-16 has pairs
        if (lines := lines + ends) > MAX_ROWS:
            raise beyond_limit(path, MAX_ROWS, "rows")
    stream.seek(0)
    return sample


def _text(stream: IO[bytes], names: Names, path: Path) -> Part:
    text = io.TextIOWrapper(stream, encoding_of(_sample(stream, path), path), newline=None)
    head = list(islice(text, HEADER_WITHIN))
    if any(line.count(sign) > MAX_COLUMNS for line in head for sign in ",;\t| "):
        raise beyond_limit(path, MAX_COLUMNS, "columns")
    delimiter = _delimiter(head, names)

    def rows() -> Iterator[Row]:
        lines, row = chain(head, text), 0
        try:
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
            for row, cells in enumerate(reader, 1):
                yield row, cells
        except csv.Error as error:
            raise InputError(
                f"{path}, row {row + 1}: {error}. Look for a stray quotation mark."
            ) from error

    filled = [line for line in head if line.strip(f"{delimiter} \n")]
    return Part(rows(), delimiter, all(line.startswith('"') for line in filled[-3:]))


def _cell(value: object, percent: bool = False) -> str:
    """A typed cell as text.

    Exponent form keeps a float from being read as having thousands separators.
    """
    if isinstance(value, int | float) and percent:
        return f"{round(value * 100, 10):.17e}%"
    if isinstance(value, float):
        return "" if value != value else str(int(value)) if value.is_integer() else f"{value:.17e}"
    return "" if value is None else str(value)


def _excel_rows(path: Path, names: Names, chosen: Sheet) -> Iterator[Row]:
    from openpyxl import load_workbook

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield number, [_cell(cell.value, "%" in (cell.number_format or "")) for cell in cells]

    with (
        path.open("rb") as file,
        closing(load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        if chosen.name:
            sheets = [
                worksheet
                for worksheet in book.worksheets
                if words(worksheet.title) == words(chosen.name)
            ]
            if not sheets:
                advice = suggest(chosen.name, book.sheetnames)
                raise InputError(f"{path} has no sheet '{chosen.name}' for {chosen.key}. {advice}")
        else:
            sheets = [
                sheet
                for sheet in book.worksheets
                if header_row([cells for _, cells in islice(rows(sheet), HEADER_WITHIN)], names)
            ]
        sheets = [sheet for sheet in sheets if sheet.title == chosen.name] or sheets
        if len(sheets) > 1:
            listed = " and ".join(f"'{sheet.title}'" for sheet in sheets)
            advice = f"Name one in {chosen.key}" if chosen.key else "Save the one you mean alone"
            raise InputError(f"{path}: the sheets {listed} could each be the table. {advice}.")
        yield from rows((sheets or book.worksheets)[0])


def _wanted(headers: list[str], names: Names, whole: bool) -> list[str]:
    matched = matches(headers, names)
    if whole or next(iter(names)) not in matched:
        return headers
    return list(dict.fromkeys(headers[i] for places in matched.values() for i in places))


def _numbered(wanted: list[str], records: Iterator[Iterator[Sequence[object]]]) -> Iterator[Row]:
    yield 0, wanted
    for number, record in enumerate(chain.from_iterable(records), 1):
        yield number, [_cell(value) for value in record]


def _parquet(path: Path, names: Names, whole: bool) -> Generator[Part]:
    import pyarrow.parquet

    library: Any = pyarrow.parquet
    with library.ParquetFile(path) as file:
        if file.metadata.num_rows > MAX_ROWS:
            raise beyond_limit(path, MAX_ROWS, "rows")
        wanted = _wanted(headers := file.schema_arrow.names, names, whole)
        batches = file.iter_batches(columns=wanted)
        records = (zip(*batch.to_pydict().values(), strict=True) for batch in batches)
        yield Part(_numbered(wanted, records), headers=headers)


def _feather(path: Path, names: Names, whole: bool) -> Generator[Part]:
    import pyarrow.feather

    library: Any = pyarrow.feather
    table = library.read_table(path)
    if table.num_rows > MAX_ROWS:
        raise beyond_limit(path, MAX_ROWS, "rows")
    wanted = _wanted(headers := table.column_names, names, whole)
    batches = table.select(wanted).to_batches()
    records = (zip(*batch.to_pydict().values(), strict=True) for batch in batches)
    yield Part(_numbered(wanted, records), headers=headers)


def _stata(stream: IO[bytes], names: Names, whole: bool) -> Generator[Part]:
    """Columns of text get their value labels, and the others keep their numbers."""
    read: Any = pd.read_stata

    def frame(columns: list[str] | None, rows: int | None = None, labelled: bool = False) -> Any:
        stream.seek(0)
        options = {"convert_categoricals": labelled, "convert_dates": False, "iterator": True}
        with read(stream, **options) as reader, warnings.catch_warnings(action="ignore"):
            return reader.read(rows, columns=columns)

    def values(header: str, column: Any) -> list[object]:
        if header in texts:
            with suppress(ValueError):  # two codes may share a label
                column = frame([header], labelled=True)[header].astype(object)
        # A float32 holds 12.7 as 12.699999, which its shortest spelling undoes.
        is_short = column.dtype == "float32"
        return (column.astype(str).astype(float) if is_short else column).tolist()

    try:
        headers: list[str] = frame(None, 1).columns.tolist()
        matched, wanted = matches(headers, names), _wanted(headers, names, whole)
        texts = [headers[i] for key in matched if names[key].is_text for i in matched[key]]
        columns = [values(*column) for column in frame(wanted).items()]
    except (struct.error, StopIteration, IndexError, MemoryError) as error:
        raise ValueError("it is an empty or damaged Stata file") from error
    yield Part(_numbered(wanted, iter([zip(*columns, strict=True)])), headers=headers)


def _unpacked(stream: IO[bytes], names: Names, path: Path, whole: bool) -> Generator[Part]:
    magic = stream.read(16)
    stream.seek(0)
    if kind := next((kind for sign, kind in _UNREAD.items() if magic.startswith(sign)), None):
        raise InputError(f"{path} is {kind}. Save the table as CSV or .xlsx.")
    yield from _stata(stream, names, whole) if _STATA.match(magic) else [_text(stream, names, path)]


def parts(path: Path, names: Names, whole: bool, sheet: Sheet) -> Generator[Part]:
    """The file's tables. A zip may hold several, as the Census Bureau's national file does.

    Unless the `whole` is asked for, a part may lack the columns that are not wanted.
    """
    with path.open("rb") as file:
        magic = file.read(6)
        file.seek(0)
        if magic.startswith(b"PAR1"):
            yield from _parquet(path, names, whole)
        elif magic.startswith((b"ARROW1", b"FEA1")):
            yield from _feather(path, names, whole)
        elif magic.startswith(b"\x1f\x8b"):
            yield from _unpacked(cast("IO[bytes]", gzip.GzipFile(fileobj=file)), names, path, whole)
        elif not magic.startswith(b"PK\x03\x04"):
            yield from _unpacked(file, names, path, whole)
        elif "xl/workbook.xml" in (archive := zipfile.ZipFile(file)).namelist():
            yield Part(_excel_rows(path, names, sheet))
        else:
            table = re.compile(r"(^|/)[^./][^/]*\.([ct]sv|dta)$", re.IGNORECASE)
            if not (members := sorted(filter(table.search, archive.namelist()))):
                raise InputError(
                    f"{path} holds no CSV or TSV file. Save the table as CSV or .xlsx."
                )
            for member in members:
                yield from _unpacked(archive.open(member), names, path, whole)
