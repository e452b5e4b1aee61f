"""The books of one day, which `Economy.outcome` draws up."""

from dataclasses import dataclass

from .arrays import Bools, Floats
from .tax import deficit_from
from .welfare import social_welfare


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
    isoelastic_utility: Floats
    satisfied: Bools | Floats
    utility: Floats
    weights: Floats
    headcount: Floats
    spending: float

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
