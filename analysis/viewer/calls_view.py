"""Searching a run's calls by text, role and outcome."""

import json
import re
import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from typing import get_args, get_type_hints

from ...agents.models import Call
from ...agents.roles import ROLES
from ...graph import Result
from ...graph.record import StoredJournal
from .agent_views import link_to
from .visits import PAGE_SIZE, Page, Visit

ROLE_NAMES = (*(role.template for role in ROLES.values()), "persona")
OUTCOMES: tuple[str, ...] = get_args(get_type_hints(Call)["outcome"])
SEARCH_SECONDS, AROUND = 1.0, 70


def _texts(call: Call) -> list[str]:
    tools = json.dumps(call.tool_calls, ensure_ascii=False) if call.tool_calls else ""
    return [call.reply, tools, call.reasoning, call.problem, call.prompt]


@dataclass(frozen=True)
class _Search:
    text: str
    role: str
    outcome: str

    @property
    def clues(self) -> list[bytes]:
        """What a call that fits must hold as stored, in lower case. Most never need be parsed."""
        plain = max(re.findall(r"[ !#-\[\]-~]+", self.text), key=len, default="")
        fields = {"role": self.role, "outcome": self.outcome}
        clues = [plain, *(f'"{name}": "{value}"' for name, value in fields.items() if value)]
        return [clue.lower().encode() for clue in clues if clue]

    def excerpt(self, call: Call) -> str | None:
        """The text around what was searched for, or None if the call does not fit."""
        if self.role not in ("", call.role) or self.outcome not in ("", call.outcome):
            return None
        if not self.text:
            return _part(next(filter(None, _texts(call)[:-1]), ""), 0, 2 * AROUND)
        for text in _texts(call):
            if (at := text.lower().find(self.text.lower())) >= 0:
                return _part(text, max(at - AROUND, 0), at + len(self.text) + AROUND)
        return None


def _part(text: str, start: int, end: int) -> str:
    return ("…" if start else "") + text[start:end] + ("…" if end < len(text) else "")


def _found(
    journal: StoredJournal, search: _Search, day: int, skip: int
) -> tuple[list[tuple[Call, str]], tuple[int, int] | None]:
    """A page of calls from that day on, and the day and the number to skip for the next page.

    A search that takes long ends early, and the next page takes it up.
    """
    found: list[tuple[Call, str]] = []
    seen, began = Counter[int](), time.monotonic()
    for first_day, calls in journal.containing(search.clues, day):
        if first_day > day and time.monotonic() - began > SEARCH_SECONDS:
            return found, (first_day, seen[first_day])
        for call in calls:
            if call.day < day or (excerpt := search.excerpt(call)) is None:
                continue
            if len(found) == PAGE_SIZE:
                return found, (call.day, seen[call.day])
            seen[call.day] += 1
            if call.day > day or seen[day] > skip:
                found.append((call, excerpt))
    return found, None


def calls(visit: Visit) -> Page:
    """The calls that fit, oldest first."""
    result, query = Result(visit.folder), visit.query
    role, outcome = query.get("role", ""), query.get("outcome", "")
    search = _Search(
        query.get("text", "").strip()[:500],
        role if role in ROLE_NAMES else "",
        outcome if outcome in OUTCOMES else "",
    )
    day, skip = visit.number("day", 0, 0, 2**53), visit.number("skip", 0, 0, 2**53)
    # With no transaction around it, a long search holds up no writer.
    with closing(result.folder.record()) as record:
        found, later = _found(StoredJournal(record), search, day, skip)
    length = result.scenario.year_length
    return "calls.html.j2", {
        "title": "Calls",
        "search": search,
        "day": day,
        "roles": ROLE_NAMES,
        "outcomes": OUTCOMES,
        "found": [(call, text, link_to(call, visit.path, length)) for call, text in found],
        "is_cut_short": later is not None and len(found) < PAGE_SIZE,
        "later_day": later and later[0],
        "later": later and visit.with_query(day=later[0], skip=later[1]),
        "poll": 0,
    }
