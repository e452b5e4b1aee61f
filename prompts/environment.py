"""Jinja as all prompts get it: its settings, and the filters for numbers and quoted words."""

import json
import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

from jinja2 import DictLoader, Environment, StrictUndefined, pass_context
from jinja2.runtime import Context

from .sandbox import LimitedSandbox

_HIDDEN = "unknown"


def _digits_to_compare(values: Iterable[float]) -> int:
    """Six significant digits, or as many as it takes to see how the values differ."""
    ordered = sorted(values)
    size = max(map(abs, ordered), default=0)
    gaps = [gap for low, high in pairwise(ordered) if (gap := high - low) > size * 1e-15]
    if not gaps:
        return 6
    finest = min(min(gaps), sum(gaps) / 100)
    return min(max(6, 1 + math.floor(math.log10(size)) - math.floor(math.log10(finest))), 17)


def _number(value: float, digits: int = 4) -> str:
    """Whole if large, else to a few significant digits, since utility's scale depends on eta."""
    if math.isnan(value):
        return _HIDDEN
    return f"{value:.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


@pass_context
def _money(context: Context, value: float) -> str:
    if math.isnan(value):
        return _HIDDEN
    return f"{'-' if value <= -0.5 else ''}{context['currency']}{abs(value):.0f}"


def _percent(value: float) -> str:
    return f"{round(value, 1):g}%"


def _rates(values: list[float]) -> str:
    return "[" + ", ".join(f"{round(value, 1):g}" for value in values) + "]"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def environment_of(texts: Mapping[str, str], is_trusted: bool = False) -> Environment:
    """For these templates, by name. Those that are not trusted run in the sandbox."""
    environment = (Environment if is_trusted else LimitedSandbox)(
        loader=DictLoader(texts),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    filters: dict[str, Any] = environment.filters
    filters |= {
        "money": _money,
        "number": _number,
        "percent": _percent,
        "rates": _rates,
        "quoted": _quoted,
        "digits_to_compare": _digits_to_compare,
    }
    # A prompt must be the same when a run is resumed or replayed.
    del filters["random"], environment.globals["lipsum"]
    if isinstance(environment, LimitedSandbox):
        environment.limit_filters()
    return environment
