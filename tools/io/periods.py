"""The periods for which pay is quoted, and the words for them."""

import re
from typing import Literal

PayPeriod = Literal["hour", "day", "week", "fortnight", "month", "year"]
WEEKS_A_YEAR = 52
TIMES_A_YEAR: dict[PayPeriod, float] = {
    "day": 5 * WEEKS_A_YEAR,
    "week": WEEKS_A_YEAR,
    "fortnight": WEEKS_A_YEAR / 2,
    "month": 12,
    "year": 1,
}
"""For pay by the hour, that depends on each worker's hours."""

_WORDS: dict[PayPeriod, str] = {
    "hour": r"hour|\bhr(ly)?\b|hrwage|wagehr|^ahe$",
    "fortnight": r"fortnight|bi.?weekly|\b(two|2|other|second).weeks?\b",
    "week": r"week|\bwk(ly)?\b|ernwa|^awe$",
    "month": r"month|\b(mo|mth|mthly)\b",
    "day": r"daily|\bday\b|diem",
    "year": r"year|\byr\b",
}
"""The year is last, as it may only date the pay: "hourly wage last year"."""
_SURELY_YEARLY = re.compile(r"annual|annum|yearly|(per|a) (year|yr)|\b12.?months|\b52.?weeks")
_RARER = {
    r"semi.?month|twice.(a.|per.)?month": 24,
    r"\b(four|4).week": 13,
    r"quarter": 4,
    r"(semi|half).?(annual|year)|twice.(a.|per.)?year": 2,
}
_UNSURE = re.compile(r"bi.?(month|annual)|twice|every (\d+|other|t[wh]\w+|f\w+|six)\b")


def _spaced(text: str) -> str:
    return text.lower().replace("_", " ").strip()


def is_surely_yearly(text: str) -> bool:
    """Whether words say that amounts are yearly, and do not just date them."""
    return bool(_SURELY_YEARLY.search(_spaced(text)))


def period_in(text: str) -> PayPeriod | None:
    """The period that a header or a label names, if any."""
    if is_surely_yearly(text):
        return "year"
    spaced = _spaced(text)
    return next((period for period, pattern in _WORDS.items() if re.search(pattern, spaced)), None)


def payments_a_year(label: str) -> float | None:
    """How often pay with this label comes: 0 for by the hour, and None if that is unclear."""
    spaced, period = _spaced(label), period_in(label)
    if times := next((n for pattern, n in _RARER.items() if re.search(pattern, spaced)), None):
        return times
    if period is None:
        return 1 if spaced.startswith("salar") else None  # as payrolls call yearly pay
    return None if period != "fortnight" and _UNSURE.search(spaced) else TIMES_A_YEAR.get(period, 0)
