"""What the files of a run's folder meant to the release that wrote them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ....prompts.loader import (
    Layer,
    arm_folders,
    chain_of,
    merge_layers,
    names_the_answer,
    read_templates,
)
from ....prompts.pack import PACKS, Pack
from ....prompts.settings import PackOptions
from ...old_defaults import UNSTATED
from ...scenario import Scenario
from ...setup import Society
from ...setup.rules import packs_of
from ..manifest import RunManifest


def _began_in_format_1(manifest: RunManifest) -> bool:
    """Whether it did, though `format_version` is raised when such a run is resumed."""
    return manifest.prompts_origin is None


def current_manifest(
    manifest: RunManifest, scenario: Callable[[], Scenario], prompts: Callable[[], Path]
) -> RunManifest:
    """Format 1 did not say whether a run was guided."""
    if manifest.format_version > 1:
        return manifest
    prompted = {f"agents['{role}']" for role in scenario().prompted_roles} - set(manifest.passed)
    guided = bool(prompted) and Layer.read(prompts()).options.get("guided", False)
    return manifest.model_copy(update={"guided": guided})


def current_settings(values: dict[str, Any]) -> dict[str, Any]:
    """The values of a stored `scenario.toml`, with the keys that its release did not have."""
    if isinstance(planner := values.get("planner"), dict):
        values = values | {"planner": {"estimate": "pooled", **planner}}
    return {"defaults": UNSTATED} | values


def current_summary(saved: dict[str, Any]) -> dict[str, Any]:
    """A `summary.json`, or nothing if it has to be worked out again.

    Format 1 gave no codes for its warnings, and format 2 gave scores to unfunded schedules.
    """
    codes = saved.get("warning_codes")
    is_old = not isinstance(codes, list) or ("deficit" in codes and "solved" not in saved)
    return {} if is_old else saved


def scenario_as_begun(manifest: RunManifest, defaults: str, scenario: Scenario) -> Scenario:
    """What these settings meant when the run began, under those defaults.

    Format 1 estimated one elasticity, and always resampled a weighted table.
    """
    if defaults != scenario.defaults:
        scenario = scenario.changed({"defaults": defaults})
    if not _began_in_format_1(manifest):
        return scenario
    size = scenario.population.size or len(Society.draw(scenario).people)
    return scenario.changed({"planner.estimate": "pooled", "population.size": size})


def pack_as_begun(manifest: RunManifest, scenario: Scenario) -> Pack:
    """What a scenario's pack was. In format 1, `default` was what `guided` is now."""
    if not _began_in_format_1(manifest):
        return packs_of(scenario)
    chain = chain_of(scenario.prompts.pack)
    sources, options = merge_layers([*chain[:-1], Layer.read(PACKS / "guided"), chain[-1]])
    options = options.model_copy(update={"guided": names_the_answer(sources)})
    return chain[0].pack(sources, options, origin=None, sends_messages=False)


def stored_pack(manifest: RunManifest, prompts: Path) -> Pack:
    """A run's copy of its pack, with the templates of `default` that are newer than the copy."""
    stored = Layer.read(prompts)
    pack = stored.pack(
        read_templates(PACKS / "default") | stored.sources,
        PackOptions(**stored.options),
        manifest.prompts_origin,
        sends_messages=not _began_in_format_1(manifest),
    )
    pack.of_arms = {
        place: stored_pack(manifest, path) for place, path in arm_folders(prompts).items()
    }
    return pack


def began_with(manifest: RunManifest, prompts: Callable[[], Path], scenario: Scenario) -> bool:
    """Whether the run began with this pack. Format 1 kept no origin, so texts are compared."""
    now = pack_as_begun(manifest, scenario)
    if not _began_in_format_1(manifest):
        return now.origin == manifest.prompts_origin
    texts = {name: source.text for name, source in now.sources.items()}
    stored = read_templates(prompts())
    if Path(now.sources["profile.j2"].path).is_relative_to(PACKS):
        stored.pop("profile.j2", None)  # for such a run, today's gives the same text
    return all(texts.get(name) == source.text for name, source in stored.items())
