"""What a caller of a served graph asks for, and what it may.

A caller can also write to a thread's state, so a request is checked each time it is read.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, cast

from langgraph.runtime import get_runtime

from ...agents.roles import ROLES
from ...mechanisms import Mechanism
from ...mechanisms.registry import BUNDLED
from ...models.limits.budget import MAX_UNBUDGETED_CALLS
from ...models.settings import BudgetSettings
from ...tools.errors import InputError, suggest
from ...tools.io.files import bundled
from ...tools.settings import keys_of
from ..overrides import PATH_KEYS, flattened, overridden, spelt_out
from ..scenario import PRESETS, Scenario
from ..state import Context

_MODEL_KEYS = ("temperature", "max_tokens", "thinking_tokens")
"""The keys of a model that say neither which it is, nor where, nor what it costs."""
_KINDS = {role.kind_key: role.built_in_kinds for role in ROLES.values()}
_OPTIONS = tuple(role.options_key for role in ROLES.values() if role.options_key)
_SHARED = ("model.", "planner.model.", "budget.")
"""The keys that a preset takes from the operator's default scenario."""


def checked_request(given: object) -> Context:
    """The keys of a context that are ours, with those of `set` dotted."""
    fields = cast("Mapping[str, Any]", given if isinstance(given, Mapping) else {})
    name, changes = fields.get("scenario"), fields.get("set")
    if not (isinstance(name, str | None) and isinstance(changes, Mapping | None)):
        raise InputError(
            "In the context, `scenario` is a name and `set` is a table of keys, as in "
            "{'scenario': 'bounded', 'set': {'days': 10}}."
        )
    request = Context() if name is None else Context(scenario=name)
    return request | Context(set=flattened(cast("Any", changes))) if changes else request


def _running_context() -> Mapping[str, Any]:
    given: Any = getattr(get_runtime(), "context", None)
    is_mapping = isinstance(given, Mapping)
    return cast("Mapping[str, Any]", given if is_mapping else getattr(given, "__dict__", {}))


def asked_for() -> Any:
    """The running graph's context, if that names a scenario or sets keys."""
    fields = _running_context()
    return fields if fields.keys() & Context.__annotations__ else None


def require_no_stray_keys() -> None:
    """Refuse a key of the context that was meant for us. A server may add others of its own."""
    for key in _running_context().keys() - Context.__annotations__:
        if key in keys_of(Scenario) or get_close_matches(str(key), Context.__annotations__, 1, 0.8):
            raise InputError(
                f"The context has no key '{key}'. It takes `scenario` and `set`, as in "
                "{'scenario': 'bounded', 'set': {'days': 10}}."
            )


def joined(earlier: Context, later: Context) -> Context:
    """A thread's request after one more run. What that run leaves out stays as it was."""
    if later.get("scenario") not in (None, earlier.get("scenario")):
        return later
    return earlier | Context(set=overridden(earlier.get("set", {}), later.get("set", {})))


def _refused(key: str, advice: str) -> InputError:
    return InputError(f"A request may not set {key} to that. {advice}")


@dataclass(frozen=True)
class Offered:
    """What a server's operator lets its callers run."""

    default: Scenario
    scenarios: Mapping[str, Scenario]
    allow: Mapping[str, Sequence[Any]]
    mechanisms: Sequence[Mechanism] | None

    def scenario_for(self, request: Context) -> Scenario:
        """The scenario that a request comes to. Nothing that it names is opened before this."""
        base, changes = self._named(request.get("scenario")), request.get("set", {})
        for key, value in changes.items():
            if value not in self.allow.get(key, ()):
                _require_harmless(key, value)
        scenario = base.changed_by_others(changes).checked()
        for name, ceiling in base.budget:
            asked, key = getattr(scenario.budget, name), f"budget.{name}"
            is_beyond = ceiling is not None and (asked is None or asked > ceiling)
            if is_beyond and changes.get(key) not in self.allow.get(key, ()):
                raise _refused(key, f"This server's limit is {ceiling:,}.")
        return scenario

    def _named(self, name: str | None) -> Scenario:
        if name is None or name in self.scenarios:
            return self.default if name is None else self.scenarios[name]
        if name not in (presets := bundled(PRESETS)):
            advice = suggest(name, [*presets, *self.scenarios])
            raise InputError(f"This server offers no scenario '{name:.80}'. {advice}")
        defaults = Scenario().flat()
        shared = {
            key: value
            for key, value in self.default.flat().items()
            if key.startswith(_SHARED) and value != defaults.get(key)
        }
        preset = Scenario.read(Path(presets[name])).with_mechanisms(self.mechanisms)
        return preset.changed_by_others(shared).inheriting(self.default)

    def budget_for(self, request: Context) -> BudgetSettings:
        """The budget that the operator has agreed to. A caller may only keep a job small."""
        budget = self._named(request.get("scenario")).budget
        if (key := "budget.max_calls") in (changes := request.get("set", {})):
            asked = self.scenario_for(request).budget
            is_small = asked.max_calls is not None and asked.max_calls <= MAX_UNBUDGETED_CALLS
            return asked if is_small or changes[key] in self.allow.get(key, ()) else budget
        return budget


def _kinds_in(key: str, value: object) -> list[str]:
    """The mechanisms that a request's key names."""
    return key.split(".")[1:2] or spelt_out({key: value})[key] or [""]


def _require_harmless(key: str, value: object) -> None:
    """Refuse what could name a file, an endpoint, a model or an agent's code."""
    known, (section, _, leaf) = keys_of(Scenario), key.rpartition(".")
    is_section = key != "shocks" and any(name.startswith(f"{key}.") for name in known)
    is_model = key.startswith(("model.", "planner.model.")) and not (
        section in ("model", "planner.model") and leaf in _MODEL_KEYS
    )
    if key.partition(".")[0] == "mechanisms":
        if all(kind in BUNDLED for kind in _kinds_in(key, value)):
            return
        raise _refused(key, "Only the server's operator can allow a mechanism that is not bundled.")
    if is_model or key.startswith((*_OPTIONS, "workers.arms")):
        raise _refused(key, "Only the server's operator can allow it.")
    if is_section:
        raise InputError(f"'{key}' is a section. Set one of its keys, as in {key}.KEY.")
    if key not in known:
        raise InputError(f"Unknown key '{key:.80}'. {suggest(key, known)}")
    names = list(bundled(PATH_KEYS[key])) if key in PATH_KEYS else _KINDS.get(key)
    if names and value not in names:
        choices = ", ".join(names)
        raise _refused(key, f"Choose from {choices}, or ask the server's operator to allow it.")
