"""Lasting changes to the people's economy in some tax year."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..arrays import Floats
from ..economy import Economy
from ..preferences import Preferences, by_income, curvature_in_hours
from ..settings import EconomySettings, Elasticity, Section, Speech, as_list
from ..tax import Schedule
from .participation import Prospects, prohibitive_cost

MAX_SHOCKS = 100
_LEAST_HOURS = 1e-3
"""No preferences make 0 hours a worker's free choice, so an idle one is calibrated to these."""
_Factor = Annotated[float, Field(ge=0.01, le=100)]


class Shock(Section):
    """One of a scenario's `[[shocks]]`. A key that it leaves out stays as it was."""

    year: int
    elasticity: Elasticity = None
    wages: (
        Annotated[
            tuple[_Factor, ...], Field(min_length=1, max_length=1_000), BeforeValidator(as_list)
        ]
        | None
    ) = None
    spending: float | None = Field(default=None, ge=0, le=1e15)
    windfall: float | None = Field(default=None, ge=0, le=1e15)
    news: Speech = None

    @field_validator("year")
    @classmethod
    def _after_the_first(cls, year: int) -> int:
        if year < 1:
            raise ValueError("must be 1 or later; for year 0, set the keys of `economy` itself")
        return year

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.changes_economy or self.news):
            raise ValueError("a shock needs elasticity, wages, spending, windfall or news")
        return self

    @property
    def in_words(self) -> str:
        """What it changes, such as: wages multiplied by 0.9."""
        wording = {
            "elasticity": "elasticity set to",
            "wages": "wages multiplied by",
            "spending": "spending set to",
            "windfall": "windfall set to",
        }
        changes = [
            f"{words} {', '.join(f'{value:,.6g}' for value in np.atleast_1d(given).tolist())}"
            for name, words in wording.items()
            if (given := getattr(self, name)) is not None
        ]
        return "; ".join([*changes, *([f"news: {self.news}"] if self.news else [])])

    @property
    def changes_economy(self) -> bool:
        """Whether it is more than news."""
        return (self.elasticity, self.wages, self.spending, self.windfall) != (None,) * 4


def _recalibrated(
    economy: Economy, first: Economy, law: Schedule, settings: EconomySettings
) -> Preferences:
    """Preferences with the settings' elasticity, under which current law gives the same incomes."""
    delta = curvature_in_hours(settings, first.baseline_income, first.headcount)
    now, old = economy.equilibrium(law), economy.preferences
    rebate = now.rebate
    if old.fixed_cost is not None:  # those who do not work are calibrated to the hours they would
        willing = replace(economy, preferences=old.without_fixed_cost())
        now = willing.outcome(law, willing.best_response(law, rebate), rebate)
    net_wage = economy.skill * np.maximum(1 - law.marginal_rate(now.income) / 100, 1e-6)
    calibrated = settings.model_copy(update={"preset": "calibrated", "psi": None})
    hours = np.maximum(now.hours, _LEAST_HOURS)
    new = Preferences.calibrated(calibrated, net_wage, now.post_tax_income, hours, delta)
    if old.fixed_cost is None:
        return new
    before, after = (Prospects.of(economy.skill, era, law, rebate).gain for era in (old, new))
    return replace(new, fixed_cost=old.fixed_cost / before * after)


def _still_out(before: Economy, after: Economy) -> Economy:
    """Those whom no schedule could bring to work stay out, whatever the shock does to their pay."""
    old, new = before.preferences.fixed_cost, after.preferences.fixed_cost
    if old is None or new is None:
        return after
    was, now = (prohibitive_cost(state.skill, state.preferences) for state in (before, after))
    fixed_cost = np.where(old >= was * (1 - 1e-9), now, np.minimum(new, now))
    return replace(after, preferences=replace(after.preferences, fixed_cost=fixed_cost))


def after_shocks(
    first: Economy,
    income: Floats,
    law: Schedule,
    settings: EconomySettings,
    shocks: Iterable[Shock],
) -> Economy:
    """The economy once these shocks have come, in order. `income` is what was observed at first.

    The welfare weights stay, and so does each worker's rank in a list by income.
    """
    economy, is_as_observed = first, settings.calibrates_psi
    for shock in shocks:
        before = economy
        if shock.elasticity is not None:
            keys = settings.model_dump(exclude={"delta"}) | {"elasticity": shock.elasticity}
            settings = EconomySettings.model_validate(keys)
            if is_as_observed:  # just as a scenario with this elasticity is calibrated
                hours, headcount = first.baseline_hours, first.headcount
                preferences = Economy.calibrate(income, hours, headcount, law, settings).preferences
            else:
                preferences = _recalibrated(economy, first, law, settings)
            economy = replace(economy, preferences=preferences)
        if shock.wages is not None:
            factor = by_income(shock.wages, income, first.headcount)
            economy, is_as_observed = replace(economy, skill=economy.skill * factor), False
        if amounts := shock.model_dump(include={"spending", "windfall"}, exclude_none=True):
            settings = settings.model_copy(update=amounts)
            economy = replace(economy, spending=settings.spending - settings.windfall)
            is_as_observed &= economy.preferences.linear_in_money
        economy = _still_out(before, economy)
    return economy
