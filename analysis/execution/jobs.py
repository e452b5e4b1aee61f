"""One run among many: starting or continuing it, under a budget that all of them share."""

import gc
import json
import traceback
from collections.abc import Generator, Iterable
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from filelock import FileLock

from ...graph import InputError, Result, Scenario, replay
from ...graph.arms import names_a_model
from ...graph.record import Folder, StoredJournal
from ...graph.results.summary import is_solved
from ...graph.running.changes import overrides_to_continue
from ...graph.running.provenance import changed_model
from ...graph.running.runner import MANY_WORKERS, run_session
from ...graph.running.session import Session, spent
from ...graph.setup import NOTHING, UserObjects
from ...graph.setup.rules import pack_names, packs_of, rulebook_of
from ...mechanisms.registry import code_digest
from ...models import Budget, BudgetSettings, Cause, Stop, stopping_on_full_disk, unwritable
from ...prompts.pack import Pack
from ...tools.io.files import write_atomically

SPENT = ".spent"
"""The file of the budget that an experiment's runs share."""
PENDING = "unfinished"
"""The status of a job that has not ended, in the tables that are written while others go on."""


@dataclass(frozen=True)
class Job:
    """A scenario to run into a folder, or to continue there."""

    scenario: Scenario
    out: Path
    pack_of: Path | None = None
    """A run of the same study that began with this pack, whose copy of it this run takes."""
    like: Path | None = None
    """A run of the same study that has begun. Settings mean here what they meant there."""
    keeps_kind_of: frozenset[str] = frozenset()
    """The roles in which the scenario's own kind plays, though the caller passed an agent."""
    solve: bool = True
    """Whether the run is scored against the optimum."""
    models_of: Path | None = None
    """A run of the same study with the same `model_names`, whose models this run must meet."""
    solved_from: str | None = None
    """If its rates were solved, what else than the scenario they depend on. The run keeps this."""

    @property
    def model_names(self) -> tuple[str, ...]:
        """The addresses and names by which it asks for its models."""
        of_arms = [
            self.scenario.in_arm(arm).model
            for arm in self.scenario.workers.arms
            if names_a_model(arm)
        ]
        models = (self.scenario.model, self.scenario.planner_model, *of_arms)
        return tuple(part for model in models for part in (model.address, model.name))

    @property
    def pack_names(self) -> str:
        """The same for two jobs that name the same packs."""
        return repr(pack_names(self.scenario))

    def user_objects(self, passed: UserObjects) -> UserObjects:
        """What the caller passed, with only the agents that play in this run."""
        roles = self.scenario.kinds.keys() - self.keeps_kind_of
        agents = {role: agent for role, agent in passed.agents.items() if role in roles}
        return replace(passed, agents=agents, is_in_experiment=True)

    def pack(self) -> Pack:
        """The prompts to start with, which are the study's even after a new release."""
        if self.pack_of:
            Folder(self.pack_of).require_unedited_prompts()
            return Folder(self.pack_of).pack()
        return (
            Folder(self.like).pack_when_begun(self.scenario)
            if self.like
            else packs_of(self.scenario)
        )

    def is_done(self) -> bool:
        """Whether its folder has all that the job would give, and so need only be read.

        It refuses to continue what was begun with other settings or prompts.
        """
        if not (folder := Folder(self.out)).holds_run:
            rulebook_of(self.scenario, packs_of(self.scenario))
            return False
        changes, summary = (
            overrides_to_continue(self.out, self.scenario),
            folder.json("summary.json"),
        )
        is_scored = is_solved(summary) or not self.solve
        is_whole = summary.get("days_done") == self.scenario.days and is_scored
        if is_whole and self.scenario.mechanisms:
            self._require_same_rules()
        return is_whole and not any(key.endswith("_price") for key in changes)

    def _require_same_rules(self) -> None:
        """Refuse a finished run that its mechanisms, if they were edited, would play otherwise."""
        manifest, mechanisms = Folder(self.out).manifest(), self.scenario.built_mechanisms()
        is_unedited = (
            digest := code_digest(mechanisms)
        ) is not None and digest == manifest.mechanisms_code
        can_replay = not any(name.startswith("agents") for name in manifest.passed)
        if is_unedited or not can_replay:
            return
        if difference := replay(self.out, mechanisms=mechanisms).difference:
            raise InputError(
                f"A mechanism's code has changed since {self.out} was run. {difference} Undo the "
                "change, or run the study in another folder."
            )


@dataclass(frozen=True)
class JobResult:
    """How a job ended. This is what `on_end` gets."""

    out: Path
    status: str
    """finished, stopped or failed."""
    message: str = ""
    cause: Cause | None = None


def spent_in(folders: Iterable[Path]) -> Budget:
    """What all the runs in these folders have spent."""
    total = Budget(BudgetSettings())
    for manifest in (path for folder in folders for path in folder.rglob("run.json")):
        result = Result(manifest.parent)
        with result.reading() as record:
            used = spent(StoredJournal(record), result.scenario)
        total.add(used.calls, used.tokens, used.cost)
    return total


class SharedBudget(Budget):
    """A budget in a locked file, which runs in any process or on any node draw on."""

    def __init__(self, limits: BudgetSettings, path: Path) -> None:
        super().__init__(limits)
        self.path = path

    def start_from(self, spent: Budget) -> None:
        """Write down what has been spent before."""
        write_atomically(self.path, json.dumps([spent.calls, spent.tokens, spent.cost]))

    @contextmanager
    def held(self) -> Generator[None]:
        """Lock the file and read it, and write it back afterwards."""
        try:
            with (
                FileLock(f"{self.path}.lock").acquire(poll_interval=0.002),
                self.path.open("r+") as file,
            ):
                self.calls, self.tokens, self.cost = json.load(file)
                yield
                file.seek(0)
                file.write(json.dumps([self.calls, self.tokens, self.cost]).ljust(100))
        except OSError as error:
            raise unwritable(error) from error


def _require_models_of(peer: Path, session: Session) -> None:
    known, current = (folder.manifest().provenance for folder in (Folder(peer), session.folder))
    if key := changed_model(known, current):
        session.close()
        raise InputError(
            f"The other runs here had the model '{known[key]}', but now it is '{current[key]}'. "
            "Serve the first again, or give another --out."
        )


def execute(
    job: Job, budget: SharedBudget | None, user_objects: UserObjects = NOTHING
) -> JobResult:
    """Start or continue a job. No failure of its run reaches the others."""
    try:
        objects = job.user_objects(user_objects)
        scenario = Folder(job.like).as_when_begun(job.scenario) if job.like else job.scenario
        with stopping_on_full_disk():
            session = Session.start_or_reopen(scenario, job.out, objects, job.pack)
        if job.models_of:
            _require_models_of(job.models_of, session)
        if job.solved_from:
            session.record.set_fact("solved_from", job.solved_from)
        if budget:
            session.context.call_context.budgets.append(SharedBudget(budget.limits, budget.path))
        is_large = len(session.context.economy) > MANY_WORKERS
        run_session(session, solve=job.solve)
        if is_large:  # a graph refers to itself, so its arrays would pile up from run to run
            del session
            gc.collect()
    except Stop as stopped:
        return JobResult(job.out, "stopped", str(stopped), stopped.cause)
    except InputError as error:
        return JobResult(job.out, "failed", str(error))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return JobResult(job.out, "failed", f"{error!r} at {place.filename}, line {place.lineno}.")
    return JobResult(job.out, "finished")
