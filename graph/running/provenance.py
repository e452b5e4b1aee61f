"""Keeping a run to the models and the Python objects that it began with."""

from contextlib import closing
from pathlib import Path
from typing import Any

from ...mechanisms.columns import kind_of
from ...mechanisms.rulebook import Rulebook
from ...tools.errors import InputError
from ..record import FORMAT_VERSION, Folder, RunManifest
from ..scenario import Scenario
from ..setup import Models, UserObjects
from .changes import differences


def _is_served(key: str) -> bool:
    """Whether a key of the provenance holds an endpoint's own description of its model."""
    return key.partition(": ")[0] in ("served", "planner_served")


def require_user_objects(needed: list[str], given: list[str], path: Path) -> None:
    """Refuse to go on without the models and agents that were passed from Python."""
    if missing := [name for name in needed if name not in given]:
        raise InputError(
            f"{path} was run from Python with {' and '.join(missing)}, which its folder cannot "
            "keep. Pass the same again from Python, or fork it with a replacement."
        )


def note_models(
    folder: Folder, scenario: Scenario, models: Models, user_objects: UserObjects
) -> None:
    """Once a user's agent asks a model, the run depends on that model as on any other."""
    folder.save_scenario(models.named_in(scenario))
    manifest = folder.manifest()
    update = {
        "roles_with_model": sorted(user_objects.roles_with_model),
        "passed": user_objects.names(scenario),
        "provenance": manifest.provenance | models.provenance,
        "key_digests": models.key_digests(manifest.key_digests),
    }
    folder.save_manifest(manifest.model_copy(update=update))


def require_same_agents(manifest: RunManifest, given: list[str], path: Path) -> None:
    """Refuse to go on with more or fewer agents from Python than the run had."""
    require_user_objects(manifest.passed, given, path)
    if new := [name for name in given if name.startswith("agents") and name not in manifest.passed]:
        raise InputError(f"{path} was not run with {new[0]}. Use `fork` to change an agent.")


def require_same_columns(folder: Folder, rulebook: Rulebook) -> None:
    """Refuse to go on with mechanisms that now declare what the run's state lacks."""
    with closing(folder.record()) as record:
        layout, arrays = record.layout(), record.arrays()
        if layout is None or not record.has_started_mechanisms:
            return
    columns = {
        name: kind_of(first) for name, first in rulebook.columns.items() if name not in arrays
    }
    stored = layout.workers | layout.planner
    for name, kind in (columns | rulebook.kinds("worker") | rulebook.kinds("planner")).items():
        if stored.get(name) != kind:
            raise InputError(
                f"{rulebook.owners[name.lower()]} now has the {kind} '{name}', which {folder.path} "
                "did not begin with. Use `fork` to go on with other answers or columns."
            )


def _known_models(manifest: RunManifest, before: Scenario, now: Scenario) -> dict[str, str]:
    """The provenance that still holds. Another server describes the same model in its own way."""
    moved = any(key.endswith("base_url") for key in differences(before, now))
    return {k: value for k, value in manifest.provenance.items() if not (moved and _is_served(k))}


def changed_model(known: dict[str, str], current: dict[str, str]) -> str | None:
    """The first key by which two provenances show different models."""
    names = ("model", "planner_model", "revision", "planner_revision", "served", "planner_served")
    keys = [key for name in names for key in known if key.partition(": ")[0] == name]
    return next((k for k in keys if k in current and known[k] != current[k]), None)


def _require_same_models(known: dict[str, str], current: dict[str, str]) -> None:
    if (key := changed_model(known, current)) is None:
        return
    if _is_served(key):
        raise InputError(
            f"The endpoint served '{known[key]}' to this run, and now serves '{current[key]}'. "
            "Serve the first again, or use `fork` to change the model."
        )
    raise InputError(
        f"The run's {key.replace('_', ' ')} is '{known[key]}', not '{current[key]}'. Use `fork` to "
        "change it."
    )


def continued(
    manifest: RunManifest,
    scenarios: tuple[Scenario, Scenario],
    models: Models,
    passed: list[str],
    answered: bool,
) -> RunManifest:
    """The manifest of a run that goes on with these models, from one scenario to the other.

    Once a model has `answered`, another is refused.
    """
    update: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "key_digests": models.key_digests(manifest.key_digests),
    }
    if answered:
        known = _known_models(manifest, *scenarios)
        _require_same_models(known, models.provenance)
        served = {key: value for key, value in models.provenance.items() if _is_served(key)}
        update["provenance"] = known | served
    elif models.connections:
        update |= {"provenance": manifest.provenance | models.provenance, "passed": passed}
    return manifest.model_copy(update=update)
