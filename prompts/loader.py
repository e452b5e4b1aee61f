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
from .settings import FORMAT_VERSION, PackManifest, PackOptions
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
            loaded: Any = entry.load()
            loaded = (
                files(loaded)
                if isinstance(loaded, ModuleType)
                else loaded()
                if callable(loaded)
                else loaded
            )
        except Exception as error:
            raise InputError(
                f"The installed prompt pack '{name}' does not load: {error}."
            ) from error
        if isinstance(loaded, Traversable) and not isinstance(loaded, Path):
            return _unpacked(name, loaded)
        return Path(str(loaded))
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


def _manifest(folder: Path) -> PackManifest:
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
    return validated(PackManifest, values, str(path))


def read_templates(folder: Path) -> dict[str, Source]:
    """The templates in this folder, without those that it inherits."""
    templates: dict[str, Source] = {}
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
        templates[name] = Source(text, str(path))
    return templates


def arm_folders(folder: Path) -> dict[int, Path]:
    """In a run's copy of its prompts, the packs of its arms, by their places."""
    places = {path.name.removeprefix("arm-"): path for path in sorted(folder.glob("arm-*"))}
    return {int(place): path for place, path in places.items() if place.isdecimal()}


def stored_digest(folder: Path) -> str:
    """What `Pack.digest` gives for the pack that was saved here."""
    arms = {place: read_templates(path) for place, path in arm_folders(folder).items()}
    return digest_of(read_templates(folder), arms)


@dataclass(frozen=True)
class Layer:
    """One folder in a chain of `extends`."""

    folder: Path
    manifest: PackManifest
    sources: dict[str, Source]

    @classmethod
    def read(cls, folder: Path) -> "Layer":
        """The templates and the manifest in this folder."""
        sources = read_templates(folder)
        return cls(folder.resolve(), _manifest(folder), _with_own_economy(sources))

    @property
    def is_bundled(self) -> bool:
        """Whether it comes with the package."""
        return self.folder.parent == PACKS.resolve()

    @property
    def options(self) -> dict[str, Any]:
        """The options that this folder sets, and those that its format and text imply."""
        stated = self.manifest.model_dump(include=set(PackOptions.model_fields), exclude_unset=True)
        if self.manifest.format_version == 1:
            stated.setdefault("thought_length", PackOptions().thought_length)
        if names_the_answer(self.sources):
            stated["guided"] = True
        return stated

    def pack(
        self,
        sources: dict[str, Source],
        options: PackOptions,
        origin: str | None,
        sends_messages: bool = True,
    ) -> Pack:
        """A checked pack under this folder's name."""
        name = self.manifest.name or self.folder.name
        return Pack(name, self.manifest.description, sources, options, origin, sends_messages)


def _with_own_economy(sources: dict[str, Source]) -> dict[str, Source]:
    """A pack that rewrites `_economy.j2` means it in place of the default pack's facts."""
    rewritten = sources.get("_economy.j2")
    if rewritten is None or rewritten.text == read_text(PACKS / "default" / "_economy.j2"):
        return sources
    facts = {"_policy_facts.j2": rewritten, "_policy_terms.j2": Source("", rewritten.path)}
    return facts | sources


def names_the_answer(sources: dict[str, Source]) -> bool:
    """Whether these templates hold the advice of `guided`."""
    return any(advice in source.text for source in sources.values() for advice in _ADVICE)


def _parent(layer: Layer) -> tuple[Path, str]:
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


def chain_of(name: str | Path) -> list[Layer]:
    """The pack and those that it extends.

    Every chain ends at `default`, so every role has a template.
    """
    chain = [Layer.read(name if isinstance(name, Path) else _folder(name))]
    while chain[-1].folder != (PACKS / "default").resolve():
        folder, where = _parent(chain[-1])
        folders = [layer.folder for layer in chain]
        if folder.resolve() in folders:
            cycle = " -> ".join(link.name for link in [*folders, folder.resolve()])
            raise InputError(
                f"{where}: `extends` forms a cycle ({cycle}). Let one of them extend 'default'."
            )
        chain.append(Layer.read(folder))
    return chain


def _joined(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    """Two tables of tables. A pack adds to the answers and facts of the one that it extends."""
    return {name: earlier.get(name, {}) | later.get(name, {}) for name in earlier | later}


def merge_layers(chain: list[Layer]) -> tuple[dict[str, Source], PackOptions]:
    """The templates and the options of a chain, in which the earlier layers win."""
    sources = {name: source for layer in reversed(chain) for name, source in layer.sources.items()}
    options: dict[str, Any] = {}
    for layer in reversed(chain):
        tables = {
            name: _joined(options.get(name, {}), layer.options[name])
            for name in ("answers", "facts")
            if name in layer.options
        }
        options |= layer.options | tables
    return sources, PackOptions(**options)


def load_pack(name: str | Path) -> Pack:
    """A checked pack, by name or folder."""
    chain = chain_of(name)
    own_sources, own_options = merge_layers([layer for layer in chain if not layer.is_bundled])
    base = next(layer.folder.name for layer in chain if layer.is_bundled)
    origin = f"{base} {digest_of(own_sources)} {own_options.model_dump_json(exclude_unset=True)}"
    return chain[0].pack(*merge_layers(chain), hashlib.sha256(origin.encode()).hexdigest())
