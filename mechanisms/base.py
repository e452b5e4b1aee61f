"""The class that every mechanism extends."""

from __future__ import annotations

from collections.abc import Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
from numpy.random import Generator
from pydantic import ConfigDict, ValidationError

from ..tools.arrays import pd
from ..tools.errors import InputError
from ..tools.settings import Section, complaint
from .day import Day

HOOKS = ("start", "show", "respond", "assess", "settle", "welfare", "after_election")
PARTS = ("answers", "columns", "facts", "private")
_CONSTANTS = (bool, int, float, str, list, tuple, dict, set, frozenset, np.ndarray)


class Mechanism(Section):
    """One more rule of the game. Its annotated attributes are its settings. All is optional.

    - `answers`: for `worker` and `planner`, more fields of the reply, each by its name.
    - `columns`: what is carried from day to day for each person, with its first value.
    - `facts`: for `worker`, `judge`, `voter`, `candidate` and `planner`, Jinja to add to a prompt.
    - `private`: the names of those whose means no planner or candidate may see.

    Each of these may be a property. A mechanism keeps nothing on itself: what it needs tomorrow
    goes in a column. A hook returns a dict of columns, each with a value a person or one value for
    all. A hook may be `async`, and may then use `get_model`.
    """

    # An attribute with no annotation is a constant, and no setting.
    model_config = ConfigDict(ignored_types=_CONSTANTS)

    if TYPE_CHECKING:  # a subclass may make each an attribute or a property
        answers = columns = facts = private = cast("Any", None)
    else:
        answers: ClassVar = {}
        columns: ClassVar = {}
        facts: ClassVar = {}
        private: ClassVar = ()

    def __init_subclass__(cls, **options: Any) -> None:
        """Refuse a name that is nearly that of a hook or a part, since it would never be used."""
        super().__init_subclass__(**options)
        lacking = [name for name in (*HOOKS, *PARTS) if name not in vars(cls)]
        for name in vars(cls).keys() - {*HOOKS, *PARTS, *vars(cls).get("__annotations__", ())}:
            if not name.startswith("_") and (meant := get_close_matches(name, lacking, 1, 0.85)):
                raise InputError(
                    f"{cls.__name__} has `{name}`. Did you mean `{meant[0]}`? If it is a helper, "
                    "begin its name with an underscore."
                )

    def __init__(self, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise complaint(type(self), error, type(self).__name__) from None
        # Pydantic keeps the variables of a function that defines the class. They may not pickle.
        type(self).__pydantic_parent_namespace__ = None

    def start(self, people: pd.DataFrame, rng: Generator) -> Any:
        """Columns that depend on who people are. A 2-D array is kept once, and is in no table."""

    def show(self, day: Day, role: str) -> Any:
        """More variables for this role's facts, each with a value a person."""

    def respond(self, day: Day, rng: Generator) -> Any:
        """The answers of rule-based workers, once they have chosen their hours."""

    def assess(self, day: Day, rng: Generator) -> Any:
        """Before the rebate is known: columns, `tax`, `spending` a head, and `reported_income`."""

    def settle(self, day: Day, rng: Generator) -> Any:
        """Once it is known: columns, `consumption`, and a `bonus` that is added to utility."""

    def welfare(self, day: Day) -> Any:
        """The day's welfare, in place of the weighted sum of utilities."""

    def after_election(self, platform: str) -> Any:
        """The planner's answers after a binding election, given its winner's words."""


def has_hook(mechanism: Mechanism, hook: str) -> bool:
    """Whether its class has that hook of its own."""
    return getattr(type(mechanism), hook) is not getattr(Mechanism, hook)


def name_of(mechanism: Mechanism) -> str:
    """What messages call it."""
    return type(mechanism).__name__


def settings_of(mechanism: Mechanism) -> Mapping[str, Any]:
    """Its settings by name."""
    return {name: value for name, value in mechanism if name not in PARTS}
