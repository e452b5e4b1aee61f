"""Jinja's sandbox, with limits on the work that one rendering may do.

Jinja keeps a template from reaching outside, but not from looping for ever or filling the memory.
So each loop, macro and file counts its steps, and each value that is built or shown is measured.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from time import thread_time
from typing import Any, cast

from jinja2 import Environment, nodes, pass_context
from jinja2.exceptions import SecurityError
from jinja2.runtime import Context
from jinja2.sandbox import ImmutableSandboxedEnvironment, SandboxedFormatter
from jinja2.utils import Namespace
from jinja2.visitor import NodeTransformer

MAX_STEPS, MAX_VALUE, MAX_CHARACTERS = 1_000_000, 1_000_000, 50_000_000
MAX_SECONDS = 5
"""Of the processor's time. It ends what is slow though its steps are few, such as long searches."""
_OTHER_SIZE = 100
"""The size taken for an object that only the program can make, such as a year of history."""
_PADDING = {
    *("center", "ljust", "rjust", "zfill", "expandtabs", "indent", "tojson", "batch", "slice"),
    *("number", "round", "to_bytes"),
}
"""Filters and methods whose result grows with a number that they are given."""
_REPEATING = {
    "replace",
    "join",
    "indent",
    "wordwrap",
    "translate",
    "urlize",
    "expandtabs",
    "tojson",
}
"""Those that may put an argument in at every place of their subject."""
_PERCENT_FIELD = re.compile(r"%(?:\([^)]*\))?[-#0 +]*(\*|\d*)(?:\.(\*|\d*))?(.)", re.DOTALL)


def _too_large() -> SecurityError:
    return SecurityError(f"this builds a value beyond the limit of {MAX_VALUE:,} characters")


@dataclass
class _Meter:
    """What one rendering has used."""

    steps: int = 0
    characters: int = 0
    began: float = field(default_factory=thread_time)

    def step(self, count: int) -> None:
        self.steps += count
        if self.steps > MAX_STEPS:
            raise SecurityError(
                f"this takes more than the limit of {MAX_STEPS:,} steps; look for nested loops"
            )

    def size_of(self, value: object) -> int:
        """About the length of the value as text. A part that it holds twice counts twice."""
        size, parts = 0, [value]
        while parts:
            part: Any = parts.pop()
            if isinstance(part, str | bytes | range):
                size += len(part)
            elif isinstance(part, int | float):
                size += 1 + (part.bit_length() // 3 if isinstance(part, int) else 0)
            elif isinstance(part, Namespace):
                parts.append(object.__getattribute__(part, "__dict__"))
            elif type(part).__name__.startswith(("list", "tuple", "dict", "set")):
                self.step(len(part) if hasattr(part, "__len__") else 0)
                size += 2
                parts.extend(part.items() if hasattr(part, "items") else _sized(part))
            else:
                size += _OTHER_SIZE
            if size > MAX_VALUE:
                raise _too_large()
        self.characters += size
        if self.characters > MAX_CHARACTERS:
            raise SecurityError(
                f"this handles more than the limit of {MAX_CHARACTERS:,} characters"
            )
        return size


_meter: ContextVar[_Meter] = ContextVar("meter")


def _sized(values: Any) -> Any:
    return values if hasattr(values, "__len__") else ()


def _running() -> _Meter:
    """Jinja also works out constants while it reads a template, when nothing is being rendered."""
    return _meter.get(None) or _Meter()


def _whole(value: Any) -> Any:
    """A lazy sequence as a list, so that it can be measured. A loop's own state stays as it is."""
    is_lazy = isinstance(value, Iterator) and not hasattr(cast("Any", value), "index0")
    return list(cast("Iterator[Any]", value)) if is_lazy else cast("Any", value)


def _largest_number(values: Iterable[object]) -> int:
    return max((abs(value) for value in values if isinstance(value, int)), default=0)


def _percent_widths(text: str, values: Sequence[object]) -> Iterator[object]:
    """The widths and precisions of `text % values`. A star takes its own from the values."""
    unused = iter(values)
    for *sizes, kind in _PERCENT_FIELD.findall(text):
        for size in filter(None, sizes):
            yield next(unused, 0) if size == "*" else int(size[:20])
        if kind != "%":
            next(unused, None)


class _BraceWidths(SandboxedFormatter):
    """A trial of `str.format` that only notes the widths and precisions."""

    def __init__(self, environment: Environment) -> None:
        super().__init__(environment)
        self.widths: list[int] = []

    def format_field(self, value: Any, format_spec: str) -> str:
        self.widths += [int(digits[:20]) for digits in re.findall(r"\d+", format_spec)]
        return str(value)[:20]  # which may itself be the width of a field around it


def _check_growth(
    name: str, subject: object, arguments: Sequence[Any], widths: Iterable[object] = ()
) -> None:
    """Refuse beforehand what would be far too large to measure afterwards."""
    meter = _running()
    size, given = meter.size_of(subject), meter.size_of(arguments)
    width = _largest_number(arguments if name in _PADDING else widths)
    growth = size * max(given, width) if name in _REPEATING else 0
    if name in ("format", "format_map") and isinstance(subject, str):
        growth = (subject.count("%") + subject.count("{")) * max(given, width)
    if width > MAX_VALUE or growth > MAX_CHARACTERS:
        raise _too_large()


def _check_percent(subject: object, values: Sequence[Any], named: Sequence[Any] = ()) -> None:
    text = subject.decode("latin-1") if isinstance(subject, bytes) else str(subject)
    _check_growth("format", text, [*values, *named], _percent_widths(text, values))


def _measured(value: Any) -> Any:
    _running().size_of(value)
    return value


def _limited(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """A filter. Jinja may pass its own context before the subject."""
    first = int(hasattr(function, "jinja_pass_arg"))

    @wraps(function)
    def limited(*args: Any, **kwargs: Any) -> Any:
        subject, *rest = map(_whole, args[first:])
        if name == "format":
            _running().size_of(subject)
            _check_percent(subject, rest, [*kwargs.values()])
        elif name in ("batch", "slice"):  # any other argument is only a filler
            count = rest[:1] or [kwargs.get("linecount"), kwargs.get("slices")]
            _check_growth(name, subject, count)
        else:
            _check_growth(name, subject, [*rest, *kwargs.values()])
        return _measured(function(*args[:first], subject, *rest, **kwargs))

    return limited


@pass_context  # which keeps Jinja from working these two out in advance
def _measure(context: Context, value: Any) -> Any:
    return _measured(value)


@pass_context
def _step(context: Context, value: Any, steps: int, characters: int) -> Any:
    meter = _running()
    meter.step(steps + characters // (MAX_CHARACTERS // MAX_STEPS))
    if thread_time() - meter.began > MAX_SECONDS:
        raise SecurityError(f"this takes more than the limit of {MAX_SECONDS} seconds")
    return value


def _through(name: str, node: nodes.Expr, *constants: int) -> nodes.Expr:
    arguments = [nodes.Const(constant) for constant in constants]
    return nodes.Filter(node, name, arguments, [], None, None, lineno=node.lineno)


class _Metering(NodeTransformer):
    """It adds the counting and the measuring to a template's tree."""

    def generic_visit(self, node: nodes.Node, *args: Any, **kwargs: Any) -> nodes.Node:
        inner = list(node.find_all(nodes.Node)) if isinstance(node, _RUN_AGAIN) else []
        node = super().generic_visit(node, *args, **kwargs)
        if isinstance(node, nodes.Output | nodes.Concat):
            node.nodes = [
                child if isinstance(child, nodes.TemplateData) else _through("_measure", child)
                for child in node.nodes
            ]
        if isinstance(node, _RUN_AGAIN):
            text = sum(len(item.data) for item in inner if isinstance(item, nodes.TemplateData))
            count = _through("_step", nodes.Const(None, lineno=node.lineno), len(inner), text)
            node.body.insert(0, nodes.ExprStmt(count, lineno=node.lineno))
        if isinstance(node, nodes.For) and node.test:
            node.test = _through("_step", cast("nodes.Expr", node.test), len(inner), 0)
        is_built = isinstance(node, nodes.List | nodes.Dict | nodes.Concat)
        if isinstance(node, nodes.Tuple):
            is_built = node.ctx == "load"
        return _through("_measure", cast("nodes.Expr", node)) if is_built else node


_RUN_AGAIN = (nodes.Template, nodes.For, nodes.Macro, nodes.CallBlock, nodes.Block)


class LimitedSandbox(ImmutableSandboxedEnvironment):
    """Call `limit_filters` once they are all added, and `begin` before each rendering."""

    intercepted_binops = frozenset({"*", "**", "+", "%"})

    def limit_filters(self) -> None:
        """Put every filter under the limits."""
        filters: dict[str, Any] = self.filters
        filters |= {name: _limited(name, function) for name, function in filters.items()}
        filters |= {"_measure": _measure, "_step": _step}

    def begin(self) -> None:
        """Start counting afresh."""
        _meter.set(_Meter())

    def compile(self, source: Any, *args: Any, **kwargs: Any) -> Any:
        """The template's code, with the counting in it."""
        tree = _Metering().visit(self.parse(source))
        return cast("Any", super()).compile(tree.set_environment(self), *args, **kwargs)

    def call_binop(self, context: Context, operator: str, left: Any, right: Any) -> Any:
        """An operator whose result may be larger than its operands."""
        if operator == "**":
            return float(left) ** right
        if operator == "*":
            for text, times in ((left, right), (right, left)):
                if hasattr(text, "__len__") and len(text) * times > MAX_VALUE:
                    raise _too_large()
        if operator == "%" and isinstance(left, str | bytes):
            _check_percent(left, cast("Any", right) if isinstance(right, tuple) else [right])
        return _measured(super().call_binop(context, operator, left, right))

    def call(self, context: Context, function: Any, /, *args: Any, **kwargs: Any) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        """A macro, a function or a method."""
        method = getattr(function, "__wrapped__", function)  # the sandbox wraps `str.format`
        given = list(map(_whole, args))
        named = [value for name, value in kwargs.items() if not name.endswith("_vars")]
        name, subject = getattr(method, "__name__", ""), getattr(method, "__self__", None)
        trial = _BraceWidths(self)
        if isinstance(subject, str) and name == "format":
            trial.vformat(subject, given, kwargs)
        elif isinstance(subject, str) and name == "format_map" and given:
            trial.vformat(subject, (), given[0])
        _check_growth(name, subject, [*given, *named], trial.widths)
        return _measured(super().call(context, function, *given, **kwargs))
