"""Made-up values of the template variables, on which a pack is tried before any run uses it."""

from dataclasses import fields
from itertools import product
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from .variables import TEMPLATES


def _sample(kind: Any, flag: bool, full: bool, number: int) -> Any:
    if isinstance(kind, UnionType):
        return _sample(get_args(kind)[0], flag, full, number) if full else None
    if get_origin(kind) is list:
        return [_sample(get_args(kind)[0], flag, full, number + i) for i in range(3 if full else 1)]
    plain = {
        bool: flag,
        int: number,
        float: 10.0 * number,
        str: "text" if full else "",
        NoneType: None,
    }
    if kind in plain:
        return plain[kind]
    hints = get_type_hints(kind)
    return kind(
        *(_sample(hints[f.name], flag, full, number + i % 3) for i, f in enumerate(fields(kind)))
    )


def samples(template: str) -> list[Any]:
    """Made-up variables to try a template on, with flags and optional values both ways."""
    return [
        _sample(TEMPLATES[template], flag, full, 2)
        for flag, full in product((True, False), repeat=2)
    ]
