"""A run folder opened for writing: made new or reopened, locked, and joined to its agents."""

import weakref
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from ...agents.llm.seat import Seat
from ...agents.models import Budget
from ...prompts.loader import load_pack
from ...prompts.pack import Pack
from ...tools.errors import InputError
from ...tools.io.files import user_path, write_atomically
from ..nodes.context import RunContext
from ..record import FORMAT_VERSION, Folder, LiveSign, Manifest, Record, StoredJournal
from ..results import (
    RunPath,
    Summary,
    cost_of,
    eras_of,
    load_run,
    solution_of,
    stored_solution,
    stored_solutions,
    summarise,
)
from ..scenario import Overrides, Scenario
from ..setup import NOTHING, Models, Society, UserObjects
from ..setup.calls import require_budget_for
from ..setup.models import require_named_origins
from .changes import differences, overrides_to_continue, require_resumable

_SERVED = ("served", "planner_served")
_reopenable: "weakref.WeakValueDictionary[Path, Session]" = weakref.WeakValueDictionary()


def require_user_objects(needed: list[str], given: list[str], path: Path) -> None:
    """Refuse to go on without the models and agents that were passed from Python."""
    if missing := [name for name in needed if name not in given]:
        raise InputError(
            f"{path} was run from Python with {' and '.join(missing)}, which its folder cannot "
            "keep. Pass the same again from Python, or fork it with a replacement."
        )


def spent(journal: StoredJournal, scenario: Scenario) -> Budget:
    """The scenario's budget, less what the journal's calls and lost requests have used."""
    budget = Budget(scenario.budget)
    for by_role in (journal.totals(), journal.lost()):
        total = sum(by_role.values(), Counter[str]())
        tokens = total["input_tokens"] + total["output_tokens"]
        budget.add(total["calls"], tokens, cost_of(by_role, scenario) or 0)
    return budget


class Session:
    """A run folder that this process holds for writing. Closing it releases the folder."""

    def __init__(
        self,
        opened: ExitStack,
        folder: Folder,
        record: Record,
        society: Society,
        pack: Pack,
        user_objects: UserObjects,
        models: Models,
    ) -> None:
        self.folder, self.record = folder, record
        self.journal = StoredJournal(record)
        budget = spent(self.journal, society.scenario)
        self.context = RunContext(society, pack, user_objects, models, record, self.journal, budget)
        self.context.askers.on_connect = partial(_note_models, folder, society.scenario, models)
        self.live = LiveSign(folder.path)
        Seat(folder.path).clear()
        if user_objects.plays_in_page:
            self.context.call_context.seat_folder = folder.path
            self.context.call_context.seat_days = society.scenario.days
        self.close = weakref.finalize(self, opened.pop_all().close)

    def allow_reopening(self) -> None:
        """Let this process take the folder back, since a compiled graph is never closed."""
        _reopenable[self.folder.path.resolve()] = self

    @classmethod
    def create(
        cls,
        society: Society,
        pack: Pack,
        out: str | Path,
        user_objects: UserObjects,
        fill: Callable[[Record], None] | None = None,
        guided_past: bool = False,
        **lineage: Any,
    ) -> Self:
        """Make a run folder. All that can be refused is refused before it is made.

        `fill` gives a fork its past.
        """
        folder = Folder(out).require_free()
        scenario = society.scenario
        user_objects.check(scenario)
        user_objects.require_terminal_for_human(scenario)
        require_named_origins(scenario, user_objects)
        require_budget_for(
            society, user_objects, lineage.get("first_year", 0) * scenario.year_length
        )
        with ExitStack() as opening:
            opening.callback(folder.unlock)
            models = opening.enter_context(closing(Models.connect(scenario, user_objects)))
            society = replace(society, scenario=models.named_in(scenario))
            population = folder.begin(society, pack)
            record = opening.enter_context(closing(folder.record("rwc")))
            if fill:
                fill(record)
            provenance = models.provenance | user_objects.provenance
            provenance |= {"columns": society.account} if society.account else {}
            prompted = set(scenario.prompted_roles) - set(user_objects.agents)
            fields = {
                "passed": user_objects.names(scenario),
                "key_digests": models.key_digests(),
                "roles_with_model": sorted(user_objects.roles_with_model),
                "guided": guided_past or (pack.options.guided and bool(prompted)),
            }
            folder.finish(population, pack, provenance, notes=society.notes, **fields, **lineage)
            return cls(opening, folder, record, society, pack, user_objects, models)

    @classmethod
    def start(
        cls,
        scenario: Scenario,
        out: str | Path,
        user_objects: UserObjects = NOTHING,
        pack: Pack | None = None,
    ) -> Self:
        """Draw the scenario's people, and make a new run of them."""
        Folder(out).require_free()
        pack = pack or load_pack(scenario.prompts.pack)
        return cls.create(Society.draw(scenario, pack), pack, out, user_objects)

    @classmethod
    def reopen(
        cls,
        run: RunPath,
        overrides: Overrides | None,
        user_objects: UserObjects = NOTHING,
        taken_from: Scenario | None = None,
    ) -> Self:
        """Open a run to go on with it. All that can be refused is refused before any change.

        The overrides are the caller's own, unless they were `taken_from` a scenario.
        """
        if earlier := _reopenable.pop(user_path(run).resolve(), None):
            earlier.close()
        folder = load_run(run).folder
        with ExitStack() as opening:
            opening.callback(folder.unlock)
            folder.lock()
            manifest = folder.manifest()
            user_objects = user_objects.with_model_for(manifest.roles_with_model)
            folder.require_unedited_scenario()
            before = folder.scenario()
            pack = folder.pack()
            if taken_from:
                scenario = before.changed_by_others(overrides).with_consent_of(taken_from)
            else:
                scenario = before.changed(overrides)
            answered = folder.has_calls()
            require_resumable(before, scenario, answered)
            folder.require_unedited_prompts()
            society = folder.society(scenario)
            user_objects.check(scenario)
            _require_same_agents(manifest, user_objects.names(scenario), folder.path)
            if days_left := _days_left(folder, scenario):
                user_objects.require_terminal_for_human(scenario)
            models = Models.connect(scenario, user_objects) if days_left else Models({})
            opening.callback(models.close)
            update: dict[str, Any] = {
                "format_version": FORMAT_VERSION,
                "key_digests": models.key_digests(manifest.key_digests),
            }
            if answered:
                known = _known_models(manifest, before, scenario)
                _require_same_models(known, models.provenance)
                update["provenance"] = known | {
                    key: found for key, found in models.provenance.items() if key in _SERVED
                }
            elif models.connections:
                update |= {
                    "provenance": manifest.provenance | models.provenance,
                    "passed": user_objects.names(scenario),
                }
            if (updated := manifest.model_copy(update=update)) != manifest:
                folder.save_manifest(updated)
            scenario = models.named_in(scenario)
            if differences(before, scenario):
                folder.save_scenario(scenario)
            record = opening.enter_context(closing(folder.record("rw")))
            return cls(
                opening,
                folder,
                record,
                replace(society, scenario=scenario),
                pack,
                user_objects,
                models,
            )

    @classmethod
    def start_or_reopen(
        cls,
        scenario: Scenario,
        out: str | Path,
        user_objects: UserObjects,
        pack: Callable[[], Pack] | None = None,
    ) -> Self:
        """Start a run in `out`, or reopen the one there if it is of this scenario."""
        if Folder(out).holds_run:
            return cls.reopen(out, overrides_to_continue(out, scenario), user_objects, scenario)
        return cls.start(scenario, out, user_objects, pack() if pack else None)

    def save_summary(self, solve: bool = True) -> Summary:
        """Write `summary.json`, after solving for the yardsticks if that is wanted."""
        society, record = self.context.society, self.record
        for era in eras_of(record, society) if solve else ():
            if stored_solution(record, era) is None:
                record.add_solution(era, solution_of(era).model_dump())
        solutions = stored_solutions(record, society)
        summary = summarise(record, society, self.folder.manifest(), solutions)
        write_atomically(
            self.folder.path / "summary.json", summary.model_dump_json(indent=2) + "\n"
        )
        return summary


def _note_models(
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


def _days_left(folder: Folder, scenario: Scenario) -> int:
    with closing(folder.record()) as record:
        done = record.days_done
        record.snapshot()  # a damaged one is refused now, not once the model has loaded
    if scenario.days < done:
        raise InputError(
            f"days is {scenario.days}, but {done} are done. Give at least that, or use `fork`."
        )
    return scenario.days - done


def _require_same_agents(manifest: Manifest, given: list[str], path: Path) -> None:
    require_user_objects(manifest.passed, given, path)
    if new := [name for name in given if name.startswith("agents") and name not in manifest.passed]:
        raise InputError(f"{path} was not run with {new[0]}. Use `fork` to change an agent.")


def _known_models(manifest: Manifest, before: Scenario, now: Scenario) -> dict[str, str]:
    """The provenance that still holds. Another server describes the same model in its own way."""
    moved = any(key.endswith("base_url") for key in differences(before, now))
    return {k: value for k, value in manifest.provenance.items() if not (moved and k in _SERVED)}


def changed_model(known: dict[str, str], found: dict[str, str]) -> str | None:
    """The first key by which two provenances show different models."""
    keys = ("model", "planner_model", "revision", "planner_revision", *_SERVED)
    return next((k for k in keys if k in known and k in found and known[k] != found[k]), None)


def _require_same_models(known: dict[str, str], found: dict[str, str]) -> None:
    if (key := changed_model(known, found)) is None:
        return
    if key in _SERVED:
        raise InputError(
            f"The endpoint served '{known[key]}' to this run, and now serves '{found[key]}'. Serve "
            "the first again, or use `fork` to change the model."
        )
    raise InputError(
        f"The run's {key.replace('_', ' ')} is '{known[key]}', not '{found[key]}'. Use `fork` to "
        "change it."
    )
