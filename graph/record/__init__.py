"""The run folder, which is the format: its files, its record and its journal of replies."""

from .database import damaged
from .folder import Folder
from .journal import CallTotals, StoredJournal
from .liveness import Clock, LiveSign, is_live, marks_in, seconds_of
from .manifest import RunManifest
from .mechanisms import Layout, MechanismsDay
from .schema import FORMAT_VERSION
from .store import DayRow, Flags, Record

__all__ = [
    "FORMAT_VERSION",
    "CallTotals",
    "Clock",
    "DayRow",
    "Flags",
    "Folder",
    "Layout",
    "LiveSign",
    "MechanismsDay",
    "Record",
    "RunManifest",
    "StoredJournal",
    "damaged",
    "is_live",
    "marks_in",
    "seconds_of",
]
