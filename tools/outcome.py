"""The books of one day, which `Economy.outcome` draws up."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .arrays import Bools, Floats, Ints
from .tax import deficit_from
from .welfare import social_welfare

Changes = Mapping[str, Any]
"""What mechanisms did to a day's books. A key is there only if one of them returned it.

`tax`, `consumption` and `bonus` are added to each worker's tax, consumption and utility, and
`spending` to the spending a head. `reported_income` is what planners see in place of income.
"""


def changes_of(changes: Changes, rows: Ints | slice) -> dict[str, Any]:
    """The changes for some of the workers."""
    return {name: value if name == "spending" else value[rows] for name, value in changes.items()}


@dataclass(frozen=True)
class Outcome:
    """One day's accounts, with the workers along the last axis.

    Where several games are played side by side, they are along the first axis. The properties that
    give one number are for a single game.
    """

    hours: Floats
    income: Floats
    tax: Floats
    rebates: Floats
    """Each game's rebate."""
    post_tax_income: Floats
    consumption: Floats
    """What utility follows from. It is `post_tax_income` unless a mechanism has changed it."""
    isoelastic_utility: Floats
    satisfied: Bools | Floats
    utility: Floats
    weights: Floats
    headcount: Floats
    spending: float
    changes: Changes

    @property
    def penalty(self) -> Floats:
        """The utility that each worker loses by being dissatisfied."""
        return self.isoelastic_utility + self.changes.get("bonus", 0.0) - self.utility

    @property
    def reported_income(self) -> Floats:
        """The incomes that planners and candidates see."""
        return self.changes.get("reported_income", self.income)

    @property
    def revenues(self) -> Floats:
        """All the tax that is paid in a year of such days, in each game."""
        return (self.headcount * self.tax).sum(axis=-1)

    @property
    def welfare(self) -> Floats:
        """The sum of each person's weight times its utility, in each game."""
        return social_welfare(self.weights, self.utility, self.headcount)

    @property
    def rebate(self) -> float:
        """What each person is paid back in a year of such days."""
        return float(self.rebates)

    @property
    def revenue(self) -> float:
        """All the tax that is paid in a year of such days."""
        return float(self.revenues)

    @property
    def swf(self) -> float:
        """Social welfare."""
        return float(self.welfare)

    @property
    def deficit(self) -> float:
        """The yearly spending and credits that the tax does not pay for, or 0."""
        return deficit_from(self.revenue, float(self.headcount.sum()), self.spending)

    @property
    def employment(self) -> float:
        """The share of all the people who work."""
        return self.mean((self.hours > 0).astype(float))

    def mean(self, values: Floats) -> float:
        """The mean over all the people of a value that each worker has."""
        return float((self.headcount * values).sum() / self.headcount.sum())
