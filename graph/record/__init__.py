"""The run folder, which is the format: its files, its record and its journal of replies."""

from .database import damaged
from .folder import Folder, Manifest
from .journal import StoredJournal, Totals
from .schema import FORMAT_VERSION
from .store import DayRow, Flags, Record

__all__ = [
    "FORMAT_VERSION",
    "DayRow",
    "Flags",
    "Folder",
    "Manifest",
    "Record",
    "StoredJournal",
    "Totals",
    "damaged",
]
