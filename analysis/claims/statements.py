"""A study file's `[[claims]]`."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, model_validator

from ...tools.errors import InputError, suggest
from ...tools.settings import Section
from .. import formatting

Bound = Annotated[float | None, Field(allow_inf_nan=False)]


class Condition(Section):
    """That a cell's measure, or its difference from another cell's, lies in a range."""

    measure: str = ""
    cell: str = ""
    against: str | None = None
    relative: bool = False
    """Whether the difference is a share of the other cell's figure."""
    above: Bound = None
    below: Bound = None
    within: Bound = None
    """The margin on both sides of 0, for a claim of no difference."""

    @property
    def cells(self) -> list[str]:
        """The one or two cells that it is about."""
        return [self.cell, self.against] if self.against else [self.cell]

    @property
    def range(self) -> tuple[float | None, float | None]:
        """What the figure must be above, and what it must be below."""
        return (self.above, self.below) if self.within is None else (-self.within, self.within)

    def shown(self, value: float | None) -> str:
        """A value of its figure, as text."""
        if self.relative:
            return formatting.percent(value)
        return formatting.number(value, signed=bool(self.against and value))

    def in_words(self) -> str:
        """For example: swf of 'a' less that of 'b' is above 0."""
        figure = f"{self.measure} of '{self.cell}'"
        if self.against:
            figure += f" {'relative to' if self.relative else 'less'} that of '{self.against}'"
        sides = zip(("above", "below"), self.range, strict=True)
        bounds = [f"{side} {self.shown(bound)}" for side, bound in sides if bound is not None]
        return f"{figure} is {' and '.join(bounds)}"

    def require_testable(self, cells: Collection[str]) -> None:
        """Refuse a condition that names what the study lacks, or that nothing could meet."""
        if not (self.measure and self.cell):
            raise InputError("give its `measure` and its `cell`, or say why it is `untested`.")
        if unknown := [name for name in self.cells if name not in cells]:
            raise InputError(f"there is no cell '{unknown[0]}'. {suggest(unknown[0], cells)}")
        if self.cell == self.against or (self.relative and not self.against):
            raise InputError("`against` must name another cell.")
        if (self.within is None) == (self.above is None and self.below is None):
            raise InputError(
                "say what counts as holding: `above`, `below` or both, or for no difference a "
                "margin as `within`."
            )
        low, high = self.range
        if low is not None and high is not None and low >= high:
            raise InputError(
                "no figure lies in its range. A margin must be above 0, and `above` less than "
                "`below`."
            )


class Claim(Condition):
    """A statement, and the conditions under which it holds."""

    name: str = Field(pattern=r"^[\w.-]{1,60}$")
    text: str = ""
    section: str = ""
    paper: str = ""
    """What the publication reports."""
    also: tuple[Condition, ...] = ()
    untested: str | None = None
    """Why the study cannot test it."""

    @model_validator(mode="after")
    def _tested_or_not(self) -> Self:
        if self.untested and (self.measure or self.also):
            raise ValueError("a claim that is `untested` has no measure")
        return self

    @property
    def conditions(self) -> list[Condition]:
        """All must hold. A further one takes the claim's measure and cell unless it has its own."""
        if self.untested:
            return []
        further = [
            condition.model_copy(
                update={
                    "measure": condition.measure or self.measure,
                    "cell": condition.cell or self.cell,
                }
            )
            for condition in self.also
        ]
        return [self, *further]


def require_testable(claims: Collection[Claim], cells: Collection[str]) -> None:
    """Refuse claims that do not fit a study with these cells."""
    names: set[str] = set()
    for claim in claims:
        if claim.name in names:
            raise InputError(f"two claims are named '{claim.name}'. Rename one.")
        names.add(claim.name)
        for condition in claim.conditions:
            try:
                condition.require_testable(cells)
            except InputError as error:
                raise InputError(f"claim '{claim.name}': {error}") from None
