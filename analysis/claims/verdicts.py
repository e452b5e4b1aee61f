"""Whether a claim held, from each seed's figures."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy

from ...tools.errors import counted
from ..exporting import as_csv
from ..formatting import NOTHING
from ..measures import interval, paired_difference
from .statements import Claim, Condition

MOST_SEEDS = 1_000
Verdict = Literal["held", "not held", "undecided", "not tested"]
BySeed = Callable[[str, str], "pd.Series[float]"]
"""From a cell and a measure to its value in each finished run, by seed."""


@dataclass(frozen=True)
class Evidence:
    """What the seeds show of one condition."""

    condition: str
    verdict: Verdict
    estimate: float
    low: float
    high: float
    seeds: int
    shown: str
    """The estimate and its interval, as text."""


def _bounds(condition: Condition) -> tuple[float, float]:
    above, below = condition.range
    return -np.inf if above is None else above, np.inf if below is None else below


def _verdict_on(condition: Condition, low: float, high: float) -> Verdict:
    above, below = _bounds(condition)
    if above < low and high < below:
        return "held"
    return "not held" if high <= above or low >= below else "undecided"


def evidence(condition: Condition, by_seed: BySeed) -> Evidence:
    """The mean of its figure over the seeds, with a Student interval. Two cells are paired."""
    values = by_seed(condition.cell, condition.measure)
    if condition.against:
        other = by_seed(condition.against, condition.measure)
        values = paired_difference(values, other)
        if condition.relative:
            values = values / other.abs().where(other != 0)
    mean, low, high = interval(values)
    shown = condition.shown(mean)
    if not np.isnan(low):
        shown += f" ({condition.shown(low)} to {condition.shown(high)})"
    verdict, seeds = _verdict_on(condition, low, high), int(values.count())
    return Evidence(condition.in_words(), verdict, mean, low, high, seeds, shown)


def _together(evidence: Sequence[Evidence]) -> tuple[Verdict, str]:
    """The verdict on all of a claim's conditions, and the reason for any but `held`."""
    if failed := [part for part in evidence if part.verdict == "not held"]:
        return "not held", f"It holds if {failed[0].condition}. The runs give {failed[0].shown}."
    if not (left := [part for part in evidence if part.verdict == "undecided"]):
        return "held", ""
    if left[0].seeds < 2:
        count = "Only one seed has" if left[0].seeds else "No seed has"
        return "undecided", f"{count} the figure, and an interval needs two."
    return "undecided", f"It holds if {left[0].condition}. The runs give {left[0].shown}."


@dataclass(frozen=True)
class ClaimResult:
    """A claim with what is known of it, with the scenario's own agents and with rule-based ones."""

    claim: Claim
    study: str
    own: Sequence[Evidence] = ()
    by_rules: Sequence[Evidence] = ()
    """Empty if the claim has no rule-based form."""
    caveat: str = ""
    """Why it was not tested, or why its figures decide nothing."""

    def _decided(self, evidence: Sequence[Evidence]) -> tuple[Verdict, str]:
        if self.caveat:
            return "undecided" if evidence else "not tested", self.caveat
        return _together(evidence)

    @property
    def verdict(self) -> Verdict:
        """The verdict with the scenario's own agents."""
        return self._decided(self.own)[0]

    @property
    def reason(self) -> str:
        """Why it is not `held`."""
        return self._decided(self.own)[1]

    @property
    def control(self) -> Verdict | None:
        """The verdict with rule-based agents."""
        return self._decided(self.by_rules)[0] if self.by_rules else None

    def row(self) -> dict[str, Any]:
        """Its row of `claims`."""

        def figures(evidence: Sequence[Evidence], prefix: str) -> dict[str, float]:
            names = "estimate", "low", "high"
            return {
                prefix + name: getattr(evidence[0], name) if evidence else np.nan for name in names
            }

        claim = self.claim
        return (
            {"claim": claim.name, "verdict": self.verdict, **figures(self.own, "")}
            | {"control": self.control, **figures(self.by_rules, "control_")}
            | {"seeds": self.own[0].seeds if self.own else 0, "reason": self.reason}
            | {"text": claim.text, "study": self.study, "section": claim.section}
            | {"paper": claim.paper, "conditions": [asdict(evidence) for evidence in self.own]}
        )


def _more_seeds(result: ClaimResult) -> float:
    """How many would decide the claim, if each mean and each spread stayed as it is.

    It holds once all its conditions are decided, and fails with the first that does.
    """
    to_hold, to_fail, seeds = [0.0], list[float](), np.arange(2, MOST_SEEDS + 1)
    width_at = scipy.special.stdtrit(seeds - 1, 0.975) / np.sqrt(seeds)
    for condition, part in zip(result.claim.conditions, result.own, strict=True):
        above, below = _bounds(condition)
        margin = min(abs(part.estimate - above), abs(part.estimate - below))
        half = (part.high - part.estimate) * width_at / width_at[min(part.seeds, MOST_SEEDS) - 2]
        more = seeds[half < margin].astype(float).min(initial=np.inf) - part.seeds
        (to_hold if above < part.estimate < below else to_fail).append(more)
    return max(1, min(to_fail) if to_fail else max(to_hold))


def prospects(claim_results: Sequence[ClaimResult]) -> list[str]:
    """Lines that name the undecided claims, and say how many more seeds might decide each."""
    by_outlook: dict[str, list[str]] = {}
    for result in (result for result in claim_results if result.verdict == "undecided"):
        if result.caveat:
            outlook = f"More seeds will not decide these. {result.caveat}"
        elif min(part.seeds for part in result.own) < 2:
            outlook = "An interval needs two seeds, so run at least one more."
        elif np.isinf(more := _more_seeds(result)):
            outlook = f"Even {MOST_SEEDS:,} seeds might not decide it."
        else:
            outlook = f"About {counted(int(more), 'more seed')} might decide it."
        by_outlook.setdefault(outlook, []).append(result.claim.name)
    return [f"Undecided: {', '.join(names)}. {outlook}" for outlook, names in by_outlook.items()]


def claims_frame(claim_results: Sequence[ClaimResult]) -> pd.DataFrame:
    """A row for each claim."""
    return pd.DataFrame([claim_result.row() for claim_result in claim_results])


def claims_csv(claim_results: Sequence[ClaimResult]) -> str:
    """The same as a file, without the conditions."""
    return as_csv(claims_frame(claim_results).drop(columns="conditions"))


def claims_rows(claim_results: Sequence[ClaimResult]) -> list[list[str]]:
    """A header and a short row for each claim, as text."""
    rows = [["claim", "verdict", "estimate (95% interval)", "seeds", "with rule-based agents"]]
    for claim_result in claim_results:
        figures = [NOTHING, "0", NOTHING]
        if claim_result.own:
            figures = [
                claim_result.own[0].shown,
                str(claim_result.own[0].seeds),
                claim_result.control or "no such form",
            ]
        rows.append([claim_result.claim.name, claim_result.verdict, *figures])
    return rows
