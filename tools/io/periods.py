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
    "year": r"annual|annum|year|\byr\b|\b12.?months|\b52.?weeks",
    "hour": r"hour|\bhr(ly)?\b|hrwage|wagehr|^ahe$",
    "fortnight": r"fortnight|bi.?weekly",
    "week": r"week|\bwk(ly)?\b|ernwa|^awe$",
    "month": r"month|\b(mo|mth|mthly)\b",
    "day": r"daily|\bday\b|diem",
}


def period_in(text: str) -> PayPeriod | None:
    """The period that a header or a label names, if any."""
    spaced = text.lower().replace("_", " ").strip()
    return next((period for period, found in _WORDS.items() if re.search(found, spaced)), None)
