"""Reading a run: its tables, its scores and its summary."""

from .result import TABLES, Result, RunPath, RunStopped, load_run
from .summary import (
    UNSETTLED_HOURS,
    Summary,
    WarningCode,
    cost_of,
    hours_moved,
    scored_days,
    summarise,
)
from .yardsticks import (
    Solution,
    Yardstick,
    eras_of,
    problem_of,
    share_of_gain,
    solution_of,
    stored_solution,
    stored_solutions,
)

__all__ = [
    "TABLES",
    "UNSETTLED_HOURS",
    "Result",
    "RunPath",
    "RunStopped",
    "Solution",
    "Summary",
    "WarningCode",
    "Yardstick",
    "cost_of",
    "eras_of",
    "hours_moved",
    "load_run",
    "problem_of",
    "scored_days",
    "share_of_gain",
    "solution_of",
    "stored_solution",
    "stored_solutions",
    "summarise",
]
