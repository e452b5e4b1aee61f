"""The measures that one study may name: built in, of mechanisms, of arms, and the user's own."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from importlib.metadata import entry_points
from numbers import Real
from typing import Any, cast

import numpy as np

from ...graph import InputError, Result, Scenario
from ...graph.setup.rules import packs_of, rulebook_of
from ...mechanisms.columns import kind_of
from ...tools.errors import suggest
from ..by_arm import IN_AN_ARM, means_by_arm
from ..measures import mean_of_scored_days, scored_or_latest_days, scored_outcomes
from .figures import BUILT_IN, Measure, built_in

ENTRY_POINTS = "llm_economist.measures"
_OF_BOOKS = ("consumption", "reported_income", "bonus", "spending")
_OF_RUNS = ("cell", "seed", "status", "cause", "message", "rates", "model", "guided", "run")
"""The columns of a study's `runs` that are no measures."""
_IN_ARMS = re.compile(r"(\w+): (.+?)(?: - (.+))?")


def _installed(name: str) -> Measure | None:
    for entry in entry_points(group=ENTRY_POINTS, name=name):
        try:
            return entry.load()
        except Exception as error:
            raise InputError(f"The installed measure '{name}' does not load: {error!r}.") from error
    return None


def _users(name: str, function: Any, result: Result) -> float | None:
    """What a user's function gives for a run."""
    try:
        value = function(result)
    except Exception as error:
        raise InputError(
            f"The measure '{name}' raised {error!r} on {result.path}. Mend it and run the study "
            "again, which repeats no run."
        ) from error
    if not isinstance(value, Real | np.bool_ | None):
        raise InputError(f"The measure '{name}' must give a number or None, not {value!r:.80}.")
    return None if value is None else float(cast("float", value))


@dataclass(frozen=True)
class Catalogue:
    """It finds a measure by its name, for runs of these scenarios."""

    scenarios: tuple[Scenario, ...] = ()
    passed: Mapping[str, Any] = field(default_factory=dict[str, Any])
    """The caller's functions, by name."""

    def __post_init__(self) -> None:
        given: Any = self.passed
        if not hasattr(given, "items") or not all(
            type(name) is str and callable(function) for name, function in given.items()
        ):
            raise InputError("`measures` must be a dict of functions of a run's result, by name.")
        own = [*self.passed, *self.columns]
        for name in own:
            if built_in(name) or name in _OF_RUNS or own.count(name) > 1:
                raise InputError(
                    f"A study has '{name}' already, so neither a measure nor a mechanism's column "
                    "may have that name. Rename yours."
                )

    @cached_property
    def columns(self) -> list[str]:
        """The numbers and flags that mechanisms and packs add in any of the scenarios."""
        names: dict[str, None] = {}
        distinct = {
            repr((one.mechanisms, one.prompts.pack, one.workers.arms)): one
            for one in self.scenarios
        }
        for scenario in distinct.values():
            rulebook = rulebook_of(scenario, packs_of(scenario))
            kinds = rulebook.kinds("worker") | rulebook.kinds("planner")
            kinds |= {name: kind_of(first) for name, first in rulebook.columns.items()}
            names |= {name: None for name, kind in kinds.items() if kind != "text"}
        return list(names)

    @cached_property
    def arms(self) -> list[str]:
        """The names of the arms in any of the scenarios."""
        names = (arm.name for scenario in self.scenarios for arm in scenario.workers.all_arms)
        return list(dict.fromkeys(names))

    def _in_arms(self, name: str) -> tuple[str, list[str]] | None:
        """For a name such as `mean_hours: told - rest`, the measure and the arms."""
        match = _IN_ARMS.fullmatch(name)
        if not (match and match[2] in self.arms and match[3] in (None, *self.arms)):
            return None
        if match[1] not in (known := [*IN_AN_ARM, *self.columns, *_OF_BOOKS[:-1]]):
            raise InputError(f"an arm has no measure '{match[1]}'. {suggest(match[1], known)}")
        return match[1], [arm for arm in (match[2], match[3]) if arm]

    def function(self, name: str) -> Measure:
        """The measure. Refuses a name that is none."""
        if name in self.passed:
            return partial(_users, name, self.passed[name])
        if in_arms := self._in_arms(name):
            return partial(_between_arms, *in_arms)
        if known := built_in(name):
            return known
        if name in (*self.columns, *_OF_BOOKS):
            return partial(_column, name)
        if installed := _installed(name):
            return partial(_users, name, installed)
        others = [*entry_points(group=ENTRY_POINTS).names, *self.passed, *self.columns]
        others += ["rate: 1", "satisfied: teacher", *(f"mean_hours: {arm}" for arm in self.arms)]
        raise InputError(f"there is no measure '{name}'. {suggest(name, [*BUILT_IN, *others])}")

    def measure(self, result: Result, name: str) -> float:
        """Its value in a run. NaN if the run does not have it."""
        return np.nan if (value := self.function(name)(result)) is None else float(value)

    def with_differences(self, names: Iterable[str]) -> list[str]:
        """The names, and after a measure in one arm its difference from each other arm."""
        listed: list[str] = []
        for name in names:
            listed.append(name)
            if (in_arms := self._in_arms(name)) and len(in_arms[1]) == 1:
                listed += [f"{name} - {arm}" for arm in self.arms if arm != in_arms[1][0]]
        return list(dict.fromkeys(listed))


def _column(name: str, result: Result) -> float | None:
    """Where no mechanism acts, consumption is post-tax income, so that cells can be compared."""
    if name in result.days:
        return mean_of_scored_days(result, name)
    if name in ("consumption", "reported_income"):
        return float(np.mean([day.mean(getattr(day, name)) for day in scored_outcomes(result)]))
    return None


def _between_arms(name: str, arms: list[str], result: Result) -> float | None:
    """A measure's mean over the scored days in one arm, less that in the other if there is one."""
    if not result.scenario.workers.arms:
        return None
    by_arm = means_by_arm(result, scored_or_latest_days(result))
    if not all(arm in by_arm and name in by_arm[arm] for arm in arms):
        return None
    first, *other = (float(by_arm[arm][name].mean()) for arm in arms)
    return first - sum(other)
