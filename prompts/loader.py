"""Finding a pack by name, path or entry point, and joining it to those that it extends."""

import hashlib
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

from ..tools.errors import InputError, suggest
from ..tools.io.files import (
    bundled,
    read_text,
    read_toml,
    resolved_against,
    user_path,
    write_atomically,
)
from ..tools.settings import validated
from .pack import PACKS, Pack, Source, digest_of
from .settings import FORMAT_VERSION, Manifest, PackOptions
from .variables import TEMPLATES

ENTRY_POINTS = "llm_economist.prompts"
MAX_TEMPLATE_BYTES = 100_000
_ADVICE = (
    "Choose {{ top }} hours",
    "choose {{ [top + step",
    "with changes of about {{",
    "with the changes [{% for",
)
"""Pieces of `guided`, by which a copy of it is known whatever its `pack.toml` says."""


def pack_names() -> list[str]:
    """The bundled packs, and then the installed ones."""
    return list(dict.fromkeys([*bundled(PACKS), *sorted(entry_points(group=ENTRY_POINTS).names)]))


@cache
def _scratch_folder(pack: str) -> TemporaryDirectory[str]:
    return TemporaryDirectory(ignore_cleanup_errors=True)


def _unpacked(name: str, package: Traversable) -> Path:
    """A copy of a pack that is no folder on disk, as one in a zip or a namespace package is not."""
    folder = Path(_scratch_folder(name).name, name)
    folder.mkdir(exist_ok=True)
    for file in package.iterdir():
        if file.is_file():
            write_atomically(folder / file.name, file.read_bytes())
    return folder


def _folder(name: str) -> Path:
    if name in bundled(PACKS):
        return PACKS / name
    for entry in entry_points(group=ENTRY_POINTS, name=name):
        try:
            found: Any = entry.load()
            found = (
                files(found)
                if isinstance(found, ModuleType)
                else found()
                if callable(found)
                else found
            )
        except Exception as error:
            raise InputError(
                f"The installed prompt pack '{name}' does not load: {error}."
            ) from error
        if isinstance(found, Traversable) and not isinstance(found, Path):
            return _unpacked(name, found)
        return Path(str(found))
    if not (path := user_path(name)).is_dir():
        raise InputError(
            f"prompts.pack '{name}' is neither a folder nor a pack's name. "
            f"{suggest(name, pack_names())}"
        )
    return path


def _inside(path: Path, folder: Path) -> Path:
    # An installer may link a package's files from its cache.
    if not (folder.is_relative_to(PACKS) or path.resolve().is_relative_to(folder.resolve())):
        raise InputError(f"{path} links to a file outside its pack. Copy that file into the pack.")
    return path


def _manifest(folder: Path) -> Manifest:
    path = folder / "pack.toml"
    if not path.is_file():
        raise InputError(
            f'{folder} has no pack.toml. Add one that holds the line: extends = "default"'
        )
    values = read_toml(_inside(path, folder))
    if isinstance(version := values.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has pack format {version}, newer than this release. Upgrade llm-economist."
        )
    return validated(Manifest, values, str(path))


def read_templates(folder: Path) -> dict[str, Source]:
    """The templates in this folder, without those that it inherits."""
    found: dict[str, Source] = {}
    for path in sorted(folder.iterdir()):
        stem, _, suffix = path.name.lower().partition(".")
        if not stem or path.is_dir() or suffix.endswith(("~", "bak", "orig")):
            continue
        if suffix != "j2":
            if stem in TEMPLATES or "j2" in suffix or "jinja" in suffix:
                raise InputError(
                    f"{path}, line 1: this file would be ignored. Name a template ROLE.j2."
                )
            continue
        if stem not in TEMPLATES and not stem.startswith("_"):
            raise InputError(
                f"{path}, line 1: '{stem}' is not a role. {suggest(stem, TEMPLATES)} A file that "
                "others include starts with an underscore."
            )
        name = path.name if stem.startswith("_") else f"{stem}.j2"
        text = read_text(_inside(path, folder), MAX_TEMPLATE_BYTES, is_prose=True)
        found[name] = Source(text, str(path))
    return found


@dataclass(frozen=True)
class _Layer:
    """One folder in a chain of `extends`."""

    folder: Path
    manifest: Manifest
    sources: dict[str, Source]

    @classmethod
    def read(cls, folder: Path) -> "_Layer":
        sources = read_templates(folder)
        return cls(folder.resolve(), _manifest(folder), _with_own_economy(sources))

    @property
    def is_bundled(self) -> bool:
        return self.folder.parent == PACKS.resolve()

    @property
    def options(self) -> dict[str, Any]:
        """The options that this folder sets, and those that its format and text imply."""
        stated = self.manifest.model_dump(include=set(PackOptions.model_fields), exclude_unset=True)
        if self.manifest.format_version == 1:
            stated.setdefault("thought_length", PackOptions().thought_length)
        if _names_the_answer(self.sources):
            stated["guided"] = True
        return stated


def _with_own_economy(sources: dict[str, Source]) -> dict[str, Source]:
    """A pack that rewrites `_economy.j2` means it in place of the default pack's facts."""
    own = sources.get("_economy.j2")
    if own is None or own.text == read_text(PACKS / "default" / "_economy.j2"):
        return sources
    facts = {"_policy_facts.j2": own, "_policy_terms.j2": Source("", own.path)}
    return facts | sources


def _names_the_answer(sources: dict[str, Source]) -> bool:
    return any(advice in source.text for source in sources.values() for advice in _ADVICE)


def _parent(layer: _Layer) -> tuple[Path, str]:
    """The folder that a layer extends, and where its manifest says so."""
    path, name = layer.folder / "pack.toml", layer.manifest.extends
    lines = read_text(path).splitlines()
    line = next((i for i, text in enumerate(lines, 1) if text.lstrip().startswith("extends")), 1)
    where = f"{path}, line {line}"
    try:
        return _folder(
            name if name in bundled(PACKS) else resolved_against(name, layer.folder)
        ), where
    except InputError as error:
        raise InputError(f"{where}: {str(error).replace('prompts.pack', 'extends')}") from None


def _chain(name: str | Path) -> list[_Layer]:
    """The pack and those that it extends.

    Every chain ends at `default`, so every role has a template.
    """
    chain = [_Layer.read(name if isinstance(name, Path) else _folder(name))]
    while chain[-1].folder != (PACKS / "default").resolve():
        folder, where = _parent(chain[-1])
        folders = [layer.folder for layer in chain]
        if folder.resolve() in folders:
            cycle = " -> ".join(each.name for each in [*folders, folder.resolve()])
            raise InputError(
                f"{where}: `extends` forms a cycle ({cycle}). Let one of them extend 'default'."
            )
        chain.append(_Layer.read(folder))
    return chain


def _merged(chain: list[_Layer]) -> tuple[dict[str, Source], PackOptions]:
    sources = {name: source for layer in reversed(chain) for name, source in layer.sources.items()}
    options = {name: value for layer in reversed(chain) for name, value in layer.options.items()}
    return sources, PackOptions(**options)


def _pack(
    top: _Layer, sources: dict[str, Source], options: PackOptions, origin: str | None
) -> Pack:
    return Pack(
        top.manifest.name or top.folder.name, top.manifest.description, sources, options, origin
    )


def load_pack(name: str | Path) -> Pack:
    """A checked pack, by name or folder."""
    chain = _chain(name)
    own_sources, own_options = _merged([layer for layer in chain if not layer.is_bundled])
    base = next(layer.folder.name for layer in chain if layer.is_bundled)
    origin = f"{base} {digest_of(own_sources)} {own_options.model_dump_json(exclude_unset=True)}"
    return _pack(chain[0], *_merged(chain), hashlib.sha256(origin.encode()).hexdigest())


def load_format_1_pack(name: str | Path) -> Pack:
    """The pack that a name stood for in format 1, when `default` was what `guided` is now."""
    chain = _chain(name)
    sources, options = _merged([*chain[:-1], _Layer.read(PACKS / "guided"), chain[-1]])
    return _pack(
        chain[0], sources, options.model_copy(update={"guided": _names_the_answer(sources)}), None
    )


def load_stored_pack(folder: Path, origin: str | None) -> Pack:
    """A run's copy of its pack.

    It takes from `default` only the templates that are newer than the copy.
    """
    stored = _Layer.read(folder)
    return _pack(
        stored,
        read_templates(PACKS / "default") | stored.sources,
        PackOptions(**stored.options),
        origin,
    )


def stored_pack_is_guided(folder: Path) -> bool:
    """Whether a run's copy of its pack names the answer."""
    return _Layer.read(folder).options.get("guided", False)
