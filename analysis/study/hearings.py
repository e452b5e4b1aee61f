"""A study's claims, each with the runs that test it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import pandas as pd

from ...graph import load_run
from ..claims.figures import measure
from ..claims.statements import Claim
from ..claims.verdicts import Evidence, Ruling, evidence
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


def _measured(run: Path, name: str) -> float:
    return measure(load_run(run), name)


class Readings:
    """The measures of finished runs, each of which is worked out once."""

    def __init__(self) -> None:
        self.of_run = cache(_measured)

    def by_seed(self, ended: Ended, series: Series, name: str) -> "pd.Series[float]":
        """A measure's value in each finished run of a series."""
        finished = {
            seed: self.of_run(job.out, name)
            for (own, seed), job in ended.items()
            if own is series and job.status == "finished"
        }
        return pd.Series(finished, dtype=float)


def _tells_apart(claim: Claim, series: Mapping[str, Series]) -> bool:
    """Whether these series could show it: no two that it compares are alike, and calls are made."""
    for each in claim.conditions:
        if each.against and series[each.cell].identity == series[each.against].identity:
            return False
        if each.measure in _OF_CALLS and series[each.cell].is_rule_based:
            return False
    return True


@dataclass(frozen=True)
class Hearing:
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
        own: Mapping[str, Series],
        by_rules: Mapping[str, Series],
    ) -> "Hearing":
        """`own` and `by_rules` are the series of the study's cells."""
        cells = list(dict.fromkeys(name for each in claim.conditions for name in each.cells))
        if claim.untested:
            return cls(claim, design.name, caveat=claim.untested)
        if missing := [name for name in cells if name not in own]:
            return cls(claim, design.name, caveat=f"This size has no cell '{missing[0]}'.")
        if not _tells_apart(claim, own):
            is_about_model = all(own[name].is_rule_based for name in cells)
            why = "It is about a model, and none takes part."
            return cls(claim, design.name, caveat=why if is_about_model else "Its cells are alike.")
        controls = cells if _tells_apart(claim, by_rules) else []
        return cls(
            claim,
            design.name,
            {name: own[name] for name in cells},
            {name: by_rules[name] for name in controls},
            _TOO_SMALL if design.quick else "",
        )

    @property
    def series(self) -> list[Series]:
        """All that it needs."""
        return [*self.own.values(), *self.by_rules.values()]

    def ruling(self, ended: Ended, readings: Readings) -> Ruling:
        """What the finished runs show."""

        def weighed(series: Mapping[str, Series]) -> list[Evidence]:
            return [
                evidence(each, lambda cell, name: readings.by_seed(ended, series[cell], name))
                for each in (self.claim.conditions if series else ())
            ]

        return Ruling(
            self.claim, self.study, weighed(self.own), weighed(self.by_rules), self.caveat
        )
