"""Numbers and text out of a table's cells, or an error that names the cell."""

import re
import unicodedata
from string import ascii_lowercase

import numpy as np

from ..arrays import Floats
from .tables import Table

_MISSING = {
    *("", "na", "n/a", "nan", "null", "none", "-", "--", "\u2013", "\u2014", ".", "#n/a"),
    *(f".{letter}" for letter in ascii_lowercase),  # Stata's reasons for a missing value
}
_CURRENCY = re.compile(
    r"(?:US|CA?|AU?|NZ)?\$|[£€¥₹]|USD|GBP|EUR|CAD|AUD|CHF|JPY|SEK|NOK|DKK|INR|kr\.?"
)
_SPELLINGS = {
    ".": re.compile(
        r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:,\d\d)*(?:,\d{3})+)(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?", re.I
    ),
    ",": re.compile(r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?|,\d+)(?:e[+-]?\d+)?", re.I),
}
_PLAIN = re.compile(r"-?[0-9]{1,99}(\.[0-9]+)?(e[+-][0-9]{2})?")
"""Most cells of a large file are like this, and need none of the slower steps."""
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _bare(cell: str) -> str | None:
    """The digits, sign and separators of a cell, or None for a blank."""
    text = unicodedata.normalize("NFKC", cell).replace("\u200b", "").replace("\ufeff", "").strip()
    if text.lower() in _MISSING:
        return None
    text = _CURRENCY.sub("", text.replace("\u2212", "-")).strip(" %'=\"")
    text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))|(?<=^[-(]) +", "", text)
    return None if text == "-" else re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", text)


def _marks(text: str) -> list[str]:
    """The decimal marks under which the text is a number."""
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]


def _evidence(table: Table, name: str) -> set[str]:
    """The decimal marks that some cell of the column proves.

    Exponent form is what typed cells have.
    """
    texts = (
        text for cell in table.columns[name].distinct if (text := _bare(cell)) and "e" not in text
    )
    return {marks[0] for text in texts if len(marks := _marks(text)) == 1}


def _decimal_mark(table: Table, name: str, cell: str, money: bool) -> str | None:
    """The decimal mark for a cell such as 52,000 or 52.000, if the column or the file shows it."""
    proven = _evidence(table, name) or {
        mark for other in table.columns for mark in _evidence(table, other)
    }
    if proven:
        return proven.pop() if len(proven) == 1 else None
    if "," in cell:
        return "." if money and (table.delimiter != ";" or re.search("[$£]", cell)) else None
    if money:
        return "," if "€" in cell else None
    return None if table.delimiter == ";" else "."


def numbers(table: Table, name: str, money: bool = False, lenient: bool = False) -> Floats:
    """A column as floats, with NaN for blanks, and if `lenient` for all that is no number."""
    column = table.columns[name]
    values = np.full(len(column.distinct), np.nan)
    decided: dict[bool, str | None] = {}
    for code, cell in enumerate(column.distinct):
        if _PLAIN.fullmatch(cell) and not _EITHER.fullmatch(cell):
            values[code] = float(cell)
            continue
        if (text := _bare(cell)) is None:
            continue
        marks = _marks(text)
        mark = marks[0] if marks else None
        if _EITHER.fullmatch(text):
            if ("," in text) not in decided:
                decided["," in text] = _decimal_mark(table, name, cell, money)
            if (mark := decided["," in text]) is None and not lenient:
                whole, part = re.split("[.,]", text)
                cause = (
                    f"could be {whole}{part} or {whole} and a fraction. Write it without a "
                    "thousands separator."
                )
                raise table.refuse(name, column.codes.index(code), cause)
        if mark is not None:
            values[code] = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        if not (lenient or np.isfinite(values[code])) or (money and "%" in cell):
            raise table.refuse(
                name, column.codes.index(code), "is not a number. Correct it or remove the row."
            )
    return values[column.index()]


def labels(table: Table, name: str) -> list[str]:
    """The distinct cells of a column, trimmed, with "" for blanks.

    `Column.index` points into them.
    """
    cells = (
        " ".join(unicodedata.normalize("NFC", cell).split())
        for cell in table.columns[name].distinct
    )
    return ["" if cell.lower() in _MISSING else cell for cell in cells]


def currency_sign(name: str) -> str:
    """The one spelling of a currency that has several."""
    return {"USD": "$", "US$": "$", "GBP": "£", "EUR": "€"}.get(name.upper(), name)


def currencies(table: Table, name: str) -> list[str]:
    """The currency that each distinct cell of a column names, or ""."""
    searches = map(_CURRENCY.search, table.columns[name].distinct)
    return [currency_sign(match[0]) if match else "" for match in searches]


def currency_of(table: Table, name: str) -> str | None:
    """The currency that the column's header or cells name."""
    column = table.columns[name]
    match = _CURRENCY.search(" ".join([column.header, *column.distinct]))
    return currency_sign(match[0]) if match else None
