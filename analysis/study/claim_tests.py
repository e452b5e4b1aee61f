"""A study's claims, each with the runs that test it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import pandas as pd

from ...graph import load_run
from ..claims.catalogue import Catalogue
from ..claims.statements import Claim
from ..claims.verdicts import ClaimResult, Evidence, evidence
from ..execution.jobs import JobResult
from .design import StudyDesign
from .plans import Series

Ended = Mapping[tuple[Series, int], JobResult]
"""By the series and the seed."""
_OF_CALLS = {
    "calls",
    "fallbacks",
    "tokens",
    "input_tokens",
    "output_tokens",
    "cost",
    "decisions_per_second",
}
_TOO_SMALL = "The quick size shows only that the runs work."


class Readings:
    """The measures of finished runs, each of which is worked out once."""

    def __init__(self, catalogue: Catalogue | None = None) -> None:
        self._catalogue, self.of_run = catalogue or Catalogue(), cache(self._measured)

    def _measured(self, run: Path, name: str) -> float:
        return self._catalogue.measure(load_run(run), name)

    def by_seed(self, ended: Ended, series: Series, name: str) -> "pd.Series[float]":
        """A measure's value in each finished run of a series."""
        finished = {
            seed: self.of_run(job.out, name)
            for (other, seed), job in ended.items()
            if other is series and job.status == "finished"
        }
        return pd.Series(finished, dtype=float)


def _tells_apart(claim: Claim, series: Mapping[str, Series]) -> bool:
    """Whether these series could show it: no two that it compares are alike, and calls are made."""
    for condition in claim.conditions:
        if (
            condition.against
            and series[condition.cell].identity == series[condition.against].identity
        ):
            return False
        if condition.measure in _OF_CALLS and series[condition.cell].is_rule_based:
            return False
    return True


@dataclass(frozen=True)
class ClaimTest:
    """A claim and the series that test it, by their cells' names. One with none is not tested."""

    claim: Claim
    study: str
    own: Mapping[str, Series] = field(default_factory=dict[str, Series])
    by_rules: Mapping[str, Series] = field(default_factory=dict[str, Series])
    caveat: str = ""

    @classmethod
    def of(
        cls,
        claim: Claim,
        design: StudyDesign,
        as_run: Mapping[str, Series],
        by_rules: Mapping[str, Series],
    ) -> "ClaimTest":
        """`as_run` and `by_rules` are the series of the study's cells."""
        cells = list(
            dict.fromkeys(name for condition in claim.conditions for name in condition.cells)
        )
        if claim.untested:
            return cls(claim, design.name, caveat=claim.untested)
        if missing := [name for name in cells if name not in as_run]:
            return cls(claim, design.name, caveat=f"This size has no cell '{missing[0]}'.")
        if not _tells_apart(claim, as_run):
            is_about_model = all(as_run[name].is_rule_based for name in cells)
            why = "It is about a model, and none takes part."
            return cls(claim, design.name, caveat=why if is_about_model else "Its cells are alike.")
        controls = cells if _tells_apart(claim, by_rules) else []
        return cls(
            claim,
            design.name,
            {name: as_run[name] for name in cells},
            {name: by_rules[name] for name in controls},
            _TOO_SMALL if design.quick else "",
        )

    @property
    def series(self) -> list[Series]:
        """All that it needs."""
        return [*self.own.values(), *self.by_rules.values()]

    def claim_result(self, ended: Ended, readings: Readings) -> ClaimResult:
        """What the finished runs show."""

        def weighed(series: Mapping[str, Series]) -> list[Evidence]:
            return [
                evidence(condition, lambda cell, name: readings.by_seed(ended, series[cell], name))
                for condition in (self.claim.conditions if series else ())
            ]

        return ClaimResult(
            self.claim, self.study, weighed(self.own), weighed(self.by_rules), self.caveat
        )
