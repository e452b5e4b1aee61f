"""Between a mechanism and its entry in a scenario, which has its `kind` and its settings."""

import hashlib
import inspect
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, cast

from ..tools.errors import InputError, suggest
from .base import PARTS, Mechanism, name_of
from .evasion import Evasion
from .peers import Peers

ENTRY_POINTS = "llm_economist.mechanisms"
BUNDLED: dict[str, type[Mechanism]] = {"evasion": Evasion, "peers": Peers}
Entry = Mapping[str, Any]


def installed_kinds() -> list[str]:
    """The kinds that a scenario may name."""
    return [*BUNDLED, *sorted(entry_points(group=ENTRY_POINTS).names)]


def kind_of(mechanism: Mechanism) -> str:
    """The name under which its class is installed, or else the name of that class."""
    kind = type(mechanism)
    names = [name for name, bundled in BUNDLED.items() if bundled is kind] or [
        entry.name
        for entry in entry_points(group=ENTRY_POINTS, attr=kind.__qualname__)
        if f"{kind.__module__}.".startswith(f"{entry.module}.")
    ]
    return names[0] if names else name_of(mechanism)


def entry_of(mechanism: Mechanism, kind: str) -> dict[str, Any]:
    """Its entry, with every default spelt out, in values that TOML can keep."""
    try:
        dumped = mechanism.model_dump(mode="json", exclude=set(PARTS))
    except ValueError as error:
        raise InputError(
            f"{name_of(mechanism)} has a setting that cannot be stored with a run ({error}). Keep "
            "to numbers, flags, texts and lists or dicts of them."
        ) from None
    if "kind" in dumped:
        raise InputError(f"{name_of(mechanism)} has a setting named `kind`. Rename it.")
    settings = {name: "none" if value is None else value for name, value in dumped.items()}
    return json.loads(json.dumps({"kind": kind} | settings))


def code_digest(mechanisms: Sequence[Mechanism]) -> str | None:
    """A hash of the files that define those that are not bundled. None if one is in no file."""
    classes = [type(one) for one in mechanisms if type(one) not in BUNDLED.values()]
    try:
        texts = [Path(inspect.getfile(kind)).read_bytes() for kind in classes]
    except (OSError, TypeError):
        return None
    return hashlib.sha256(b"".join(texts)).hexdigest() if texts else ""


def _require_mechanisms(given: object) -> None:
    """Refuse what a caller passed as `mechanisms`, unless it is a list of them."""
    items = cast("Sequence[object]", given if isinstance(given, list | tuple) else [None])
    if not all(isinstance(item, Mechanism) for item in items):
        raise InputError(
            "`mechanisms` must be a list of objects whose classes extend Mechanism, as in "
            f"[Fund()], and not {given!r:.80}."
        )


def _installed_class(kind: str) -> type[Mechanism]:
    if kind in BUNDLED:
        return BUNDLED[kind]
    for entry in entry_points(group=ENTRY_POINTS, name=kind):
        try:
            loaded = entry.load()
        except Exception as error:
            raise InputError(
                f"The installed mechanism '{kind}' does not load: {error!r}."
            ) from error
        if not (isinstance(loaded, type) and issubclass(loaded, Mechanism)):
            raise InputError(f"The installed mechanism '{kind}' must be a subclass of Mechanism.")
        return loaded
    raise InputError(
        f"The mechanism '{kind}' is not installed. Install its package, or pass it from Python as "
        f"`mechanisms=[...]`. {suggest(kind, installed_kinds())}"
    )


@dataclass(frozen=True)
class Passed:
    """The mechanisms that a caller gave from Python, each with its kind. They are no setting."""

    mechanisms: tuple[tuple[str, Mechanism], ...] = field(default=(), compare=False)

    def joined(
        self, entries: Sequence[Entry], given: Sequence[Mechanism]
    ) -> tuple[tuple[Entry, ...], "Passed"]:
        """A scenario's entries with these mechanisms among them, and all that are then passed.

        An entry whose code is neither passed nor installed is left out.
        """
        _require_mechanisms(given)
        new = [(kind_of(mechanism), mechanism) for mechanism in given]
        known = {*installed_kinds(), *(kind for kind, _ in self.mechanisms)}
        waiting, joined = [entry_of(mechanism, kind) for kind, mechanism in new], list[Entry]()
        for entry in entries:
            if (kind := entry["kind"]) in (kinds := [other["kind"] for other in waiting]):
                joined.append(waiting.pop(kinds.index(kind)))
            elif kind in known:
                joined.append(entry)
        return (*joined, *waiting), Passed((*new, *self.mechanisms))

    def mechanism_of(self, entry: Entry) -> Mechanism:
        """The mechanism that an entry stands for."""
        kind, settings = entry["kind"], {name: entry[name] for name in entry if name != "kind"}
        alike = [one for name, one in self.mechanisms if name.casefold() == kind.casefold()]
        if same := [mechanism for mechanism in alike if entry_of(mechanism, kind) == entry]:
            return same[0]
        return (type(alike[0]) if alike else _installed_class(kind))(**settings)
