"""What a run reports as it goes, on LangGraph's `custom` stream and to `on_event`.

Each event's `type` is the name of its class, by which it is known once it has become JSON.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class YearOpened:
    """A tax year has begun, with these rates in percent."""

    year: int
    rates: list[float]
    type: str = field(default="YearOpened", repr=False, kw_only=True)


@dataclass(frozen=True)
class DayClosed:
    """A day, counted from 0, is over and recorded. `swf` is its welfare."""

    day: int
    year: int
    swf: float
    rebate: float
    calls: int
    """Model calls so far, over the whole run."""
    type: str = field(default="DayClosed", repr=False, kw_only=True)


@dataclass(frozen=True)
class ElectionHeld:
    """The election for this year is decided. `share` is the winner's fraction of the last round."""

    year: int
    winner: int | None
    """None if there was no valid candidate or vote."""
    share: float
    type: str = field(default="ElectionHeld", repr=False, kw_only=True)


@dataclass(frozen=True)
class Notice:
    """Something that the user should know, which does not stop the run."""

    text: str
    type: str = field(default="Notice", repr=False, kw_only=True)


Event = YearOpened | DayClosed | ElectionHeld | Notice
"""Anything that a run reports."""
