"""Finding the runs and experiments under a folder, and telling when one has changed."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from ..analysis.execution.manifest import ExperimentKind, manifest_in
from ..graph.record import is_live

Kind = Literal["run"] | ExperimentKind
MAX_DEPTH, MAX_FOLDERS = 8, 50_000
_SKIPPED = ("node_modules", "site-packages", "__pycache__")


def kind_of(folder: Path) -> Kind | None:
    """What a folder holds. A run counts from its first file on, and whatever it has lost since."""
    if any(os.path.lexists(folder / name) for name in ("run.json", ".creating", "record.sqlite")):
        return "run"
    manifest = manifest_in(folder)
    return manifest.kind if manifest else None


def _below(folder: Path) -> list[Path]:
    try:
        with os.scandir(folder) as entries:
            names = [entry.name for entry in entries if entry.is_dir(follow_symlinks=False)]
    except OSError:
        return []
    return [folder / name for name in sorted(names) if name[0] != "." and name not in _SKIPPED]


def folders_under(folder: Path) -> Iterator[Path]:
    """The folders that hold something, without those inside them. Links are not followed."""
    waiting = [(child, 1) for child in reversed(_below(folder))]
    for _ in range(MAX_FOLDERS):
        if not waiting:
            return
        path, depth = waiting.pop()
        if kind_of(path):
            yield path
        elif depth < MAX_DEPTH:
            waiting += [(child, depth + 1) for child in reversed(_below(path))]


def stamp_of(folder: Path) -> tuple[object, ...]:
    """It changes whenever anything in the folder itself does."""
    try:
        with os.scandir(folder) as entries:
            files = [
                (entry.name, entry.stat()) for entry in entries if not entry.name.endswith("-shm")
            ]
    except OSError:
        return (object(),)
    return is_live(folder), *sorted((name, s.st_size, s.st_mtime_ns) for name, s in files)
