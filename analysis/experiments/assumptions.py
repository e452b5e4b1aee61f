"""What the figures of an evaluation or a solution rest on, in sentences."""

import numpy as np

from ...graph.setup import Society
from .. import formatting

_PAY_ALONE = ("WAGP", "INCWAGE", "WSAL_VAL", "E00200")


def _people(society: Society) -> str:
    economy, calibration = society.economy, society.calibration
    count = f"Totals are for {formatting.number(float(economy.headcount.sum()))} people"
    if calibration is None:
        return f"{count}, from the table in population.source."
    column = calibration.fit.income_column
    incomes = "wages only" if column.upper() in _PAY_ALONE else "all taken to be earned"
    is_whole = economy.is_weighted and calibration.census
    origin = "as many as the weights add up to in" if is_whole else "drawn from a fit to"
    text = f"{count}, {origin} {calibration.fit.source}. Their incomes are {incomes} ({column})."
    if is_whole and column.upper() in ("WAGP", "PERNP", "PINCP"):
        text += " The survey top-codes them, so a top rate raises less here than it would."
    return text


def _by_income(value: float | tuple[float, ...]) -> str:
    if isinstance(value, tuple):
        return f"{', '.join(f'{number:.3g}' for number in value)}, from the poorest to the richest"
    return f"{value:.3g}"


def assumptions_of(society: Society) -> list[str]:
    """Its people, its law, how they respond, and how welfare is counted."""
    given, sign, economy = society.scenario.economy, society.baseline.currency, society.economy
    idle = float(np.average(economy.baseline_income <= 0, weights=economy.headcount))
    elasticity = given.elasticity or 1 / (given.delta - 1)
    weights = {
        "equal": "Everyone's utility counts alike in welfare.",
        "rawlsian": "Only the poorest count in welfare.",
    }.get(
        economy.weights,
        f"A person's weight in welfare falls with its income above {sign}"
        f"{economy.income_floor:,.0f}, with an aversion to inequality of {economy.aversion:g}.",
    )
    spending = (
        f"{sign}{given.spending:,.0f} a head is spent, and the rest of the"
        if given.spending
        else "All"
    )
    return [
        _people(society),
        f"Current law is {society.baseline.description or f'“{society.baseline.name}”'}.",
        f"The elasticity of hours to take-home pay is {_by_income(elasticity)}. "
        f"The participation elasticity is {_by_income(given.participation_elasticity)}.",
        f"There are income effects, at an eta of {given.eta:g}."
        if given.eta
        else "There are no income effects.",
        f"{idle:.1%} of people do not work under current law."
        if idle
        else "The figures cover earners only.",
        "One schedule applies to everyone, with no households and no payroll tax.",
        f"{spending} revenue returns as an equal rebate. Money is yearly, in {sign}.",
        weights,
    ]
