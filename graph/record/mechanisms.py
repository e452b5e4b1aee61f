"""What the record keeps of mechanisms, so that a folder can be read without their code."""

from typing import Any, NamedTuple

from pydantic import BaseModel

from ...mechanisms.columns import Columns, Kind


class Layout(BaseModel):
    """The kind of each column that mechanisms and packs add to a run's tables."""

    workers: dict[str, Kind] = {}
    """Those with a value a person: the workers' answers, and the columns."""
    planner: dict[str, Kind] = {}
    has_gaps: bool = False
    """Whether some days lack some of them, as in a fork with other mechanisms than its parent."""

    def after(self, past: "Layout") -> "Layout":
        """That of a fork whose past has another."""
        is_same = (self.workers, self.planner) == (past.workers, past.planner)
        return Layout(
            workers=past.workers | self.workers,
            planner=past.planner | self.planner,
            has_gaps=past.has_gaps or not is_same,
        )


class MechanismsDay(NamedTuple):
    """What they made of one day, for all the people."""

    columns: Columns
    changes: dict[str, Any]
    means: dict[str, float]
    changed: list[str]
    """The keys of `changes`, and `welfare` if one of them defines it."""
