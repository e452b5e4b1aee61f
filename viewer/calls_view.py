"""Searching a run's calls by text, role and outcome."""

import json
import re
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from typing import get_args, get_type_hints

from ..agents.roles import MECHANISM, ROLES
from ..graph import Result
from ..graph.record import StoredJournal
from ..graph.record.interviews import stored_answers
from ..models import Call
from .agent_views import INTERVIEW, link_to
from .visits import PAGE_SIZE, Page, Visit

ROLE_NAMES = (*(role.template for role in ROLES.values()), "persona", MECHANISM, INTERVIEW)
OUTCOMES: tuple[str, ...] = get_args(get_type_hints(Call)["outcome"])
SEARCH_SECONDS, AROUND = 1.0, 70
_ESCAPES = re.compile(r'(\\u[0-9a-fA-F]{4}|\\["\\nt])+')


def _unescaped(text: str) -> str:
    """With JSON's escapes read, as in a reply that spells é with a backslash."""
    return _ESCAPES.sub(lambda match: json.loads(f'"{match[0]}"'), text)


def _texts(call: Call) -> list[str]:
    """The prompt comes last."""
    tools = json.dumps(call.tool_calls, ensure_ascii=False) if call.tool_calls else ""
    return [call.reply, tools, call.reasoning, call.notes, call.problem, call.prompt]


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
        for text in chain(texts := _texts(call), map(_unescaped, texts)):
            if (at := text.lower().find(self.text.lower())) >= 0:
                return _part(text, max(at - AROUND, 0), at + len(self.text) + AROUND)
        return None


def _part(text: str, start: int, end: int) -> str:
    return ("…" if start else "") + text[start:end] + ("…" if end < len(text) else "")


def _interviews(result: Result) -> list[Call]:
    """Each answer of an interview, in the form of a call."""
    return [
        Call(
            row["day"],
            INTERVIEW,
            -1 if row["role"] == "planner" else row["worker"],
            round=0,
            attempt=0,
            prompt=row["prompt"],
            reply=f"{row['question']} {row['answer']}",
            reasoning=row["reason"],
            outcome="ok" if row["answer"] else "fallback",
        )
        for row in stored_answers(result.path)
    ]


def _found(
    blocks: Iterable[Iterable[Call]], search: _Search, day: int, first: int, count_all: bool
) -> tuple[list[tuple[Call, str]], int, bool]:
    """A page of the calls from that day on, how many fit, and whether all have been counted.

    Once the page is full, counting goes on only for a moment, unless it is to count all.
    """
    matches, count, began = list[tuple[Call, str]](), 0, time.monotonic()
    for calls in blocks:
        is_late = time.monotonic() - began > SEARCH_SECONDS
        if count > first + PAGE_SIZE and is_late and not count_all:
            return matches, count, False
        for call in calls:
            if call.day >= day and (excerpt := search.excerpt(call)) is not None:
                matches += [(call, excerpt)] if first <= count < first + PAGE_SIZE else []
                count += 1
    return matches, count, True


def calls(visit: Visit) -> Page:
    """The calls that fit, oldest first, and then the interviews."""
    result, query = Result(visit.folder), visit.query
    role, outcome = query.get("role", ""), query.get("outcome", "")
    search = _Search(
        query.get("text", "").strip()[:500],
        role if role in ROLE_NAMES else "",
        outcome if outcome in OUTCOMES else "",
    )
    day, page = visit.number("day", 0, 0, 2**53), visit.number("page", 1, 1, 2**40)
    first = (page - 1) * PAGE_SIZE
    # With no transaction around it, a long search holds up no writer.
    with closing(result.folder.record()) as record:
        made = (calls for _, calls in StoredJournal(record).containing(search.clues, day))
        blocks = chain(made, [_interviews(result)])
        matches, count, is_all = _found(blocks, search, day, first, "all" in query)
    length = result.scenario.year_length
    return "calls.html.j2", {
        "title": "Calls",
        "search": search,
        "day": day,
        "roles": ROLE_NAMES,
        "outcomes": OUTCOMES,
        "found": [(call, text, link_to(call, visit.path, length)) for call, text in matches],
        "first": first,
        "count": count,
        "count_all": None if is_all else visit.with_query(all=1),
        "earlier": page > 1 and visit.with_query(page=page - 1),
        "later": count > first + PAGE_SIZE and visit.with_query(page=page + 1),
        "poll": 0,
    }
