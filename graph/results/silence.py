"""Finding a role whose every decision fell back, and which therefore has no score."""

from collections import Counter

from ...agents.roles import CANDIDATE, PLANNER, VOTER, WORKER
from ..record import Record, StoredJournal


def _fallbacks_on(journal: StoredJournal, day: int) -> Counter[str]:
    return Counter(call.role for call in journal.calls(day, day) if call.outcome == "fallback")


def years_without_a_move(record: Record, year_length: int, first_year: int) -> range:
    """The years from the run's first move on that come before any whose rates anyone decided.

    A fork's first move is that of its `first_year`.
    """
    journal, first = StoredJournal(record), max(first_year, 1)
    won = {year for (year,) in record.rows("SELECT year FROM platforms WHERE won")}
    for year in range(first, last := record.days_done // year_length):
        failed = _fallbacks_on(journal, year * year_length)
        has_no_winner = year not in won and (failed[CANDIDATE.template] or failed[VOTER.template])
        if not (failed[PLANNER.template] or has_no_winner):
            return range(first, year)
    return range(first, max(last, first))


def no_worker_decided(record: Record, first_day: int) -> bool:
    """Whether all who were asked for their hours, from that day on, fell back."""
    journal, failed = StoredJournal(record), 0
    for day in range(first_day, record.days_done):
        failed += (today := _fallbacks_on(journal, day)[WORKER.template])
        if today < record.choices(day)[1].asked.sum():
            return False
    return failed > 0
