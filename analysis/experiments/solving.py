"""A scenario's yardsticks, with no model and no run."""

import math
from pathlib import Path

from ...graph import InputError, Scenario
from ...graph.results import Solution, solution_of
from ...graph.results.yardsticks import (
    deficit_warning,
    few_workers_warning,
)
from ...graph.setup import Society
from ...tools.errors import warn
from .assumptions import assumptions_of


def check_elasticity(elasticity: float | None) -> None:
    """Refuse an elasticity that Saez's formula cannot use."""
    if elasticity is not None and not 0 < elasticity <= 10:
        raise InputError(
            f"The elasticity must be above 0 and at most 10, not {elasticity:g}. Try 0.25."
        )


def solve(scenario: Scenario | str | Path = "us", *, elasticity: float | None = None) -> Solution:
    """Current law, Saez and the best schedule found, with rational workers.

    Elasticity is estimated unless given.
    """
    check_elasticity(elasticity)
    society = Society.draw(Scenario.of(scenario))
    solution = solution_of(society, elasticity)
    warnings = society.notes + solution.warnings
    warnings += deficit_warning(solution) + few_workers_warning(solution)
    solved = solution.model_copy(
        update={"warnings": warnings, "assumptions": assumptions_of(society)}, deep=True
    )
    if solved.saez.deficit and not solved.optimal.deficit:
        solved.warnings.append("Saez's schedule leaves a deficit, so it has no welfare.")
    for yardstick in (solved.baseline, solved.saez, solved.optimal):
        yardstick.swf = math.nan if yardstick.deficit else yardstick.swf
    warn(solved.warnings)
    return solved
