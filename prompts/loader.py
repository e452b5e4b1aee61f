"""Finding a pack by name, path or entry point, and gathering its templates with those it extends."""

import os
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path
from types import ModuleType
from typing import Any

from ..tools.errors import InputError, suggest
from ..tools.files import anchored, bundled, read_text, read_toml
from ..tools.settings import validated
from .pack import Pack, Source
from .settings import FORMAT_VERSION, Manifest
from .variables import TEMPLATES

PACKS = Path(__file__).parent / "packs"
ENTRY_POINTS = "llm_economist.prompts"
MAX_TEMPLATE_BYTES = 100_000


def pack_names() -> list[str]:
    return list(dict.fromkeys([*bundled(PACKS), *sorted(entry_points(group=ENTRY_POINTS).names)]))


def _folder(name: str) -> Path:
    if name in bundled(PACKS):
        return PACKS / name
    for entry in entry_points(group=ENTRY_POINTS, name=name):
        try:
            found: Any = entry.load()
            found = files(found) if isinstance(found, ModuleType) else found() if callable(found) else found
        except Exception as error:
            raise InputError(f"The installed prompt pack '{name}' does not load: {error}.") from error
        return Path(str(found))
    path = Path(name).expanduser()
    if not os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises on an overlong name
        raise InputError(f"prompts.pack '{name}' is neither a folder nor a pack's name. {suggest(name, pack_names())}")
    return path


def _inside(path: Path, folder: Path) -> Path:
    # An installer may link a package's files from its cache.
    if not (folder.is_relative_to(PACKS) or path.resolve().is_relative_to(folder.resolve())):
        raise InputError(f"{path} links to a file outside its pack. Copy that file into the pack.")
    return path


def _manifest(folder: Path) -> Manifest:
    path = folder / "pack.toml"
    if not path.is_file():
        raise InputError(f'{folder} has no pack.toml. Add one that holds the line: extends = "default"')
    values = read_toml(_inside(path, folder))
    if isinstance(version := values.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(f"{path} has pack format {version}, newer than this release. Upgrade llm-economist.")
    return validated(Manifest, values, str(path))


def _templates(folder: Path) -> dict[str, Source]:
    found: dict[str, Source] = {}
    for path in sorted(folder.iterdir()):
        stem, _, suffix = path.name.lower().partition(".")
        if not stem or path.is_dir() or suffix.endswith(("~", "bak", "orig")):
            continue
        if suffix != "j2":
            if stem in TEMPLATES or "j2" in suffix or "jinja" in suffix:
                raise InputError(f"{path}, line 1: this file would be ignored. Name a template ROLE.j2.")
            continue
        if stem not in TEMPLATES and not stem.startswith("_"):
            raise InputError(
                f"{path}, line 1: '{stem}' is not a role. {suggest(stem, TEMPLATES)} "
                "A file that others include starts with an underscore."
            )
        name = path.name if stem.startswith("_") else f"{stem}.j2"
        found[name] = Source(read_text(_inside(path, folder), MAX_TEMPLATE_BYTES), str(path))
    return found


def load_pack(name: str | Path) -> Pack:
    """A checked pack. Every chain of `extends` ends at `default`, so every role has a template."""
    folder = name if isinstance(name, Path) else _folder(name)
    chain = [folder.resolve()]
    sources = _templates(folder)
    top = _manifest(folder)
    manifest = top
    while folder.resolve() != (PACKS / "default").resolve():
        lines = read_text(folder / "pack.toml").splitlines()
        line = next((i for i, text in enumerate(lines, 1) if text.lstrip().startswith("extends")), 1)
        where = f"{folder / 'pack.toml'}, line {line}"
        try:
            named = manifest.extends in bundled(PACKS)
            folder = _folder(manifest.extends if named else anchored(manifest.extends, folder))
        except InputError as error:
            raise InputError(f"{where}: {str(error).replace('prompts.pack', 'extends')}") from None
        if folder.resolve() in chain:
            cycle = " -> ".join(each.name for each in [*chain, folder.resolve()])
            raise InputError(f"{where}: `extends` forms a cycle ({cycle}). Let one of them extend 'default'.")
        chain.append(folder.resolve())
        manifest = _manifest(folder)
        sources = _templates(folder) | sources
    return Pack(top.name or chain[0].name, top.description, sources)
