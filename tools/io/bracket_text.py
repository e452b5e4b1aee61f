"""The words in which tax offices publish a bracket: its range of incomes, and its rate."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

_DIGITS = r"\d+(?:[.,']\d+|\s\d{3}(?!\d))*(?:e[+-]?\d+)?"
_SCALES = {
    **dict.fromkeys(("k", "thousand"), 1e3),
    **dict.fromkeys(("l", "lakh", "lac"), 1e5),
    **dict.fromkeys(("m", "mn", "million"), 1e6),
    **dict.fromkeys(("cr", "crore"), 1e7),
}
_SCALE = rf"(?P<scale>{'|'.join(_SCALES)})s?\b"
_AMOUNT = re.compile(rf"(?P<sign>[$£€¥₹]?)\s?(?P<digits>{_DIGITS})\s?(?:{_SCALE})?\s?(?P<after>€?)")
_FOOTNOTE = re.compile(r"[¹²³⁰⁴-⁹†‡]+|\[\w{1,2}\]")
_UP_TO = re.compile(
    r"up ?to|under|below|less|lower|\bnot?\b|first|until|through|\bto\b(?=\W*\d)|\bbis\b|[<≤]"
)
_OVER = re.compile(
    r"over|above|more|exce|from|\bup\b|upward|onward|greater|higher|\bto\b|\bab\b|[>≥+]|\d\W*-$"
)
_OPEN = re.compile(
    r"\W*|\W*(and |or )?(over|above|more|up|higher|greater|upwards?|onwards?)\W*|\+?inf(inity)?"
    r"|no (upper )?(limit|max\w*|cap)|unlimited|max(imum)?|n/?a|nan|null|none|open"
    r"|.*\b(remain\w*|balance|rest|thereafter)\b.*"
)
_RATE = re.compile(
    r"(?P<rate>-?\d*[.,]?\d+(?:e[+-]?\d+)?)\s?(%|per ?cent|c\b|cents?\b|¢|p\b(?= in| for| per))"
)
_NO_TAX = re.compile(r"(nil|zero|none|exempt\w*|tax.?free|no tax|free|[$£€]\s?0+([.,]0+)?)\W*")


def _normal(cell: str) -> str:
    text = unicodedata.normalize("NFKC", _FOOTNOTE.sub("", cell)).lower()
    text = text.replace("\u200b", "").replace("\u2019", "'")
    return " ".join(re.sub("[\u2010-\u2015\u2212]", "-", text).split())


@dataclass(frozen=True)
class Amount:
    """A number as it is written, with its currency sign, and what a word after it multiplies by."""

    text: str = ""
    scale: float = 1.0


@dataclass(frozen=True)
class Band:
    """What a cell says of a range of incomes."""

    kind: Literal["open", "number", "range", "over", "up to", "next", "unclear"]
    first: Amount = Amount()
    second: Amount = Amount()

    @property
    def is_in_words(self) -> bool:
        """Whether the cell itself says which end of the range it gives."""
        return self.kind in ("range", "over", "up to", "next")


def _amounts(text: str) -> list[Amount]:
    return [
        Amount(match["sign"] + match["digits"] + match["after"], _SCALES.get(match["scale"], 1.0))
        for match in _AMOUNT.finditer(text)
    ]


def scale_in(header: str) -> float:
    """What a unit in a header, such as "($'000)" or "in lakh", multiplies bare numbers by."""
    text = _normal(header)
    if re.search(r"(?<![\d,.])000s?\b", text):
        return 1e3
    match = re.search(rf"(?:[($£€₹]|\b(?:in|rs\.?) ){_SCALE}", text)
    return _SCALES[match["scale"]] if match else 1.0


def excess_over(cell: str) -> Amount:
    """The income above which a rate such as "22% of the excess over $44,725" applies."""
    _, separator, rest = _normal(cell).rpartition(" over ")
    amounts = _amounts(rest) if separator else []
    return amounts[0] if len(amounts) == 1 and "%" not in rest else Amount()


def band_in(cell: str) -> Band:
    """A cell such as "$15,001 to $50,000", "Over $120,000", "15000" or "and above"."""
    text = _normal(cell)
    amounts = _amounts(text)
    if not amounts:
        return Band("open" if _OPEN.fullmatch(text) else "unclear")
    if len(amounts) > 2 or "%" in text or re.match(r"[(-]\W?\d[\d.,]*\)?$", text):
        return Band("unclear")
    if len(amounts) == 2:
        low, high = amounts
        digits = [re.sub(r"^\W|[.,]\d{1,2}$", "", amount.text) for amount in amounts]
        if low.scale == 1 and len(digits[0]) <= len(digits[1]):  # "4 to 8 lakh"
            low = Amount(low.text, high.scale)
        return Band("range", low, high)
    text = _AMOUNT.sub(" 0 ", text).strip()  # so that the plus of an exponent is no word
    if re.search(r"\bnext\b", text):
        return Band("next", amounts[0])
    if re.search(r"not less than|at least|no limit", text):
        return Band("over", amounts[0])
    kind = "up to" if _UP_TO.search(text) else "over" if _OVER.search(text) else "number"
    is_worded = kind == "number" and re.search(r"[a-z]{4}|#", text)
    return Band("unclear" if is_worded else kind, amounts[0])


def has_several_rates(cell: str) -> bool:
    """Whether a cell is like "15% - 40%" or "14 to 42%"."""
    text = _normal(cell)
    is_span = re.match(r"[^\d$£€]*\d{1,2}([.,]\d+)?\s?(-|to|bis|à)\s?\d+([.,]\d+)?\s?%", text)
    return len(_RATE.findall(text)) > 1 or bool(is_span)


def rate_in(cell: str) -> tuple[str, Amount]:
    """A rate as a number, with a percent sign if it had a unit, and any base amount before it.

    "$4,288 plus 30c for each $1 over $45,000" gives "30%" and "$4,288".
    """
    text = _normal(cell)
    if _NO_TAX.fullmatch(text):
        return "0%", Amount()
    if len(matches := list(_RATE.finditer(text))) != 1 or _RATE.fullmatch(text.strip("'=\"")):
        return cell if len(matches) != 1 or "%" in text else f"{matches[0]['rate']}%", Amount()
    before = text[: matches[0].start()]
    bases = _amounts(before) if re.search(r"plus|\+", before) else []
    return f"{matches[0]['rate']}%", bases[0] if len(bases) == 1 else Amount()
