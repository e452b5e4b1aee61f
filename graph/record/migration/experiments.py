"""The manifest of an experiment that began before experiments had one."""

import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ....tools.errors import InputError
from ....tools.io.files import read_text
from ...old_defaults import UNSTATED

_KINDS = {
    "the study": "study",
    "a reproduction": "reproduction",
    "an evaluation": "evaluation",
    "the benchmark": "benchmark",
}
"""Such a folder has only a `title.txt`, which begins with one of these."""


@cache
def _definitions() -> dict[str, Any]:
    """The bundled studies, presets and sizes of release 0.2.0. This file never changes."""
    return json.loads(read_text(Path(__file__).with_name("definitions-0.2.json")))


def earlier_manifest(folder: Path) -> dict[str, Any] | None:
    """The fields that the folder's manifest would have had, if it holds such an experiment."""
    title = ""
    with suppress(OSError, InputError):
        title = read_text(folder / "title.txt").strip() if (folder / "title.txt").is_file() else ""
    for start, kind in _KINDS.items():
        if title.startswith(start):
            fields = {"defaults": UNSTATED, "definitions": _definitions()}
            return {"kind": kind, "title": title, **fields}
    return None
