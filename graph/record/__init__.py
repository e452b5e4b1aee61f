"""The run folder, which is the format: its files, its record and its journal of replies."""

from .database import damaged
from .folder import Folder, Manifest
from .journal import StoredJournal, Totals
from .liveness import Clock, LiveSign, is_live, marks_in, seconds_of
from .schema import FORMAT_VERSION
from .store import DayRow, Flags, Record

__all__ = [
    "FORMAT_VERSION",
    "Clock",
    "DayRow",
    "Flags",
    "Folder",
    "LiveSign",
    "Manifest",
    "Record",
    "StoredJournal",
    "Totals",
    "damaged",
    "is_live",
    "marks_in",
    "seconds_of",
]
