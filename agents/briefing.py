"""What a planner is told of its game beforehand."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from ..tools.settings import Section, as_list


def _in_order(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("give the lower bound first")
    return pair


_Year = Annotated[int, Field(ge=1)]
_Elasticity = Annotated[float, Field(ge=0.01, le=20)]
_AS_RANGE = BeforeValidator(as_list), AfterValidator(_in_order)


class Briefing(Section):
    """The `planner.briefing` section: what the planner is told of its game. It changes no rule."""

    counted_moves: int | None = Field(default=None, ge=1)
    """How many moves it has, if it is judged by all of them and not by the last."""
    elasticities: Annotated[tuple[_Elasticity, _Elasticity], *_AS_RANGE] | None = None
    """The range from which the elasticities were drawn."""
    shift_years: Annotated[tuple[_Year, _Year], *_AS_RANGE] | None = None
    """The first and the last year in which they may be drawn again, once."""
