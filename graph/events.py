"""What a run reports as it goes, on LangGraph's `custom` stream and to `on_event`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class YearOpened:
    year: int
    rates: list[float]


@dataclass(frozen=True)
class DayClosed:
    day: int
    year: int
    swf: float
    rebate: float
    calls: int
    """Model calls so far, over the whole run."""


@dataclass(frozen=True)
class ElectionHeld:
    year: int
    winner: int | None
    """None if there was no valid candidate or vote."""
    share: float


@dataclass(frozen=True)
class Notice:
    text: str


Event = YearOpened | DayClosed | ElectionHeld | Notice
