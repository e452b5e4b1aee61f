"""Many runs under one limit on concurrency and one budget. `evaluate` and `study` share this."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from ...agents.models import BudgetSettings, Stop
from ...graph import InputError, Scenario
from ...graph.record import Folder, LiveSign
from ...graph.running.signals import on_interrupt
from ...graph.setup import NOTHING, UserObjects
from ...tools.io.files import read_text, write_atomically
from .executors import Executor, Processes, Ray
from .jobs import Job, JobResult, SharedBudget

_TITLE = "title.txt"
K = TypeVar("K")
Plan = Iterator[list[Job]]
"""Stages of jobs.

A stage may read the results of those before it, and the last one is the job that counts.
"""


def title_of(folder: Path) -> str | None:
    """What a batch's folder is said to hold. None for any other folder."""
    with suppress(OSError, InputError):
        if (folder / _TITLE).is_file():
            return read_text(folder / _TITLE).strip()
    return None


def _is_done(job: Job) -> bool:
    """For a job of a later stage, which fails alone if its folder does not fit it."""
    with suppress(InputError):
        return job.is_done()
    return False


def _note_models(answered: dict[tuple[str, ...], Path], job: Job) -> None:
    """Keep, for each way of naming models, one run that has had their replies."""
    folder = Folder(job.out)
    if job.model_names not in answered and folder.holds_run:
        with suppress(InputError):
            if "model" in folder.manifest().provenance and folder.has_calls():
                answered[job.model_names] = job.out


@dataclass(frozen=True)
class Batch:
    """The runs of one study or evaluation, in one folder."""

    out: Path
    title: str
    """What the folder holds.

    Work with another title is refused there, as it would replace the tables.
    """
    base: Scenario
    """Its budget and its `model.concurrency` hold for all the runs together."""
    user_objects: UserObjects
    parallel: int | None = None
    executor: str = "local"
    address: str | None = None
    on_end: Callable[[JobResult], None] | None = None
    mostly_waiting: bool = False
    """Whether the runs do little but wait for a model, so that threads serve them as well."""

    def _executor(self, jobs: list[Job], parallel: int | None) -> Executor:
        if self.executor not in ("local", "ray") or (self.address and self.executor != "ray"):
            raise InputError("The executor is `local` or `ray`, and only `ray` takes an address.")
        in_memory = self.user_objects != NOTHING
        if self.executor == "ray":
            if in_memory:
                raise InputError(
                    "A model or an agent passed from Python cannot go to Ray. Give the model's "
                    "endpoint as model.base_url, and install the agent as an entry point."
                )
            return Ray(self.address)
        embeds = any(job.scenario.embeds_a_model for job in jobs)
        alone = in_memory or embeds or self.mostly_waiting or (parallel or 1) == 1
        return Executor(self.user_objects) if alone else Processes()

    def _with_share_of_concurrency(self, job: Job, width: int) -> Job:
        """The job with its share of the concurrency, and no budget of its own."""
        scenario, total = job.scenario, self.base.model.concurrency
        changes = {"model.concurrency": max(1, min(scenario.model.concurrency, total // width))}
        if "concurrency" in scenario.planner.model.model_fields_set:
            changes["planner.model.concurrency"] = max(
                1, scenario.planner_model.concurrency // width
            )
        if self.base.budget.max_cost is not None:
            job.user_objects(self.user_objects).require_prices(scenario)
        return replace(
            job, scenario=scenario.changed(changes).model_copy(update={"budget": BudgetSettings()})
        )

    def _require_own_folder(self) -> None:
        if Folder(self.out).holds_run:
            raise InputError(f"{self.out} holds a single run. Give another --out.")
        marker = self.out / _TITLE
        if (title := title_of(self.out)) not in (None, self.title):
            raise InputError(
                f"{self.out} holds {title}. Give another --out, or delete {marker} to replace its "
                "tables."
            )

    def run(self, plans: Mapping[K, Plan]) -> dict[K, JobResult]:
        """Each plan's last result, or that of the job which held it up."""
        self._require_own_folder()
        stages = {key: next(plan) for key, plan in plans.items()}
        first = [job for stage in stages.values() for job in stage]
        done = {job.out for job in first if job.is_done()}
        for job in first:
            job.user_objects(self.user_objects).check(job.scenario)
        begun = [job for job in first if Folder(job.out).holds_run]
        packs = {job.scenario.prompts.pack: job.out for job in begun}
        format_1 = any(Folder(job.out).manifest().began_in_format_1 for job in begun)
        answered: dict[tuple[str, ...], Path] = {}
        for job in begun:
            _note_models(answered, job)
        # A person answers one run at a time, at this process's terminal.
        parallel = 1 if any(job.scenario.has_human for job in first) else self.parallel
        folder = Folder(self.out)
        ended: dict[Path, JobResult] = {}
        last: dict[K, JobResult] = {}
        with ExitStack() as stack:
            executor = stack.enter_context(closing(self._executor(first, parallel)))
            folder.lock(create=True)
            stack.callback(folder.unlock)
            stack.enter_context(LiveSign(self.out).shown())
            write_atomically(self.out / _TITLE, self.title + "\n")
            budget = (
                None
                if self.base.budget == BudgetSettings()
                else SharedBudget(self.base.budget, self.out / ".spent")
            )
            if budget:
                budget.load_spending()
            most = min(parallel or executor.width, self.base.model.concurrency)
            threads = stack.enter_context(ThreadPoolExecutor(most))
            stack.enter_context(on_interrupt(executor.interrupt))

            def end(job: Job) -> JobResult:
                if job.out in done:
                    result = JobResult(job.out, "finished")
                elif executor.interrupted:
                    result = executor.unfinished(job)
                else:
                    peer = answered.get(job.model_names)
                    result = executor.run(replace(job, models_of=peer), budget)
                    _note_models(answered, job)
                if self.on_end and not executor.interrupted:
                    self.on_end(result)
                return result

            while stages:
                jobs = {
                    job.out: job
                    for stage in stages.values()
                    for job in stage
                    if job.out not in ended
                }
                shared = [
                    replace(
                        self._with_share_of_concurrency(job, min(most, len(jobs))),
                        pack_of=packs.get(job.scenario.prompts.pack),
                        format_1=format_1,
                    )
                    for job in jobs.values()
                ]
                running = [threads.submit(end, job) for job in shared]
                while wait(running, timeout=0.5).not_done:
                    pass  # on Windows, Ctrl-C cannot end an endless wait
                ended |= {each.result().out: each.result() for each in running}
                for key, stage in list(stages.items()):
                    held_up = [
                        ended[job.out] for job in stage if ended[job.out].status != "finished"
                    ]
                    last[key] = held_up[0] if held_up else ended[stage[0].out]
                    if not held_up and (following := next(plans[key], None)):
                        stages[key] = following
                        done |= {job.out for job in following if _is_done(job)}
                    else:
                        del stages[key]
        if executor.interrupted and all(each.cause != "interrupted" for each in last.values()):
            raise Stop("interrupted", "The work was interrupted.")  # as its last run was ending
        return last

    def run_jobs(self, jobs: list[Job]) -> list[JobResult]:
        """Run jobs that do not wait for each other."""
        return list(self.run({job.out: iter([[job]]) for job in jobs}).values())
