"""A set of sandboxed templates, and the messages they render."""

import hashlib
import json
import threading
import traceback
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

import tomli_w
from cachetools import LRUCache
from jinja2 import (
    Environment,
    TemplateSyntaxError,
    meta,
    nodes,
)

from ..tools.errors import InputError, suggest
from ..tools.io.files import read_text, write_atomically
from .environment import environment_of
from .messages import Prompt, is_chat, with_messages
from .samples import samples
from .sandbox import LimitedSandbox
from .settings import FORMAT_VERSION, PackOptions
from .variables import TEMPLATES

PACKS = Path(__file__).parent / "packs"
MAX_PROMPT = 200_000
_MAY_BE_EMPTY = (
    "answers",
    "briefing",
    "bulletin",
    "format",
    "non_worker",
    "participation",
    "profile",
)
_FRAGMENTS = (*_MAY_BE_EMPTY, "retry", "special_rules")
"""The templates that word a piece of text, and no prompt of their own."""


_CHECKED: "LRUCache[tuple[str, bool], Pack]" = LRUCache(32)
"""A run reads the same templates several times, and a study many. They are compiled once."""
_checking = threading.Lock()


@dataclass(frozen=True)
class Source:
    """A template's text, and the file to name in an error."""

    text: str
    path: str


def digest_of(
    sources: Mapping[str, Source], of_arms: Mapping[int, Mapping[str, Source]] | None = None
) -> str:
    """A hash of templates' names and texts."""
    texts = {name: sources[name].text for name in sorted(sources)}
    texts |= {f"arm-{place}": digest_of(arm) for place, arm in sorted((of_arms or {}).items())}
    return hashlib.sha256(json.dumps(texts).encode()).hexdigest()


@cache
def _bundled_texts() -> set[tuple[str, str]]:
    return {(path.name, read_text(path)) for path in PACKS.glob("*/*.j2")}


def _environment(sources: Mapping[str, Source]) -> Environment:
    """The sandbox takes time, so a pack that has only bundled templates goes without it."""
    texts = {name: source.text for name, source in sources.items()}
    is_bundled = texts.items() <= _bundled_texts()
    return environment_of(texts, is_trusted=is_bundled)


class Pack:
    """Templates that have been checked, each by rendering it on made-up variables."""

    def __init__(
        self,
        name: str,
        description: str,
        sources: Mapping[str, Source],
        options: PackOptions,
        origin: str | None,
        sends_messages: bool = True,
    ) -> None:
        """`origin` is a hash of the user's own files and the name of the bundled pack below.

        It stays the same when a release changes a bundled pack.
        Without `sends_messages`, a template's `messages` is a variable like any other.
        """
        self.name = name
        self.options = options
        self.origin = origin
        self._sends_messages = sends_messages
        self.description = description
        self.sources = dict(sorted(sources.items()))
        self.of_arms: dict[int, Pack] = {}
        key = self.digest, sends_messages
        with _checking:
            if (known := _CHECKED.get(key)) is None:
                self._check()
                _CHECKED[key] = self
        if known:
            self._environment, self._reads_messages = known._environment, known._reads_messages
            self.variables_used = known.variables_used

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled templates cannot be pickled, so a copy is made from their texts."""
        given = self.name, self.description, self.sources, self.options, self.origin
        return Pack, (*given, self._sends_messages), {"of_arms": self.of_arms}

    def _check(self) -> None:
        self._environment = _environment(self.sources)
        self._checked: dict[tuple[str, frozenset[str]], set[str]] = {}
        self._reads_messages: set[str] = set()
        """The templates that use a variable `messages` themselves, perhaps for something else."""
        self.variables_used = {
            role: self._check_names(f"{role}.j2", {field.name for field in fields(kind)}, ())
            for role, kind in TEMPLATES.items()
        }
        """By template. Only a template that uses `notes` asks its role to write any."""
        for role in TEMPLATES:
            for variables in samples(role):
                self.render(role, variables)

    def _check_names(self, name: str, known: set[str], above: tuple[str, ...]) -> set[str]:
        """Find what is wrong in any branch, including those that no sample reaches.

        Returns the variables used.
        """
        if (key := (name, frozenset(known))) not in self._checked:
            self._checked[key] = self._names_used(name, known, above)
        if name in self._reads_messages:
            self._reads_messages.update(above)
        return self._checked[key]

    def _names_used(self, name: str, known: set[str], above: tuple[str, ...]) -> set[str]:
        source = self.sources[name]
        try:
            tree = self._environment.parse(source.text)
            used = meta.find_undeclared_variables(tree)
        except RecursionError:
            raise InputError(f"{source.path}, line 1: it is nested too deeply.") from None
        except TemplateSyntaxError as error:
            raise InputError(f"{source.path}, line {error.lineno}: {error.message}") from None
        local = {node.name for node in tree.find_all(nodes.Name) if node.ctx != "load"}
        if "messages" in {node.name for node in tree.find_all(nodes.Name) if node.ctx == "load"}:
            self._reads_messages.add(name)
        for node in tree.find_all(nodes.Name):
            if node.name in used - known - local:
                advice = suggest(node.name, known)
                raise InputError(
                    f"{source.path}, line {node.lineno}: unknown variable '{node.name}'. {advice}"
                )
        for node in tree.find_all((nodes.Include, nodes.Import, nodes.FromImport, nodes.Extends)):
            other = getattr(getattr(node, "template", None), "value", None)
            if other not in self.sources or other in (*above, name):
                problem = (
                    "includes itself" if other in self.sources else "is not a file of this pack"
                )
                raise InputError(
                    f"{source.path}, line {node.lineno}: the template {other!r} {problem}."
                )
            used |= self._check_names(str(other), known | local, (*above, name))
            if isinstance(node, nodes.Include) and self._loses_messages(str(other)):
                raise InputError(
                    f"{source.path}, line {node.lineno}: `include` drops the `messages` that "
                    f"{other} sets. Write {{% import {other!r} as examples %}} and then "
                    "{% set messages = examples.messages %}."
                )
        return used - local

    def _loses_messages(self, included: str) -> bool:
        names = self._environment.parse(self.sources[included].text).find_all(nodes.Name)
        sets = any(name.name == "messages" for name in names)
        return sets and included not in self._reads_messages and self._sends_messages

    def _with_messages(self, role: str, prompt: Prompt, given: object) -> Prompt:
        is_for_itself = f"{role}.j2" in self._reads_messages and not is_chat(given)
        if given is None or is_for_itself or not self._sends_messages:
            return prompt
        if role in _FRAGMENTS:
            raise ValueError("this template gives only a piece of text, so remove its `messages`")
        return with_messages(prompt, given)

    def render(self, role: str, variables: object) -> Prompt:
        """The output is the user message. The variables `system` and `messages` come before it."""
        name = f"{role}.j2"
        if isinstance(self._environment, LimitedSandbox):
            self._environment.begin()
        try:
            module = self._environment.get_template(name).make_module(vars(variables))
            prompt = Prompt(str(getattr(module, "system", "")).strip(), str(module).strip())
            prompt = self._with_messages(role, prompt, getattr(module, "messages", None))
        except Exception as error:
            line = 1
            for frame, place in traceback.walk_tb(error.__traceback__):
                if template := frame.f_globals.get("__jinja_template__"):
                    name = template.name
                    line = template.get_corresponding_lineno(place)
            cause = str(error).replace("llm_economist.prompts.variables.", "")
            raise InputError(f"{self.sources[name].path}, line {line}: {cause}.") from None
        if prompt.characters > MAX_PROMPT:
            raise InputError(
                f"{self.sources[name].path} gives more than the limit of {MAX_PROMPT:,} characters."
            )
        if not prompt.user and role not in _MAY_BE_EMPTY:
            raise InputError(
                f"{self.sources[name].path}, line 1: the template gives an empty message."
            )
        return prompt

    @property
    def digest(self) -> str:
        """A hash of all its templates, by which an edit to a run's copy is noticed."""
        return digest_of(self.sources, {place: arm.sources for place, arm in self.of_arms.items()})

    def with_arms(self, packs: Mapping[int, "Pack"]) -> "Pack":
        """The prompts of a run in which the arms at these places have packs of their own."""
        joined = copy(self)
        joined.of_arms = dict(packs)
        if packs:
            origins = [self.origin, {place: pack.origin for place, pack in packs.items()}]
            joined.origin = hashlib.sha256(json.dumps(origins).encode()).hexdigest()
        return joined

    def save(self, folder: Path, name: str | None = None) -> None:
        """Write every template, inherited ones too, so that the copy depends on no other folder."""
        folder.mkdir(parents=True, exist_ok=True)
        for file, source in self.sources.items():
            write_atomically(folder / file, source.text)
        manifest = {
            "format_version": FORMAT_VERSION,
            "name": name or self.name,
            "description": self.description,
        }
        options = self.options.model_dump(exclude_none=True)
        manifest |= {key: value for key, value in options.items() if value != {}}
        write_atomically(folder / "pack.toml", tomli_w.dumps(manifest))
        for place, pack in self.of_arms.items():
            pack.save(folder / f"arm-{place}")
