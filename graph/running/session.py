"""A run folder opened for writing: made new or reopened, locked, and joined to its agents."""

import weakref
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from ...agents.llm.inbox import HumanInbox
from ...mechanisms import Mechanism
from ...mechanisms.registry import code_digest
from ...models import Budget
from ...prompts.pack import Pack
from ...tools.errors import InputError
from ...tools.io.files import user_path, write_atomically
from ..nodes.context import RunContext
from ..overrides import Overrides
from ..record import Folder, LiveSign, Record, StoredJournal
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
from ..results.added import why_no_optimum
from ..scenario import Scenario
from ..setup import NOTHING, Models, Society, UserObjects
from ..setup.calls import require_budget_for
from ..setup.models import require_named_origins
from ..setup.rules import packs_of, rulebook_of
from .changes import differences, overrides_to_continue, require_resumable
from .provenance import (
    continued,
    note_models,
    require_same_agents,
    require_same_columns,
)

_reopenable: "weakref.WeakValueDictionary[Path, Session]" = weakref.WeakValueDictionary()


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
        self.context.askers.on_connect = partial(note_models, folder, society.scenario, models)
        self.live = LiveSign(folder.path)
        HumanInbox(folder.path).clear()
        if user_objects.plays_in_page:
            self.context.call_context.inbox_folder = folder.path
            self.context.call_context.inbox_days = society.scenario.days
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
        rulebook_of(scenario, pack)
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
            is_guided = any(one.options.guided for one in (pack, *pack.of_arms.values()))
            fields = {
                "passed": user_objects.names(scenario),
                "mechanisms_code": code_digest(scenario.built_mechanisms()),
                "key_digests": models.key_digests(),
                "roles_with_model": sorted(user_objects.roles_with_model),
                "guided": guided_past or (is_guided and bool(prompted)),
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
        pack = pack or packs_of(scenario)
        return cls.create(Society.draw(scenario, pack), pack, out, user_objects)

    @classmethod
    def reopen(
        cls,
        run: RunPath,
        overrides: Overrides | None,
        user_objects: UserObjects = NOTHING,
        taken_from: Scenario | None = None,
        mechanisms: Sequence[Mechanism] | None = None,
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
                scenario = before.changed_by_others(overrides).inheriting(taken_from)
            else:
                scenario = before.with_mechanisms(mechanisms).changed(overrides)
            answered = folder.has_calls()
            require_resumable(before, scenario, answered)
            folder.require_unedited_prompts()
            society = folder.society(scenario)
            user_objects.check(scenario)
            require_same_columns(folder, rulebook_of(scenario, pack))
            require_same_agents(manifest, user_objects.names(scenario), folder.path)
            if days_left := _days_left(folder, scenario):
                user_objects.require_terminal_for_human(scenario)
            models = Models.connect(scenario, user_objects) if days_left else Models({})
            opening.callback(models.close)
            passed = user_objects.names(scenario)
            updated = continued(manifest, (before, scenario), models, passed, answered)
            if updated != manifest:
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
        has_optimum = not why_no_optimum(record, society.scenario)
        for era in eras_of(record, society) if solve and has_optimum else ():
            if stored_solution(record, era) is None:
                record.add_solution(era, solution_of(era).model_dump())
        solutions = stored_solutions(record, society) if has_optimum else {}
        summary = summarise(record, society, self.folder.manifest(), solutions)
        write_atomically(
            self.folder.path / "summary.json", summary.model_dump_json(indent=2) + "\n"
        )
        return summary


def _days_left(folder: Folder, scenario: Scenario) -> int:
    with closing(folder.record()) as record:
        done = record.days_done
        record.snapshot()  # a damaged one is refused now, not once the model has loaded
    if scenario.days < done:
        raise InputError(
            f"days is {scenario.days}, but {done} are done. Give at least that, or use `fork`."
        )
    return scenario.days - done
