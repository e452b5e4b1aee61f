"""The kinds of answer that a mechanism or a pack may add to a worker's or a planner's reply."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..tools.errors import InputError
from ..tools.settings import on_one_line

MAX_TEXT = 10_000
"""The most characters of any text in a column."""


@dataclass(frozen=True)
class Answer(ABC):
    """What all kinds have in common."""

    _: KW_ONLY
    question: str = ""
    """Words that the prompt gives beside the answer's name."""
    ask: bool = True
    """If not, nobody is asked, and the default holds."""

    def __post_init__(self) -> None:
        try:
            self._require_sense()
            object.__setattr__(self, "default", self.checked(self.first))
        except ValueError as error:
            raise InputError(f"{self!r:.200}: {error}.") from None

    @property
    @abstractmethod
    def first(self) -> Any:
        """The value that holds until there is an answer."""

    @abstractmethod
    def checked(self, value: object) -> Any:
        """The value as it is kept. Raises `ValueError` if it is no answer of this kind."""

    def _require_sense(self) -> None:
        return


@dataclass(frozen=True)
class Number(Answer):
    """A number from `low` to `high`. A model gives whole numbers, and a rule may give fractions."""

    low: float
    high: float
    default: float | None = None

    @property
    def first(self) -> Any:
        """The default, or else the lowest."""
        return self.low if self.default is None else self.default

    def _require_sense(self) -> None:
        if not all(isinstance(end, Real) and abs(end) < 1e15 for end in (self.low, self.high)):
            raise ValueError("`low` and `high` must be finite numbers")
        if math.ceil(self.low) > self.high:
            raise ValueError("a model gives whole numbers, and none lies from `low` to `high`")

    def checked(self, value: object) -> float:
        """The number, if it is within the range."""
        if not (isinstance(value, Real) and self.low <= float(value) <= self.high):
            raise ValueError(f"{value!r:.60} is not a number from {self.low:g} to {self.high:g}")
        return float(value)


@dataclass(frozen=True)
class Flag(Answer):
    """True or false."""

    default: bool = False

    @property
    def first(self) -> bool:
        """The default."""
        return self.default

    def checked(self, value: object) -> bool:
        """The flag. 0 and 1 count as false and true."""
        if not (isinstance(value, Real | np.bool_) and value in (0, 1)):
            raise ValueError(f"{value!r:.60} is neither true nor false")
        return bool(value == 1)


@dataclass(frozen=True)
class Choice(Answer):
    """One of some texts."""

    options: Sequence[str]
    default: str | None = None

    @property
    def first(self) -> str:
        """The default, or else the first option."""
        return self.options[0] if self.default is None else self.default

    def _require_sense(self) -> None:
        options: Sequence[Any] = self.options
        texts = {option.strip().casefold() for option in options if isinstance(option, str)} - {""}
        if isinstance(options, str) or not 1 < len(texts) == len(options):
            raise ValueError("give a list of two or more different texts")

    def checked(self, value: object) -> str:
        """The option."""
        if not (isinstance(value, str) and value in self.options):
            raise ValueError(f"{value!r:.60} is not one of {list(self.options)}")
        return str(value)


@dataclass(frozen=True)
class Text(Answer):
    """Up to so many characters, on one line. It may be empty."""

    length: int
    default: str = ""

    @property
    def first(self) -> str:
        """The default."""
        return self.default

    def _require_sense(self) -> None:
        if self.length not in range(1, MAX_TEXT + 1):
            raise ValueError(f"its length must be a whole number from 1 to {MAX_TEXT:,}")

    def checked(self, value: object) -> str:
        """The text on one line, cut at its length."""
        if not isinstance(value, str):
            raise ValueError(f"{value!r:.60} is not a text")
        return on_one_line(value)[: self.length]
