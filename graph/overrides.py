"""A scenario's settings as dotted keys, such as `planner.kind`."""

import copy
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from ..agents.roles import ROLES
from ..prompts.pack import PACKS
from ..tools.errors import InputError
from ..tools.io.files import MAX_DEPTH, bundled, resolved_against
from ..tools.io.schedules import SCHEDULES
from ..tools.population.calibration import CALIBRATIONS

PATH_KEYS = {"population.source": CALIBRATIONS, "tax.baseline": SCHEDULES, "prompts.pack": PACKS}
"""The keys that may name a file, each with the folder of its bundled names."""


OPEN_TABLES = (
    "model.extra",
    "population.where",
    "tax.columns",
    *(role.options_key for role in ROLES.values() if role.options_key),
)
"""The keys that hold a table of any keys and values."""


_URL_KEY = r"(cells\..+\.|planner\.|workers\.arms\..+\.)?model\.base_url"
LISTS = {"workers.arms": "name", "mechanisms": "kind"}
"""The keys that hold a list of tables, each with the key that names a table of it."""
IN_ARM = r"workers\.arms\.[^.]+\.set\."
"""A pattern for the start of a key that an arm sets."""


Overrides = Mapping[str, Any]


def flattened(values: Overrides, prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys."""
    flat: dict[str, Any] = {}
    is_open = prefix.removesuffix(".").endswith(OPEN_TABLES)
    for key, value in values.items():
        if f"{prefix}{key}".count(".") >= MAX_DEPTH:
            raise InputError(
                f"The key '{prefix}{key}"[:60]
                + f"...' has more than the limit of {MAX_DEPTH} parts."
            )
        if isinstance(value, Mapping) and value and not is_open:
            flat |= flattened(cast("Overrides", value), f"{prefix}{key}.")
        elif not isinstance(value, Mapping) or is_open:
            flat[f"{prefix}{key}"] = str(value) if isinstance(value, Path) else value
    return flat


def overridden(earlier: Overrides, later: Overrides) -> dict[str, Any]:
    """Dotted keys, of which the later win. `economy.elasticity` and `delta` replace each other."""
    alternatives = {"economy.delta", "economy.elasticity"}
    if any(str(later.get(key)).lower() != "none" for key in alternatives):
        earlier = {key: value for key, value in earlier.items() if key not in alternatives}
    replaced = tuple(f"{key}." for key in LISTS if key in later)
    return {key: value for key, value in earlier.items() if not key.startswith(replaced)} | dict(
        later
    )


def nested(flat: Overrides) -> dict[str, Any]:
    """Dotted keys as nested tables. A value of None removes its key."""
    values: dict[str, Any] = {}
    for key, value in flat.items():
        *parents, leaf = key.split(".")
        table = values
        for parent in parents:
            if not isinstance(table := table.setdefault(parent, {}), dict):
                raise InputError(
                    f"Unknown key '{key}': '{parent}' takes a value, and has no keys of its own."
                )
            table = cast("dict[str, Any]", table)
        if value is None:
            table.pop(leaf, None)
        else:
            table[leaf] = copy.deepcopy(value)
    return values


def _tables_in(value: object) -> list[dict[str, Any]]:
    """The tables of one of `LISTS`. Validation refuses whatever else is there."""
    listed = cast("list[Any]", value if isinstance(value, list | tuple) else [])
    return [dict(cast("Overrides", table)) for table in listed if isinstance(table, Mapping)]


def _with_path_from(base: Path, key: str, value: Any) -> Any:
    if key == "workers.arms" and (arms := _tables_in(value)) and len(arms) == len(value):
        sets = [arm.get("set") for arm in arms]
        return [
            arm | {"set": with_paths_from(base, cast("Overrides", keys))}
            if isinstance(keys, Mapping)
            else arm
            for arm, keys in zip(arms, sets, strict=True)
        ]
    key = re.sub(f"^{IN_ARM}", "", key)
    if key in PATH_KEYS and isinstance(value, str) and value not in bundled(PATH_KEYS[key]):
        return resolved_against(value, base)
    # A name that an endpoint serves may look like a path, so only one that starts with a dot is
    # taken for one.
    is_model = key in ("model.name", "planner.model.name") and isinstance(value, str)
    if is_model and value.startswith(".") and (base / value).is_dir():
        return str((base / value).resolve())
    return value


def with_paths_from(base: Path, values: Overrides) -> dict[str, Any]:
    """Dotted keys, with the paths among them made absolute against `base`."""
    return {key: _with_path_from(base, key, value) for key, value in flattened(values).items()}


def spelt_out(flat: Overrides) -> dict[str, Any]:
    """Dotted keys in which arms and mechanisms have their own, such as `mechanisms.evasion.fine`.

    The list's own key then has only their names.
    """
    keys = dict(flat)
    for key, value in flat.items():
        for label in (label for name, label in LISTS.items() if key.endswith(name)):
            tables = _tables_in(value)
            keys[key] = names = [str(table.pop(label, "")) for table in tables]
            for place, (name, table) in enumerate(zip(names, tables, strict=True)):
                again = f" {names[:place].count(name) + 1}" if name in names[:place] else ""
                keys |= flattened(table, f"{key}.{name}{again}.")
    return keys


def with_lists_edited(flat: Overrides) -> dict[str, Any]:
    """Dotted keys in which those of single arms and mechanisms have gone into their lists.

    A key for one that is not in its list adds it.
    """
    keys = dict(flat)
    for list_key, label in LISTS.items():
        for key in [key for key in flat if key.startswith(f"{list_key}.")]:
            name, _, inner = key.removeprefix(f"{list_key}.").partition(".")
            if not inner:
                raise InputError(
                    f"'{key}' names no table of {list_key}. Write [[{list_key}]] in double "
                    f"brackets, or a key such as {list_key}.NAME.KEY."
                )
            tables = _tables_in(keys.get(list_key))
            names = [str(table.get(label)).casefold() for table in tables]
            if name.casefold() not in names:
                tables, names = [*tables, {label: name}], [*names, name.casefold()]
            place = names.index(name.casefold())
            tables[place] = nested(flattened(tables[place]) | {inner: keys.pop(key)})
            keys[list_key] = tables
    return keys


def urls_in(overrides: Overrides | None) -> list[str]:
    """The addresses of models that these keys give, for arms and a study's cells too."""
    flat = spelt_out(flattened(overrides or {}))
    return [str(url) for key, url in flat.items() if re.fullmatch(_URL_KEY, key) and url]
