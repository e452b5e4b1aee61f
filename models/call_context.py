"""What all of a run's questions share, whichever model they go to."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..prompts.pack import Pack
from .journal import Journal, Key
from .limits.budget import Budget
from .limits.stopping import StopSignal


@dataclass
class CallContext:
    """What all of a run's askers share."""

    seed: int
    year_length: int
    pack: Pack
    journal: Journal
    budgets: list[Budget]
    stop_signal: StopSignal
    replaying: bool = False
    may_use_terminal: bool = True
    """A server's terminal is its operator's, so there a person is asked by an interrupt."""
    inbox_folder: Path | None = None
    """Where a person who plays in the viewer is asked."""
    inbox_days: int = 0
    """The length of that person's game."""
    has_answered: bool = False
    declined: set[Key] = field(default_factory=set[Key])
    """The decisions that have just fallen back because a model or its filter would not answer."""

    def metadata(self, key: Key) -> dict[str, Any]:
        """What callbacks and traces are told about a call."""
        year = key.day // self.year_length
        return {"role": key.role, "agent": key.agent, "day": key.day, "year": year}
