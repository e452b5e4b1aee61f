"""Answers and columns as the state keeps them, and checking what a hook or an agent gives."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np

from ..models import clean
from ..prompts.answers import MAX_TEXT, Answer, Number
from ..tools.arrays import Floats, Ints

Kind = Literal["number", "flag", "text"]
Columns = dict[str, Any]
"""By name, an array of numbers or flags, or a list of texts, which any checkpointer can keep."""


def kind_of(value: object) -> Kind:
    """The kind of one value. Raises `ValueError` if no column could hold it."""
    if isinstance(value, bool | np.bool_):
        return "flag"
    if isinstance(value, Real | str):
        return "text" if isinstance(value, str) else "number"
    raise ValueError(f"{value!r:.60} is not a number, a flag or a text")


def as_array(column: Any) -> np.ndarray:
    """A copy for a hook or an agent, in which texts can be indexed and compared as numbers can."""
    return np.array(column, dtype=object if isinstance(column, list) else None)


def rows_of(columns: Columns, rows: Ints) -> Columns:
    """The columns of some of the people."""
    return {
        name: [column[row] for row in rows.tolist()] if isinstance(column, list) else column[rows]
        for name, column in columns.items()
    }


def for_each(given: Any, size: int, dtype: type | None = None) -> np.ndarray:
    """One value for everyone, or a value each, as an array."""
    values = np.asarray(given, dtype=dtype)
    if values.shape not in ((), (size,)):
        raise ValueError(
            f"it has the shape {values.shape}, and needs one value, or one for each of {size:,}"
        )
    return np.broadcast_to(values, size)


def as_column(given: Any, kind: Kind, size: int) -> Any:
    """A column of that kind. Raises `ValueError` if the values do not make one."""
    if kind == "text":
        texts = for_each(given, size, object).tolist()
        if wrong := [text for text in texts if not isinstance(text, str) or len(text) > MAX_TEXT]:
            raise ValueError(f"{wrong[0]!r:.60} is not a text of up to {MAX_TEXT:,} characters")
        return list(map(clean, texts))
    values = for_each(given, size)
    values = np.array(values.tolist() if values.dtype == object else values)
    if values.dtype.kind not in "biuf":
        raise ValueError(f"{values.tolist()[0]!r:.60} is not a {kind}")
    if not (is_finite := np.isfinite(values)).all():
        raise ValueError(
            f"row {is_finite.argmin()} is {values[is_finite.argmin()]} (NaN or infinite)"
        )
    if kind == "number":
        return values.astype(float)
    if not np.isin(values, (0, 1)).all():
        raise ValueError("it is a flag, so each value must be true or false")
    return values.astype(bool)


def as_answers(answer: Answer, given: Any, size: int) -> Any:
    """A column in which each value is an answer of this kind."""
    column = as_column(given, kind_of(answer.first), size)
    if isinstance(answer, Number):
        answer.checked(float(column.min()))
        answer.checked(float(column.max()))
    return list(map(answer.checked, column)) if isinstance(answer.first, str) else column


def with_rows(column: Any, rows: Any, values: Any) -> Any:
    """A copy of a column with other values in some rows."""
    changed = as_array(column)
    changed[rows] = values
    return changed.tolist() if isinstance(column, list) else changed


def means_of(columns: Mapping[str, Any], weight: Floats) -> dict[str, float]:
    """The weighted mean of each column of numbers or flags."""
    numbers = {name: column for name, column in columns.items() if not isinstance(column, list)}
    return {name: float((weight * column).sum() / weight.sum()) for name, column in numbers.items()}
