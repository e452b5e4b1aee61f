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


_URL_KEY = r"(cells\..+\.|planner\.)?model\.base_url"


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
    return {**earlier, **later}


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


def with_paths_from(base: Path, values: Overrides) -> dict[str, Any]:
    """Dotted keys, with the paths among them made absolute against `base`."""
    flat = flattened(values)
    for key, folder in PATH_KEYS.items():
        if isinstance(name := flat.get(key), str) and name not in bundled(folder):
            flat[key] = resolved_against(name, base)
    for key in ("model.name", "planner.model.name"):
        # A name that an endpoint serves may look like a path, so only one that starts with a dot is
        # taken for one.
        if (
            isinstance(name := flat.get(key), str)
            and name.startswith(".")
            and (base / name).is_dir()
        ):
            flat[key] = str((base / name).resolve())
    return flat


def urls_in(overrides: Overrides | None) -> list[str]:
    """The addresses of models that these keys give, for a study's cells too."""
    flat = flattened(overrides or {})
    return [str(url) for key, url in flat.items() if re.fullmatch(_URL_KEY, key) and url]
