"""One request for a page: what its address asks for, and the run that it is about."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Generic, TypeVar
from urllib.parse import urlencode

from starlette.datastructures import QueryParams

from ..graph import Result
from ..graph.results import eras_of, problem_of, solution_of, stored_solution
from .background import Background
from .catalogue import Catalogue
from .folders import kind_of
from .play.games import is_unfinished_game

T = TypeVar("T")
PAGE_SIZE = 50
Page = tuple[str, dict[str, Any]]
"""A template's name, and its values."""


def address(view: str, /, **query: object) -> str:
    """The address of a view. What is None or empty is left out."""
    given = {name: value for name, value in query.items() if value not in (None, "")}
    encoded = urlencode(given, doseq=True, safe="/", errors="replace")
    return f"/{view}?{encoded}" if given else f"/{view}"


@dataclass(frozen=True)
class Paged(Generic[T]):
    """One page of a list."""

    items: Sequence[T]
    first: int
    total: int
    earlier: str | None
    later: str | None


@dataclass(frozen=True)
class Opened:
    """A run whose summary has all its scores only if it `is_solved`."""

    result: Result
    is_solved: bool


@dataclass(frozen=True)
class Visit:
    """What every view gets."""

    view: str
    query: QueryParams
    catalogue: Catalogue
    background: Background
    token: str = ""
    """The one that the browser has shown."""

    @cached_property
    def folder(self) -> Path:
        """The folder that the address names."""
        return self.catalogue.folder(self.query.get("path", "."))

    @property
    def path(self) -> str:
        """That folder, as addresses name it."""
        return self.catalogue.name_of(self.folder)

    def number(self, name: str, default: int, lowest: int, highest: int) -> int:
        """A whole number of the address, brought within its range."""
        try:
            value = int(self.query.get(name, "")[:18])
        except ValueError:
            value = default
        return max(lowest, min(value, highest))

    def chosen(self, name: str, default: int, lowest: int, highest: int, what: str = "") -> int:
        """A day, a year or a worker of the address. One that the run does not have is refused."""
        if not (given := self.query.get(name, "").strip()):
            return max(lowest, min(default, highest))
        if re.fullmatch(r"-?\d{1,18}", given) and lowest <= int(given) <= highest:
            return int(given)
        raise LookupError(
            f"This run has no {what or name} {given:.20}. Give one from {lowest:,} to {highest:,}."
        )

    def with_query(self, /, **changes: object) -> str:
        """This view's address, with some of its query changed."""
        return address(self.view, **dict[str, object](self.query) | changes)

    def paged(self, items: Sequence[T]) -> Paged[T]:
        """The page of these items that the address asks for."""
        last = max(len(items) - 1, 0) // PAGE_SIZE + 1
        page = self.number("page", 1, 1, last)
        first = (page - 1) * PAGE_SIZE
        earlier = self.with_query(page=page - 1) if page > 1 else None
        later = self.with_query(page=page + 1) if page < last else None
        return Paged(items[first : first + PAGE_SIZE], first, len(items), earlier, later)

    def opened(self, folder: Path) -> Opened:
        """A run that has not stored its optimum is shown at once, while that is being solved."""
        result = Result(folder)
        with result.reading() as record:
            eras = eras_of(record, result.society) if result.has_optimum else []
            unsolved = [era for era in eras if stored_solution(record, era) is None]
        for era in unsolved:
            solution = self.background.get(problem_of(era), partial(solution_of, era))
            if solution is None:
                return Opened(result.unsolved(), False)
            result.known_solutions[era.shocks_so_far] = solution
        return Opened(result, True)

    def is_hidden(self, folder: Path) -> bool:
        """Whether a folder holds a game in progress, whose pages must not give the answer away."""
        return kind_of(folder) == "run" and is_unfinished_game(Result(folder))
