"""`experiment.json`: what an experiment's folder holds, and what that was begun from."""

import os
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ValidationError

from ...graph import InputError, Scenario
from ...graph.old_defaults import OLD_DEFAULTS, Defaults
from ...graph.record import Folder
from ...graph.record.database import too_new
from ...graph.record.migration.experiments import earlier_manifest
from ...graph.scenario import PRESETS
from ...tools.io.files import bundled, read_toml, user_path, write_atomically

FILE, FORMAT_VERSION = "experiment.json", 1
ExperimentKind = Literal["study", "reproduction", "evaluation", "benchmark"]


class ExperimentManifest(BaseModel):
    """It is written before the experiment's first run."""

    format_version: int = FORMAT_VERSION
    kind: ExperimentKind
    title: str
    """What the folder holds, in words. No other experiment may go on in it."""
    defaults: Defaults
    """The release whose defaults its scenarios have."""
    files: list[str] | None = None
    """The files that it has written, and may replace. None stands for all that its kind writes."""
    paid_calls: int | None = None
    """How large it was when it last began, if that is known."""
    definitions: dict[str, dict[str, Any]] = {}
    """The bundled files that it was made from, as they then were."""

    def save(self, folder: Path) -> None:
        """Replace the folder's manifest."""
        write_atomically(folder / FILE, self.model_dump_json(indent=2) + "\n")


def manifest_in(folder: Path) -> ExperimentManifest | None:
    """None for a folder that holds no experiment."""
    with suppress(OSError, ValidationError):
        fields = Folder(folder).json(FILE) or earlier_manifest(folder)
        return ExperimentManifest.model_validate(fields)
    return None


def defaults_in(out: str | Path) -> dict[str, str]:
    """The override under which an experiment that an earlier release began goes on."""
    manifest = manifest_in(user_path(out))
    return {"defaults": manifest.defaults} if manifest and manifest.defaults in OLD_DEFAULTS else {}


@dataclass(frozen=True)
class Definitions:
    """Reads the bundled studies and presets, as they were when an experiment began."""

    kept: dict[str, dict[str, Any]] = field(default_factory=dict[str, dict[str, Any]])
    """Each file's values, under a name such as `studies/cues`."""

    @classmethod
    def of(cls, out: str | Path) -> Self:
        """Those of the experiment in this folder, or today's if it is new."""
        manifest = manifest_in(user_path(out))
        return cls(manifest.definitions) if manifest else cls()

    def read(self, path: Path) -> dict[str, Any]:
        """The values of a bundled file, which are the same from now on."""
        if (name := f"{path.parent.name}/{path.stem}") not in self.kept:
            self.kept[name] = read_toml(path)
        return self.kept[name]

    def preset(self, name: str) -> Scenario:
        """A bundled scenario, not yet `checked`."""
        path = bundled(PRESETS)[name]
        return Scenario.from_file(path, self.read(path), name)


def require_own(folder: Path, title: str, names: Collection[str]) -> None:
    """Refuse a folder in which the experiment with this title would replace what it did not write.

    `names` are those of all that it writes there.
    """
    if Folder(folder).holds_run:
        raise InputError(f"{folder} holds a single run. Give another --out.")
    version = Folder(folder).json(FILE).get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise too_new(folder, version)
    replaceable: Collection[str] = ()
    if manifest := manifest_in(folder):
        if manifest.title != title:
            raise InputError(f"{folder} holds {manifest.title}. Give another --out.")
        replaceable = [FILE, *(names if manifest.files is None else manifest.files)]
    for name in (FILE, *names):
        if name not in replaceable and os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} was not written by this command, which would replace it. Move "
                "it away, or give another --out."
            )


def disown_missing(folder: Path, manifest: ExperimentManifest) -> None:
    """Give up the names that were never written, so that the user may take them."""
    written = [name for name in manifest.files or () if os.path.lexists(folder / name)]
    with suppress(OSError):  # on a full disk, the list stays as it was
        manifest.model_copy(update={"files": written}).save(folder)
