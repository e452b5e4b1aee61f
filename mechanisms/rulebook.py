"""All that a run's mechanisms and packs declare, checked to fit together."""

import inspect
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, get_args

from ..prompts.answers import Answer
from ..prompts.fragments import Fragment, fragment
from ..prompts.pack import Pack
from ..prompts.settings import AnsweringRole, RoleName
from ..prompts.variables import TEMPLATES
from ..tools.errors import InputError, suggest
from .announcements import MESSAGE, Announcements
from .base import HOOKS, Mechanism, has_hook, name_of, settings_of
from .columns import Kind, as_column, kind_of
from .registry import kind_of as installed_name

RESULTS = {"assess": ("tax", "spending", "reported_income"), "settle": ("consumption", "bonus")}
"""What each hook may return beside columns."""
_TAKEN = frozenset(
    (
        *(name for names in RESULTS.values() for name in names),
        *("day", "worker", "hours", "income", "post_tax_income", "utility", "isoelastic_utility"),
        *("satisfied", "asked", "fallback", "weight", "welfare_weight", "arm"),
        *("year", "swf", "rebate", "revenue", "mean_hours", "gini_pre_tax", "gini_post_tax"),
        *("mean_utility", "mean_isoelastic_utility", "employment", "deficit"),
        *("baseline_swf", "saez_swf", "optimal_swf", "schedule_swf", "share_of_gain", "shock"),
        *("labor", "delta", "thought", "notes", "currency"),
    )
)
"""The columns of `workers`, `days` and `years`, and the keys of a reply."""


def _declared(mechanism: Mechanism, part: str, roles: Sequence[str] = ()) -> Mapping[str, Any]:
    """One of its dicts. If `roles` are given, it may have no other keys."""
    where = f"{name_of(mechanism)}.{part}"
    try:
        declared: dict[str, Any] = dict(getattr(mechanism, part) or {})
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{where} must give a dict, and raised {error!r}.") from error
    if roles and (others := [key for key in declared if key not in roles]):
        advice = suggest(str(others[0]), roles)
        raise InputError(f"{where} has the key {others[0]!r}, where a role belongs. {advice}")
    return declared


class Rulebook:
    """The answers, the columns, the facts and the hooks of a run, or of one of its arms."""

    def __init__(self, mechanisms: Sequence[Mechanism] = (), packs: Sequence[Pack] = ()) -> None:
        """The first of the packs words the facts, and the others are those of arms."""
        self.mechanisms = list(mechanisms)
        self.answers: dict[str, dict[str, Answer]] = {role: {} for role in get_args(AnsweringRole)}
        self.columns: dict[str, Any] = {}
        """The first value of each."""
        self.facts: dict[str, dict[int, Fragment]] = {role: {} for role in get_args(RoleName)}
        """By role, and then by the place of the mechanism."""
        self.owners: dict[str, str] = {}
        """Who declared each name, in lower case."""
        for place, pack in enumerate(packs):
            self._add_pack(pack, is_of_arm=place > 0)
        for place, mechanism in enumerate(mechanisms):
            self._add(place, mechanism, packs[0].options.facts if packs else {})
        if len(objectives := self.with_hook("welfare")) > 1:
            first, second, *_ = (name_of(self.mechanisms[place]) for place in objectives)
            raise InputError(f"{first} and {second} both define `welfare`. Keep one of the two.")
        self._announces = any(isinstance(mechanism, Announcements) for mechanism in mechanisms)
        self.private = {name for mechanism in mechanisms for name in mechanism.private}
        self.has_tables = bool(self.kinds("worker") or self.kinds("planner")) or any(
            not isinstance(mechanism, Announcements) for mechanism in mechanisms
        )
        """Whether the tables get any column. Announcements have a table of their own."""
        self.may_ask_model = any(
            inspect.iscoroutinefunction(getattr(mechanism, hook))
            for mechanism in mechanisms
            for hook in HOOKS
        )

    def require_free(self, name: object, owner: str, taken: Collection[str] = ()) -> None:
        """Refuse a name that no column could have, or that is taken."""
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,59}", name, re.ASCII)):
            raise InputError(
                f"{owner} has an answer or a column named {name!r:.80}. Use letters, digits and "
                "underscores, and begin with a letter."
            )
        other = "The game itself" if name.lower() in _TAKEN else self.owners.get(name.lower())
        if other := other or (name in taken and "Another mechanism"):
            raise InputError(
                f"{owner} has an answer or a column named '{name}', and that name is taken. "
                f"{other} has it already. Rename one."
            )

    def _claim(self, name: str, owner: str) -> None:
        self.require_free(name, owner)
        self.owners[name.lower()] = owner

    def _add_pack(self, pack: Pack, is_of_arm: bool) -> None:
        """Arms may ask for the same answer, each in its own words."""
        for role, declared in pack.options.answers.items():
            for name, settings in declared.items() if role == "worker" or not is_of_arm else ():
                known, answer = self.answers[role].get(name), settings.answer
                if known is None or replace(answer, question=known.question) != known:
                    self._claim(name, f"The pack '{pack.name}'")
                    self.answers[role][name] = answer

    def _add(self, place: int, mechanism: Mechanism, wordings: Mapping[str, Any]) -> None:
        owner = name_of(mechanism)
        for role, declared in _declared(mechanism, "answers", list(self.answers)).items():
            for name, answer in declared.items() if hasattr(declared, "items") else [(role, None)]:
                if not isinstance(answer, Answer):
                    raise InputError(
                        f"{owner}.answers: '{name}' must be a Number, a Flag, a Choice or a Text, "
                        "as in {'worker': {'give': Number(0, 100)}}."
                    )
                self._claim(name, owner)
                self.answers[role][name] = answer
        for name, first in _declared(mechanism, "columns").items():
            self._claim(name, owner)
            try:
                as_column(first, kind_of(first), 1)
            except ValueError as error:
                raise InputError(
                    f"{owner}.columns: the first value of '{name}': {error}."
                ) from None
            self.columns[name] = first
        texts = dict(_declared(mechanism, "facts", list(self.facts)))
        for name, worded in wordings.items():
            if name.casefold() in (owner.casefold(), installed_name(mechanism).casefold()):
                texts |= worded
        for role, text in texts.items():
            if not isinstance(text, str):
                raise InputError(f"{owner}.facts: those for the {role} must be a text.")
            self.facts[role][place] = fragment(text, f"{owner}'s facts for the {role}")

    def unknown_variables(self, place: int, role: str, template: str) -> set[str]:
        """Those of a mechanism's facts for a role that only a hook could give."""
        known = {
            *(field.name for field in fields(TEMPLATES[template])),
            *settings_of(self.mechanisms[place]),
            *self.columns,
            *(name for answers in self.answers.values() for name in answers),
            "consumption",
        }
        return self.facts[role][place].variables - known

    def require_known_variables(self, role: str, template: str) -> None:
        """Refuse facts that could never be rendered."""
        for place, facts in self.facts[role].items():
            may_add = self.with_hook("start") or place in self.with_hook("show")
            if not may_add and (unknown := sorted(self.unknown_variables(place, role, template))):
                raise InputError(
                    f"{facts.where}: unknown variable '{unknown[0]}'. Use a setting, an answer or "
                    "a column, or give it in `show`."
                )

    def with_hook(self, hook: str) -> list[int]:
        """The places of the mechanisms that have it."""
        return [place for place, one in enumerate(self.mechanisms) if has_hook(one, hook)]

    def asked(self, role: str) -> dict[str, Answer]:
        """The answers that a role is asked for."""
        return {name: answer for name, answer in self.answers.get(role, {}).items() if answer.ask}

    def defaults(self, role: str) -> dict[str, Any]:
        """What holds where a role has given no answer."""
        return {name: answer.first for name, answer in self.answers[role].items()}

    def kinds(self, role: str) -> dict[str, Kind]:
        """The kind of each of a role's answers that the tables show."""
        kinds: dict[str, Kind] = {
            name: kind_of(first) for name, first in self.defaults(role).items()
        }
        return {name: kind for name, kind in kinds.items() if not self.is_announcement(name)}

    def is_announcement(self, name: str) -> bool:
        """Whether this answer is the planner's message to the workers."""
        return self._announces and name == MESSAGE

    def announcement(self, planner_answers: Mapping[str, Any]) -> str:
        """That message, among a year's answers."""
        return planner_answers.get(MESSAGE, "") if self._announces else ""
